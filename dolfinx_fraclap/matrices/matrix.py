"""The class of the matrices that users get."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import numpy as np
from petsc4py import PETSc

from .memory import require_dense_indices
from .null_space import review_null_space

# The attribute under which a matrix remembers the boundary dofs that its nonlocal terms fix, so
# that they stay fixed when a UFL form, which knows nothing of them, is added later.
IMPLIED = "fraclap_implied"


def block_types(matrix: PETSc.Mat) -> list[str]:
    """The PETSc type of a matrix, or that of each block of a nest."""
    if matrix.getType() != "nest":
        return [matrix.getType() or ""]
    blocks = (matrix.getNestSubMatrix(i, j) for i, j in np.ndindex(matrix.getNestSize()))
    return [name for block in blocks if block for name in block_types(block)]


@contextmanager
def keeping_attributes(matrix: PETSc.Mat) -> Iterator[None]:
    """Keep what is attached to a matrix. PETSc drops it when a sum changes a sparse pattern."""
    implied, space, near = matrix.getAttr(IMPLIED), matrix.getNullSpace(), matrix.getNearNullSpace()
    yield
    matrix.setAttr(IMPLIED, implied)
    matrix.setNullSpace(space)
    matrix.setNearNullSpace(near)


def _reviewed(change: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(change)
    def method(matrix: PETSc.Mat, *args: Any, **kwargs: Any) -> None:
        with keeping_attributes(matrix):
            change(matrix, *args, **kwargs)
        review_null_space(matrix)

    return method


def _guarded(operation: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(operation)
    def method(matrix: PETSc.Mat, *args: Any, **kwargs: Any) -> Any:
        require_dense_indices(matrix, operation.__name__)
        return operation(matrix, *args, **kwargs)

    return method


class Matrix(PETSc.Mat):
    """A PETSc matrix whose null space of constants goes when a change makes it untrue.

    It refuses a change that would crash PETSc, where a rank has more entries than it can index.
    """

    assemble = _reviewed(PETSc.Mat.assemble)  # which follows any setting of values
    assemblyEnd = _reviewed(PETSc.Mat.assemblyEnd)
    axpy = _reviewed(_guarded(PETSc.Mat.axpy))
    aypx = _reviewed(_guarded(PETSc.Mat.aypx))
    shift = _reviewed(PETSc.Mat.shift)
    setDiagonal = _reviewed(_guarded(PETSc.Mat.setDiagonal))
    diagonalScale = _reviewed(_guarded(PETSc.Mat.diagonalScale))
    zeroRows = _reviewed(_guarded(PETSc.Mat.zeroRows))
    zeroRowsColumns = _reviewed(_guarded(PETSc.Mat.zeroRowsColumns))
    setValue = _guarded(PETSc.Mat.setValue)
    setValues = _guarded(PETSc.Mat.setValues)

    def copy(self, result: PETSc.Mat | None = None, structure: Any = None) -> PETSc.Mat:
        """A copy, which has the same boundary dofs."""
        result = super().copy(result, structure)
        result.setAttr(IMPLIED, self.getAttr(IMPLIED))
        return result
