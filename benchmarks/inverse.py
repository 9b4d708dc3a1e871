"""Time the gradient by a weight, and the operator at points, on one core.

    python -m benchmarks.inverse
    python -m benchmarks.inverse gradient DIM CELLS
    python -m benchmarks.inverse points DIM CELLS POINTS

The first prints all of them, for the sizes of docs/performance.md, each from a process of its own.
"""

import math

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.discretisation import timed
from tests.support import p1

from .runs import run_each

SELF = MPI.COMM_SELF
_RUNS = [
    "gradient 2 4000",
    "gradient 2 100000",
    "gradient 3 6000",
    "points 2 100000 10000",
    "points 3 100000 1000",
]


def bump(dim: int, cells: int) -> fem.Function:
    """A smooth function on the unit square or cube, which has about so many cells."""
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    u = fem.Function(p1(create(SELF, *[round((cells / math.factorial(dim)) ** (1 / dim))] * dim)))
    u.interpolate(lambda x: np.prod(np.sin(np.pi * x[:dim]), axis=0))
    return u


def gradient(dim: int, cells: int) -> str:
    """The gradient by a smooth weight with the harmonic mean, beside the default format."""

    def measure(u: fem.Function) -> tuple[float, float]:
        c = fem.Function(fem.functionspace(u.function_space.mesh, ("DG", 0)))
        c.interpolate(lambda x: 1 + 9 * x[0] * x[1])
        energy = fl.fractional_laplacian(
            u, u, 0.75, weight=fl.Pairwise(c, lambda a, b: 2 * a * b / (a + b))
        )
        works = (
            lambda: fl.assemble_scalar(energy),
            lambda: fl.assemble_vector(ufl.derivative(energy, c)),
        )
        return timed(SELF, works[0])[1], timed(SELF, works[1])[1]

    measure(bump(dim, 2000))  # compiles
    assembly, sweep = np.min([measure(bump(dim, cells)) for _ in range(2)], axis=0)
    return f"{sweep:.2f} s, which is {sweep / assembly:.1f} assemblies"


def points(dim: int, cells: int, count: int) -> str:
    """The fractional Laplacian with s = 0.75 at random points in the mesh."""
    kernel, places = fl.kernels.Fractional(0.75), np.random.default_rng(0).random((count, dim))
    fl.evaluate_operator(bump(dim, 100), kernel, places[:1])  # compiles
    u = bump(dim, cells)
    return f"{timed(SELF, lambda: fl.evaluate_operator(u, kernel, places))[1]:.1f} s"


if __name__ == "__main__":
    run_each("benchmarks.inverse", __doc__, [gradient, points], _RUNS)
