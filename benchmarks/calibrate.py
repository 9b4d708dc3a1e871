"""The energy error that each approximation causes, in units of tol.

    python -m benchmarks.calibrate DIM TOL ...

Each column gives one approximation its share of tol and makes all others a hundred times tighter.
The last column is the real budget. Entries are the worst over s = 0.02, 0.3, 0.7 and 0.98.
"""

import sys

from mpi4py import MPI

import numpy as np
from scipy.linalg import eigvalsh

from dolfinx_fraclap.distribution.spread_mesh import spread_mesh
from dolfinx_fraclap.distribution.surface import create_region, find_surface
from dolfinx_fraclap.integration.budget import TABLE_DIVISOR, Budget, share
from dolfinx_fraclap.integration.integral import Integral
from dolfinx_fraclap.kernels import Fractional
from dolfinx_fraclap.matrices.dense_filling import fill_rows
from dolfinx_fraclap.matrices.dense_rows import Rows
from tests import sample_meshes

MESHES = {
    1: sample_meshes.LINES,
    2: sample_meshes.NASTY | sample_meshes.THIN | {"finer disc": lambda: sample_meshes.disc(0.055)},
    3: sample_meshes.SOLIDS | {"finer ball": lambda: sample_meshes.ball(0.25)},
}
COLUMNS = [
    "separate",
    "touching",
    "exterior",
    "fibres",
    "sharp",
    "truncation",
    "order",
    "table",
    "all",
]


def matrix(points: np.ndarray, labels: np.ndarray, s: float, budget: Budget) -> np.ndarray:
    """K on the interior vertices."""
    mesh = spread_mesh(MPI.COMM_SELF, points, labels)
    surface, rows = find_surface(mesh), Rows(np.zeros((len(points), len(points))), 0)
    integral = Integral(Fractional(s), TABLE_DIVISOR * budget.table)
    fill_rows(MPI.COMM_SELF, rows, create_region(mesh, surface), mesh.vertices, integral, budget)
    free = np.setdiff1d(labels, np.flatnonzero(surface.has_vertex))
    return rows.values[np.ix_(free, free)]


def errors(points: np.ndarray, labels: np.ndarray, s: float, tol: float) -> list[float]:
    """One row of the table, for one s."""
    loose = share(tol, points.shape[1])
    tight = share(max(tol / 100, 1e-12), points.shape[1])._replace(leaf_width=loose.leaf_width)
    exact = matrix(points, labels, s, tight)
    budgets = [tight._replace(**{name: getattr(loose, name)}) for name in COLUMNS[:-1]] + [loose]
    return [abs(eigvalsh(matrix(points, labels, s, b) - exact, exact)).max() / tol for b in budgets]


def main() -> None:
    """Print a table for each tol."""
    for tol in map(float, sys.argv[2:]):
        print(f"{f'tol = {tol:.0e}':18}" + "".join(f"{name:>14}" for name in COLUMNS))
        for name, make in MESHES[int(sys.argv[1])].items():
            mesh = make()
            worst = np.max([errors(*mesh, s, tol) for s in (0.02, 0.3, 0.7, 0.98)], axis=0)
            print(f"{name:18}" + "".join(f"{error:14.3f}" for error in worst), flush=True)


if __name__ == "__main__":
    main()
