"""Who owns a PETSc object, and when it is freed.

* What a function returns belongs to its caller. We keep no reference to it.
* What an object of ours keeps, such as a problem's matrix, stays ours while others look at it. If
  they change it, its `state_of` shows that, and it is assembled again before its next use.
* A `temporary` is destroyed where it was made. Any other object is simply dropped.

Destroying an object is collective, and Python drops it at different times on different ranks. So in
parallel PETSc queues what is dropped. `petsc_comm` frees the queue, and everything that lasts is
created on the communicator that it returns. What was dropped is thus freed before more is made.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from ..mpi.parallel import world_ranks

_communicators: dict[tuple[int, ...], MPI.Intracomm] = {}
_retired: list["Context"] = []


def petsc_comm(comm: MPI.Intracomm) -> MPI.Intracomm:
    """The communicator for a new PETSc object on these ranks, with its queue freed. Collective.

    All meshes on the same ranks share one. A mesh's own would not do: nobody would free its queue
    once the mesh is gone, and the queue would keep it, one of MPICH's 2,048, alive.
    """
    ranks = world_ranks(comm)
    if ranks not in _communicators:
        is_world = ranks == tuple(range(MPI.COMM_WORLD.size))
        _communicators[ranks] = MPI.COMM_WORLD if is_world else comm.Dup()
    shared = _communicators[ranks]
    PETSc.garbage_cleanup(shared)
    _retired.clear()  # which drops the objects of their own that contexts hold
    PETSc.garbage_cleanup(shared)
    return shared


class Context:
    """The base of the Python objects that implement a PETSc matrix or preconditioner.

    PETSc loses whatever is dropped while it frees its queue. So a context outlives its PETSc
    object until `petsc_comm` has finished with that queue.
    """

    def destroy(self, _: PETSc.Object) -> None:
        """PETSc calls this when the object goes."""
        if MPI.COMM_WORLD.size > 1:
            _retired.append(self)


@contextmanager
def temporary(thing: Any) -> Iterator[Any]:
    """A PETSc object that is destroyed after this block.

    After an error it is only dropped, since the other ranks may not come to destroy it.
    """
    yield thing
    thing.destroy()


def recycle(matrix: PETSc.Mat, family: str) -> bool:
    """Make a kept matrix ready for new entries, and say whether it can take them.

    It cannot if it has been destroyed, or converted to a type that does not end in ``family``.
    """
    if not matrix or not matrix.getType().endswith(family):
        return False
    matrix.setUnfactored()
    return True


def state_of(matrix: PETSc.Mat) -> Any:
    """A value that changes with a matrix on this rank. PETSc counts every change to an object."""
    if not matrix:
        return None
    state = [matrix.getType(), matrix.stateGet()]
    if state[0] == "mpidense":  # whose axpy counts on the local rows alone
        state.append(matrix.getDenseLocalMatrix().stateGet())
    return state
