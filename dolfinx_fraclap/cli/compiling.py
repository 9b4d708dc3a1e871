"""``fraclap compile``: fill the cache of compiled code."""

import argparse
import math
from itertools import product
from typing import Any

from mpi4py import MPI

from ..integration.integral import Integral
from ..kernels import Fractional
from ..matrices.compiling import fill_cache, variant_of
from ..matrices.formats import FORMATS, SPARSE
from ..runtime.jit import cache
from ..runtime.jit.compile_time import Stopwatch
from ..runtime.progress import track


def run(comm: MPI.Intracomm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Compile every format, with and without a horizon and in both precisions."""
    integrals = [
        Integral(Fractional(0.5, horizon), tol)
        for horizon in (math.inf, 1)
        for tol in (1e-2, 1e-10)
    ]
    variants = sorted(
        {
            variant_of(kind.name, dim, integral)
            for dim, kind, integral in product(args.dim or (1, 2, 3), FORMATS.values(), integrals)
            if integral.has_horizon or kind is not SPARSE
        }
    )
    watch = Stopwatch(comm)
    for variant in track(variants, "variants"):
        fill_cache(comm, variant, FORMATS[variant.kind].create)
    result = {"cache": str(cache.directory()), "compile_s": watch.compiling()}
    return (
        result,
        f"The compiled code is in {result['cache']}. That took {result['compile_s']:.0f} s.",
    )
