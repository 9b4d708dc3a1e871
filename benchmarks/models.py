"""Time the assembly of kernels with a horizon, and of media, on one core.

    python -m benchmarks.models horizon DIM CELLS K ...
    python -m benchmarks.models media KIND CELLS

The mesh is the disc or the ball. A horizon is K edges long, and its kernel is constant.
"""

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

from .one_run import DOMAINS, S, time_pow

_REPEAT_BELOW = 2  # seconds: such an assembly is timed three times, and the quickest kept


def create_space(dim: int, cells: int) -> tuple[fem.FunctionSpace, float]:
    """P1 on about so many cells, and their edges' length."""
    create, density = DOMAINS[dim]
    h = (density / cells) ** (1 / dim)
    return fem.functionspace(create(MPI.COMM_SELF, h), ("Lagrange", 1)), h


def seconds(V: fem.FunctionSpace, kind: str, kernel: Any, weight: Any = None) -> float:
    """Of one assembly."""

    def assemble() -> None:
        W = V.clone()  # which shares no integrals with V
        form = fl.nonlocal_form(ufl.TrialFunction(W), ufl.TestFunction(W), kernel, weight=weight)
        fl.assemble_matrix(form, kind=kind).destroy()

    first = timed(MPI.COMM_SELF, assemble)[1]
    repeats = 2 if first < _REPEAT_BELOW else 0
    return min([first, *(timed(MPI.COMM_SELF, assemble)[1] for _ in range(repeats))])


def horizons(dim: int, cells: int, multiples: list[float]) -> None:
    """Print the pows a cell."""
    seconds(create_space(dim, 30)[0], "sparse", fl.kernels.Peridynamic(0.1))  # compiles
    V, h = create_space(dim, cells)
    count = V.mesh.topology.index_map(dim).size_global
    for multiple in multiples:
        each = seconds(V, "sparse", fl.kernels.Peridynamic(multiple * h)) / count
        print(
            f"{count:,} cells, K = {multiple:g}: {each / time_pow():,.0f} pows a cell", flush=True
        )


def media(kind: str, cells: int) -> None:
    """Print each medium's time over that of a uniform one."""
    V = create_space(2, cells)[0]

    def field(formula: Any) -> fem.Function:
        values = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
        values.interpolate(formula)
        return values

    def halves(left: float, right: float) -> fem.Function:
        return field(lambda x: np.where(x[0] < 0, left, right))

    uniform, run = fl.kernels.Fractional(S), partial(seconds, V, kind)
    seconds(create_space(2, 30)[0], kind, uniform)  # compiles
    plain = run(uniform)
    for name, case in {
        "a smooth weight": (uniform, field(lambda x: 2 + x[0])),
        "two materials, 1 and 10": (uniform, halves(1, 10)),
        "two materials, 1 and 10,000": (uniform, halves(1, 1e4)),
        "two orders, 0.25 and 0.75": (fl.kernels.Fractional(halves(0.25, 0.75)),),
        "a smooth order, 0.2 to 0.8": (fl.kernels.Fractional(field(lambda x: 0.5 + 0.3 * x[0])),),
    }.items():
        print(f"{name}: {run(*case) / plain:.2f} times", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "horizon":
        horizons(int(sys.argv[2]), int(sys.argv[3]), [float(word) for word in sys.argv[4:]])
    else:
        media(sys.argv[2], int(sys.argv[3]))
