"""The energy error that each approximation causes, in units of tol.

    python -m benchmarks.calibrate DIM TOL ...
    python -m benchmarks.calibrate horizon DIM TOL ...
    python -m benchmarks.calibrate random DIM TOL ...
    python -m benchmarks.calibrate jumps DIM TOL ...

Each column gives one approximation its share of tol and makes all others a hundred times tighter.
The last column is the real budget. Entries are the worst over s = 0.02, 0.3, 0.7 and 0.98, and over
the whole operator and the regional one. With the word "all" before DIM, only the last is computed.

With a horizon, each column is one horizon, in median cell diameters. Entries are the error of the
real budget for the constant kernel, which has most of its energy near the cut.

With "random", each row is a family of random meshes, and each column a model. Entries are the error
of the real budget, as the worst over ten seeds, each with an order and a format of its own. With
"jumps" it is the same for DG0 and DG1.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy.linalg import eigvalsh
from scipy.spatial import KDTree

import dolfinx_fraclap as fl
from dolfinx_fraclap.distribution.spread_mesh import spread_mesh
from dolfinx_fraclap.distribution.surface import create_region, find_surface
from dolfinx_fraclap.distribution.workload import Request
from dolfinx_fraclap.integration.budget import TABLE_DIVISOR, Budget, budget_of, share
from dolfinx_fraclap.integration.integral import Integral
from dolfinx_fraclap.kernels import Fractional, Kernel, Peridynamic
from dolfinx_fraclap.matrices.dense_filling import fill_rows
from dolfinx_fraclap.matrices.dense_rows import Rows
from tests import sample_meshes
from tests.integration.test_horizon import error as energy_error
from tests.operators.test_media import on_cells
from tests.reference import topology
from tests.support import arguments, coordinates, entries, space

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
MODELS = {2: ["plain", "regional", "horizon", "medium", "bonds"], 3: ["plain"]}
MODELS_WITH_JUMPS = {2: ["plain", "regional", "horizon", "free horizon"], 3: ["plain", "regional"]}
SEEDS = range(10)


def matrix(
    points: np.ndarray, labels: np.ndarray, kernel: Kernel, budget: Budget, exterior: str = "all"
) -> np.ndarray:
    """K on the interior vertices. With no exterior it is on all but one, to fix the constant."""
    mesh = spread_mesh(MPI.COMM_SELF, points, labels)
    surface, rows = find_surface(mesh), Rows(np.zeros((len(points), len(points))), 0)
    integral = Integral(kernel, TABLE_DIVISOR * budget.table, exterior)
    region = create_region(mesh, surface)  # in which coincident vertices are one
    fill_rows(MPI.COMM_SELF, rows, Request(region, mesh.vertices, integral), budget)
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


def random_error(family: str, model: str, dim: int, seed: int, tol: float) -> float:
    """The error of a model on one random mesh, against the same at a twentieth of tol, or NaN."""
    rng = np.random.default_rng(seed)
    s, kind = rng.uniform(0.02, 0.98), rng.choice(["dense", "h2"])
    waves, contrast, horizon = (
        rng.uniform(-9, 9, (2, 3)),
        1e3 ** rng.random(),
        rng.uniform(0.06, 0.6),
    )
    is_slow = dim == 3 or model == "horizon"
    mesh = sample_meshes.random_mesh(family, dim, 64 if is_slow else 250, seed)
    V = space(*mesh, MPI.COMM_SELF)

    kernel: Kernel = Fractional(s)
    create_form, options = fl.nonlocal_form, {"exterior": "none" if model == "regional" else "all"}
    if model == "horizon":
        kernel = Peridynamic(horizon, (seed % 3) * (1 + s))
    elif model == "medium":
        kernel = Fractional(on_cells(V.mesh, lambda x: 0.5 + 0.4 * np.sin(waves[0] @ x)))
        weight = on_cells(V.mesh, lambda x: contrast ** (np.sin(waves[1] @ x) > 0))
        options["weight"] = fl.Pairwise(weight, np.multiply if seed % 2 else None)
    elif model == "bonds":
        V, create_form = fem.functionspace(V.mesh, ("Lagrange", 1, (dim,))), fl.bond_form

    free = None
    if model != "regional":
        vertices = KDTree(coordinates(V)).query(mesh[0][topology(mesh[1])[2]])[1]
        size = V.dofmap.index_map_bs
        free = (size * vertices[:, None] + np.arange(size)).ravel()
    return compare(partial(create_form, *arguments(V), kernel, **options), kind, tol, free)


def jump_error(family: str, model: str, dim: int, seed: int, tol: float) -> float:
    """The `random_error` for DG0 or DG1, and an order below ½."""
    rng = np.random.default_rng(seed)
    s, kind = rng.uniform(0.02, 0.48), rng.choice(["dense", "h2"])
    has_horizon = model.endswith("horizon")
    mesh = sample_meshes.random_mesh(family, dim, 30 if dim == 3 or has_horizon else 100, seed)
    V = fem.functionspace(space(*mesh, MPI.COMM_SELF).mesh, ("DG", seed % 2))
    kernel: Kernel = Fractional(s)
    if has_horizon:
        kernel = Peridynamic(rng.uniform(0.06, 0.6), (seed % 3) * (dim / 2 + s))
    exterior = "none" if model in ("regional", "free horizon") else "all"
    create_form = partial(fl.nonlocal_form, *arguments(V), kernel, exterior=exterior)
    return compare(create_form, kind, tol, None)


def compare(create_form: Callable[..., Any], kind: str, tol: float, free: Any) -> float:
    """A form's error over tol, against the same at a twentieth of tol, or NaN if it is refused."""
    forms = (create_form(tol=each) for each in (tol, tol / 20))
    try:
        found, exact = (entries(fl.assemble_matrix(form, kind=kind)).real for form in forms)
    except ValueError as error:
        if "so thin that round-off" not in str(error):  # which refuses a sliver at the horizon
            raise
        return np.nan
    return energy_error(found, exact, free) / tol


def random_rows(
    measure: Callable[..., float], models: list[str], dim: int, tol: float
) -> Iterator[tuple[str, list[float]]]:
    """A table for random meshes."""
    for family in sample_meshes.RANDOM_POINTS:
        rows = [[measure(family, each, dim, seed, tol) for each in models] for seed in SEEDS]
        yield family, np.nanmax(rows, axis=0)


def horizon_rows(dim: int, tol: float) -> Iterator[tuple[str, list[float]]]:
    """The table for horizons."""
    for name, make in MESHES[dim].items():
        mesh = make()
        yield name, [horizon_error(*mesh, diameters, tol) for diameters in HORIZONS]


def budget_rows(dim: int, tol: float, columns: list[str]) -> Iterator[tuple[str, list[float]]]:
    """The table for the approximations that the ``columns`` name."""
    for name, make in MESHES[dim].items():
        mesh, operators = make(), product((0.02, 0.3, 0.7, 0.98), ("all", "none"))
        yield name, np.max([errors(mesh, *each, tol, columns) for each in operators], axis=0)


def main() -> None:
    """Print a table for each tol."""
    table = sys.argv[1] if sys.argv[1].isalpha() else ""
    dim, *tols = sys.argv[1 + bool(table) :]
    models = (MODELS_WITH_JUMPS if table == "jumps" else MODELS).get(int(dim), [])
    columns, list_rows = {
        "": (COLUMNS, partial(budget_rows, columns=COLUMNS)),
        "all": (COLUMNS[-1:], partial(budget_rows, columns=COLUMNS[-1:])),
        "horizon": (HORIZONS, horizon_rows),
        "random": (models, partial(random_rows, random_error, models)),
        "jumps": (models, partial(random_rows, jump_error, models)),
    }[table]
    for tol in map(float, tols):
        print(f"{f'tol = {tol:.0e}':18}" + "".join(f"{name:>14}" for name in columns))
        for name, worst in list_rows(int(dim), tol):
            print(f"{name:18}" + "".join(f"{error:14.3f}" for error in worst), flush=True)


if __name__ == "__main__":
    main()
