"""The decorators that compile this package. The modules beside this one keep the results."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.types import unliteral

from . import cache
from .compile_time import announce_compiling, counted_as_compiling

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def require_compiler() -> None:
    """Refuse to integrate while numba's compiler is turned off."""
    if numba.config.DISABLE_JIT:
        raise ValueError(
            "NUMBA_DISABLE_JIT is set, but the assembler of dolfinx_fraclap is written with vector "
            "instructions that exist in compiled code only. Unset NUMBA_DISABLE_JIT."
        )


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk.

    It may return only numbers. To return anything else numba runs Python code, and if Ctrl-C raises
    its exception there, numba goes on with a null pointer.
    """
    if numba.config.DISABLE_JIT:  # the package still imports: see `require_compiler`
        return function
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache.directory())
    try:
        dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
        dispatcher._cache = cache.CheckedCache(function)
        dispatcher._compiler.compile = partial(_compile_aloud, dispatcher._compiler.compile)
        return dispatcher
    finally:
        numba.config.CACHE_DIR = before


def _compile_aloud(compile_function: Callable[..., Any], *signature: Any) -> Any:
    announce_compiling()
    with counted_as_compiling():
        return compile_function(*signature)


def _internal(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        if numba.config.DISABLE_JIT:
            return function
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
# A function that returns a tuple with a record or an array in it is pasted into its caller. numba
# cannot return the first, and would miscount the references to the second. So is a large one with a
# single caller, which would otherwise be optimised twice.
pasted = _internal(_nrt=False, inline="always")
