"""A PETSc matrix that is a sum of operators, each between two diagonal scalings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Array
from ..runtime.petsc.ownership import Context, petsc_comm, recycle
from ..runtime.petsc.vectors import diagonal_of
from ..runtime.signals import call_back
from .algebra.operator import Fixed, Operator, PetscMatrix
from .matrix import Matrix, block_types, keeping_attributes


class Summand(NamedTuple):
    """diag(left) × operator × diag(right)."""

    left: Array
    operator: Operator
    right: Array


class _Sizes(NamedTuple):
    """The rows and the columns of a matrix."""

    owned: tuple[int, int]
    blocks: tuple[int, int] = (1, 1)


def assemble(operator: Operator, fixed: Fixed, earlier: PETSc.Mat) -> PETSc.Mat:
    """Make a shell matrix apply an operator: the ``earlier`` one, if that can."""
    matrix = earlier
    if not recycle(matrix, "python"):
        matrix = _create_shell(petsc_comm(operator.comm), _Sizes(operator.shape, fixed.block_sizes))
    context = matrix.getPythonContext()
    context.parts = [Summand(1.0 * ~fixed.rows, operator, 1.0 * ~fixed.columns)]
    context.diagonal = 0.0 if fixed.diagonal is None else fixed.diagonal * fixed.rows
    matrix.assemble()
    return matrix


def as_shell(operator: Operator) -> PETSc.Mat:
    """A PETSc matrix that applies a square operator."""
    none = np.zeros(operator.shape[0], np.bool_)
    return assemble(operator, Fixed(none, none, 0.0), PETSc.Mat())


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
        if not isinstance(other, _Shell):
            left, right = map(np.ones, own.sizes.owned)
            other = _Shell(own.sizes, [Summand(left, PetscMatrix(X.copy()), right)])
        own.parts = [*own.parts, *(part._replace(left=alpha * part.left) for part in other.parts)]
        own.diagonal = own.diagonal + alpha * other.diagonal
        self.assemble()

    def aypx(self, alpha: complex, X: PETSc.Mat, structure: Any = None) -> None:
        """Scale by alpha, and add X."""
        addend = X.copy() if self == X else X
        self.scale(alpha)
        self.axpy(1, addend)


def _create_shell(comm: MPI.Intracomm, sizes: _Sizes) -> ShellMat:
    """A matrix of zeros."""
    return _create_python_matrix(ShellMat(), comm, sizes, _Shell(sizes))


def _create_python_matrix(
    matrix: PETSc.Mat, comm: MPI.Intracomm, sizes: _Sizes, context: Context
) -> PETSc.Mat:
    """Make an empty ``matrix`` one whose operations are the methods of ``context``."""
    matrix.create(comm)
    matrix.setSizes([(size, None) for size in sizes.owned], sizes.blocks)
    matrix.setType("python")
    matrix.setPythonContext(context)
    matrix.setUp()
    return matrix


class _Shell(Context):
    """The context of a `ShellMat`. PETSc calls its methods. Arrays are replaced, never changed.

    Attributes:
        diagonal: What is added to the parts' diagonal, or the number 0 if nothing has been.
    """

    def __init__(self, sizes: _Sizes, parts: Sequence[Summand] = ()) -> None:
        self.sizes, self.parts = sizes, parts
        self.diagonal: Any = 0.0

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The product with a vector, or the transpose's."""
        has_diagonal = np.ndim(self.diagonal)
        result = self.diagonal * x if has_diagonal else np.zeros(self.sizes.owned[transposed])
        for left, operator, right in self.parts:
            left, right = (right, left) if transposed else (left, right)
            result = result + left * operator.apply(right * x, transposed)
        return result

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = A x."""
        y.array[:] = call_back(self.apply, x.array_r)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = Aᵀ x."""
        y.array[:] = call_back(self.apply, x.array_r, True)

    def getDiagonal(self, _: PETSc.Mat, result: PETSc.Vec) -> None:
        """Set result = diag A."""
        parts = (left * operator.diagonal() * right for left, operator, right in self.parts)
        result.array[:] = sum(parts, self.diagonal)

    def setDiagonal(self, matrix: PETSc.Mat, values: PETSc.Vec, add: bool) -> None:
        """Set the diagonal, or add to it."""
        self.diagonal = self.diagonal + values.array_r - (0 if add else diagonal_of(matrix))

    def shift(self, _: PETSc.Mat, alpha: complex) -> None:
        """A ← A + alpha I."""
        self.diagonal = self.diagonal + np.full(self.sizes.owned[0], alpha)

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
        if np.ndim(self.diagonal):
            self.diagonal = left * self.diagonal * right

    def zeroEntries(self, _: PETSc.Mat) -> None:
        """A ← 0."""
        self.parts, self.diagonal = [], 0.0

    def duplicate(self, matrix: PETSc.Mat, values: int) -> PETSc.Mat:
        """A new matrix, which shares the H² matrices if it takes the values."""
        comm = petsc_comm(matrix.comm.tompi4py())
        new = _create_shell(comm, self.sizes)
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
        scalar = _create_python_matrix(PETSc.Mat(), comm, _Sizes(self.sizes.owned), _View(self))
        return scalar.createSubMatrix(rows, columns)


class _View(Context):
    """The context of a matrix that acts as a `_Shell` does, and leaves submatrices to PETSc."""

    def __init__(self, source: _Shell) -> None:
        self.mult = source.mult
        self.multTranspose = source.multTranspose
        self.getDiagonal = source.getDiagonal


def is_shell(matrix: PETSc.Mat) -> bool:
    """Whether a matrix, or a block of a nest, has no entries."""
    return "python" in block_types(matrix)


def add_matrix(target: PETSc.Mat, addend: PETSc.Mat) -> None:
    """Add to any matrix, also through the plain object that PETSc gives to a callback."""
    with keeping_attributes(target):
        (ShellMat if is_shell(target) else PETSc.Mat).axpy(target, 1, addend)


def is_zeroed(matrix: PETSc.Mat) -> bool:
    """Whether all entries of a matrix that is not a nest have been zeroed."""
    if matrix.comm.tompi4py().allreduce(bool(diagonal_of(matrix).any()), MPI.LOR):
        return False
    if is_shell(matrix):
        return not matrix.getPythonContext().parts
    return matrix.norm(PETSc.NormType.FROBENIUS) == 0
