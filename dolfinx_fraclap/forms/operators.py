"""A nonlocal operator on one space, whose element pairs are integrated once."""

import hashlib
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..distribution.spread_mesh import SpreadMesh
from ..distribution.surface import Surface, create_region, find_surface
from ..integration.ball import Ball, centre_of, check_ball
from ..integration.integral import Integral
from ..integration.simplices import Region, format_point
from ..matrices import dense, formats
from ..matrices.h2 import H2Matrix
from ..matrices.vectors import multiply
from ..runtime.exchange import concatenate
from ..runtime.numbering import Numbering
from ..runtime.ownership import Seal, recycle
from ..runtime.parallel import together
from .far_value import find_far_value
from .spaces import global_dofs, mesh_of

_in_use: WeakValueDictionary[tuple[int, Integral], "Operator"] = WeakValueDictionary()


def fingerprint(*arrays: Any) -> bytes:
    """A value that changes when any of the arrays does."""
    digest = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def find_operator(V: fem.FunctionSpace, integral: Integral) -> "Operator":
    """The operator that another form already uses, or a new one."""
    key = id(V._cpp_object), integral
    operator = _in_use.get(key)
    if not V.mesh.comm.allreduce(operator is not None, MPI.LAND) or operator is None:
        operator = _in_use[key] = Operator(V, integral)
    return operator


class Operator:
    """The matrix K of an integral for one component of a space, kept while a form uses it."""

    def __init__(self, V: fem.FunctionSpace, integral: Integral) -> None:
        self.space, self.integral = V, integral
        self._owned = V.dofmap.index_map.size_local
        self._surface: Surface | None = None
        self._on_boundary: NDArray[np.bool_] | None = None
        self._has_exterior = integral.has_exterior
        self._geometry = b""  # the fingerprint of the mesh that the matrices are for
        self._h2: H2Matrix | None = None
        self._dense, self._seal = PETSc.Mat(), Seal()
        self._was_asked_for_matrix = False

    def boundary(self) -> NDArray[np.bool_]:
        """Which of this rank's vertices, ghosts included, keep the value beyond the mesh."""
        if self._on_boundary is None:
            self._find_surface(mesh_of(self.space))
        assert self._on_boundary is not None
        return self._on_boundary

    def _find_surface(self, mesh: SpreadMesh) -> Surface:
        if self._surface is None:
            surface, size = find_surface(mesh), mesh.vertices.starts[-1]
            count = mesh.comm.allreduce(int(surface.has_vertex[: self._owned].sum()))
            if count == size and (self._has_exterior or not size):
                raise ValueError(
                    f"The mesh has no interior dof: all its {size} vertices lie on the "
                    "boundary, where u is fixed. Refine the mesh."
                )
            dofs = mesh.vertices.to_local(global_dofs(self.space))
            self._surface, self._on_boundary = (
                surface,
                surface.has_vertex[dofs] & self._has_exterior,
            )
        return self._surface

    def matrix(self) -> PETSc.Mat:
        """K, dense, with the identity on boundary dofs. The operator keeps it."""
        if not self._has("dense"):
            self._dense = self._integrate_dense(self._dense)
            self._seal = Seal(self._dense)
        return self._dense

    def create_matrix(self) -> PETSc.Mat:
        """As `matrix`, for the caller to own.

        Most programs ask once. So the first K is integrated straight into the caller's matrix and
        is not kept, which saves a copy of the largest object in the program.
        """
        is_first = not self._was_asked_for_matrix
        self._was_asked_for_matrix = True
        if not self._has("dense") and is_first:
            return self._integrate_dense(PETSc.Mat())
        kept = self.matrix()
        copy = dense.allocate(self.space.mesh.comm, self._owned)
        copy.getDenseArray()[:] = kept.getDenseArray(readonly=True)
        return copy

    def compressed(self) -> H2Matrix:
        """K as an H² matrix. Its rows and columns of boundary dofs have no meaning."""
        if not self._has("h2") or self._h2 is None:
            self._h2 = formats.integrate_h2(*self._prepare_mesh(), self.integral)
        return self._h2

    def _has(self, kind: str) -> bool:
        """Whether K is kept in this format, and is still right."""
        comm, geometry = self.space.mesh.comm, fingerprint(self.space.mesh.geometry.x)
        if comm.allreduce(geometry != self._geometry, MPI.LOR):
            self._h2, self._seal, self._geometry = None, Seal(), geometry
        if kind == "h2":
            return self._h2 is not None
        return comm.allreduce(self._seal.is_intact(), MPI.LAND)

    def _integrate_dense(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """K, in ``matrix`` if that can take it, or else in a new one."""
        region, vertices = self._prepare_mesh()
        if recycle(matrix, "dense"):
            matrix.getDenseArray()[:] = 0
        else:
            matrix = dense.allocate(self.space.mesh.comm, self._owned)
        formats.integrate_dense(matrix, region, vertices, self.integral)
        dense.constrain(matrix, self.boundary()[: self._owned], 1.0)
        return matrix

    def _prepare_mesh(self) -> tuple[Region, Numbering]:
        """This rank's cells, checked, with the lips of slits welded; and their vertices."""
        mesh = mesh_of(self.space)
        surface = self._find_surface(mesh)
        if not mesh.comm.allreduce(np.isfinite(mesh.points).all(), MPI.LAND):
            raise ValueError(
                "The mesh has coordinates that are NaN or infinite. Repair geometry.x."
            )
        if isinstance(self.integral.exterior, Ball):
            _check_ball(self.integral.exterior, mesh, surface)
        region = create_region(mesh, surface)
        if not self._has_exterior:
            _refuse_slits(mesh, region)
        return region, mesh.vertices

    def apply(
        self,
        values: NDArray[Any],
        noise: float = 0.0,
        kind: str | None = None,
        given: NDArray[np.bool_] | None = None,
    ) -> NDArray[Any]:
        """The action on the owned dofs of a function that is constant beyond the mesh.

        ``noise`` and ``given`` are as for `find_far_value`. The default ``kind`` is one that has
        been integrated already, or else that which suits the size.
        """
        inside = self.subtract_far_value(values, noise, given)
        if self.space.mesh.comm.allreduce(bool(inside.any()), MPI.LOR):
            kind = kind or next(filter(self._has, formats.KINDS[::-1]), None)
            size, dim = self.space.dofmap.index_map.size_global, self.space.mesh.topology.dim
            if formats.choose_kind(kind, size, dim) == "h2":
                product = self.compressed().multiply
            else:
                product = partial(multiply, self.matrix())
            for component in inside.T:
                component[:] = product(component) * ~self.boundary()[: self._owned]
        return inside.ravel()

    def subtract_far_value(
        self, values: NDArray[Any], noise: float = 0.0, given: NDArray[np.bool_] | None = None
    ) -> NDArray[Any]:
        """Owned values as (vertex, component), less the one value that each has on the boundary."""
        comm, boundary = self.space.mesh.comm, self.boundary()[: self._owned]
        block_size = self.space.dofmap.index_map_bs
        inside = values.reshape(-1, block_size).copy()
        if not self._has_exterior:
            return inside
        # One component may be nothing but the round-off of another.
        noise = max(noise, 1e-13 * comm.allreduce(abs(inside).max(initial=0), MPI.MAX))
        for k, component in enumerate(inside.T):
            data = None if given is None else given[k::block_size]
            component -= find_far_value(comm, component, boundary, data, self.integral.tol, noise)
        inside[boundary] = 0
        return inside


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
