"""Readers that need a process of their own, and both ends of the exchange with it.

On a damaged file gmsh, meshio and h5py can crash or exit, a .geo script can end the process that
runs it, and h5py's HDF5 may clash with DOLFINx's.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from .contents import Block, Contents, Share
from .errors import RefusalError, explained, unreadable
from .gmsh_files import read_geo, read_msh
from .meshio_files import read_with_meshio
from .xdmf import read_xdmf

# Each has its reader, and a name for it in messages.
_READERS: dict[str, tuple[Callable[..., Contents], str]] = {
    "geo": (read_geo, "gmsh"),
    "msh": (read_msh, "gmsh"),
    "xdmf": (read_xdmf, "the XDMF reader"),
    "meshio": (read_with_meshio, "meshio"),
}
_SCRIPT = Path(__file__).parent.with_name("reader_process.py")
_RESULT = "result"  # a file in the scratch folder, which holds the contents or a message


def read_isolated(reader: str, path: Path, share: Share) -> Contents:
    """Run one of the readers in a child process. Only that of XDMF takes less than the whole."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, str(_SCRIPT), reader, str(path.absolute()), scratch]
        command += map(str, share)
        child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        file = Path(scratch, _RESULT)
        result = pickle.loads(file.read_bytes()) if file.exists() else None
    if result is None and reader == "geo":
        raise RefusalError("gmsh stopped while it ran this script. Remove any Exit from it.")
    if result is None:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        reason = f"it stopped with the status {child.returncode} {last_words}"
        raise unreadable(_READERS[reader][1], reason)
    if isinstance(result, str):
        raise RefusalError(result)
    points, blocks, pieces = result
    return Contents(points, [Block(*block) for block in blocks], pieces)


def serve(reader: str, path: Path, scratch: Path, share: Share) -> None:
    """Read in the child process, and leave the result or the reason."""
    read, name = _READERS[reader]
    result: object
    try:
        with explained(name):
            contents = read(path, scratch, share) if reader == "xdmf" else read(path, scratch)
        # As plain tuples, since our classes have other names in this process.
        result = (contents.points, [tuple(block) for block in contents.blocks], contents.pieces)
    except RefusalError as error:
        result = str(error).replace(f"{scratch}/", "")
    (scratch / _RESULT).write_bytes(pickle.dumps(result))
