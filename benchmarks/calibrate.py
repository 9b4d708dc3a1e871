"""The energy error that each approximation causes, in units of tol.

    python -m benchmarks.calibrate [TOL ...]

Each column gives one approximation its share of tol and makes all others a thousand times tighter.
The last column is the real budget. Entries are the worst over s = 0.02, 0.3, 0.7 and 0.98.
"""

import sys

from mpi4py import MPI  # noqa: F401  # before DOLFINx

import numpy as np
from scipy.linalg import eigvalsh

from dolfinx_fraclap.integration.budget import Budget, share
from dolfinx_fraclap.integration.simplices import boundary_vertices, create_cells, weld
from dolfinx_fraclap.integration.stiffness import Integral, Stiffness
from dolfinx_fraclap.kernels import Fractional
from dolfinx_fraclap.matrices.dense_rows import Rows, fill_rows
from tests import sample_meshes

MESHES = sample_meshes.NASTY | {"finer disc": lambda: sample_meshes.disc(0.055)}
COLUMNS = ["separate", "touching", "exterior", "truncation", "order", "table", "all"]


def matrix(points: np.ndarray, labels: np.ndarray, s: float, budget: Budget) -> np.ndarray:
    """K on the interior vertices."""
    boundary = boundary_vertices(labels)
    cells = create_cells(points, weld(points, labels, boundary))
    rows = Rows(np.zeros((len(points), len(points))), 0)
    fill_rows(rows, Stiffness(cells, len(points), Integral(Fractional(s), np.nan), budget))
    free = np.setdiff1d(labels, boundary)
    return rows.values[np.ix_(free, free)]


def errors(points: np.ndarray, labels: np.ndarray, s: float, tol: float) -> list[float]:
    """One row of the table, for one s."""
    loose = share(tol)
    tight = share(max(tol / 1000, 1e-12))._replace(leaf_width=loose.leaf_width)
    exact = matrix(points, labels, s, tight)
    budgets = [tight._replace(**{name: getattr(loose, name)}) for name in COLUMNS[:-1]] + [loose]
    return [abs(eigvalsh(matrix(points, labels, s, b) - exact, exact)).max() / tol for b in budgets]


def main() -> None:
    """Print a table for each tol."""
    for tol in map(float, sys.argv[1:] or ["1e-2", "1e-3", "1e-5", "1e-7", "1e-9"]):
        print(f"{f'tol = {tol:.0e}':18}" + "".join(f"{name:>14}" for name in COLUMNS))
        for name, make in MESHES.items():
            mesh = make()
            worst = np.max([errors(*mesh, s, tol) for s in (0.02, 0.3, 0.7, 0.98)], axis=0)
            print(f"{name:18}" + "".join(f"{error:14.3f}" for error in worst), flush=True)


if __name__ == "__main__":
    main()
