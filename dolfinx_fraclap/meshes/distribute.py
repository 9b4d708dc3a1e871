"""From arrays on rank 0 to a distributed DOLFINx mesh."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh
from numpy.typing import NDArray


def distribute(
    comm: MPI.Comm, arrays: tuple[NDArray[np.float64], NDArray[np.int64]] | None
) -> mesh.Mesh:
    """The mesh of rank 0's (points, cells). The other ranks pass None."""
    points, cells = arrays or (np.empty((0, 2)), np.empty((0, 3), np.int64))
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return mesh.create_mesh(
        comm, cells=np.ascontiguousarray(cells, np.int64), x=np.ascontiguousarray(points), e=domain
    )
