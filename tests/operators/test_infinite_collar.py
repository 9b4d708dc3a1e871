"""Data on the whole exterior."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.spatial import ConvexHull
from scipy.special import betainc, gamma

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.meshes.given import as_mesh_data

from .. import reference, sample_meshes
from ..support import (
    COMM,
    arguments,
    coordinates,
    figures,
    gather_mesh,
    integrate,
    p1,
    space,
    values,
)

ranks = pytest.mark.ranks


def solve(data, s, g, f=None, **options):
    V = p1(data.mesh)
    u, v = arguments(V)
    a, L = (
        fl.fractional_laplacian(u, v, s, **options),
        ufl.inner(fem.Function(V) if f is None else f, v) * ufl.dx,
    )
    return coordinates(V), values(fl.LinearProblem(a, L, bcs=[data.exterior_bc(V, g)]).solve())


@pytest.fixture(scope="module")
def interval():
    return fl.create_with_collar(COMM, "interval", 0.01, math.inf)


@pytest.mark.parametrize("s", [0.1, pytest.param(0.75, marks=ranks)])
def test_exit_probability(interval, s):
    x, u = solve(interval, s, lambda x: x[0] > 0)
    inner = abs(x[:, 0]) < 0.8
    assert u[inner] == pytest.approx(betainc(s, s, (1 + x[inner, 0]) / 2), abs=1e-3)


def test_data_that_fall_slowly_in_the_plane():
    s, data = 0.6, fl.create_with_collar(COMM, "square", 0.17, math.inf, s=0.6)
    r2 = ufl.dot(*[ufl.SpatialCoordinate(data.mesh)] * 2)
    f = 4**s * gamma(1 + s) / gamma(1 - s) * (1 + r2) ** (-1 - s)
    x, u = solve(data, s, lambda x: (1 + x[0] ** 2 + x[1] ** 2) ** (s - 1), f, tol=1e-4)
    inner = abs(x).max(axis=1) < 0.8
    assert u[inner] == pytest.approx((1 + (x[inner] ** 2).sum(axis=1)) ** (s - 1), abs=3e-3)


def test_data_may_grow_as_long_as_the_integral_is_finite(interval):
    x, u = solve(interval, 0.75, lambda x: 2 + x[0])
    assert u == pytest.approx(2 + x[:, 0], rel=1e-12, abs=1e-5)
    V = p1(interval.mesh)
    w, bc = fem.Function(V), interval.exterior_bc(V, lambda x: 2 + x[0])
    fl.NonlinearProblem(fl.fractional_laplacian(w, ufl.TestFunction(V), 0.75), w, bcs=[bc]).solve()
    assert values(w) == pytest.approx(2 + coordinates(V)[:, 0], rel=1e-12, abs=1e-5)
    for s, g in [(0.5, lambda x: x[0]), (0.75, lambda x: x[0] ** 2), (0.02, lambda x: x[0] > 0)]:
        with pytest.raises(ValueError, match=r"grow like \|x\|\^\(2s\).*a smaller s"):
            solve(interval, s, g)


def test_the_far_value_is_judged_by_its_effect():
    """The same step in the data is refused on a short collar, and has no effect on a long one."""

    def collar(width):
        ticks = np.append(np.linspace(0, 1, 20), np.geomspace(1.05, width, 60))
        V = space(*sample_meshes.line(np.append(-ticks[:0:-1], ticks)))
        tags = 1 * (abs(fem.functionspace(V.mesh, ("DG", 0)).tabulate_dof_coordinates()[:, 0]) < 1)
        cells = np.arange(len(tags), dtype=np.int32)
        return V.mesh, mesh.meshtags(V.mesh, 1, cells, tags.astype(np.int32))

    def g(x):
        return np.exp(-(x[0] ** 2)) + 1e-3 * (x[0] > 2.5)

    with pytest.raises(ValueError, match="a collar of infinite width takes any data"):
        solve(as_mesh_data(collar(3), 1), 0.75, g)
    assert 0 < solve(as_mesh_data(collar(100), 1), 0.75, g)[1].real.max() < 0.37


HOLED = sample_meshes.without(
    sample_meshes.rectangle(6, 6, 3e-4, 3e-4, (1, 2)),
    lambda x, y: np.maximum(abs(x - 1.00015), abs(y - 2.00015)) < 5e-5,
)


@ranks
@pytest.mark.parametrize(
    "sample",
    [
        sample_meshes.join(sample_meshes.line([0, 0.1, 0.3]), sample_meshes.line([1, 1.2, 1.3])),
        HOLED,
        sample_meshes.join(
            sample_meshes.lshape(0.5, 0.02), sample_meshes.rectangle(2, 2, at=(2, 0))
        ),
        sample_meshes.SOLIDS["notch"](),
    ],
    ids=["line", "hole", "islands", "solid"],
)
@pytest.mark.parametrize("width", [math.inf, 0.5])
def test_a_collar_round_a_users_mesh(sample, width):
    size, dim = np.ptp(sample[0], axis=0).max(), sample[0].shape[1]
    data = fl.create_with_collar(COMM, space(*sample).mesh, None, width * size, s=0.9)
    dx = ufl.Measure("dx", data.mesh, subdomain_data=data.cell_tags)
    assert integrate(1 * dx(1)) == pytest.approx(reference.measure(sample[0][sample[1]]).sum())
    # The only boundary that is left is a convex one, which the cells fill once.
    points, cells = gather_mesh(p1(data.mesh))
    outer = np.delete(points, reference.topology(cells)[2], axis=0)
    gaps = np.linalg.norm(outer[:, None] - sample[0], axis=2)
    assert gaps.min() > (1e3 if width == math.inf else 0.5) * size
    if dim > 1:
        assert reference.measure(points[cells]).sum() == pytest.approx(
            ConvexHull(outer).volume, rel=0.02
        )


def test_a_slit_is_refused():
    with pytest.raises(ValueError, match="could not fit a collar"):
        fl.create_with_collar(COMM, space(*sample_meshes.slit(4)).mesh, None, math.inf)


@ranks
def test_command_line(capfd, folder):
    words = ["solve", "interval", "--s", 0.3, "--h", 0.02, "--f", 0, "--exterior"]
    files = ["--output", folder / "u.xdmf", "--plot", folder / "u.png"]
    assert figures(capfd, *words, "x > 0", *files)["max"] == 1
    written = fl.read_mesh(COMM, folder / "u.xdmf").mesh
    assert abs(written.geometry.x).max(initial=0) <= 2
    # Each Gaussian is constant on the boundary, and only the first would be so beyond it too.
    sizes = [figures(capfd, *words, g)["cells"] for g in ("exp(-min(x^2, 1))", "exp(-x^2)")]
    assert sizes[0] == 100 < sizes[1]
    assert main([*map(str, words), "x"]) == 2
    assert "no solution" in COMM.bcast(capfd.readouterr().err)
