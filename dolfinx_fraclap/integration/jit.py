"""How this package is compiled, and where the result is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.types import unliteral

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


@cache
def cache_directory() -> Path:
    """A folder for the compiled code, named after the sources.

    numba notices a change to a cached function's own file only, and would go on using old code
    from the files that it calls.
    """
    package = Path(__file__).parent.parent
    sources = sorted([*package.glob("integration/*.py"), *package.glob("matrices/*.py")])
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home]):
        directory = Path(root) / "dolfinx_fraclap" / digest
        try:
            directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError:
            continue
        return directory
    return Path(tempfile.mkdtemp(prefix="dolfinx_fraclap-"))


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_directory())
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
