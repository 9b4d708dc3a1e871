"""Time random fields and the spectral operator, on one core.

    python -m benchmarks.fields
    python -m benchmarks.fields modes|sample|spectral VERTICES [NU LENGTH]

The first prints all of them, for the sizes of docs/performance.md, each from a process of its own.
The modes are compared with those of OpenTURNS, if it can be imported.
"""

import gc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.discretisation import timed
from tests.support import arguments, p1

from .runs import run_each

SELF = MPI.COMM_SELF
_RUNS = ["modes 5700", "sample 100000 0.5 1", "sample 100000 1.5 0.1", "spectral 100000"]
_MODES = 100
_POISSON = {
    "LU": {"ksp_type": "preonly", "pc_type": "lu"},
    "hypre": {"ksp_type": "cg", "pc_type": "hypre", "ksp_rtol": 1e-8},
}


def square(vertices: float) -> fem.FunctionSpace:
    """P1 on the unit square, with about so many."""
    return p1(mesh.create_unit_square(SELF, *[round(vertices**0.5) - 1] * 2))


def modes(vertices: int) -> str:
    """The first modes of exp(−r). Their error is against a mesh with four times the vertices."""

    def find(V: fem.FunctionSpace, tol: float | None = None) -> np.ndarray:
        return fl.GaussianField(V, fl.kernels.Matern(0.5, 1), tol=tol).modes(_MODES)[0]

    exact = find(square(4 * vertices), 1e-7)  # which also compiles
    report = measure(find, vertices, exact)
    if find_spec("openturns"):
        report += f"; OpenTURNS {measure(modes_of_openturns, vertices, exact)}"
    return report


def measure(find: Callable[..., np.ndarray], vertices: int, exact: np.ndarray) -> str:
    """The best time of three to find some variances, and their greatest relative error."""
    found, times = zip(
        *(timed(SELF, partial(find, square(vertices))) for _ in range(3)), strict=True
    )
    return f"{min(times):.1f} s, error {abs(found[0] / exact - 1).max():.1e}"


def modes_of_openturns(V: fem.FunctionSpace) -> np.ndarray:
    """The same variances, by its iterative eigensolver."""
    import openturns as ot

    ot.TBB.SetThreadsNumber(1)
    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", "SPECTRA")
    cells = ot.Mesh(V.tabulate_dof_coordinates()[:, :2], V.dofmap.list.tolist())
    algorithm = ot.KarhunenLoeveP1Algorithm(cells, ot.ExponentialModel([1.0, 1.0], [1.0]), 0.0)
    algorithm.setNbModes(_MODES)
    algorithm.run()
    return np.array(algorithm.getResult().getEigenvalues())


def sample(vertices: int, nu: float, length: float) -> str:
    """The set-up of a Matérn field, and the mean time of five samples."""
    kernel = fl.kernels.Matern(nu, length)
    fl.GaussianField(square(5000), kernel)  # compiles
    field, set_up = timed(SELF, lambda: fl.GaussianField(square(vertices), kernel))
    each = timed(SELF, lambda: [field.sample(seed) for seed in range(5)])[1] / 5
    return f"set up in {set_up:.0f} s, a sample in {each:.1f} s"


def spectral(vertices: int) -> str:
    """A whole solve with s = 0.75, and DOLFINx's own for the Laplacian: the best of two runs."""
    V = square(vertices)
    (u, v), bc = arguments(V), fem.dirichletbc(fem.Function(V), boundary_dofs(V))
    a, L = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, ufl.inner(1, v) * ufl.dx

    def solve(name: str) -> fem.Function:
        if name not in _POISSON:
            return fl.LinearProblem(fl.spectral_form(u, v, 0.75), L).solve()
        options = {"petsc_options_prefix": name + "_", "petsc_options": _POISSON[name]}
        return LinearProblem(a, L, bcs=[bc], **options).solve()

    def seconds(name: str) -> float:
        times = []
        for _ in range(2):
            gc.collect()  # or the second run would find the factors of the first
            times.append(timed(SELF, lambda: solve(name))[1])
        return min(times)

    ours = seconds("spectral")
    ratios = (f"{ours / seconds(name):.1f} Poisson solves by {name}" for name in _POISSON)
    return f"{ours:.1f} s, which is " + ", or ".join(ratios)


def boundary_dofs(V: fem.FunctionSpace) -> np.ndarray:
    """The dofs on the sides of the square."""
    return fem.locate_dofs_geometrical(V, lambda x: np.isclose(abs(x[:2] - 0.5).max(axis=0), 0.5))


if __name__ == "__main__":
    run_each("benchmarks.fields", __doc__, [modes, sample, spectral], _RUNS)
