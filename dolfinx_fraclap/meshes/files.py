"""Mesh files."""

from os import PathLike
from pathlib import Path

from mpi4py import MPI

from .matlab import read_matlab
from .mesh_data import Arrays, MeshData, distribute


def read_mesh(comm: MPI.Comm, path: str | PathLike[str]) -> MeshData:
    """Read one of the paper's MATLAB mesh files on rank 0, and distribute it.

    Args:
        comm: The ranks to distribute it over.
        path: The file.
    """

    def read() -> Arrays:
        file = Path(path)
        if not file.is_file():
            raise FileNotFoundError(f"{path}: there is no such file.")
        try:
            return read_matlab(file)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    return distribute(comm, read)
