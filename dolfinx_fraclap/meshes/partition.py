"""Hand plain arrays to DOLFINx, and say how it is to divide the cells among the ranks."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, mesh

from ..operators.spaces import SIMPLICES
from ..runtime import compat
from ..runtime.arrays import Indices, Reals


def divide_evenly(comm: MPI.Comm, parts: int, neighbours: Any, *options: Any) -> Any:
    """Partition the graph of the cells' ``neighbours`` as DOLFINx does.

    ParMETIS fails on a rank whose cells have no neighbours, and leaves the others waiting. Only a
    few scattered cells make such a share, so rank 0 then takes them all.
    """
    is_scattered = neighbours.num_nodes > 0 and len(neighbours.array) == 0
    if comm.allreduce(is_scattered, MPI.LOR):
        return compat.destinations(0, neighbours.num_nodes)
    return graph.partitioner()(comm, parts, neighbours, *options)


def keep_in_place(comm: MPI.Comm, parts: int, neighbours: Any, *options: Any) -> Any:
    """Leave each rank the cells that it has. This partitioner makes no ghosts."""
    return compat.destinations(comm.rank, neighbours.num_nodes)


def create_mesh(
    comm: MPI.Comm,
    points: Reals,
    cells: Indices,
    partitioner: Callable[..., Any] = divide_evenly,
    ghosts: bool = True,
) -> mesh.Mesh:
    """Create a mesh from each rank's share of the points and of the cells.

    With ``ghosts`` it has a ghost cell behind each facet, as DOLFINx's own meshes do.
    """
    simplex = SIMPLICES[cells.shape[1] - 2]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", simplex, 1, shape=points.shape[1:]))
    mode = mesh.GhostMode.shared_facet if ghosts else mesh.GhostMode.none
    points, cells = np.ascontiguousarray(points), np.ascontiguousarray(cells, np.int64)
    return compat.create_mesh(comm, points, cells, domain, partitioner, mode)
