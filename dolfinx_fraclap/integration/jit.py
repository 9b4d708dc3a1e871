"""How this package is compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.types import unliteral

from . import cache

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache.directory())
    try:
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = before


def _internal(**options: bool) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(function, no_cpython_wrapper=True, **_OPTIONS, **options)
        # numba would compile the function again for each constant that it is called with.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
        return dispatcher

    return decorate


# Decorators for functions that only compiled code calls. Most allocate nothing, and go without
# reference counts, so that passing an array or taking a view costs no atomic operation.
allocating = _internal(_nrt=True)
inner = _internal(_nrt=False)
inline = _internal(_nrt=False, forceinline=True)
