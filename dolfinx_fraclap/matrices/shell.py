"""A PETSc matrix that is a sum of H² and sparse matrices, each between two diagonal scalings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..runtime.petsc import events
from ..runtime.petsc.ownership import Context, petsc_comm
from ..runtime.petsc.vectors import diagonal_of, multiply
from .coupling import multiply_coupled
from .h2 import H2Matrix
from .matrix import Matrix


class Part(NamedTuple):
    """diag(left) × matrix × diag(right). An H² matrix comes with its `coupling`."""

    left: NDArray[Any]
    matrix: H2Matrix | PETSc.Mat
    right: NDArray[Any]
    coupling: Any = None


class ShellMat(Matrix):
    """Adds the sums that PETSc has no hook for in a Python matrix."""

    def axpy(self, alpha: complex, X: PETSc.Mat, structure: Any = None) -> None:
        """Add alpha X, for a sparse or dense X or another of these."""
        if X.getSizes() != self.getSizes():
            raise ValueError(
                f"A matrix of the sizes {X.getSizes()} cannot be added to {self.getSizes()}."
            )
        own = self.getPythonContext()
        other = X.getPythonContext() if X.getType() == "python" else None
        if not isinstance(other, Sum):
            ones = np.ones(len(own.diagonal))
            other = Sum([Part(ones, X.copy(), ones)], 0 * ones, 1)
        own.parts = [*own.parts, *(part._replace(left=alpha * part.left) for part in other.parts)]
        own.diagonal = own.diagonal + alpha * other.diagonal
        self.assemble()

    def aypx(self, alpha: complex, X: PETSc.Mat, structure: Any = None) -> None:
        """Scale by alpha, and add X."""
        addend = X.copy() if self == X else X
        self.scale(alpha)
        self.axpy(1, addend)


def create_shell(comm: MPI.Intracomm, rows: int, block_size: int) -> ShellMat:
    """A matrix of zeros with ``rows`` rows here."""
    context = Sum([], np.zeros(rows), block_size)
    return create_python_matrix(ShellMat(), comm, rows, block_size, context)


def create_python_matrix(
    matrix: PETSc.Mat, comm: MPI.Intracomm, rows: int, block_size: int, context: Context
) -> PETSc.Mat:
    """Make an empty ``matrix`` a square one whose operations are the methods of ``context``."""
    matrix.create(comm)
    matrix.setSizes(((rows, None), (rows, None)), block_size)
    matrix.setType("python")
    matrix.setPythonContext(context)
    matrix.setUp()
    return matrix


class Sum(Context):
    """The context of a `ShellMat`. PETSc calls its methods. Arrays are replaced, never changed."""

    def __init__(self, parts: Sequence[Part], diagonal: NDArray[Any], block_size: int) -> None:
        self.parts, self.diagonal, self._block_size = parts, diagonal, block_size

    def apply(self, x: NDArray[Any], transposed: bool = False) -> NDArray[Any]:
        """The product with a vector, or the transpose's."""
        result = self.diagonal * x
        for left, matrix, right, coupling in self.parts:
            left, right = (right, left) if transposed else (left, right)
            values = right * x
            if isinstance(matrix, H2Matrix):
                with events.PRODUCT:
                    values = multiply_coupled(matrix.multiply, coupling, values)
            else:
                values = multiply(matrix, values, transposed)
            result = result + left * values
        return result

    def diagonal_values(self) -> NDArray[Any]:
        """The diagonal."""
        result = self.diagonal.astype(PETSc.ScalarType)
        for left, matrix, right, coupling in self.parts:
            if isinstance(matrix, H2Matrix):
                diagonal = np.outer(matrix.diagonal(), coupling.diagonal()).ravel()
            else:
                diagonal = diagonal_of(matrix)
            result += left * diagonal * right
        return result

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = A x."""
        y.array[:] = self.apply(x.array_r)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = Aᵀ x."""
        y.array[:] = self.apply(x.array_r, transposed=True)

    def getDiagonal(self, _: PETSc.Mat, result: PETSc.Vec) -> None:
        """Set result = diag A."""
        result.array[:] = self.diagonal_values()

    def setDiagonal(self, matrix: PETSc.Mat, values: PETSc.Vec, add: bool) -> None:
        """Set the diagonal, or add to it."""
        self.diagonal = self.diagonal + values.array_r - (0 if add else diagonal_of(matrix))

    def shift(self, _: PETSc.Mat, alpha: complex) -> None:
        """A ← A + alpha I."""
        self.diagonal = self.diagonal + alpha

    def scale(self, _: PETSc.Mat, alpha: complex) -> None:
        """A ← alpha A."""
        self._scale(alpha, 1)

    def diagonalScale(self, _: PETSc.Mat, left: PETSc.Vec | None, right: PETSc.Vec | None) -> None:
        """A ← diag(left) A diag(right)."""
        self._scale(left.array_r if left else 1, right.array_r if right else 1)

    def _scale(self, left: Any, right: Any) -> None:
        self.parts = [
            part._replace(left=left * part.left, right=part.right * right) for part in self.parts
        ]
        self.diagonal = left * self.diagonal * right

    def zeroEntries(self, _: PETSc.Mat) -> None:
        """A ← 0."""
        self.parts, self.diagonal = [], np.zeros(len(self.diagonal))

    def duplicate(self, matrix: PETSc.Mat, values: int) -> PETSc.Mat:
        """A new matrix, which shares the H² matrices if it takes the values."""
        comm = petsc_comm(matrix.comm.tompi4py())
        new = create_shell(comm, len(self.diagonal), self._block_size)
        if values == PETSc.Mat.DuplicateOption.COPY_VALUES:
            self.copy(matrix, new, None)
        new.assemble()
        return new

    def copy(self, _: PETSc.Mat, target: PETSc.Mat, structure: Any) -> None:
        """Set target = A."""
        context = target.getPythonContext()
        context.parts, context.diagonal = self.parts, self.diagonal

    def createSubMatrix(
        self, matrix: PETSc.Mat, rows: PETSc.IS, columns: PETSc.IS, earlier: PETSc.Mat | None
    ) -> PETSc.Mat:
        """Some rows and columns, which follow later changes to the matrix.

        PETSc's own would keep the block size, and fail for dofs that are not whole blocks.
        """
        if earlier is not None:
            return earlier
        comm = petsc_comm(matrix.comm.tompi4py())
        scalar = create_python_matrix(PETSc.Mat(), comm, len(self.diagonal), 1, _View(self))
        return scalar.createSubMatrix(rows, columns)


class _View(Context):
    """The context of a matrix that acts as a `Sum` does, and leaves submatrices to PETSc."""

    def __init__(self, source: Sum) -> None:
        self.mult = source.mult
        self.multTranspose = source.multTranspose
        self.getDiagonal = source.getDiagonal


def is_shell(matrix: PETSc.Mat) -> bool:
    """Whether a matrix, or a diagonal block of a nest, has no entries."""
    return "python" in _types(matrix)


def is_sparse(matrix: PETSc.Mat) -> bool:
    """Whether a matrix, or every diagonal block of a nest, is in the AIJ format."""
    return all(name.endswith("aij") for name in _types(matrix))


def _types(matrix: PETSc.Mat) -> list[str]:
    if matrix.getType() != "nest":
        return [matrix.getType() or ""]
    blocks = (matrix.getNestSubMatrix(i, i) for i in range(matrix.getNestSize()[0]))
    return [name for block in blocks if block for name in _types(block)]
