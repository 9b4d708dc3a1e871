"""``fraclap compile``: fill the cache of compiled code."""

import argparse
from typing import Any

from mpi4py import MPI

from ..matrices.compiling import Variant, fill_cache
from ..matrices.formats import FORMATS, SPARSE
from ..runtime.jit import cache
from ..runtime.jit.compile_time import Stopwatch
from ..runtime.progress import track


def run(comm: MPI.Intracomm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Compile every format, with and without a horizon and in both precisions."""
    variants = [
        Variant(kind.name, dim, has_horizon, is_single)
        for dim in args.dim or (1, 2, 3)
        for has_horizon, is_single in [(False, True)] * (dim > 1) + [(False, False), (True, False)]
        for kind in FORMATS.values()
        if has_horizon or kind is not SPARSE
    ]
    watch = Stopwatch(comm)
    for variant in track(variants, "variants"):
        fill_cache(comm, variant, FORMATS[variant.kind].create)
    result = {"cache": str(cache.directory()), "compile_s": watch.compiling()}
    return (
        result,
        f"The compiled code is in {result['cache']}. That took {result['compile_s']:.0f} s.",
    )
