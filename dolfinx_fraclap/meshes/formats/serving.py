"""The readers that run in a child process, and what they leave for their parent."""

import pickle
from collections.abc import Callable
from pathlib import Path

from .contents import Contents, Share
from .errors import RefusalError, explained
from .gmsh_files import read_geo, read_msh
from .meshio_files import read_with_meshio
from .xdmf import read_xdmf

# Each has its reader, and a name for it in messages.
READERS: dict[str, tuple[Callable[..., Contents], str]] = {
    "geo": (read_geo, "gmsh"),
    "msh": (read_msh, "gmsh"),
    "xdmf": (read_xdmf, "the XDMF reader"),
    "meshio": (read_with_meshio, "meshio"),
}
RESULT = "result"  # a file in the scratch folder, which holds the contents or a message


def serve(reader: str, path: Path, scratch: Path, share: Share) -> None:
    """Read in the child process, and leave the result or the reason."""
    read, name = READERS[reader]
    result: object
    try:
        with explained(name):
            contents = read(path, share) if reader == "xdmf" else read(path, scratch)
        # As plain tuples, since our classes have other names in this process.
        result = (contents.points, [tuple(block) for block in contents.blocks], contents.pieces)
    except RefusalError as error:
        result = str(error).replace(f"{scratch}/", "")
    (scratch / RESULT).write_bytes(pickle.dumps(result))
