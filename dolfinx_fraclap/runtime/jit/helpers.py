"""Compile functions side by side, in *helper* processes, since numba compiles one at a time.

A function's types are known only once it is called. So the work is first *rehearsed*: a call to a
function that only adds to its outputs is skipped, and its types go to a helper. That leaves the
code in the cache. Whatever a helper fails to do is compiled as usual when it is next called.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, get_args

from . import cache, entry

_helpers: ContextVar["_Helpers | None"] = ContextVar("helpers", default=None)


def adding_entry(function: Callable[..., Any]) -> Any:
    """An `entry` that a rehearsal may skip. Zeros then stand for the numbers that it returns."""
    dispatcher, returned = entry(function), function.__annotations__["return"]
    nothing = (0,) * len(get_args(returned)) or 0

    @wraps(function)
    def call(*arguments: Any) -> Any:
        helpers = _helpers.get()
        return (
            nothing if helpers and helpers.take(dispatcher, arguments) else dispatcher(*arguments)
        )

    call.dispatcher = dispatcher  # type: ignore[attr-defined]
    return call


@contextmanager
def rehearsing(count: int) -> Iterator[None]:
    """Rehearse in this block with so many helpers, and then join them in what is left to do."""
    helpers = _Helpers(count)
    token = _helpers.set(helpers)
    try:
        yield
        helpers.join()
    finally:
        _helpers.reset(token)
        helpers.stop()


class _Helpers:
    """Up to ``count`` processes. A thread feeds each with one function after the other."""

    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count)
        self._processes: dict[int, Any] = {}
        self._jobs: dict[tuple[Any, Any], Future[None]] = {}

    def take(self, dispatcher: Any, arguments: tuple[Any, ...]) -> bool:
        """Take on the function for these arguments, unless it has been compiled. Says which."""
        types = tuple(map(dispatcher.typeof_pyval, arguments))
        if types in dispatcher.signatures or dispatcher._cache.holds(types, dispatcher.targetctx):
            return False
        if (dispatcher, types) not in self._jobs:
            job = dispatcher.__module__, dispatcher.__name__, pickle.dumps(types)
            self._jobs[dispatcher, types] = self._pool.submit(self._pass_on, job)
        return True

    def _pass_on(self, job: tuple[str, str, bytes]) -> None:
        with suppress(OSError):
            if (thread := threading.get_ident()) not in self._processes:
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, Path(__file__).with_name("helper_process.py")],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    bufsize=0,
                    env=os.environ | {"NUMBA_CACHE_DIR": str(cache.directory().parents[1])},
                )
            self._processes[thread].stdin.write(pickle.dumps(job))
            while self._processes[thread].stdout.readline() not in (b"done\n", b""):
                pass

    def join(self) -> None:
        """Compile the functions that no helper has begun, and wait for the others."""
        for (dispatcher, types), job in reversed(self._jobs.items()):
            if job.cancel():
                dispatcher.compile(types)
        self._pool.shutdown()

    def stop(self) -> None:
        """End the processes."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        for process in list(self._processes.values()):
            with process:
                process.kill()
