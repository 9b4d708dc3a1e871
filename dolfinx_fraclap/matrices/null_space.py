"""The modes that a matrix maps to zero, as its PETSc null space.

Modes are the orthonormal columns of a sparse array, which has a row for each owned dof.

PETSc's solvers remove a null space from their solution without checking it. One that has outlived
the entries for which it was true gives a wrong answer in silence. So ours is reviewed when the
matrix changes. A null space that the user has set is left alone.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ..runtime.arrays import Reals
from ..runtime.petsc.ownership import petsc_comm
from ..runtime.petsc.vectors import diagonal_of, multiply

_MODES = "fraclap_modes"  # the attribute that marks a null space as ours
DENSE_ROW_SUM = 1e-12  # relative to the diagonal: the round-off of a dense row
_MOST_VALUES = 2e7  # in PETSc's vectors of all modes. Beyond it, a function removes the modes.


def declared_modes(matrix: PETSc.Mat) -> csr_array | None:
    """The modes that we have declared the matrix's null space."""
    space = matrix.getNullSpace()
    return space.getAttr(_MODES) if space else None


def declare_modes(matrix: PETSc.Mat, modes: csr_array | None) -> None:
    """Declare these modes the null space, or with none withdraw ours."""
    modes, present = modes if modes is not None and modes.shape[1] else None, declared_modes(matrix)
    is_users = bool(matrix.getNullSpace()) and present is None
    if modes is not present and not is_users:
        space = PETSc.NullSpace() if modes is None else create_null_space(matrix, modes)
        matrix.setNullSpace(space)


def create_null_space(matrix: PETSc.Mat, modes: csr_array) -> PETSc.NullSpace:
    """PETSc's object for some modes of a matrix."""
    comm = petsc_comm(matrix.comm.tompi4py())
    if modes.shape[1] * matrix.getSize()[0] <= _MOST_VALUES:
        vectors = [matrix.createVecRight() for _ in range(modes.shape[1])]
        for vector, mode in zip(vectors, modes.toarray().T, strict=True):
            vector.array[:] = mode
        space = PETSc.NullSpace().create(vectors=vectors, comm=comm)
    else:

        def remove(_: PETSc.NullSpace, x: PETSc.Vec) -> None:
            x.array[:] -= modes @ comm.allreduce(modes.T.conj() @ x.array_r)

        space = PETSc.NullSpace().create(comm=comm)
        space.setFunction(remove)
    space.setAttr(_MODES, modes)
    return space


def peaks_of(comm: MPI.Comm, modes: csr_array) -> Reals:
    """The largest absolute value of each mode."""
    peaks = np.zeros(modes.shape[1])
    np.maximum.at(peaks, modes.indices, abs(modes.data))
    return comm.allreduce(peaks, np.maximum)


def modes_left_by(matrix: PETSc.Mat, modes: csr_array) -> csr_array:
    """The modes of the pieces on which a matrix maps all of them to zero."""
    comm = matrix.comm.tompi4py()
    shares = np.random.default_rng(0).uniform(1, 2, modes.shape[1])
    mixture = modes @ (shares / peaks_of(comm, modes))
    is_held = abs(multiply(matrix, mixture)) > DENSE_ROW_SUM * abs(diagonal_of(matrix))
    is_left = comm.allreduce(abs(modes).T @ is_held) == 0
    return modes if is_left.all() else modes[:, np.flatnonzero(is_left)]


def review_null_space(matrix: PETSc.Mat) -> None:
    """Withdraw those of our modes that the matrix no longer maps to zero."""
    if (modes := declared_modes(matrix)) is not None and matrix.assembled:
        declare_modes(matrix, modes_left_by(matrix, modes))
