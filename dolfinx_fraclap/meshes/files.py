"""Mesh files."""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from ..runtime.mpi.parallel import on_root, together
from ..runtime.progress import working
from .cleaning import clean
from .conformity import make_conforming
from .formats.choice import list_files, list_shared_files, read_contents, read_share
from .formats.contents import Contents, Share
from .formats.matlab import read_matlab
from .mesh_data import Arrays, MeshData, distribute

_CHUNK = 2**20  # bytes that are hashed at a time


def read_mesh(
    comm: MPI.Intracomm,
    path: str | PathLike[str],
    *,
    merge: bool | None = None,
    field: str | None = None,
) -> MeshData:
    """Read a mesh, check it, and distribute it. Each rank reads its share of an XDMF file.

    Args:
        comm: The ranks to distribute it over.
        path: A file of gmsh, XDMF, VTK, Abaqus, legacy FEniCS, MATLAB or another format that
            the page on mesh files lists. All of its mesh is read, or it is refused.
        merge: True joins duplicate nodes, and False keeps them apart as a slit. A file that has
            any is refused until you choose.
        field: The name of the cell field that holds the tags, if the file has several that could.
    """
    messages: list[str] = []
    file = Path(path)
    if not comm.bcast(file.exists()):
        raise FileNotFoundError(f"{path}: there is no such file.")
    with naming(path), working("reading the mesh"):
        found = _read(comm, file)
        arrays = found if isinstance(found, Arrays) else clean(comm, found, field, messages.append)
        arrays = make_conforming(comm, arrays, merge)
    data = distribute(comm, arrays)
    for message in messages:
        warnings.warn(f"{path}: {message}", stacklevel=2)
    return data


def list_mesh_files(path: Path) -> list[Path]:
    """The files of a mesh that an output could replace: its own, and XDMF's data files."""
    with naming(path):
        return list_files(path) if path.is_file() and not _is_matlab(path) else [path]


def _is_matlab(file: Path) -> bool:
    return file.suffix.lower() == ".mat"


def _read(comm: MPI.Intracomm, file: Path) -> Arrays | Contents:
    """This rank's share, which may be everything on rank 0, and nothing on the others."""

    def find_shared() -> list[Path]:
        if file.is_dir():
            raise ValueError("it is a folder. Name a mesh file.")
        return list_shared_files(file) if comm.size > 1 and not _is_matlab(file) else []

    shared = comm.bcast(on_root(comm, find_shared))
    if shared and comm.allreduce(all(each.is_file() for each in shared), MPI.LAND):
        for each in shared:
            _refuse_different_copies(comm, each)
        with together(comm, patient=True):
            share = read_share(file, Share(comm.rank, comm.size))
        return share
    found = on_root(comm, lambda: read_matlab(file) if _is_matlab(file) else read_contents(file))
    nothing = comm.bcast(found and found.emptied())
    return found or nothing


def _refuse_different_copies(comm: MPI.Intracomm, file: Path) -> None:
    """Refuse a name under which ranks find different contents, as on their nodes' own disks."""
    with together(comm):
        status = file.stat()
    identity = status.st_ino, status.st_size, status.st_ctime_ns
    if comm.allreduce(identity == comm.bcast(identity), MPI.LAND):
        return
    digest = hashlib.sha256()
    with together(comm, patient=True), file.open("rb") as stream:
        while chunk := stream.read(_CHUNK):
            digest.update(chunk)
    is_same = digest.digest() == comm.bcast(digest.digest())
    with together(comm):
        if not is_same:
            raise ValueError(
                f"the {file.name} that rank {comm.rank} sees on {MPI.Get_processor_name()} differs "
                "from that of rank 0. Copy the mesh to every node again, or keep it in a folder "
                "that all nodes share."
            )


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Put a file's name before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
