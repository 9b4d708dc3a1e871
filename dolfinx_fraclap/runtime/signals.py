"""Keep a program's signal handlers safe from C libraries, and from their calls back to Python."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGACTION_BYTES = 256  # more than struct sigaction has on any system


@contextmanager
def restoring_handlers() -> Iterator[None]:
    """Put back every handler after this block, also one that was not set from Python."""
    sigaction = ctypes.CDLL(None).sigaction
    saved = {
        number: ctypes.create_string_buffer(_SIGACTION_BYTES) for number in signal.valid_signals()
    }
    for number, action in saved.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)


@contextmanager
def holding_signals() -> Iterator[None]:
    """Run Python's handlers after this block, since a callback from C loses an exception."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()  # the only one that runs them
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals() if is_main}
    held = {number: handler for number, handler in handlers.items() if callable(handler)}
    try:
        with restoring_handlers():
            try:
                for number in held:
                    signal.signal(number, lambda number, _: caught.append(number))
                yield
            finally:
                for number, handler in held.items():
                    signal.signal(number, handler)
    finally:
        for delayed in caught:
            signal.raise_signal(delayed)
