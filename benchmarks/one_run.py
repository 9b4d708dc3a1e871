"""One row of `benchmarks.speed`, as JSON: python -m benchmarks.one_run CODE CELLS DIM."""

import json
import math
import resource
import sys
from typing import Any

from mpi4py import MPI

import h5py  # noqa: F401  # PyNucleus needs it, and it fails to load after the wheel's DOLFINx
import numba
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse import diags
from scipy.sparse.linalg import LinearOperator, cg

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.discretisation import timed
from dolfinx_fraclap.meshes.given import as_mesh_data
from dolfinx_fraclap.meshes.refine.uniform import refine_uniformly
from dolfinx_fraclap.operators.spaces import mesh_of

COMM, S = MPI.COMM_WORLD, 0.75
# By dimension: the unit ball, and its cells for h = 1.
DOMAINS = {1: (fl.create_interval, 2.0), 2: (fl.create_disc, 7.3), 3: (fl.create_ball, 20.0)}
# Cells, by dimension. gmsh is slow for more, so a coarser mesh is refined. In 3D that would spoil
# the cells' shapes.
_MOST_FROM_GMSH = {1: 10**6, 2: 250_000, 3: 10**6}


@numba.njit
def _powers(count: int, exponent: float) -> float:
    total = 0.0
    for i in range(count):
        total += (1.0 + i / count) ** exponent
    return total


def quickest(work: Any) -> float:
    """The least of five times."""
    return min(timed(COMM, work)[1] for _ in range(5))


def time_pow() -> float:
    """The seconds that the C library's pow takes."""
    return quickest(lambda: _powers(10**7, -1.75)) / 10**7


def edge_length(dim: int, cells: int) -> float:
    """That for which the unit ball has about so many cells."""
    return (DOMAINS[dim][1] / cells) ** (1 / dim)


def create_space(comm: MPI.Intracomm, dim: int, cells: int) -> fem.FunctionSpace:
    """P1 on the unit ball, with about so many cells."""
    times = max(math.ceil(math.log(cells / _MOST_FROM_GMSH[dim], 2**dim)), 0)
    coarse = DOMAINS[dim][0](comm, edge_length(dim, cells) * 2**times)
    msh = refine_uniformly(as_mesh_data(coarse, None), times).mesh if times else coarse
    return fem.functionspace(msh, ("Lagrange", 1))


def ours(code: str, V: fem.FunctionSpace) -> dict[str, Any]:
    """``code`` is "dense", "h2", or either after "tempered "."""
    u, v, kind = ufl.TrialFunction(V), ufl.TestFunction(V), code.split()[-1]
    kernel = fl.kernels.Tempered(S, 2.0) if "tempered" in code else fl.kernels.Fractional(S)
    a = fl.nonlocal_form(u, v, kernel)
    COMM.barrier()
    problem, assembly = timed(COMM, lambda: fl.LinearProblem(a, ufl.conj(v) * ufl.dx, kind=kind))
    uh, solve = timed(COMM, problem.solve)
    x, y = problem.A.createVecs()
    x.setRandom()
    row = {"assembly": assembly, "solve": solve, "iterations": problem.solver.getIterationNumber()}
    row |= {
        "energy": problem.b.dot(uh.x.petsc_vec).real,
        "product": quickest(lambda: problem.A.mult(x, y)),
    }
    if kind == "dense":
        return row | {"stored": 8 * x.getSize() ** 2}
    event = PETSc.Log.Event("FracH2Mult")
    before = event.getPerfInfo()["messageLength"]
    problem.A.mult(x, y)
    # PETSc counts a message's bytes once at either end.
    row["sent"] = COMM.allreduce(event.getPerfInfo()["messageLength"] - before) / 2
    K = problem.A.getPythonContext().parts[0].operator
    return row | {"stored": COMM.allreduce(bytes_stored(K))}


def bytes_stored(K: Any) -> int:
    """The size of the arrays that this rank keeps of an H² matrix."""
    arrays = [*K._near, K._diagonal, *K._branches, *K._leaves[0]]
    arrays += [leaves.moments for leaves in K._leaves[1:]]
    arrays += [array for group in K._far for array in (*group.blocks, *group.couplings)]
    return sum(array.nbytes for array in arrays)


def pynucleus(code: str, V: fem.FunctionSpace) -> dict[str, Any]:
    """PyNucleus at its default accuracy, with SciPy's CG and Jacobi."""
    from PyNucleus_fem import P1_DoFMap, functionFactory
    from PyNucleus_fem.mesh import mesh2d
    from PyNucleus_nl import kernelFactory

    _, points, cells = mesh_of(V)
    clockwise = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[clockwise] = cells[clockwise, ::-1]
    dofs = P1_DoFMap(mesh2d(points, cells.astype(np.int32)))
    kernel, kind = kernelFactory("fractional", dim=2, s=S, horizon=np.inf), code.split()[-1]
    A, assembly = timed(COMM, lambda: dofs.assembleNonlocal(kernel, matrixFormat=kind.upper()))
    b, steps = np.array(dofs.assembleRHS(functionFactory("constant", 1.0))), []
    operator = LinearOperator(A.shape, lambda x: A * x, dtype=float)
    jacobi = diags(1 / np.array(A.diagonal))
    (x, _), solve = timed(COMM, lambda: cg(operator, b, rtol=1e-8, M=jacobi, callback=steps.append))
    row = {"assembly": assembly, "solve": solve, "iterations": len(steps), "energy": b @ x}
    return row | {"product": quickest(lambda: A * x), "stored": A.getMemorySize()}


def main(code: str, cells: int, dim: int) -> None:
    """Warm up on a small mesh, then time."""
    PETSc.Log.begin()
    run = pynucleus if "PyNucleus" in code else ours
    for count in (200, cells):
        V = create_space(COMM, dim, count)
        row = run(code, V)
    exact = fl.JacobiSolution(S, dim=dim)
    if "tempered" not in code:
        row["error"] = abs(exact.energy / exact.factor**2 - row["energy"]) ** 0.5
    row |= {"code": code, "ranks": COMM.size, "dofs": V.dofmap.index_map.size_global}
    row["cells"] = V.mesh.topology.index_map(dim).size_global
    row["peak"] = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
    row["pow"] = time_pow()
    if COMM.rank == 0:
        print(json.dumps(row))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
