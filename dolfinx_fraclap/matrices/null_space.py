"""The constants that a matrix maps to zero, as its PETSc null space.

PETSc's solvers remove a null space from their solution without checking it. One that has outlived
the entries for which it was true gives a wrong answer in silence, so ours is withdrawn when the
matrix changes. A null space that the user has set is left alone.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..runtime.ownership import petsc_comm

_COMPONENTS = "fraclap_components"  # the attribute that marks a null space as ours


def constant_of(component: int, size: int, block_size: int) -> NDArray[np.float64]:
    """The ``size`` values of the function that is 1 in one component, and 0 in the others."""
    return 1.0 * (np.arange(size) % block_size == component)


def free_components(matrix: PETSc.Mat) -> tuple[int, ...]:
    """The components whose constants we have declared the matrix's null space."""
    space = matrix.getNullSpace()
    return (space.getAttr(_COMPONENTS) or ()) if space else ()


def set_free_components(matrix: PETSc.Mat, components: tuple[int, ...]) -> None:
    """Declare the constants of these components the null space, or with none withdraw ours."""
    if components == free_components(matrix):
        return
    space = PETSc.NullSpace()
    if components:
        comm = petsc_comm(matrix.comm.tompi4py())
        vectors = [matrix.createVecRight() for _ in components]
        for vector, component in zip(vectors, components, strict=True):
            vector.array[:] = constant_of(component, vector.local_size, matrix.getBlockSize())
            vector.normalize()
        space.create(vectors=vectors, comm=comm)
        space.setAttr(_COMPONENTS, components)
    matrix.setNullSpace(space)


def _withdrawing(change: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(change)
    def method(matrix: PETSc.Mat, *args: Any, **kwargs: Any) -> Any:
        set_free_components(matrix, ())
        return change(matrix, *args, **kwargs)

    return method


class Matrix(PETSc.Mat):
    """A PETSc matrix whose null space of constants goes when a change may make it untrue."""

    shift = _withdrawing(PETSc.Mat.shift)
    setDiagonal = _withdrawing(PETSc.Mat.setDiagonal)
    diagonalScale = _withdrawing(PETSc.Mat.diagonalScale)
    zeroRows = _withdrawing(PETSc.Mat.zeroRows)
    zeroRowsColumns = _withdrawing(PETSc.Mat.zeroRowsColumns)
    setValue = _withdrawing(PETSc.Mat.setValue)
    setValues = _withdrawing(PETSc.Mat.setValues)
    __setitem__ = _withdrawing(PETSc.Mat.__setitem__)

    def axpy(self, alpha: complex, X: PETSc.Mat, structure: Any = None) -> None:
        """Add alpha X."""
        keep_common_null_space(self, X)
        super().axpy(alpha, X, structure)

    def aypx(self, alpha: complex, X: PETSc.Mat, structure: Any = None) -> None:
        """Scale by alpha, and add X."""
        keep_common_null_space(self, X)
        super().aypx(alpha, X, structure)


def keep_common_null_space(matrix: PETSc.Mat, addend: PETSc.Mat) -> None:
    """Keep the constants of the null space that are also in that of a matrix to be added."""
    theirs = free_components(addend)
    set_free_components(matrix, tuple(k for k in free_components(matrix) if k in theirs))
