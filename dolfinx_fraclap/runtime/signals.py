"""Keep a program's signal handlers safe from C libraries, and from their calls back to Python."""

import ctypes
import math
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mpi4py import MPI

_SIGACTION_BYTES = 256  # more than struct sigaction has on any system
_SIGNALS = tuple(signal.valid_signals())
_deferred: list[list[BaseException]] = []  # the errors of each `deferring_errors` that is open


@contextmanager
def restoring_handlers(numbers: Iterable[int] = _SIGNALS) -> Iterator[None]:
    """Put back the handlers after this block, also those that were not set from Python."""
    sigaction = ctypes.CDLL(None).sigaction
    saved = {number: ctypes.create_string_buffer(_SIGACTION_BYTES) for number in numbers}
    for number, action in saved.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)


@contextmanager
def deferring_errors(comm: MPI.Comm) -> Iterator[None]:
    """Raise after this block, on all ranks, what a signal's handler or a `call_back` raised in it.

    An exception in a call from C is lost, or leaves the library's objects locked for good.
    """
    # Only the main thread has handlers.
    is_outermost = threading.current_thread() is threading.main_thread() and not _deferred
    handlers = {number: signal.getsignal(number) for number in _SIGNALS if is_outermost}
    ours = {number: handler for number, handler in handlers.items() if callable(handler)}
    errors: list[BaseException] = []
    _deferred.append(errors)
    with restoring_handlers(ours):
        try:
            for number, handler in ours.items():
                signal.signal(number, partial(call_back, handler))
            yield
        finally:
            for number, handler in ours.items():
                signal.signal(number, handler)
            _deferred.pop()
            # It takes the place of any error that the NaN has caused since.
            if comm.allreduce(bool(errors), MPI.LOR):
                raise errors.pop(0) if errors else KeyboardInterrupt


def call_back(work: Callable[..., Any], *arguments: Any) -> Any:
    """Do some work for a C library. After a deferred error the result is NaN, which stops it."""
    if not _deferred:
        return work(*arguments)
    try:
        result = work(*arguments)
    except BaseException as error:
        _deferred[-1].append(error)
    return math.nan if any(_deferred) else result
