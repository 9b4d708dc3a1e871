"""Does a long study run in flat memory?

    [mpirun -n 2] python -m benchmarks.endurance [COUNT] [CASE...]

It solves COUNT problems of each class, each on a new mesh and with the formats in turn, and takes
COUNT time steps with a changing coefficient, and as many of a porous medium. It prints the growth
of the busiest rank's memory after the first fifth, in which the allocators settle.
"""

import sys
from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import psutil
import ufl
from dolfinx import default_scalar_type, fem, mesh

import dolfinx_fraclap as fl

COMM = MPI.COMM_WORLD
KINDS = ("dense", "h2")


def square(cells: int) -> fem.FunctionSpace:
    """A P1 space on a new mesh."""
    return fem.functionspace(mesh.create_unit_square(COMM, cells, cells), ("Lagrange", 1))


def sweep(case: str) -> Callable[[int], object]:
    """A function that solves the k-th problem of a sweep."""

    def solve(k: int) -> object:
        V, kind = square(16 if case == "eigen" and k % 10 < 2 else 5), KINDS[k % 2]
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        w, upper = fem.Function(V), fem.Function(V)
        upper.x.array[:] = 0.2
        a, L = fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx
        F = fl.fractional_laplacian(w, v, 0.5) + ufl.inner(w**3, v) * ufl.dx - L
        if case == "linear":
            return fl.LinearProblem(a, L, kind=kind).solve()
        if case == "eigen":
            return fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx, kind=kind).solve(2)
        if case == "diffusion":
            return fl.DiffusionProblem(a, L, w, dt=0.1, alpha=0.7, kind=kind).step()
        bounds = (None, upper) if case == "obstacle" else None
        return fl.NonlinearProblem(F, w, bounds=bounds, kind=kind).solve()

    return solve


def time_loop(kind: str) -> Callable[[int], object]:
    """A function that takes the k-th step."""
    V = square(32)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    c = fem.Constant(V.mesh, default_scalar_type(1))
    a = c * fl.fractional_laplacian(u, v, 0.5) + c * ufl.inner(u, v) * ufl.dx
    problem = fl.DiffusionProblem(a, ufl.conj(v) * ufl.dx, fem.Function(V), dt=1e-3, kind=kind)

    def step(k: int) -> object:
        c.value = 1 + 0.01 * k
        return problem.step()

    return step


def porous_medium() -> Callable[[int], object]:
    """A function that takes a step with the operand u², and assembles an energy anew."""
    V = square(16)
    u, before, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    F = ufl.inner(u - before - 1e-3, v) * ufl.dx + 1e-3 * fl.fractional_laplacian(u**2, v, 0.5)
    problem = fl.NonlinearProblem(F, u)

    def step(_: int) -> object:
        before.x.array[:] = problem.solve().x.array
        return fl.assemble_scalar(fl.fractional_laplacian(u**2, u, 0.5))

    return step


def main(count: int, cases: list[str]) -> None:
    """Print a line for each case."""
    loops = {kind: partial(time_loop, kind) for kind in KINDS} | {"porous": porous_medium}
    for case in cases or ["linear", "nonlinear", "obstacle", "eigen", "diffusion", *loops]:
        work = loops[case]() if case in loops else sweep(case)
        for k in range(count):
            if k == count // 5:
                settled = psutil.Process().memory_info().rss
            work(k)
        growth = COMM.allreduce(psutil.Process().memory_info().rss - settled, MPI.MAX)
        if COMM.rank == 0:
            name = f"{case} time steps" if case in loops else f"{case} problems"
            print(f"{count} {name}: {growth / 1e6:+.1f} MB", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000, sys.argv[2:])
