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

from .integration.ball import Ball, check_ball
from .integration.integral import Integral
from .integration.simplices import boundary_vertices, create_cells, format_point, weld
from .matrices import dense, formats
from .matrices.h2 import H2Matrix
from .matrices.vectors import multiply
from .spaces import gather_mesh, global_dofs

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
        self._boundary: NDArray[np.int64] | None = None
        self._on_boundary: NDArray[np.bool_] | None = None
        self._matrices: dict[str, Any] = {}
        self._geometry = b""
        self._has_exterior, self._lent = integral.exterior != "none", False
        self._signature: NDArray[Any] | None = None  # of a matrix that others can change

    def boundary(self) -> NDArray[np.bool_]:
        """Which of this rank's vertices, ghosts included, keep the value beyond the mesh."""
        if self._on_boundary is None:
            self._on_boundary = (
                np.isin(global_dofs(self.space), self._find_boundary()) & self._has_exterior
            )
        return self._on_boundary

    def _find_boundary(self) -> NDArray[np.int64]:
        if self._boundary is None:
            points, labels = gather_mesh(self.space)
            boundary = boundary_vertices(labels) if len(labels) else labels.ravel()
            if len(boundary) == len(points) and (self._has_exterior or not len(points)):
                raise ValueError(
                    f"The mesh has no interior dof: all its {len(points)} vertices lie on the "
                    "boundary, where u is fixed. Refine the mesh."
                )
            self._boundary = boundary
        return self._boundary

    def matrix(self) -> PETSc.Mat:
        """K, dense, with the identity on boundary dofs. The caller must not change it."""
        comm = self.space.mesh.comm
        valid = self._has("dense")
        if valid and self._signature is not None:
            valid = comm.allreduce(np.allclose(self._probe(), self._signature, 1e-11, 0), MPI.LAND)
        if not valid:
            self._signature = None
            dense.constrain(self._integrate("dense"), self.boundary()[: self._owned], 1.0)
        return self._matrices["dense"]

    def compressed(self) -> H2Matrix:
        """K as an H² matrix. Its rows and columns of boundary dofs have no meaning."""
        return self._matrices["h2"] if self._has("h2") else self._integrate("h2")

    def _has(self, kind: str) -> bool:
        comm, geometry = self.space.mesh.comm, fingerprint(self.space.mesh.geometry.x)
        if comm.allreduce(geometry != self._geometry, MPI.LOR):
            self._matrices, self._geometry = {}, geometry
        return comm.allreduce(bool(self._matrices.get(kind)), MPI.LAND)

    def _integrate(self, kind: str) -> Any:
        self._matrices.pop(kind, None)
        points, labels = gather_mesh(self.space)
        boundary = self._find_boundary()
        if not np.isfinite(points).all():
            raise ValueError(
                "The mesh has coordinates that are NaN or infinite. Repair geometry.x."
            )
        if isinstance(self.integral.exterior, Ball):
            check_ball(self.integral.exterior, points, boundary)
        cells = create_cells(points, weld(points, labels, boundary))
        if not self._has_exterior and (cut := cells.labels != labels).any():
            raise ValueError(
                f"The mesh has duplicate vertices at {format_point(points[labels[cut][0]])}, "
                "across which u could jump in a form with no exterior. Merge them (read_mesh's "
                "merge=True)."
            )
        self._matrices[kind] = formats.integrate(
            kind, self.space.mesh.comm, cells, self._owned, self.integral
        )
        return self._matrices[kind]

    def lend(self) -> PETSc.Mat | None:
        """K itself for the first who asks, which saves a copy of the largest object in the program.

        The borrower may change or destroy it. That is noticed, and K is then integrated again.
        """
        if self._lent:
            return None
        matrix = self.matrix()
        self._lent, self._signature = True, self._probe()
        return matrix

    def apply(
        self, values: NDArray[Any], noise: float = 0.0, kind: str | None = None
    ) -> NDArray[Any]:
        """The action on the owned dofs of a function that is constant beyond the mesh.

        ``noise`` is the round-off that the values may have. The default ``kind`` is one that has
        been integrated already, or else that which suits the size.
        """
        inside = self.subtract_far_value(values, noise)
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

    def subtract_far_value(self, values: NDArray[Any], noise: float = 0.0) -> NDArray[Any]:
        """Owned values as (vertex, component), less the one value that each has on the boundary."""
        comm, boundary = self.space.mesh.comm, self.boundary()[: self._owned]
        values = values.reshape(-1, self.space.dofmap.index_map_bs)
        if not self._has_exterior:
            return values.copy()
        on_boundary = np.concatenate(comm.allgather(values[boundary]))
        size = comm.allreduce(abs(values).max(initial=0), MPI.MAX)
        spread = np.hypot(np.ptp(on_boundary.real, axis=0), np.ptp(on_boundary.imag, axis=0))
        if spread.max() > max(self.integral.tol * size, noise):
            worst = on_boundary[:, spread.argmax()]
            raise ValueError(
                f"The values on the mesh's boundary range from {worst.min():.6g} to "
                f"{worst.max():.6g}, but u keeps one value there and beyond (0 where no "
                "DirichletBC is given). Data on the boundary alone do not define a nonlocal "
                "problem: mesh a collar round the domain (create_with_collar), and give the data "
                "on its dofs as a DirichletBC that is constant on the collar's outer boundary."
            )
        far = on_boundary[0] + (on_boundary - on_boundary[0]).mean(axis=0)
        return np.where(boundary[:, None], 0, values - far)

    def _probe(self) -> NDArray[Any]:
        return multiply(
            self._matrices["dense"],
            np.random.default_rng(self.space.mesh.comm.rank).normal(size=self._owned),
        )
