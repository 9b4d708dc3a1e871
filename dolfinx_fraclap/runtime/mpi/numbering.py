"""Things that are numbered rank after rank, such as the vertices of a mesh."""

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Indices, Mask, distinct, offsets
from .exchange import Exchange


class Numbering:
    """An index map like DOLFINx's, for values of any type and with any reduction.

    Locally, the things that this rank owns come first. Then come its *ghosts*, which are those of
    the ``used`` numbers that other ranks own.

    Attributes:
        starts: The first number of each rank, and last the count of all.
        numbers: The global number of each local thing.
    """

    def __init__(self, comm: MPI.Intracomm, owned: int, used: Indices) -> None:
        self.comm, self.owned = comm, owned
        self.starts = offsets(np.array(comm.allgather(owned)))
        self._first = self.starts[comm.rank]
        self._ghosts = distinct(used[self._is_ghost(used)]).astype(np.int64)
        self.numbers = np.append(self._first + np.arange(owned), self._ghosts)
        self._to_owners = Exchange(comm, self.owner_of(self._ghosts))
        self._shared = self._to_owners.send(self._ghosts) - self._first

    def _is_ghost(self, numbers: Indices) -> Mask:
        return (numbers < self._first) | (numbers >= self._first + self.owned)

    def owner_of(self, numbers: Indices) -> Indices:
        """The ranks that own any global numbers."""
        return np.searchsorted(self.starts, numbers, "right") - 1

    def to_local(self, numbers: Indices) -> Indices:
        """The local numbers of things that this rank owns or uses."""
        local, is_ghost = numbers - self._first, self._is_ghost(numbers)
        local[is_ghost] = self.owned + np.searchsorted(self._ghosts, numbers[is_ghost])
        return local

    def with_ghosts(self, values: Array) -> Array:
        """A value for each local thing, given those of the owned ones."""
        return np.concatenate([values[: self.owned], self._to_owners.reply(values[self._shared])])

    def combine(self, operation: np.ufunc, values: Array) -> Array:
        """For each local thing, the ``operation`` over the values that all ranks have for it."""
        owned = values[: self.owned].copy()
        operation.at(owned, self._shared, self._to_owners.send(values[self.owned :]))
        return self.with_ghosts(owned)

    def mark(self, listed: Indices) -> Mask:
        """For each local thing, whether any rank has it ``listed``, by its local number."""
        is_listed = np.zeros(len(self.numbers), np.bool_)
        is_listed[listed] = True
        return self.combine(np.logical_or, is_listed)
