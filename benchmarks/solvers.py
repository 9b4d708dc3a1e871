"""The iterations of coupled systems, and the time of eigenproblems.

python -m benchmarks.solvers coupled [CELLS ...]    on squares of so many cells across
python -m benchmarks.solvers modes
"""

import sys
import time

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from tests.coupled_problems import COUPLED
from tests.support import arguments, p1


def coupled(sizes: list[int]) -> None:
    """Print the most iterations that any linear solve of each problem takes, and the seconds."""
    for name, count_iterations in COUPLED.items():
        for s, kind in np.ndindex(2, 2):
            order, kind, row = (0.3, 0.8)[s], ("dense", "h2")[kind], ""
            for cells in sizes:
                msh, start = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells), time.time()
                row += f"{count_iterations(msh, order, kind):6} in {time.time() - start:5.1f} s"
            if MPI.COMM_WORLD.rank == 0:
                print(f"{name:22} s = {order} {kind:6}{row}", flush=True)


def modes() -> None:
    """Print the time of 100 modes of exp(−r), assembly included, and of the Laplacian's lowest."""
    covariance = fl.kernels.Radial(lambda r: np.exp(-r))
    for name, n, create_form in [
        ("exp(−r)", 100, lambda u, v: -fl.product_form(u, v, covariance)),
        ("s = 0.5", 1, lambda u, v: fl.fractional_laplacian(u, v, 0.5)),
        ("s = 0.5", 10, lambda u, v: fl.fractional_laplacian(u, v, 0.5)),
    ]:
        for cells in (64, 75):  # the first loads the compiled code
            V: fem.FunctionSpace = p1(mesh.create_unit_square(MPI.COMM_WORLD, cells, cells))
            (u, v), start = arguments(V), time.time()
            fl.EigenProblem(create_form(u, v), ufl.inner(u, v) * ufl.dx).solve(
                n if cells > 64 else 1
            )
        if MPI.COMM_WORLD.rank == 0:
            size = V.dofmap.index_map.size_global
            print(f"{name}: {n} modes on {size:,} vertices in {time.time() - start:.2f} s")


if __name__ == "__main__":
    if sys.argv[1] == "coupled":
        coupled([int(word) for word in sys.argv[2:]] or [16, 51])
    else:
        modes()
