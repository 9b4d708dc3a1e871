"""Working as one over the ranks of a communicator."""

import math
import os
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

from ..arrays import Reals

_Result = TypeVar("_Result")
_core_shares: dict[tuple[int, ...], int] = {}
_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "BLIS")


@contextmanager
def together(comm: MPI.Comm, patient: bool = False) -> Iterator[None]:
    """Raise on every rank what any rank raises in this block, which must not communicate.

    Ranks that are ``patient`` sleep while they wait, where MPI would spin and take a core.
    """
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    if patient:
        wait(comm.Ibarrier(), math.inf)
    if not comm.allreduce(error is not None, MPI.LOR):
        return
    root = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
    shared = comm.bcast(_portable(error) if comm.rank == root else None, root)
    raise error if error is not None and comm.rank == root else shared


def wait(request: MPI.Request, seconds: float) -> bool:
    """Sleep until a request is done or the time is up, and say whether it is done."""
    start = time.monotonic()
    while not (done := request.Test()) and (waited := time.monotonic() - start) < seconds:
        time.sleep(min(waited / 20, 0.02))
    return done


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def on_root(comm: MPI.Comm, work: Callable[[], _Result]) -> _Result | None:
    """Run ``work`` on rank 0 while the others wait. They get None, or its exception."""
    with together(comm, patient=True):
        result = work() if comm.rank == 0 else None
    return result


def world_ranks(comm: MPI.Intracomm) -> tuple[int, ...]:
    """The ranks' numbers in the world."""
    group, world = comm.Get_group(), MPI.COMM_WORLD.Get_group()
    members = tuple(MPI.Group.Translate_ranks(group, None, world))
    group.Free()
    world.Free()
    return members


def bounding_box(comm: MPI.Comm, points: Reals) -> tuple[Reals, Reals]:
    """The least and the greatest of each coordinate, over the points of all ranks."""
    ends = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    ends = comm.allreduce(ends, np.maximum)  # with MPI's own, ranks could disagree about a NaN
    return -ends[0], ends[1]


def median(comm: MPI.Comm, values: Reals) -> float:
    """The lower median of all ranks' values, none of which may be negative, byte by byte."""
    bits, found = np.ascontiguousarray(values).view(np.int64), 0
    below = (comm.allreduce(len(bits)) - 1) // 2  # how many of the remaining values precede it
    for shift in range(56, -1, -8):
        digits = bits >> shift & 255
        counts = np.bincount(digits, minlength=256)
        comm.Allreduce(MPI.IN_PLACE, counts)
        digit = int(np.searchsorted(counts.cumsum(), below, "right"))
        below -= counts[:digit].sum()
        bits, found = bits[digits == digit], found | digit << shift
    return float(np.int64(found).view(np.float64))


def is_same_on_all(comm: MPI.Comm, values: Any) -> bool:
    """Whether all ranks have given the same number or array."""
    return comm.allreduce(np.array_equal(comm.bcast(values), values), MPI.LAND)


def first_of_rank(comm: MPI.Intracomm, count: int) -> int:
    """Where this rank's ``count`` things start, when those of all ranks are numbered in turn."""
    return comm.scan(int(count)) - int(count)


def gather_on_node(comm: MPI.Intracomm, value: _Result) -> list[_Result]:
    """The values of the ranks that share this rank's memory."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    values = node.allgather(value)
    node.Free()
    return values


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS to ``count`` threads in this block. Idle ones spin, and slow down ours."""
    libraries = thread_pools().select(user_api="blas")
    current = min((library["num_threads"] for library in libraries.info()), default=count)
    with libraries.limit(limits=min(count, current)):
        yield


@cache
def thread_pools() -> Any:
    """The threads of BLAS and OpenMP."""
    import scipy.linalg  # noqa: F401  # loads the BLAS that numba calls

    return ThreadpoolController()


def one_openmp_thread() -> AbstractContextManager[None]:
    """Keep sparse factors from starting threads, which gain little, and spin on shared cores."""
    return thread_pools().limit(limits=1, user_api="openmp")


def own_cores(comm: MPI.Intracomm) -> AbstractContextManager[None]:
    """Limit BLAS, in this block, to the cores that this rank can use without taking another's."""
    share = _share_of_cores(comm)
    is_chosen = any(os.environ.get(f"{name}_NUM_THREADS") for name in _THREAD_SETTINGS)
    return nullcontext() if is_chosen else blas_threads(share)


def count_threads(comm: MPI.Intracomm) -> int:
    """How many threads this rank may run: its share of the cores, or OMP_NUM_THREADS if less."""
    return min(_share_of_cores(comm), count_cores())


def count_cores() -> int:
    """How many cores this process may use while the other ranks sleep."""
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    cores = len(_list_cores())
    return min(cores, int(setting) or cores) if setting.isdecimal() else cores


def _list_cores() -> set[int]:
    is_known = hasattr(os, "sched_getaffinity")
    return os.sched_getaffinity(0) if is_known else set(range(os.cpu_count() or 1))


def _share_of_cores(comm: MPI.Intracomm) -> int:
    if (members := world_ranks(comm)) not in _core_shares:
        cores = _list_cores()
        rivals = sum(bool(cores & other) for other in gather_on_node(comm, cores))
        # Ranks outside comm cannot be asked, so assume that they run here.
        _core_shares[members] = max(1, len(cores) // (rivals + MPI.COMM_WORLD.size - comm.size))
    return _core_shares[members]
