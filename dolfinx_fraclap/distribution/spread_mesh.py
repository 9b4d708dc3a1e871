"""A mesh as plain arrays, of which each rank has some of the vertices and some of the cells."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..integration.simplices import Cells, create_cells, format_point
from ..runtime.arrays import Indices, Reals
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import first_of_rank, together

_FLATTEST = 1e-11  # altitude over diameter


class SpreadMesh(NamedTuple):
    """One rank's cells, with all their vertices."""

    vertices: Numbering
    points: Reals  # (local vertex, d)
    cells: Indices  # (cell, d + 1) local numbers

    @property
    def comm(self) -> MPI.Intracomm:
        """The ranks that share the mesh."""
        return self.vertices.comm


def spread_mesh(comm: MPI.Intracomm, points: Reals, cells: Indices) -> SpreadMesh:
    """Make a mesh of each rank's points and cells. The points are numbered rank after rank."""
    vertices = Numbering(comm, len(points), cells)
    return SpreadMesh(vertices, vertices.with_ghosts(points), vertices.to_local(cells))


def compact(mesh: SpreadMesh) -> tuple[Reals, Indices]:
    """The arguments of `spread_mesh` for the same mesh without the points that no cell has."""
    is_used = mesh.vertices.mark(mesh.cells)[: mesh.vertices.owned]
    numbers = first_of_rank(mesh.comm, int(is_used.sum())) + is_used.cumsum() - 1
    return mesh.points[np.flatnonzero(is_used)], mesh.vertices.with_ghosts(numbers)[mesh.cells]


def measure_cells(mesh: SpreadMesh, labels: Indices) -> Cells:
    """This rank's cells, given the label of each local vertex. Degenerate ones are refused."""
    cells = create_cells(mesh.points[mesh.cells], labels[mesh.cells])
    is_flat = ~(cells.volume > _FLATTEST * cells.radius ** len(cells.axes))
    count = mesh.comm.allreduce(int(is_flat.sum()))
    with together(mesh.comm):
        if is_flat.any():
            where = ", ".join(map(format_point, cells.corners[is_flat.argmax()]))
            raise ValueError(
                f"The mesh has {count} degenerate cell(s), of no size. The first has the "
                f"corners {where}. Remove such cells, or mesh the domain again."
            )
    return cells


def find_greatest(comm: MPI.Intracomm, values: Reals, points: Reals) -> tuple[float, str]:
    """The greatest of all ranks' values, and its point, for a message."""
    own = (values.max(), format_point(points[values.argmax()])) if len(values) else (-np.inf, "")
    return comm.allreduce(own, MPI.MAX)
