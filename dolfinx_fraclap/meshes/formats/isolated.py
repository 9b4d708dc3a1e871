"""Run a reader in a process of its own.

On a damaged file gmsh, meshio and h5py can crash or exit, and h5py's HDF5 may clash with DOLFINx's.
"""

import pickle
import sys
from pathlib import Path

from ...runtime.scratch import scratch
from .contents import CellBlock, Contents, Share
from .errors import RefusalError, unreadable
from .serving import READERS, RESULT

_SCRIPT = Path(__file__).parent.with_name("reader_process.py")


def read_isolated(reader: str, path: Path, share: Share) -> Contents:
    """Run one of the READERS in a child process. Only that of XDMF takes less than the whole."""
    with scratch() as work:
        words = [sys.executable, _SCRIPT, reader, path.absolute(), work.folder, *share]
        status, errors = work.run(list(map(str, words)))
        if status or not (work.folder / RESULT).exists():
            last_words = errors.strip().rpartition("\n")[2]
            raise unreadable(
                READERS[reader][1], f"it stopped with the status {status} {last_words}"
            )
        result = pickle.loads((work.folder / RESULT).read_bytes())
    if isinstance(result, str):
        raise RefusalError(result)
    points, blocks, pieces = result
    return Contents(points, [CellBlock(*block) for block in blocks], pieces)
