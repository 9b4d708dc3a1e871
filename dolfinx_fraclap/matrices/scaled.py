"""A matrix with scaled rows, and a preconditioner for it, which leave the original as it is."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..runtime.petsc.ownership import Context, petsc_comm, temporary
from .shell import create_python_matrix


def create_row_scaled(matrix: PETSc.Mat, factors: NDArray[np.float64]) -> PETSc.Mat:
    """diag(factors) × matrix, for products only."""
    comm = petsc_comm(matrix.comm.tompi4py())
    context = _RowScaled(matrix, factors)
    return create_python_matrix(PETSc.Mat(), comm, len(factors), matrix.getBlockSize(), context)


class _RowScaled(Context):
    """PETSc calls these methods."""

    def __init__(self, matrix: PETSc.Mat, factors: NDArray[np.float64]) -> None:
        self._matrix, self._factors = matrix, factors

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.mult(x, y)
        y.array[:] *= self._factors

    def productSetFromOptions(self, _: PETSc.Mat, kind: str, *matrices: Any) -> bool:
        """A dense matrix takes a block of vectors in hardly more time than one."""
        return kind == "AB" and self._matrix.getType().endswith("dense")

    def productSymbolic(
        self, _: PETSc.Mat, result: PETSc.Mat, kind: str, A: PETSc.Mat, B: PETSc.Mat, C: Any
    ) -> None:
        if not result.getType():
            result.setType(B.getType())
            result.setSizes(B.getSizes())
            result.setUp()
            result.assemble()

    def productNumeric(
        self, _: PETSc.Mat, result: PETSc.Mat, kind: str, A: PETSc.Mat, B: PETSc.Mat, C: Any
    ) -> None:
        with temporary(self._matrix.matMult(B)) as product:
            values = self._factors[:, None] * product.getDenseArray(readonly=True)
        result.getDenseArray()[:] = values


class RowScaledInverse(Context):
    """The context of a PC for diag(factors) × A, given that of a PC for A."""

    def __init__(self, inner: Any, factors: NDArray[np.float64]) -> None:
        self._inner, self._factors = inner, factors

    def setUp(self, pc: PETSc.PC) -> None:
        """PETSc calls this. The PC's own matrix must be A."""
        self._inner.setUp(pc)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """PETSc calls this."""
        with temporary(x.duplicate()) as unscaled:
            unscaled.array[:] = x.array_r / self._factors
            self._inner.apply(pc, unscaled, y)
