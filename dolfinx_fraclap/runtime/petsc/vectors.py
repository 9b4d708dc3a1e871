"""Operations of a PETSc matrix on NumPy arrays of owned entries."""

from petsc4py import PETSc

from ..arrays import Array
from ..mpi.parallel import own_cores
from .ownership import temporary


def multiply(matrix: PETSc.Mat, values: Array, transposed: bool = False) -> Array:
    """The product of the matrix, or of its transpose, with a vector."""
    with (
        temporary(matrix.createVecRight()) as right,
        temporary(matrix.createVecLeft()) as left,
        own_cores(matrix.comm.tompi4py()),
    ):
        if transposed:
            left.array[:] = values
            matrix.multTranspose(left, right)
            return right.array.copy()
        right.array[:] = values
        matrix.mult(right, left)
        return left.array.copy()


def diagonal_of(matrix: PETSc.Mat) -> Array:
    """The diagonal."""
    if matrix.getType().endswith("dense"):  # PETSc's own index overflows beyond 2³¹ entries
        return matrix.getDenseArray(readonly=True).diagonal(matrix.getOwnershipRange()[0]).copy()
    with temporary(matrix.getDiagonal()) as diagonal:
        return diagonal.array.copy()


def set_diagonal(matrix: PETSc.Mat, values: Array) -> None:
    """Replace the diagonal."""
    with temporary(matrix.createVecLeft()) as diagonal:
        diagonal.array[:] = values
        matrix.setDiagonal(diagonal)


def scale_sides(matrix: PETSc.Mat, rows: Array, columns: Array) -> None:
    """Multiply each row and each column by its factor."""
    with temporary(matrix.createVecLeft()) as left, temporary(matrix.createVecRight()) as right:
        left.array[:] = rows
        right.array[:] = columns
        matrix.diagonalScale(left, right)
