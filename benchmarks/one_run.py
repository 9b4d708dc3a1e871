"""One row of `benchmarks.speed`, as JSON: python -m benchmarks.one_run CODE TRIANGLES."""

import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numba
import numpy as np
import ufl
from scipy.sparse import diags
from scipy.sparse.linalg import LinearOperator, cg

import dolfinx_fraclap as fl
from tests import sample_meshes
from tests.support import COMM, arguments, space

S = 0.75


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The slowest rank's seconds, and the result."""
    COMM.barrier()
    start = time.perf_counter()
    result = work()
    return COMM.allreduce(time.perf_counter() - start, MPI.MAX), result


@numba.njit
def _powers(count: int, exponent: float) -> float:
    total = 0.0
    for i in range(count):
        total += (1.0 + i / count) ** exponent
    return total


def ours(points: np.ndarray, cells: np.ndarray) -> tuple[float, float, int, float]:
    """Seconds to assemble and to solve, iterations, and ∫u."""
    u, v = arguments(space(points, cells))
    a = fl.fractional_laplacian(u, v, S)
    assembly, problem = timed(lambda: fl.LinearProblem(a, ufl.conj(v) * ufl.dx, kind="dense"))
    solve, uh = timed(problem.solve)
    return assembly, solve, problem.solver.getIterationNumber(), problem.b.dot(uh.x.petsc_vec).real


def pynucleus(points: np.ndarray, cells: np.ndarray) -> tuple[float, float, int, float]:
    """The same with PyNucleus's default dense matrix, and SciPy's CG with Jacobi."""
    from PyNucleus_fem import P1_DoFMap, functionFactory
    from PyNucleus_fem.mesh import mesh2d
    from PyNucleus_nl import kernelFactory

    dofs = P1_DoFMap(mesh2d(np.ascontiguousarray(points), cells.astype(np.int32)))
    kernel = kernelFactory("fractional", dim=2, s=S, horizon=np.inf)
    assembly, A = timed(lambda: dofs.assembleNonlocal(kernel, matrixFormat="dense"))
    b, steps = np.array(dofs.assembleRHS(functionFactory("constant", 1.0))), []
    jacobi = diags(1 / np.array(A.diagonal))
    operator = LinearOperator(A.shape, lambda x: A * x, dtype=float)
    solve, (x, _) = timed(lambda: cg(operator, b, rtol=1e-8, M=jacobi, callback=steps.append))
    return assembly, solve, len(steps), b @ x


def main(code: str, triangles: str) -> None:
    """Warm up on a small mesh, then time."""
    run = pynucleus if code == "PyNucleus" else ours
    run(*sample_meshes.disc(0.3))
    h = (7.3 / int(triangles)) ** 0.5
    points, cells = COMM.bcast(sample_meshes.disc(h) if COMM.rank == 0 else None)
    assembly, solve, iterations, energy = run(points, cells)
    peak = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX) * 1024 / 1e6
    one_pow = min(timed(lambda: _powers(10**7, -1.75))[0] for _ in range(4)) / 10**7
    row = {
        "code": code,
        "triangles": len(cells),
        "dofs": len(points),
        "ranks": COMM.size,
        "assembly (s)": assembly,
        "pows per triangle": assembly * COMM.size / len(cells) / one_pow,
        "solve (s)": solve,
        "iterations": iterations,
        "∫u": energy,
        "peak of a rank (MB)": peak,
    }
    if COMM.rank == 0:
        print(json.dumps(row))


if __name__ == "__main__":
    main(*sys.argv[1:])
