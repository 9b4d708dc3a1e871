"""Mesh files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from ..runtime.progress import working
from .cleaning import clean
from .conformity import make_conforming
from .formats.choice import read_contents
from .formats.matlab import read_matlab
from .mesh_data import Arrays, MeshData, distribute


def read_mesh(comm: MPI.Comm, path: str | PathLike[str], *, merge: bool = False) -> MeshData:
    """Read a mesh on rank 0, check it, and distribute it.

    A ``.geo`` file is a gmsh script, which can run shell commands. Read only those that you trust.

    Args:
        comm: The ranks to distribute it over.
        path: A file of gmsh, XDMF, VTK, Abaqus, legacy FEniCS, MATLAB or another format that
            the page on meshes lists. It is read whole, or refused with the cause.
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
            if not file.read_bytes().strip():
                raise ValueError("it is empty. Save the mesh again.")
            found = read_matlab(file) if file.suffix.lower() == ".mat" else read_contents(file)
            arrays = found if isinstance(found, Arrays) else clean(found, messages.append)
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
