"""A space's mesh as the integration needs it, and its boundary."""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..distribution.overlaps import refuse_overlaps
from ..distribution.spread_mesh import SpreadMesh
from ..distribution.surface import Surface, create_region, find_surface
from ..integration.ball import Ball, centre_of, check_ball
from ..integration.integral import Integral
from ..integration.simplices import Region, format_point
from ..runtime.arrays import Mask, Reals
from ..runtime.mpi.exchange import concatenate
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import together
from .spaces import global_dofs, mesh_of


class Domain:
    """The mesh of a P1 space, with the exterior of an `Integral`. All is collective.

    K has a row for each vertex. The mesh is stretched so that the kernel's metric becomes the
    ordinary distance.

    Attributes:
        owned: The number of K's rows that this rank owns.
        size: The number of all its rows.
        parents: The owned cell in which each cell of `mesh` lies.
        stretch: The factor by which the metric changes volumes.
    """

    parents: Any = slice(None)

    def __init__(self, V: fem.FunctionSpace, integral: Integral) -> None:
        self.space, self.comm = V, V.mesh.comm
        self.exterior, metric = integral.exterior, integral.kernel.metric
        self.owned, self.size = V.dofmap.index_map.size_local, V.dofmap.index_map.size_global
        self._map = None if metric is None else np.linalg.cholesky(metric)
        self.stretch = 1.0 if self._map is None else float(self._map.diagonal().prod())

    @cached_property
    def surface(self) -> Surface:
        """The facets of the mesh's boundary."""
        surface = find_surface(mesh := mesh_of(self.space))
        count = self.comm.allreduce(int(surface.has_vertex[: self.owned].sum()))
        if count == (size := mesh.vertices.starts[-1]) and (self.exterior != "none" or not size):
            raise ValueError(
                f"The mesh has no interior dof: all its {size} vertices lie on the boundary, where "
                "u is fixed. Refine the mesh."
            )
        return surface

    @cached_property
    def boundary(self) -> Mask:
        """Which of this rank's vertices, ghosts included, keep the value beyond the mesh."""
        dofs = mesh_of(self.space).vertices.to_local(global_dofs(self.space))
        return self.surface.has_vertex[dofs] & (self.exterior != "none")

    @cached_property
    def beside_boundary(self) -> Mask:
        """Which of the owned vertices share a cell with one on the mesh's boundary."""
        mesh = mesh_of(self.space)
        touching = mesh.cells[self.surface.has_vertex[mesh.cells].any(axis=1)]
        return mesh.vertices.mark(touching)[: self.owned]

    def prepare(self) -> tuple[Region, Numbering]:
        """This rank's cells, checked, with the lips of slits welded; and K's rows."""
        mesh = self.mesh()
        if isinstance(self.exterior, Ball):
            _check_ball(self.exterior, mesh, self.surface)
        region = create_region(mesh, self.surface)
        refuse_overlaps(mesh.vertices, region.cells, region.faces_out)
        return self._number_rows(mesh, region)

    def _number_rows(self, mesh: SpreadMesh, region: Region) -> tuple[Region, Numbering]:
        if self.exterior == "none":
            _refuse_slits(mesh, region)
        return region, mesh.vertices

    def _simplices(self) -> SpreadMesh:
        return mesh_of(self.space)

    def mesh(self) -> SpreadMesh:
        """This rank's cells as they now lie."""
        mesh = self._simplices()
        if not self.comm.allreduce(np.isfinite(mesh.points).all(), MPI.LAND):
            raise ValueError(
                "The mesh has coordinates that are NaN or infinite. Repair geometry.x."
            )
        return mesh._replace(points=self.stretched(mesh.points))

    def stretched(self, points: Reals) -> Reals:
        """Where some points lie in that `mesh`."""
        return np.ascontiguousarray(points) if self._map is None else points @ self._map


def _check_ball(ball: Ball, mesh: SpreadMesh, surface: Surface) -> None:
    """The vertices that decide it are the boundary's nearest to the centre, and its farthest."""
    points = mesh.points[surface.has_vertex]
    distances = np.linalg.norm(points - centre_of(ball, points.shape[1]), axis=1)
    extremes = points[[distances.argmin(), distances.argmax()]] if len(points) else points
    check_ball(ball, concatenate(mesh.comm, extremes))


def _refuse_slits(mesh: SpreadMesh, region: Region) -> None:
    is_welded = region.cells.labels != mesh.vertices.numbers[mesh.cells]
    with together(mesh.comm):
        if is_welded.any():
            where = format_point(region.cells.corners[is_welded][0])
            raise ValueError(
                f"The mesh has duplicate vertices at {where}, across which u could jump in a form "
                "with no exterior. Merge them (read_mesh's merge=True)."
            )
