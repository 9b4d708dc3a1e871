"""The command sees its data between the mesh's points, also without --accuracy."""

import numpy as np
import pytest
import ufl
from scipy.integrate import quad

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.expression import Expression
from dolfinx_fraclap.cli.load import project
from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.meshes.given import as_mesh_data

from ..support import COMM, figures, integrate

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize(
    ("create", "text", "integral"),
    [
        (fl.create_interval, "abs(x) < 0.37", 0.74),
        (fl.create_square, "hypot(x, y) < 0.37", np.pi * 0.37**2),
        (fl.create_square, "exp(-(hypot(x, y) / 0.03)^2)", np.pi * 0.03**2),
        (fl.create_interval, "abs(x - 0.1)^-0.25", (0.9**0.75 + 1.1**0.75) / 0.75),
        (fl.create_interval, "(1 - x^2)^-0.5", np.pi),
    ],
)
def test_a_rough_load_is_integrated_to_the_accuracy(create, text, integral):
    load = project(as_mesh_data(create(COMM, 0.3)), Expression("--f", text), 1e-4)
    assert integrate(load * ufl.dx) == pytest.approx(integral, rel=1e-5)


def test_a_source_between_the_points_of_the_rule_is_found():
    data = as_mesh_data(fl.create_square(COMM, 0.3))
    load = project(data, Expression("--f", "hypot(x - 0.31, y) < 0.01"), None)
    assert integrate(load * ufl.dx) == pytest.approx(np.pi * 1e-4, rel=1e-3)


def test_a_load_without_an_integral_is_refused(capfd):
    assert main(["solve", "interval", "--s", "0.5", "--f", "1 / abs(x - 0.1234)"]) == 2
    assert "too singular to be integrated to 0.001 at (0.1234)" in COMM.bcast(
        capfd.readouterr().err
    )


def test_a_far_target_is_found(capfd):
    """For s = ½ on the interval, the Poisson kernel is known, and ∫u follows from it."""
    words = ["solve", "interval", "--s", 0.5, "--h", 0.02, "--exterior"]
    target = "1000 * (abs(x - 4) < 0.05)"
    with_target, without = (figures(capfd, *words, g)["energy"] for g in (target, "0"))
    exact = 1000 * quad(lambda y: y / np.sqrt(y**2 - 1) - 1, 3.95, 4.05)[0]
    assert with_target - without == pytest.approx(exact, rel=0.05)  # the collar's misfit


def test_convergence_lowers_tol_below_the_errors(capfd):
    words = ["convergence", "interval", "--s", 0.75, "--grading", 3, "--h", 0.02, "--levels", 4]
    result = figures(capfd, *words)
    assert result["tol"] < 1e-6
    assert result["levels"][-1]["energy_order"] == pytest.approx(2 - 0.75, abs=0.1)
    assert main([*map(str, words), "--tol", "1e-3"]) == 2
