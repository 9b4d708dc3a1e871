"""The one map from the free dofs to all: u = R u₀ + g."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..forms.splitting import terms_of
from ..matrices.algebra.sparse_matrix import SparseMatrix, diagonal_matrix
from ..operators.nonlocal_operator import Data
from ..operators.spaces import belongs
from ..runtime.arrays import Array, Indices
from .layout import Layout

_ROUND_OFF = 1e-13  # of data, relative to their size: sin(πx) is not quite zero at x = 1


def find_held(forms: Any, function: Any) -> list[Indices]:
    """The local dofs of a function that the exteriors of some forms hold.

    It is a Function, or else 0 or 1 for the test or the trial function.
    """
    held = []
    for term in terms_of(forms):
        arguments = term.arguments
        for each in arguments[function : function + 1] if type(function) is int else [function]:
            held += term.boundary_dofs(each)
    return held


class Constraints:
    """The dofs that Dirichlet conditions fix, and those of each space that exteriors have ``held``.

    Attributes:
        bcs: The user's own list of conditions, which may change.
        implied: For each space, ghosts included, the dofs that an exterior alone fixes, at zero.
        unreached: The dofs that a problem fixes at zero, since no term reaches them.
        pinned: Pairs of some owned dofs and a value, which prevails there over the conditions.
        fixed: All owned dofs that are fixed, for any of these reasons.
    """

    def __init__(self, layout: Layout, bcs: Any, held: Sequence[Sequence[Indices]]) -> None:
        self.layout, self.bcs = layout, [] if bcs is None else bcs
        self._boundaries = []
        for V, lists in zip(layout.spaces, held, strict=True):
            nodes = V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts
            self._boundaries.append(boundary := np.zeros(nodes * V.dofmap.index_map_bs, np.bool_))
            for dofs in lists:
                boundary[dofs] = True
        self.unreached = np.zeros(sum(layout.sizes), np.bool_)
        self.pinned: list[tuple[Indices, complex]] = []
        self.follow()

    def follow(self) -> None:
        """Fix the dofs of the conditions that `bcs` now holds."""
        if isinstance(self.bcs, fem.DirichletBC):
            raise TypeError("bcs must be a list of DirichletBC, got one by itself. Write [bc].")
        if isinstance(self.bcs, Iterator):  # which would be empty when it is next read
            raise TypeError("bcs must be a list of DirichletBC, got an iterator. Write list(bcs).")
        self._bcs = [[bc for bc in self.bcs or [] if belongs(bc, V)] for V in self.layout.spaces]
        self.implied, constrained = [], []
        for bcs, boundary, size in zip(self._bcs, self._boundaries, self.layout.sizes, strict=True):
            given = np.zeros_like(boundary)
            for bc in bcs:
                given[bc.dof_indices()[0]] = True
            self.implied.append(boundary & ~given)
            constrained.append((given | boundary)[:size])
        self.constrained = np.concatenate(constrained)
        self.fixed = self.constrained | self.unreached

    def check(self) -> None:
        """Refuse a Dirichlet condition that would have no effect."""
        if not all(any(belongs(bc, V) for V in self.layout.spaces) for bc in self.bcs or []):
            raise ValueError(
                "A DirichletBC belongs to another space than the forms'. Make it on the same "
                "FunctionSpace object."
            )

    def values(self) -> Array:
        """g: the present values of the fixed dofs, and zero for the others."""
        parts = []
        for bcs, boundary, size in zip(self._bcs, self._boundaries, self.layout.sizes, strict=True):
            values = np.zeros(len(boundary), PETSc.ScalarType)
            for bc in bcs:
                bc.set(values)
            parts.append(values[:size])
        values = np.concatenate(parts)
        for dofs, value in self.pinned:
            values[dofs] = value
        return values

    def restriction(self, factors: Array) -> SparseMatrix:
        """R, which puts each free dof in its place among all dofs, times its factor."""
        return diagonal_matrix(self.layout.comm, factors[~self.fixed], ~self.fixed)

    def data(self, row: int, columns: Iterable[int]) -> Data:
        """What a term in a block row needs to know of the Dirichlet data in some block columns."""
        bcs = [bc for column in columns for bc in self._bcs[column]]
        arrays = [abs(bc.g.x.array) for bc in bcs if hasattr(bc.g, "x")]
        size = max((array[np.isfinite(array)].max(initial=0) for array in arrays), default=0.0)
        noise = _ROUND_OFF * self.layout.comm.allreduce(size, MPI.MAX)
        return Data(self.layout.parts(self.fixed)[row], noise)
