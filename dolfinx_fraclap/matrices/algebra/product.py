"""An operator between two sparse factors. Each method does what `Operator` says of it."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array, vstack

from ...runtime.arrays import Array
from ...runtime.petsc.ownership import temporary
from .operator import Operator
from .sparse_matrix import SparseMatrix, create_aij, rows_of


class Product(Operator):
    """Lᵀ A R, for sparse factors L and R that take vectors to the space of the operator A."""

    def __init__(self, left: SparseMatrix, middle: Operator, right: SparseMatrix) -> None:
        self._left, self._middle, self._right = left, middle, right
        self.comm, self.shape = middle.comm, (left.shape[1], right.shape[1])

    def apply(self, x: Array, transposed: bool = False) -> Array:
        left, right = (self._right, self._left) if transposed else (self._left, self._right)
        return left.apply(self._middle.apply(right.apply(x), transposed), transposed=True)

    def diagonal(self) -> Array:
        """The diagonal. Unless each column of the factors has one entry, that takes products."""
        if not self.comm.allreduce(_is_spread(self._left) or _is_spread(self._right), MPI.LOR):
            return self._left.local.multiply(self._right.local).T @ self._middle.diagonal()
        return super().diagonal()

    def scale(self, sizes: Array) -> Array:
        terms = abs(self._left.local).T @ self._middle.scale(self._right.scale(sizes))
        return self._left.columns.combine(np.add, terms)[: self.shape[0]]

    def count_entries(self) -> float:
        sides = self._left, self._right
        widths = [max(side.local.nnz / (side.shape[0] or 1), 1) for side in sides]
        return self._middle.count_entries() * float(np.prod(widths))

    def entries(self) -> csr_array:
        with (
            temporary(create_aij(self._left, self._left.entries())) as left,
            temporary(create_aij(self._middle, self._middle.entries())) as middle,
            temporary(create_aij(self._right, self._right.entries())) as right,
            temporary(middle.matMult(right)) as half,
            temporary(left.transposeMatMult(half)) as whole,
        ):
            return rows_of(whole)

    @cached_property
    def _right_columns(self) -> csr_array:
        """All columns of R, as rows. Every rank holds them, as it does a dense matrix's row."""
        return csr_array(vstack(self.comm.allgather(self._right.entries())).T)

    def add_columns(self, target: Array, start: int, factor: complex) -> None:
        shares = self._right_columns[start : start + len(target)]
        if shares.nnz:
            columns = self._middle.combine_columns(factor * shares)
            target += self._left.apply(columns.T, transposed=True).T


def _is_spread(factor: SparseMatrix) -> bool:
    """Whether a column has several entries here, or belongs to another rank."""
    has_ghosts = len(factor.columns.numbers) > factor.shape[1]
    return has_ghosts or int(np.bincount(factor.local.indices).max(initial=0)) > 1
