"""Each rank's share of the work and of the memory, on a graded disc.

    mpirun -n 8 python -m benchmarks.balance [H]

Work is the processor time of a rank's own rows, which holds also when ranks share cores.
"""

import resource
import sys
import time

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_fraclap as fl
from dolfinx_fraclap.forms.spaces import gather_mesh
from dolfinx_fraclap.integration.budget import share
from dolfinx_fraclap.integration.integral import Integral
from dolfinx_fraclap.integration.simplices import create_cells
from dolfinx_fraclap.integration.stiffness import Stiffness
from dolfinx_fraclap.kernels import Fractional
from dolfinx_fraclap.matrices.dense_rows import Rows, fill_rows
from dolfinx_fraclap.runtime.parallel import blas_threads


def measure(h: float) -> tuple[int, float, float]:
    """This rank's rows, processor seconds and peak megabytes."""
    V = fem.functionspace(fl.create_disc(MPI.COMM_WORLD, h, grading=2), ("Lagrange", 1))
    points, labels = gather_mesh(V)
    first, last = V.dofmap.index_map.local_range
    cells = create_cells(points, labels)._replace(labels=(labels - first) % len(points))
    values = np.ones((len(points), last - first))  # touched, so that page faults are left out
    values[:] = 0
    start = time.thread_time()
    with blas_threads(1):
        fill_rows(
            Rows(values, first),
            Stiffness(cells, last - first, Integral(Fractional(0.5), 1e-5), share(1e-5, 2)),
        )
    seconds = time.thread_time() - start
    return last - first, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main() -> None:
    """Print a Markdown table."""
    measure(0.3)  # loads the compiled code
    table = np.array(
        MPI.COMM_WORLD.allgather(measure(float(sys.argv[1]) if sys.argv[1:] else 0.05))
    )
    if MPI.COMM_WORLD.rank == 0:
        print("| rank | " + " | ".join(map(str, range(len(table)))) + " | busiest over mean |")
        print("| --- " * (len(table) + 2) + "|")
        for name, layout, column in zip(
            ("rows", "work (s)", "peak (MB)"), (",.0f", ".2f", ",.0f"), table.T, strict=True
        ):
            cells = [
                name,
                *(format(x, layout) for x in column),
                f"{column.max() / column.mean():.2f}",
            ]
            print("| " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
