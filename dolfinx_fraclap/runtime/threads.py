"""Share work among the threads of one rank. Compiled code runs without Python's lock."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_AHEAD = 8  # tasks for each thread, so that none waits while the caller does something else


@contextmanager
def in_threads(
    work: Callable[[_Task], _Result], tasks: Iterator[_Task], count: int
) -> Iterator[Iterator[_Result]]:
    """The results of some work in the order of its tasks, from so many threads that begin at once.

    The caller's own thread draws the tasks. An error or a Ctrl-C waits only for those under way.
    """
    if count == 1:
        yield map(work, tasks)
        return
    pool = ThreadPoolExecutor(count, "fraclap")

    def collect() -> Iterator[_Result]:
        while waiting:
            waiting.extend(pool.submit(work, task) for task in islice(tasks, 1))
            yield waiting.popleft().result()

    try:
        waiting = deque(pool.submit(work, task) for task in islice(tasks, _AHEAD * count))
        yield collect()
    finally:
        pool.shutdown(cancel_futures=True)


def run_in_threads(work: Callable[[_Task], object], tasks: Iterator[_Task], count: int) -> None:
    """Do some work for each task, as `in_threads` does, and wait for all of it."""
    with in_threads(work, tasks, count) as results:
        deque(results, maxlen=0)
