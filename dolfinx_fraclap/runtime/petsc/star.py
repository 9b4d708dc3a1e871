"""Messages that are sent again and again, by PETSc's star forest."""

from functools import cache

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Indices, Reals
from ..mpi.numbering import Numbering


class Star:
    """Links *copies* on any rank to the *originals* on their owners.

    This rank has ``size`` originals. The k-th link joins the row ``places[k]`` of the copies to the
    row ``remote[k]`` of the originals on the rank ``owners[k]``. Both may be rows of one array.
    """

    def __init__(
        self, comm: MPI.Intracomm, size: int, places: Indices, owners: Indices, remote: Indices
    ) -> None:
        self._forest = PETSc.SF().create(comm)
        links = np.column_stack([owners, remote]).astype(PETSc.IntType)
        self._forest.setGraph(size, places.astype(PETSc.IntType), links.ravel())
        self._forest.setUp()

    def spread(self, originals: Reals, copies: Reals) -> None:
        """Set each copy to its original."""
        arguments = _row_type(*copies.shape[1:]), originals, copies, MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)

    def collect(self, copies: Reals, originals: Reals) -> None:
        """Add each copy to its original."""
        arguments = _row_type(*copies.shape[1:]), copies, originals, MPI.SUM
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)


def link_to_owners(comm: MPI.Intracomm, things: Numbering, numbers: Indices) -> Star:
    """The star whose k-th copy is of the thing with the k-th of some global ``numbers``."""
    owners = things.owner_of(numbers)
    remote = numbers - things.starts[owners]
    return Star(comm, things.owned, np.arange(len(numbers)), owners, remote)


@cache
def _row_type(width: int = 1) -> MPI.Datatype:
    return MPI.DOUBLE if width == 1 else MPI.DOUBLE.Create_contiguous(width).Commit()
