"""Mesh files."""

import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from ..progress import working
from . import foreign
from .cleaning import clean
from .conformity import make_conforming
from .matlab import read_matlab
from .mesh_data import Arrays, MeshData, distribute


def read_mesh(comm: MPI.Comm, path: str | PathLike[str], *, merge: bool = False) -> MeshData:
    """Read a mesh on rank 0, check it, and distribute it.

    A ``.geo`` file is a gmsh script, which can run shell commands. Read only those that you trust.

    Args:
        comm: The ranks to distribute it over.
        path: A gmsh ``.msh`` or ``.geo`` file, an XDMF file, one of the paper's ``.mat`` files, or
            any other that meshio reads.
        merge: Whether to join duplicate nodes. Otherwise they form a slit, with a warning.
    """
    messages: list[str] = []

    def read() -> Arrays:
        file = Path(path)
        if not file.exists():
            raise FileNotFoundError(f"{path}: there is no such file.")
        with naming(path), working("reading the mesh"):
            if file.is_dir():
                raise ValueError("it is a folder. Name a mesh file.")
            with file.open("rb") as opened:
                if not opened.read(1000).strip():
                    raise ValueError("it is empty. Save the mesh again.")
            if file.suffix.lower() == ".mat":
                arrays = read_matlab(file)
            else:
                arrays = clean(_read_foreign(file), messages.append)
            return make_conforming(arrays, merge, messages.append)

    data = distribute(comm, read)
    for message in comm.bcast(messages):
        warnings.warn(f"{path}: {message}", stacklevel=2)
    return data


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Put a file's name before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_foreign(file: Path) -> foreign.Found:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, foreign.__file__, str(file.absolute()), scratch]
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        result = Path(scratch, "result")
        found = pickle.loads(result.read_bytes()) if result.exists() else None
    if found is None and file.suffix.lower() == ".geo":
        raise ValueError("gmsh stopped while it ran this script. Remove any Exit from it.")
    if found is None or isinstance(found, str):
        raise ValueError(
            found or "it is damaged, cut off, or not in the format that its name says."
        )
    return found
