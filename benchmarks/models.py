"""Time horizons, media, thin cells and solves to an accuracy, on one core.

    python -m benchmarks.models
    python -m benchmarks.models horizon|bonds DIM CELLS K ...
    python -m benchmarks.models media KIND CELLS
    python -m benchmarks.models thin
    python -m benchmarks.models accuracy

The first prints all of these, for the sizes of docs/performance.md and docs/adaptivity.md. Horizons
and media are on the disc or the ball. A horizon is K edges long, and its kernel is constant. Bonds
are those of a free body.
"""

import json
import sys
from functools import partial
from typing import Any

from mpi4py import MPI

import h5py  # noqa: F401  # for `one_run`, and it fails to load after the wheel's DOLFINx
import numpy as np
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.discretisation import timed
from tests.sample_meshes import stretched_square
from tests.support import p1, run_python, space

from .one_run import S, create_space, edge_length, time_pow
from .speed import ONE_THREAD

SELF = MPI.COMM_SELF
_REPEAT_BELOW = 2  # seconds: such an assembly is timed three times, and the quickest kept
# For s = ½, as (command, its result, the exact value, accuracy). The square's is good to 1e-5.
_COMMANDS = [
    ("solve square", "energy", 1.819014, 1e-4),
    ("solve square", "energy", 1.819014, 1e-5),
    ("eigen disc --n 1", "eigenvalues", 2.006119033, 1e-4),
    ("eigen ball --n 1", "eigenvalues", 2.754754742, 2e-2),
]


def seconds(V: fem.FunctionSpace, kind: str, kernel: Any, weight: Any = None) -> float:
    """The time of one assembly. A space of vectors takes bonds."""

    def assemble() -> None:
        W = V.clone()  # which shares no integrals with V
        create = partial(fl.bond_form, exterior="none") if W.value_shape else fl.nonlocal_form
        form = create(ufl.TrialFunction(W), ufl.TestFunction(W), kernel, weight=weight)
        fl.assemble_matrix(form, kind=kind).destroy()

    first = timed(MPI.COMM_SELF, assemble)[1]
    repeats = 2 if first < _REPEAT_BELOW else 0
    return min([first, *(timed(MPI.COMM_SELF, assemble)[1] for _ in range(repeats))])


def horizons(model: str, dim: int, cells: int, multiples: list[float]) -> None:
    """Print the pows a cell, for the ``model`` "horizon" or "bonds"."""
    element = "Lagrange", 1, (dim,) if model == "bonds" else None
    few, V = (fem.functionspace(create_space(SELF, dim, n).mesh, element) for n in (30, cells))
    seconds(few, "sparse", fl.kernels.Peridynamic(0.1))  # compiles
    count, h = V.mesh.topology.index_map(dim).size_global, edge_length(dim, cells)
    for multiple in multiples:
        pows = seconds(V, "sparse", fl.kernels.Peridynamic(multiple * h)) / count / time_pow()
        print(f"{model}, {count:,} cells, K = {multiple:g}: {pows:,.0f} pows a cell", flush=True)


def media(kind: str, cells: int) -> None:
    """Print each medium's time over that of a uniform one."""
    V = create_space(SELF, 2, cells)

    def field(formula: Any) -> fem.Function:
        values = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
        values.interpolate(formula)
        return values

    def halves(left: float, right: float) -> fem.Function:
        return field(lambda x: np.where(x[0] < 0, left, right))

    uniform, run = fl.kernels.Fractional(S), partial(seconds, V, kind)
    seconds(create_space(SELF, 2, 30), kind, uniform)  # compiles
    plain = run(uniform)
    for name, case in {
        "a smooth weight": (uniform, field(lambda x: 2 + x[0])),
        "two materials, 1 and 10": (uniform, halves(1, 10)),
        "two materials, 1 and 10,000": (uniform, halves(1, 1e4)),
        "two orders, 0.25 and 0.75": (fl.kernels.Fractional(halves(0.25, 0.75)),),
        "a smooth order, 0.2 to 0.8": (fl.kernels.Fractional(field(lambda x: 0.5 + 0.3 * x[0])),),
    }.items():
        print(f"{kind}, {name}: {run(*case) / plain:.2f} times", flush=True)


def thin_cells() -> None:
    """Print the pows a cell on stretched grids of the square, and on the ball with layers."""
    meshes = {
        f"A square of {n} × {n}, graded by {grading}": space(*stretched_square(n, grading))
        for n, grading in ((64, 1), (64, 3), (32, 5))
    }
    for layers in (1, 2, 3):
        data = fl.refine_boundary(fl.create_ball(MPI.COMM_SELF, 0.4), layers=layers, grading=2)
        meshes[f"A ball with {layers} layer(s)"] = p1(data.mesh)
    for name, V in meshes.items():
        dim, kernel = V.mesh.topology.dim, fl.kernels.Fractional(0.5)
        seconds(create_space(SELF, dim, 30), "h2", kernel)  # compiles
        count = V.mesh.topology.index_map(dim).size_global
        each = seconds(V, "h2", kernel) / count
        print(f"{name}, {count:,} cells: {each / time_pow():,.0f} pows a cell", flush=True)


def accuracies() -> None:
    """Print the seconds of whole commands, once their code has been compiled."""
    for command, key, exact, accuracy in _COMMANDS:
        words = ["-m", "dolfinx_fraclap", *command.split(), "--s", 0.5, "--json", "--accuracy"]
        run_python(*words, 1e-2, "--tol", 1e-6, "--max-dofs", 500, env=ONE_THREAD)  # compiles
        solve = partial(run_python, *words, accuracy, env=ONE_THREAD, timeout=None)
        run, taken = timed(MPI.COMM_SELF, solve)
        result = json.loads(run.stdout)
        error = abs(np.ravel(result[key])[0] / exact - 1)
        print(
            f"{command} to {accuracy:g}: {result['dofs']:,} dofs, "
            f"estimate {result['estimate']:.1e}, error {error:.1e}, "
            f"{taken:.0f} s with a pow of {1e9 * time_pow():.0f} ns",
            flush=True,
        )


def main(words: list[str]) -> None:
    """Run what the words ask for."""
    match words:
        case []:
            horizons("horizon", 2, 32000, [3, 10])
            horizons("bonds", 2, 8000, [3])
            horizons("horizon", 3, 1500, [3])
            horizons("bonds", 3, 1500, [3])
            media("dense", 4228)
            media("h2", 12000)
            thin_cells()
            accuracies()
        case ["horizon" | "bonds" as model, dim, cells, *multiples]:
            horizons(model, int(dim), int(cells), [float(word) for word in multiples])
        case ["media", kind, cells]:
            media(kind, int(cells))
        case ["thin"]:
            thin_cells()
        case ["accuracy"]:
            accuracies()
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
