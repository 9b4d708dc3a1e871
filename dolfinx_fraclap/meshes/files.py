"""Mesh files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from ..runtime.parallel import on_root, together
from ..runtime.progress import working
from .cleaning import clean
from .conformity import make_conforming
from .formats.choice import is_read_in_shares, read_contents, read_share
from .formats.contents import Contents, Share
from .formats.matlab import read_matlab
from .mesh_data import Arrays, MeshData, distribute


def read_mesh(comm: MPI.Intracomm, path: str | PathLike[str], *, merge: bool = False) -> MeshData:
    """Read a mesh, check it, and distribute it. Each rank reads its share of an XDMF file.

    A ``.geo`` file is a gmsh script, which can run shell commands. Read only those that you trust.

    Args:
        comm: The ranks to distribute it over.
        path: A file of gmsh, XDMF, VTK, Abaqus, legacy FEniCS, MATLAB or another format that
            the page on mesh files lists. It is read whole, or refused with the cause.
        merge: Whether to join duplicate nodes. Otherwise they form a slit, with a warning.
    """
    messages: list[str] = []
    file = Path(path)
    if not comm.bcast(file.exists()):
        raise FileNotFoundError(f"{path}: there is no such file.")
    with naming(path), working("reading the mesh"):
        found = _read(comm, file)
        arrays = found if isinstance(found, Arrays) else clean(comm, found, messages.append)
        arrays = make_conforming(comm, arrays, merge, messages.append)
    data = distribute(comm, arrays)
    for message in messages:
        warnings.warn(f"{path}: {message}", stacklevel=2)
    return data


def _read(comm: MPI.Intracomm, file: Path) -> Arrays | Contents:
    """This rank's share, which may be everything on rank 0, and nothing on the others."""
    is_matlab = file.suffix.lower() == ".mat"

    def inspect() -> bool:
        if file.is_dir():
            raise ValueError("it is a folder. Name a mesh file.")
        if not file.read_bytes().strip():
            raise ValueError("it is empty. Save the mesh again.")
        return comm.size > 1 and not is_matlab and is_read_in_shares(file)

    if comm.bcast(on_root(comm, inspect)) and comm.allreduce(file.exists(), MPI.LAND):
        with together(comm, patient=True):
            share = read_share(file, Share(comm.rank, comm.size))
        return share
    found = on_root(comm, lambda: read_matlab(file) if is_matlab else read_contents(file))
    nothing = comm.bcast(found and found.emptied())
    return found or nothing


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Put a file's name before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
