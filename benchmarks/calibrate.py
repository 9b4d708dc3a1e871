"""The energy error that each approximation causes, in units of tol.

    python -m benchmarks.calibrate DIM TOL ...
    python -m benchmarks.calibrate horizon DIM TOL ...

Each column gives one approximation its share of tol and makes all others a hundred times tighter.
The last column is the real budget. Entries are the worst over s = 0.02, 0.3, 0.7 and 0.98, and over
the whole operator and the regional one. With the word "all" before DIM, only the last is computed.

With a horizon, each column is one horizon, in median cell diameters. Entries are the error of the
real budget for the constant kernel, which has most of its energy near the cut.
"""

import sys
from itertools import product

from mpi4py import MPI

import numpy as np
from scipy.linalg import eigvalsh

from dolfinx_fraclap.distribution.spread_mesh import spread_mesh
from dolfinx_fraclap.distribution.surface import create_region, find_surface
from dolfinx_fraclap.integration.budget import TABLE_DIVISOR, Budget, budget_of, share
from dolfinx_fraclap.integration.integral import Integral
from dolfinx_fraclap.kernels import Fractional, Kernel, Peridynamic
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
HORIZONS = [0.1, 0.7, 1.4, 3]


def matrix(
    points: np.ndarray, labels: np.ndarray, kernel: Kernel, budget: Budget, exterior: str = "all"
) -> np.ndarray:
    """K on the interior vertices. With no exterior it is on all but one, to fix the constant."""
    mesh = spread_mesh(MPI.COMM_SELF, points, labels)
    surface, rows = find_surface(mesh), Rows(np.zeros((len(points), len(points))), 0)
    integral = Integral(kernel, TABLE_DIVISOR * budget.table, exterior)
    region = create_region(mesh, surface)  # in which coincident vertices are one
    fill_rows(MPI.COMM_SELF, rows, region, mesh.vertices, integral, budget)
    fixed = np.flatnonzero(surface.has_vertex) if exterior == "all" else region.cells.labels[0, 0]
    free = np.setdiff1d(region.cells.labels, fixed)
    return rows.values[np.ix_(free, free)]


def errors(
    mesh: tuple[np.ndarray, np.ndarray], s: float, exterior: str, tol: float, columns: list[str]
) -> list[float]:
    """One row of the table, for one operator."""
    integral, dim = Integral(Fractional(s), tol, exterior), mesh[0].shape[1]
    loose = budget_of(integral, dim)
    tight = share(max(tol / 100, 1e-12), dim)._replace(leaf_width=loose.leaf_width)
    tight = tight._replace(separation=loose.separation, order=max(tight.order, loose.order) + 1)
    budgets = [tight._replace(**{name: getattr(loose, name)}) for name in columns[:-1]] + [loose]
    exact, *others = (matrix(*mesh, Fractional(s), each, exterior) for each in [tight, *budgets])
    return [abs(eigvalsh(other - exact, exact)).max() / tol for other in others]


def horizon_error(points: np.ndarray, labels: np.ndarray, diameters: float, tol: float) -> float:
    """One entry of the table for horizons, or NaN if the mesh is refused."""
    corners, dim = points[labels], points.shape[1]
    diameter = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
    kernel, loose = Peridynamic(diameters * np.median(diameter)), share(tol, dim)
    tight = share(tol / 30, dim)._replace(cancellation=loose.cancellation)
    try:
        exact, found = (matrix(points, labels, kernel, budget) for budget in (tight, loose))
    except ValueError:
        return np.nan
    return abs(eigvalsh(found - exact, exact)).max() / tol


def main() -> None:
    """Print a table for each tol."""
    has_horizon, is_short = sys.argv[1] == "horizon", sys.argv[1] == "all"
    dim, *tols = sys.argv[1 + (has_horizon or is_short) :]
    for tol in map(float, tols):
        names = COLUMNS[-1:] if is_short else COLUMNS
        columns = HORIZONS if has_horizon else names
        print(f"{f'tol = {tol:.0e}':18}" + "".join(f"{name:>14}" for name in columns))
        for name, make in MESHES[int(dim)].items():
            mesh = make()
            if has_horizon:
                worst = [horizon_error(*mesh, diameters, tol) for diameters in HORIZONS]
            else:
                operators = product((0.02, 0.3, 0.7, 0.98), ("all", "none"))
                worst = np.max([errors(mesh, *each, tol, names) for each in operators], axis=0)
            print(f"{name:18}" + "".join(f"{error:14.3f}" for error in worst), flush=True)


if __name__ == "__main__":
    main()
