"""Operations of a PETSc matrix on NumPy arrays of owned entries."""

from typing import Any

from numpy.typing import NDArray
from petsc4py import PETSc

from ..parallel import own_cores


def multiply(matrix: PETSc.Mat, values: NDArray[Any], transposed: bool = False) -> NDArray[Any]:
    """The product of the matrix, or of its transpose, with a vector."""
    x, y = matrix.createVecs()[:: -1 if transposed else 1]
    x.array[:] = values
    with own_cores(matrix.comm.tompi4py()):
        (matrix.multTranspose if transposed else matrix.mult)(x, y)
    x.destroy()
    return _consume(y)


def diagonal_of(matrix: PETSc.Mat) -> NDArray[Any]:
    """The diagonal."""
    return _consume(matrix.getDiagonal())


def _consume(vector: PETSc.Vec) -> NDArray[Any]:
    values = vector.array.copy()
    vector.destroy()  # in parallel it would wait for a clean-up
    return values
