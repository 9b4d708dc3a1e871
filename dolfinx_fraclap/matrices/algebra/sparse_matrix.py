"""A distributed sparse matrix, as SciPy's rows."""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ...runtime.arrays import Array, Mask
from ...runtime.mpi.exchange import Exchange
from ...runtime.mpi.numbering import Numbering
from ...runtime.mpi.parallel import first_of_rank
from ...runtime.petsc.ownership import petsc_comm
from .operator import Operator

ROW_SUM = 64 * np.finfo(float).eps  # the round-off of a row's sum, relative to its size
_ASYMMETRY = 1e-13  # of an entry, relative to the sizes of its row and its column


class SparseMatrix(Operator):
    """The owned ``rows``, with global columns, of which this rank owns so many ``columns``.

    Attributes:
        columns: The owned columns, and then the others in which this rank has entries.
        local: The rows, with the local numbers of those columns.
    """

    def __init__(
        self, comm: MPI.Intracomm, rows: csr_array, columns: int, is_symmetric: bool = False
    ) -> None:
        self.comm, self.shape, self.is_symmetric = comm, (rows.shape[0], columns), is_symmetric
        self.columns = Numbering(comm, columns, rows.indices)
        self.local = renumbered(rows, self.columns.to_local, len(self.columns.numbers))

    def apply(self, x: Array, transposed: bool = False) -> Array:
        if transposed:
            return self.columns.combine(np.add, self.local.T @ x)[: self.shape[1]]
        return self.local @ self.columns.with_ghosts(x)

    def diagonal(self) -> Array:
        return self.local.diagonal()

    def scale(self, sizes: Array) -> Array:
        return abs(self.local) @ self.columns.with_ghosts(sizes)

    def row_sums(self) -> Array:
        """The sum of each row, or 0 where that is mere round-off."""
        sums = self.local @ np.ones(self.local.shape[1])
        return sums * (abs(sums) > ROW_SUM * self.scale(np.ones(self.shape[1])))

    def is_hermitian(self, free: Mask) -> bool:
        """Whether the rows and columns of the ``free`` dofs are, each to its own round-off."""
        if self.is_symmetric:
            return True
        adjoint, ones = self.adjoint(), np.ones(len(free))
        sizes = np.sqrt(np.maximum(self.scale(ones), adjoint.scale(ones)))
        weights = np.divide(free, sizes, np.zeros(len(free)), where=sizes > 0)
        skew = SparseMatrix(self.comm, self.entries() - adjoint.entries(), len(free))
        return self.comm.allreduce((weights * skew.scale(weights) <= _ASYMMETRY).all(), MPI.LAND)

    def adjoint(self) -> "SparseMatrix":
        """The conjugate transpose of a square matrix."""
        own, first = self.entries().tocoo(), self.columns.starts[self.comm.rank]
        to_owners = Exchange(self.comm, self.columns.owner_of(own.col))
        places = to_owners.send(own.col) - first, to_owners.send(own.row + first)
        rows = csr_array((to_owners.send(own.data).conj(), places), own.shape)
        return SparseMatrix(self.comm, rows, self.shape[0])

    def count_entries(self) -> float:
        return self.local.nnz

    def entries(self) -> csr_array:
        """The owned rows, with the global numbers of their columns. They share their values."""
        return renumbered(self.local, self.columns.numbers.take, self.columns.starts[-1])

    @cached_property
    def _by_columns(self) -> Any:
        return self.entries().tocsc()

    def add_columns(self, target: Array, start: int, factor: complex) -> None:
        ends = self._by_columns.indptr[start : start + len(target) + 1]
        some, columns = slice(ends[0], ends[-1]), np.arange(len(target)).repeat(np.diff(ends))
        target[columns, self._by_columns.indices[some]] += factor * self._by_columns.data[some]


def local_matrix(comm: MPI.Intracomm, own: csr_array) -> SparseMatrix:
    """The matrix in which each rank's rows have entries in that rank's ``own`` columns only."""
    count = own.shape[1]
    first, size = first_of_rank(comm, count), comm.allreduce(count)
    return SparseMatrix(comm, renumbered(own, lambda columns: columns + first, size), count)


def diagonal_matrix(comm: MPI.Intracomm, values: Array, rows: Mask | None = None) -> SparseMatrix:
    """The matrix with this diagonal. With a mask of ``rows``, the values go to just those rows."""
    rows = np.ones(len(values), np.bool_) if rows is None else rows
    places = np.flatnonzero(rows), np.arange(len(values))
    return local_matrix(comm, csr_array((values, places), (len(rows), len(values))))


def create_aij(
    operator: Operator, rows: csr_array, block_sizes: Any = None, kind: type = PETSc.Mat
) -> PETSc.Mat:
    """A PETSc matrix of the class ``kind``, with an operator's layout and these owned ``rows``."""
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType, copy=False)
    sizes = [(size, None) for size in operator.shape]
    comm = petsc_comm(operator.comm)
    return kind().createAIJ(sizes, block_sizes, csr=(*csr, rows.data), comm=comm)


def rows_of(matrix: PETSc.Mat) -> csr_array:
    """The owned rows of an AIJ matrix, with the global numbers of their columns."""
    (rows, _), (_, width) = matrix.getSizes()
    return csr_array(matrix.getValuesCSR()[::-1], (rows, width))


def renumbered(rows: csr_array, new_numbers: Any, size: int) -> csr_array:
    """The same entries in other columns, of which there are ``size``. They share their values."""
    columns = new_numbers(rows.indices).astype(PETSc.IntType, copy=False)
    starts = rows.indptr.astype(PETSc.IntType, copy=False)
    return csr_array((rows.data, columns, starts), shape=(rows.shape[0], size))
