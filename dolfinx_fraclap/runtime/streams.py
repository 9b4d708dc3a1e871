"""Redirect what C libraries print."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

OUTPUT, ERRORS = 1, 2


@contextmanager
def redirected(descriptor: int, target: int | str | None) -> Iterator[None]:
    """Send a file descriptor to another, or to a file. None leaves it as it is."""
    if target is None:
        yield
        return
    saved = os.dup(descriptor)
    with open(target, "w", closefd=isinstance(target, str)) as file:
        os.dup2(file.fileno(), descriptor)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, descriptor)
        os.close(saved)
