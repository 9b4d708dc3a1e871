"""Which dofs are fixed, and to what: those of Dirichlet conditions, and the mesh's boundary."""

from collections.abc import Iterator, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..forms.algebra import split
from ..operators.far_value import goes_far_beyond
from ..operators.spaces import free_box, mesh_of, owned_size
from ..runtime.arrays import fingerprint

_NEAR = 4  # times the size of the free dofs' box


def belongs(bc: fem.DirichletBC, V: Any) -> bool:
    """Whether a condition is on a space or on a part of it. V may be DOLFINx's C++ object."""
    if not isinstance(bc, fem.DirichletBC):
        raise TypeError(f"bcs must be a list of DirichletBC, got a {type(bc).__name__} in it.")
    return getattr(V, "_cpp_object", V).contains(bc._cpp_object.function_space)


class Constraints:
    """The fixed dofs of a space, given the ``forms`` on it. Arrays are over owned dofs."""

    def __init__(self, V: Any, bcs: Sequence[fem.DirichletBC] | None, *forms: Any) -> None:
        self.space = V
        block_size, index_map = V.dofmap.index_map_bs, V.dofmap.index_map
        self._boundary = np.zeros(block_size * (index_map.size_local + index_map.num_ghosts), bool)
        for operator in (term.operator for form in forms for term in split(form)[0]):
            if operator.space == V:
                self._boundary |= np.repeat(operator.boundary(), block_size)
        self.unreached = np.zeros(owned_size(V), np.bool_)  # which a problem fixes at zero
        self._near: tuple[bytes, Any] = b"", None  # what `_find_near` gave last, and for what
        self.follow(bcs)

    def follow(self, bcs: Sequence[fem.DirichletBC] | None) -> None:
        """Take these conditions in place of the earlier ones."""
        if isinstance(bcs, fem.DirichletBC):
            raise TypeError("bcs must be a list of DirichletBC, got one by itself. Write [bc].")
        if isinstance(bcs, Iterator):  # which would be empty when it is next read
            raise TypeError("bcs must be a list of DirichletBC, got an iterator. Write list(bcs).")
        self._bcs = [bc for bc in bcs or [] if belongs(bc, self.space)]
        given = np.zeros_like(self._boundary)
        for bc in self._bcs:
            given[bc.dof_indices()[0]] = True
        # On the boundary and in no condition, ghosts included: these dofs are zero.
        self.implied = self._boundary & ~given
        self.constrained = (given | self._boundary)[: owned_size(self.space)]
        self.fixed = self.constrained | self.unreached

    def values(self) -> NDArray[Any]:
        """The present values of the fixed dofs, and zero for the others."""
        values = np.zeros(len(self.implied), PETSc.ScalarType)
        for bc in self._bcs:
            bc.set(values)
        return values[: len(self.fixed)]

    def solver_values(self) -> NDArray[Any]:
        """As `values`, but those far out on an infinite collar are kept within the others' range.

        Data that grow would otherwise fill the norms by which a solver decides to stop.
        """
        values, comm = self.values(), self.space.mesh.comm
        if not self.has_remote_collar():
            return values
        limit = comm.allreduce(abs(values[self._find_near()]).max(initial=0), MPI.MAX)
        return values * np.minimum(limit / (abs(values) + 1e-300), 1)

    def has_remote_collar(self) -> bool:
        """Whether the fixed dofs of a nonlocal form go on far beyond the free ones."""
        has_exterior = self.space.mesh.comm.allreduce(bool(self._boundary.any()), MPI.LOR)
        return has_exterior and self._find_near() is not None

    def _find_near(self) -> NDArray[np.bool_] | None:
        """The dofs close to the free ones, or None unless the mesh goes on far beyond those."""
        comm, key = self.space.mesh.comm, fingerprint(self.fixed)
        if comm.allreduce(key != self._near[0], MPI.LOR):
            (low, high), size, near = self.free_box(), self.space.dofmap.index_map_bs, None
            if goes_far_beyond(self.space, low, high):
                points = mesh_of(self.space).points[: len(self.fixed) // size]
                distances = abs(points - (low + high) / 2).max(axis=1) / (high - low).max()
                near = (distances < _NEAR).repeat(size)
            self._near = key, near
        return self._near[1]

    def free_box(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The bounding box of the cells that have a free dof, or of all if none has."""
        return free_box(self.space, self.fixed)

    def noise(self) -> float:
        """The round-off in `values`: sin(πx), interpolated, is not quite zero at x = 1."""
        arrays = [abs(bc.g.x.array) for bc in self._bcs if hasattr(bc.g, "x")]
        size = max((array[np.isfinite(array)].max(initial=0) for array in arrays), default=0.0)
        return 1e-13 * self.space.mesh.comm.allreduce(size, MPI.MAX)
