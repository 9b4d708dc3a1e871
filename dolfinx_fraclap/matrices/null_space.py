"""The constants that a matrix maps to zero, as its PETSc null space.

PETSc's solvers remove a null space from their solution without checking it. One that has outlived
the entries for which it was true gives a wrong answer in silence. So ours is reviewed when the
matrix changes. A null space that the user has set is left alone.
"""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..runtime.ownership import petsc_comm
from .vectors import diagonal_of, multiply

_COMPONENTS = "fraclap_components"  # the attribute that marks a null space as ours
_ROW_SUM = 1e-12  # relative to the diagonal: the round-off of a dense row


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


def review_null_space(matrix: PETSc.Mat) -> None:
    """Withdraw those of our constants that the matrix no longer maps to zero."""
    components = free_components(matrix)
    if not components or not matrix.assembled:
        return
    round_off = _ROW_SUM * abs(diagonal_of(matrix))
    kept = []
    for component in components:
        sums = multiply(matrix, constant_of(component, len(round_off), matrix.getBlockSize()))
        if matrix.comm.tompi4py().allreduce(bool((abs(sums) <= round_off).all()), MPI.LAND):
            kept.append(component)
    set_free_components(matrix, tuple(kept))
