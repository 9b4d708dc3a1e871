"""Time functions with jumps, general kernels and filters, on one core.

    python -m benchmarks.integrals
    python -m benchmarks.integrals jumps KIND CELLS
    python -m benchmarks.integrals general smooth|kinked CELLS
    python -m benchmarks.integrals density_filter CELLS

The first prints all of them, for the sizes of docs/performance.md, each from a process of its own.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.discretisation import timed
from tests.support import arguments, p1

from .runs import run_each

SELF = MPI.COMM_SELF
_RUNS = [
    "jumps dense 1000",
    "jumps dense 4000",
    "jumps h2 32000",
    "general smooth 10000",
    "general smooth 100000",
    "general kinked 10000",
    "density_filter 10000",
    "density_filter 100000",
]
_KERNELS = {
    "smooth": lambda x, y: np.exp(-((x[0] - y[0] - 0.3) ** 2 + (x[1] - y[1]) ** 2) * (3 + x[0])),
    "kinked": lambda x, y: (1 + x[0]) * np.exp(-5 * np.hypot(x[0] - y[0], x[1] - y[1])),
}


def triangles(cells: int) -> mesh.Mesh:
    """The unit square, with about so many."""
    return mesh.create_unit_square(SELF, *[round((cells / 2) ** 0.5)] * 2)


def seconds(V: fem.FunctionSpace, create_form: Any, kind: str) -> float:
    """Of one assembly."""
    return timed(SELF, lambda: fl.assemble_matrix(create_form(*arguments(V)), kind=kind).destroy())[
        1
    ]


def jumps(kind: str, cells: int) -> str:
    """The fractional Laplacian with s = 0.4 on P1, DG0 and DG1: the best of three runs."""
    times = []
    for element in (("P", 1), ("DG", 0), ("DG", 1)):
        spaces = (fem.functionspace(triangles(cells), element) for _ in range(3))
        times.append(
            min(seconds(V, lambda u, v: fl.fractional_laplacian(u, v, 0.4), kind) for V in spaces)
        )
    first, constant, linear = times
    return f"P1 {first:.2f} s, DG0 {constant / first:.2f} times that, DG1 {linear / first:.2f}"


def general(name: str, cells: int) -> str:
    """A kernel that is not symmetric, as H² on P1."""
    kernel = fl.kernels.General(_KERNELS[name])
    return (
        f"{seconds(p1(triangles(cells)), lambda u, v: fl.product_form(u, v, kernel), 'h2'):.1f} s"
    )


def density_filter(cells: int) -> str:
    """A cone with a radius of three cells, on DG0 on quadrilaterals."""

    def create(count: int) -> fl.Convolution:
        msh = mesh.create_unit_square(SELF, count, count, mesh.CellType.quadrilateral)
        g = fem.Function(Q := fem.functionspace(msh, ("DG", 0)))
        g.interpolate(lambda x: x[0])
        cone = fl.kernels.Radial(lambda r: 3 / count - r, horizon=3 / count)
        (density := fl.Convolution(g, cone, Q, normalise=True)).evaluate()
        return density

    create(40)  # compiles
    density, set_up = timed(SELF, lambda: create(round(cells**0.5)))
    each = min(timed(SELF, density.evaluate)[1] for _ in range(5))
    return f"set up in {set_up:.1f} s, evaluated in {1000 * each:.0f} ms"


if __name__ == "__main__":
    run_each("benchmarks.integrals", __doc__, [jumps, general, density_filter], _RUNS)
