"""Time the assembly on all cores, beside that on one.

    python -m benchmarks.threads

Each is the best of three runs, for the fractional Laplacian or for a horizon of three edges.
"""

import os

from mpi4py import MPI

from dolfinx import fem

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.discretisation import timed
from dolfinx_fraclap.runtime.mpi.parallel import count_cores
from tests.support import arguments, p1

SELF = MPI.COMM_SELF
_RUNS = [
    ("disc", 0.042, "dense"),
    ("disc", 0.021, "dense"),
    ("disc", 0.012, "h2"),
    ("disc", 0.024, "sparse"),
    ("ball", 0.19, "dense"),
]


def main() -> None:
    """Print a line for each mesh."""
    os.environ.pop("OMP_NUM_THREADS", None)
    cores = count_cores()
    for domain, h, kind in _RUNS:
        V = p1(getattr(fl, f"create_{domain}")(SELF, h))
        kernel = fl.kernels.Peridynamic(3 * h) if kind == "sparse" else fl.kernels.Fractional(0.75)
        times: dict[int, list[float]] = {1: [], cores: []}
        for threads in [1, cores] * 3:
            os.environ["OMP_NUM_THREADS"] = str(threads)
            times[threads].append(seconds(V, kernel, kind))
        one, all_cores = min(times[1]), min(times[cores])
        size = V.dofmap.index_map.size_global
        gain = f"{one / all_cores:.2f} times as fast on {cores}"
        print(f"{domain}, {size:,} dofs, {kind}: {one:.2f} s on one core, and {gain}")


def seconds(V: fem.FunctionSpace, kernel: fl.kernels.Kernel, kind: str) -> float:
    """The time of one assembly."""
    return timed(
        SELF,
        lambda: fl.assemble_matrix(fl.nonlocal_form(*arguments(V), kernel), kind=kind).destroy(),
    )[1]


if __name__ == "__main__":
    main()
