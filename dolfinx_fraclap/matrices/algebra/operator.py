"""The protocol of operators."""

import math
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ...runtime.arrays import Array, Mask
from ...runtime.mpi.parallel import first_of_rank
from ...runtime.petsc.vectors import diagonal_of, multiply

_MOST_PRODUCTS = 10_000  # for a diagonal, which then takes about a minute


class Fixed(NamedTuple):
    """The rows and the columns that are zeroed when an operator is written into a PETSc matrix."""

    rows: Mask
    columns: Mask
    diagonal: float | None  # the entry of a fixed dof, or None in a block off the diagonal
    block_sizes: tuple[int, int] = (1, 1)


class Operator:
    """A linear map, which may be rectangular. Its methods are collective.

    Attributes:
        comm: The ranks that share it.
        shape: The numbers of rows and of columns that this rank owns.
        is_symmetric: Whether it is real and symmetric by its definition.
    """

    comm: MPI.Intracomm
    shape: tuple[int, int]
    is_symmetric = False

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The product of the operator, or of its transpose, with a vector."""
        raise NotImplementedError

    def diagonal(self) -> Array:
        """The diagonal of a square operator. By default it takes a product for each entry."""
        size, own = self.comm.allreduce(self.shape[0]), np.arange(self.shape[0])
        if size > _MOST_PRODUCTS:
            raise ValueError(
                f"The diagonal of this matrix takes a product for each of its {size:,} dofs, and "
                f"at most {_MOST_PRODUCTS:,} are made. Use the default preconditioner."
            )
        own += first_of_rank(self.comm, len(own))
        return np.concatenate([self.apply(1.0 * (own == k))[own == k] for k in range(size)])

    def scale(self, sizes: Array) -> Array:
        """About Σⱼ |Aᵢⱼ| sizesⱼ: the size of each row's terms, for unknowns of these sizes.

        By default the other entries of a row are taken to add up to the diagonal one, as in K.
        """
        return 2 * abs(self.diagonal()) * sizes

    def is_hermitian(self, free: Mask) -> bool:
        """Whether the rows and columns of the ``free`` dofs are known to be, to round-off."""
        return self.is_symmetric

    def count_entries(self) -> float:
        """How many entries this rank has, or infinity for an operator that has only products."""
        return math.inf

    def entries(self) -> csr_array:
        """The owned rows, with the global numbers of their columns."""
        raise NotImplementedError

    def add_columns(self, target: Array, start: int, factor: complex) -> None:
        """Add a multiple of the columns from ``start`` on to ``target``, as (column, owned row)."""
        raise NotImplementedError

    def combine_columns(self, shares: csr_array) -> Array:
        """The sums of the columns with each row of ``shares``, as (sum, owned row)."""
        raise NotImplementedError

    def as_matrix(self, fixed: Fixed) -> PETSc.Mat | None:
        """A matrix of the operator's own that has just these dofs fixed, if it keeps one."""
        return None

    def state(self) -> Any:
        """A value that shows whether someone has changed the matrix that `as_matrix` gave."""
        return None


class PetscMatrix(Operator):
    """Any PETSc matrix, by its products."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix, self.comm, self.shape = matrix, matrix.comm.tompi4py(), matrix.getLocalSize()

    def apply(self, x: Array, transposed: bool = False) -> Array:
        return multiply(self.matrix, x, transposed)

    def diagonal(self) -> Array:
        return diagonal_of(self.matrix)
