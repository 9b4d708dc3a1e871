"""Intervals and tetrahedra, against exact solutions. The reference matrix has a pole at s = ½."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from matplotlib.image import imread

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main

from ..support import COMM, arguments, figures, integrate, p1, values

# The first eigenvalue of the unit ball, by Rayleigh–Ritz in Jacobi functions.
FIRST = {1: {0.25: 0.970165419, 0.5: 1.157773884, 0.75: 1.597503546}, 3: {0.5: 2.754754742}}


@pytest.mark.ranks
def test_energy_order_in_1d(capfd):
    study = figures(capfd, "convergence", "interval", "--s", 0.5, "--h", 0.02, "--levels", 3)
    assert study["levels"][-1]["energy_order"] == pytest.approx(0.5, abs=0.01)


def test_energy_order_and_first_eigenvalue_in_3d():
    exact, cells, errors, excess = fl.JacobiSolution(0.5, dim=3), [], [], []
    for h in (0.36, 0.2):
        V = p1(fl.create_ball(COMM, h))
        u, v = arguments(V)
        a = fl.fractional_laplacian(u, v, 0.5)
        errors.append(
            fl.energy_error(fl.LinearProblem(a, ufl.inner(exact.factor, v) * ufl.dx).solve(), exact)
        )
        excess.append(
            fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx).solve(1)[0][0] / FIRST[3][0.5] - 1
        )
        cells.append(V.mesh.topology.index_map(3).size_global)
    sizes = np.array(cells) ** (-1 / 3)
    assert 0.5 < fl.observed_orders(sizes, errors)[0] < 0.7
    assert 0 < excess[1] < 0.03 and fl.observed_orders(sizes, excess)[0] > 1


@pytest.mark.ranks
@pytest.mark.parametrize(("s", "kind"), [(0.25, "dense"), (0.5, "h2"), (0.75, "h2")])
def test_first_eigenvalue_in_1d(capfd, s, kind):
    words = ["eigen", "interval", "--s", s, "--h", 0.02, "--grading", 2, "--n", 1, "--kind", kind]
    assert figures(capfd, *words)["eigenvalues"] == pytest.approx([FIRST[1][s]], rel=1e-4)


@pytest.mark.parametrize(
    ("domain", "h", "f"), [("interval", 0.05, "x"), ("ball", 0.5, "1 + z"), ("cube", 0.7, "x * y")]
)
def test_solve_and_draw(capfd, folder, domain, h, f):
    words = ["solve", domain, "--s", 0.5, "--h", h, "--f", f]
    words += ["--plot", folder / "u.png", "--output", folder / "u.xdmf"]
    dense, nested = (figures(capfd, *words, "--kind", kind) for kind in ("dense", "h2"))
    assert (
        nested["energy"] == pytest.approx(dense["energy"], rel=dense["tol"]) and dense["energy"] > 0
    )
    assert imread(folder / "u.png")[100:-100, 150:-150, :3].min() < 0.5


def test_limits_of_each_dimension(capfd):
    for words, message in [
        (["interval", "--f", "y"], "only x"),
        (["disc", "--f", "z"], "only x, y"),
        (["ball", "--tol", "1e-7"], "1e-06 and 0.01 in 3D"),
        (["cube", "--h", "0.01"], "5,000,000"),
    ]:
        assert main(["solve", *words, "--s", "0.5"]) == 2
        assert message in capfd.readouterr().err


@pytest.mark.parametrize(
    ("domain", "h", "measure", "rel"), [("interval", 0.05, 2, 1e-5), ("cube", 0.9, 8, 0.02)]
)
def test_ball_and_time_steps(domain, h, measure, rel):
    data = fl.create_with_ball(COMM, domain, h, fl.Ball(2.2))
    assert integrate(
        1 * ufl.dx(1, domain=data.mesh, subdomain_data=data.cell_tags)
    ) == pytest.approx(measure)
    V, results = p1(data.mesh), []
    u, v = arguments(V)
    for exterior in (data.ball, "all"):
        a = fl.fractional_laplacian(u, v, 0.3, exterior=exterior)
        problem = fl.DiffusionProblem(
            a, ufl.conj(v) * ufl.dx, fem.Function(V), dt=1, bcs=[data.exterior_bc(V)]
        )
        results.append(values(problem.step()))
    assert results[0] == pytest.approx(results[1], rel=rel)
