"""Say that the assembler is being compiled, and keep that time apart from the work's own."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from mpi4py import MPI

_NOTICE = (
    "dolfinx_fraclap: compiling the assembler. That takes up to a minute, and later runs take it "
    "from the cache."
)
_seconds = 0.0  # that this process has spent compiling, or waiting for that


@cache
def announce_compiling() -> None:
    """Say on standard error that a wait begins, once for the whole job."""
    if MPI.Is_initialized() and MPI.COMM_WORLD.rank == 0:  # a helper has no MPI
        print(_NOTICE, file=sys.stderr, flush=True)


@contextmanager
def counted_as_compiling() -> Iterator[None]:
    """Count this block's time as that of compiling. Such blocks may be nested."""
    global _seconds
    start = time.perf_counter() - _seconds
    try:
        yield
    finally:
        _seconds = time.perf_counter() - start


class Stopwatch:
    """The slowest rank's seconds since it was made. Reading it is collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._start, self._compiled = comm, time.perf_counter(), _seconds

    def compiling(self) -> float:
        """The seconds spent compiling the assembler."""
        return self._comm.allreduce(_seconds - self._compiled, MPI.MAX)

    def working(self) -> float:
        """The seconds spent on all else."""
        elapsed = self._comm.allreduce(time.perf_counter() - self._start, MPI.MAX)
        return max(elapsed - self.compiling(), 0.0)
