"""Where a horizon ends: the last entries, islands that it just reaches, and what is refused."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Peridynamic, Radial

from .. import sample_meshes
from ..sample_meshes import box, grid, line, rectangle
from ..support import COMM, arguments, coordinates, integrations, space
from .test_horizon import matrix

ranks = pytest.mark.ranks


@ranks
def test_sparse_entries_end_at_the_horizon():
    V = space(*rectangle(30, 30, 30, 30))
    before, a = integrations(), fl.nonlocal_form(*arguments(V), Peridynamic(2.0), exterior="none")
    A = fl.assemble_matrix(a + ufl.inner(*arguments(V)) * ufl.dx, kind="sparse")
    assert A.getType() == ("mpiaij" if COMM.size > 1 else "seqaij")
    starts, columns, _ = A.getValuesCSR()
    x, rows = coordinates(V), np.arange(*A.getOwnershipRange()).repeat(np.diff(starts))
    assert np.linalg.norm(x[rows] - x[columns], axis=1).max(initial=0) < 2 + 2 * np.sqrt(2)
    assert A.getInfo()["nz_allocated"] == A.getInfo()["nz_used"]
    fl.assemble_matrix(A, a)
    assert integrations() == before + 1


@ranks
@pytest.mark.parametrize(
    ("make", "error_type", "words"),
    [
        (lambda u, v: Peridynamic(0), ValueError, "horizon must be a positive"),
        (lambda u, v: Fractional(0.5, horizon=np.nan), ValueError, "horizon must be a positive"),
        (lambda u, v: Peridynamic(np.inf), ValueError, "finite horizon"),
        (lambda u, v: Peridynamic("1"), TypeError, "real number"),
        (lambda u, v: fl.nonlocal_form(u, v, Peridynamic(1, 4)), ValueError, "below 4"),
        (lambda u, v: fl.nonlocal_form(u, v, Peridynamic(1), tol=1e-10), ValueError, "a horizon"),
        (lambda u, v: fl.bond_form(u, v, Peridynamic(1)), ValueError, "2 components"),
        (
            lambda u, v: fl.nonlocal_form(u, v, Peridynamic(1), exterior=fl.Ball(3)),
            ValueError,
            "does not take a Ball",
        ),
        (
            lambda u, v: fl.assemble_matrix(fl.fractional_laplacian(u, v, 0.5), kind="sparse"),
            ValueError,
            "needs a finite horizon",
        ),
        (
            lambda u, v: fl.assemble_matrix(fl.nonlocal_form(u, v, Radial(lambda r: r < 0.3))),
            ValueError,
            "pass that r as horizon",
        ),
    ],
)
def test_bad_input(make, error_type, words):
    with pytest.raises(error_type, match=words):
        make(*arguments(space(*rectangle(3, 3))))


@ranks
def test_cells_too_thin_for_the_round_off_are_refused():
    with pytest.raises(ValueError, match="so thin that round-off"):
        matrix(grid([0, 3e-4, 0.5, 1], [0, 0.5, 1]), Peridynamic(0.4), tol=1e-8)


@ranks
def test_a_matrix_that_would_not_fit_is_refused_before_any_work():
    V = space(*line(np.linspace(0, 1, 100_000)))
    with pytest.raises(
        MemoryError, match=r"sparse matrix of 100,000 dofs and about [89][.0-9]*e\+09"
    ):
        fl.assemble_matrix(fl.nonlocal_form(*arguments(V), Peridynamic(0.7)), kind="sparse")


def volume_of_pairs(corner, width, horizon):
    """That of the x in the unit cube and the y in a cube beyond its face x₀ = 1, if they interact.

    Along each axis the density of y − x is a trapezium. The first axis is integrated exactly.
    """
    middles = (np.arange(2000) + 0.5) / 2000 * (1 + width)
    steps = [start - 1 + middles for start in corner[1:]]
    density = np.minimum(np.minimum(middles, middles[::-1]), width) * (1 + width) / 2000
    room = np.sqrt(np.maximum(horizon**2 - sum(step**2 for step in np.ix_(*steps)), 0))
    room -= corner[0] - 1
    result = (np.maximum(room, 0) ** 2 - np.maximum(room - width, 0) ** 2) / 2
    for _ in steps:
        result = result @ density
    return result


@ranks
@pytest.mark.parametrize(("dim", "tol"), [(2, 1e-4), (3, 1e-3)])
def test_an_island_that_the_horizon_just_reaches(dim, tol):
    """The function that is 1 on it has its energy from a few slivers, and no error cancels."""
    rng, cube = np.random.default_rng(0), grid if dim == 2 else box
    for _ in range(3):
        corner, width, horizon = np.append(rng.uniform(1.8, 1.9), rng.random(dim - 1)), 0.1, 1.0
        land = cube(*[np.linspace(0, 1, 2)] * dim)
        points, cells = sample_meshes.join(land, cube(*corner[:, None] + [0, width]))
        kernel = Radial(np.ones_like, singularity=0, horizon=horizon)
        K, one = matrix((points, cells), kernel, tol=tol, exterior="none"), points[:, 0] > 1
        exact = volume_of_pairs(corner, width, horizon)
        assert K[np.ix_(one, one)].sum() == pytest.approx(exact, rel=tol / 2, abs=0)


def test_a_heavy_solid_that_the_horizon_just_reaches():
    """The pairs between the two cubes have the mean of their weights, a million."""
    corner, width, tol = np.array([1.85, 0.3, 0.6]), 0.1, 1e-3
    land = box(*[np.linspace(0, 1, 2)] * 3)
    V = space(*sample_meshes.join(land, box(*corner[:, None] + [0, width])))
    weight, u = fem.Function(fem.functionspace(V.mesh, ("DG", 0))), fem.Function(V)
    weight.interpolate(lambda x: np.where(x[0] < 1, 2e6 - 1, 1))
    u.interpolate(lambda x: 1.0 * (x[0] > 1.5))
    kernel = Radial(np.ones_like, singularity=0, horizon=1.0)
    form = fl.nonlocal_form(u, u, kernel, tol=tol, exterior="none", weight=weight)
    energy = COMM.allreduce(fl.assemble_scalar(form)).real
    assert energy == pytest.approx(1e6 * volume_of_pairs(corner, width, 1.0), rel=tol / 2)
