"""A nonlocal operator on one space, whose element pairs are integrated once."""

import hashlib
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from .integration.ball import Ball, check_ball
from .integration.simplices import boundary_vertices, create_cells, weld
from .integration.stiffness import Integral
from .matrices import dense
from .parallel import own_cores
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
    """The matrix K of an integral for one component of a space, kept while a form uses it.

    Boundary dofs have the rows and columns of the identity.
    """

    def __init__(self, V: fem.FunctionSpace, integral: Integral) -> None:
        self.space, self.integral = V, integral
        self._owned = V.dofmap.index_map.size_local
        self._boundary: NDArray[np.bool_] | None = None
        self._matrix, self._geometry = PETSc.Mat(), b""
        self._lent = False
        self._signature: NDArray[Any] | None = None  # of a matrix that others can change

    def boundary(self) -> NDArray[np.bool_]:
        """Which of this rank's vertices, ghosts included, lie on the mesh's boundary."""
        if self._boundary is None:
            self._boundary = np.isin(global_dofs(self.space), self._gather()[2])
        return self._boundary

    def matrix(self) -> PETSc.Mat:
        """K, which the caller must not change."""
        comm, geometry = self.space.mesh.comm, fingerprint(self.space.mesh.geometry.x)
        valid = comm.allreduce(bool(self._matrix) and geometry == self._geometry, MPI.LAND)
        if valid and self._signature is not None:
            valid = comm.allreduce(np.allclose(self._probe(), self._signature, 1e-11, 0), MPI.LAND)
        if not valid:
            self._matrix, self._signature = PETSc.Mat(), None
            points, labels, boundary = self._gather()
            if isinstance(self.integral.exterior, Ball):
                check_ball(self.integral.exterior, points, boundary)
            cells = create_cells(points, weld(points, labels, boundary))
            matrix = dense.integrate(comm, cells, self._owned, self.integral)
            dense.constrain(matrix, self.boundary()[: self._owned], 1.0)
            self._matrix, self._geometry = matrix, geometry
        return self._matrix

    def lend(self) -> PETSc.Mat | None:
        """K itself for the first who asks, which saves a copy of the largest object in the program.

        The borrower may change or destroy it. That is noticed, and K is then integrated again.
        """
        if self._lent:
            return None
        matrix = self.matrix()
        self._lent, self._signature = True, self._probe()
        return matrix

    def apply(self, values: NDArray[Any], noise: float = 0.0) -> NDArray[Any]:
        """The action on the owned dofs of a function that is constant beyond the mesh.

        ``noise`` is the round-off that the values may have.
        """
        inside = self.subtract_far_value(values, noise)
        if self.space.mesh.comm.allreduce(bool(inside.any()), MPI.LOR):
            matrix = self.matrix()
            for component in inside.T:
                component[:] = multiply(matrix, component)
        return inside.ravel()

    def subtract_far_value(self, values: NDArray[Any], noise: float = 0.0) -> NDArray[Any]:
        """Owned values as (vertex, component), less the one value that each has on the boundary."""
        comm, boundary = self.space.mesh.comm, self.boundary()[: self._owned]
        values = values.reshape(-1, self.space.dofmap.index_map_bs)
        on_boundary = np.concatenate(comm.allgather(values[boundary]))
        size = comm.allreduce(abs(values).max(initial=0), MPI.MAX)
        spread = np.hypot(np.ptp(on_boundary.real, axis=0), np.ptp(on_boundary.imag, axis=0))
        if spread.max() > max(self.integral.tol * size, noise):
            worst = on_boundary[:, spread.argmax()]
            raise ValueError(
                f"The values on the mesh's boundary range from {worst.min():.6g} to "
                f"{worst.max():.6g}, but u keeps one value there and beyond (0 where no "
                f"DirichletBC is given). Data on the boundary alone do not define a nonlocal "
                f"problem: mesh a collar round the domain (create_with_collar), and give the data "
                f"on its dofs as a DirichletBC that is constant on the collar's outer boundary."
            )
        far = on_boundary[0] + (on_boundary - on_boundary[0]).mean(axis=0)
        return np.where(boundary[:, None], 0, values - far)

    def _gather(self) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.int64]]:
        points, labels = gather_mesh(self.space)
        if not np.isfinite(points).all():
            raise ValueError(
                "The mesh has coordinates that are NaN or infinite. Repair geometry.x."
            )
        boundary = boundary_vertices(labels) if len(labels) else labels.ravel()
        if len(boundary) == len(points):
            raise ValueError(
                f"The mesh has no interior dof: all its {len(points)} vertices lie on the "
                f"boundary, where u is fixed. Refine the mesh."
            )
        return points, labels, boundary

    def _probe(self) -> NDArray[Any]:
        return multiply(
            self._matrix, np.random.default_rng(self.space.mesh.comm.rank).normal(size=self._owned)
        )


def multiply(matrix: PETSc.Mat, values: NDArray[Any]) -> NDArray[Any]:
    """The product with a vector, from owned entries to owned entries."""
    x, y = matrix.createVecs()
    x.array[:] = values
    with own_cores(matrix.comm.tompi4py()):
        matrix.mult(x, y)
    result = y.array.copy()
    x.destroy()
    y.destroy()
    return result
