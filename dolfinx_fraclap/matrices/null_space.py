"""The modes that a matrix maps to zero, as its PETSc null space. See `assembly.modes`.

PETSc's solvers remove a null space from their solution without checking it. One that has outlived
the entries for which it was true gives a wrong answer in silence. So ours is reviewed when the
matrix changes. A null space that the user has set is left alone.
"""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..runtime.petsc.ownership import petsc_comm
from ..runtime.petsc.vectors import diagonal_of, multiply

_MODES = "fraclap_modes"  # the attribute that marks a null space as ours
_ROW_SUM = 1e-12  # relative to the diagonal: the round-off of a dense row


def free_modes(matrix: PETSc.Mat) -> NDArray[np.float64]:
    """The modes that we have declared the matrix's null space."""
    space = matrix.getNullSpace()
    modes = space.getAttr(_MODES) if space else None
    return np.empty((0, matrix.getLocalSize()[0])) if modes is None else modes


def set_free_modes(matrix: PETSc.Mat, modes: NDArray[np.float64]) -> None:
    """Declare these modes the null space, or with none withdraw ours."""
    present, comm = free_modes(matrix), matrix.comm.tompi4py()
    if len(modes) == len(present) and (
        not len(modes) or comm.allreduce(np.array_equal(modes, present), MPI.LAND)
    ):
        return
    matrix.setNullSpace(create_null_space(matrix, modes) if len(modes) else PETSc.NullSpace())


def create_null_space(matrix: PETSc.Mat, modes: NDArray[np.float64]) -> PETSc.NullSpace:
    """PETSc's object for these modes of a matrix."""
    comm = petsc_comm(matrix.comm.tompi4py())
    vectors = [matrix.createVecRight() for _ in modes]
    for vector, mode in zip(vectors, modes, strict=True):
        vector.array[:] = mode
        vector.normalize()
    space = PETSc.NullSpace().create(vectors=vectors, comm=comm)
    space.setAttr(_MODES, modes)
    return space


def review_null_space(matrix: PETSc.Mat) -> None:
    """Withdraw those of our modes that the matrix no longer maps to zero."""
    modes, comm = free_modes(matrix), matrix.comm.tompi4py()
    if not len(modes) or not matrix.assembled:
        return
    round_off = _ROW_SUM * abs(diagonal_of(matrix))
    is_free = [bool((abs(multiply(matrix, mode)) <= round_off).all()) for mode in modes]
    set_free_modes(matrix, modes[[comm.allreduce(each, MPI.LAND) for each in is_free]])
