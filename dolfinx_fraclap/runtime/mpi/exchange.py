"""Rows of arrays between ranks, where no rank ever holds more than it sends and receives."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices, ranges

MOST_ROWS = 2**31 - 1  # MPI 3 counts in 32 bits. We count rows, so a message may have more bytes.


class Exchange:
    """A route for rows, each to a rank of its own, and for a reply to each. All is collective.

    Attributes:
        sources: The rank that each received row came from. They arrive in that order.
    """

    def __init__(self, comm: MPI.Comm, ranks: NDArray[np.integer]) -> None:
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)
        _check_count(comm.allreduce(max(len(ranks), int(self._received.sum())), MPI.MAX))
        self.sources = np.repeat(np.arange(comm.size), self._received)

    def send(self, rows: Array) -> Array:
        """The rows that this rank receives, given those that it sends."""
        return self._swap(rows.take(self._order, axis=0), self._sent, self._received)

    def reply(self, rows: Array) -> Array:
        """The answer to each row that this rank sent, given one to each that it received."""
        answers = self._swap(rows, self._received, self._sent)
        result = np.empty_like(answers)
        result[self._order] = answers
        return result

    def _swap(self, rows: Array, sent: Array, received: Array) -> Array:
        if self._comm.size == 1:
            return rows
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        with _row_type(rows) as row:
            self._comm.Alltoallv([_bytes(rows), sent, row], [_bytes(result), received, row])
        return result


def concatenate(comm: MPI.Comm, rows: Array) -> Array:
    """The rows of all ranks, in rank order, on every rank. It is for a few rows from each."""
    counts = np.array(comm.allgather(len(rows)))
    _check_count(counts.sum())
    result = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
    with _row_type(rows) as row:
        comm.Allgatherv([_bytes(rows), len(rows), row], [_bytes(result), counts, row])
    return result


def match(comm: MPI.Comm, keys: Indices, rows: Array, wanted: Indices) -> tuple[Indices, Array]:
    """Every row, of any rank, whose key is ``wanted``: that key's place there, and the row."""
    # Each key has a home, to which its rows and all questions about it go.
    keys, wanted = keys.astype(np.int64), wanted.astype(np.int64)
    offers, questions = Exchange(comm, keys % comm.size), Exchange(comm, wanted % comm.size)
    offered, asked = offers.send(keys), questions.send(wanted)
    by_question = np.argsort(asked, kind="stable")
    asked = asked[by_question]
    first = np.searchsorted(asked, offered)
    counts = np.searchsorted(asked, offered, "right") - first
    question = by_question[ranges(first, counts)]
    answers = Exchange(comm, questions.sources[question])
    places = answers.send(questions.send(np.arange(len(wanted)))[question])
    return places, answers.send(np.repeat(offers.send(rows), counts, axis=0))


def look_up(comm: MPI.Comm, keys: Indices, rows: Array, wanted: Indices) -> Array:
    """The row of each ``wanted`` key, whichever rank has it. Some rank must."""
    places, found = match(comm, keys, rows, wanted)
    result = np.empty((len(wanted), *rows.shape[1:]), rows.dtype)
    result[places] = found
    return result


def _check_count(count: int) -> None:
    if count > MOST_ROWS:
        raise MemoryError(
            f"One rank would send or receive {count:,} items at once, and MPI's 32-bit counts end "
            f"at {MOST_ROWS:,}. Use more ranks."
        )


def _bytes(rows: Array) -> NDArray[np.uint8]:
    return np.ascontiguousarray(rows).reshape(-1).view(np.uint8)


@contextmanager
def _row_type(rows: Array) -> Iterator[MPI.Datatype]:
    row = MPI.BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()
    yield row
    row.Free()
