"""The code in the manual and in the docstrings runs, and gives the right numbers."""

import doctest
import re

import numpy as np
import pytest
import ufl
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gamma

import dolfinx_fraclap as fl

from .support import ROOT, integrate, run_python, values

FORMS = [
    "fractional_laplacian",
    "nonlocal_form",
    "product_form",
    "bond_form",
    "point_source",
    "Pairwise",
    "spectral_form",
    "white_noise",
    "GaussianField",
    "Convolution",
    "evaluate_operator",
]
PROBLEMS = [name for name in fl.__all__ if name.endswith("Problem")]
# The number that each example must show, in closed form. The eigenvalue is a published one.
KNOWN = {
    "fractional_laplacian": 4 * np.log(2) / np.pi,
    "nonlocal_form": 18 / np.e**2 - 2,
    "product_form": 2 + 2 / np.e**2,
    "bond_form": 8 - 6.4 / np.pi + 1 / (3 * np.pi),
    "Pairwise": 1 / (2 * np.pi),
    "point_source": 1,
    "spectral_form": np.pi / 2,
    "white_noise": 2,
    "evaluate_operator": np.log(3) / np.pi,
    "GaussianField": 2 / (1 + brentq(lambda w: w * np.tan(w) - 1, 0, 1.5) ** 2),
    "Convolution": 2 - 2 / np.e,
    "LinearProblem": np.pi / 2,
    "NonlinearProblem": np.pi / 2,
    "DiffusionProblem": np.pi / 2,
    "refine_boundary": np.pi / 2,
    "solve_adaptively": np.pi / 2,
    "EigenProblem": 1.1577738837,
}


def blocks(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.mark.parametrize("name", [*FORMS, *PROBLEMS, "refine_boundary", "solve_adaptively"])
def test_docstring_example(name):
    imports = {}
    exec(blocks("api.md")[0], imports)
    test = doctest.DocTestParser().get_doctest(getattr(fl, name).__doc__, imports, name, None, 0)
    shown = test.examples[-1].want.strip()
    assert shown == f"{KNOWN[name]:.{len(shown.partition('.')[2])}f}"
    assert doctest.DocTestRunner(verbose=False).run(test).failed == 0


def ellipse_peak(s, a=1, b=0.5):
    """The c for which c (1 − x²/a² − y²/b²)^s solves (−Δ)^s u = 1 in the ellipse."""
    symbol = quad(lambda t: (np.cos(t) ** 2 / a**2 + np.sin(t) ** 2 / b**2) ** s, 0, np.pi)[0]
    return np.pi / (4**s * gamma(1 + s) ** 2 * symbol)


def test_tutorial(tmp_path, monkeypatch, capsys):
    script, printed = blocks("tutorial.md", "text")
    (tmp_path / "ellipse.geo").write_text(script)
    monkeypatch.chdir(tmp_path)
    page = {}
    exec("\n".join(blocks("tutorial.md")), page)
    for picture in ("ellipse.png", "ellipse_orders.png"):
        assert (tmp_path / picture).stat().st_size > 10_000
    for s, uh in zip(page["orders"], page["solutions"], strict=True):
        x = uh.function_space.tabulate_dof_coordinates()
        centre = np.hypot(x[:, 0], x[:, 1]).argmin()
        assert values(uh)[centre].real == pytest.approx(ellipse_peak(s), rel=0.03)

    # The last section.
    exact = ellipse_peak(0.5) * np.pi * 0.5 / 1.5
    assert f"{exact:.5f}" in (ROOT / "docs" / "tutorial.md").read_text()
    assert 1 - integrate(page["uh"] * ufl.dx) / exact == pytest.approx(0.04, abs=0.005)
    assert 0 < 1 - page["integral"] / exact < 2e-4
    # Another version of gmsh may make a slightly different mesh.
    ours, shown = (
        re.search(r"∫u = (\S+),", text)[1] for text in (capsys.readouterr().out, printed)
    )
    assert float(ours) == pytest.approx(float(shown), rel=1e-3)


def test_adaptivity_page():
    page = {}
    exec("\n".join(blocks("adaptivity.md")), page)
    assert page["result"].met and page["result"].estimate <= 1e-3
    assert not page["best"].met and page["best"].history[-1].dofs <= 500


def test_horizons_page():
    page = {}
    exec(blocks("api.md")[0] + blocks("horizons.md")[0], page)
    x = page["V"].tabulate_dof_coordinates()[:, 0]
    assert page["uh"].x.array == pytest.approx(x**2, abs=2e-3)


def test_the_pre_crack_opens_nearly_as_far_as_its_grips():
    page = {}
    exec(blocks("api.md")[0] + blocks("horizons.md")[1], page)
    x, lifts = page["W"].tabulate_dof_coordinates(), page["opened"].x.array[1::2].real
    mouth, ligament = (
        np.ptp(lifts[np.hypot(x[:, 0] - at, x[:, 1] - 0.5) < 1e-9]) for at in (0, 0.75)
    )
    assert mouth == pytest.approx(0.02, rel=0.1) and ligament < 1e-3


def test_problems_page():
    page = {}
    exec(blocks("api.md")[0] + blocks("problems.md")[0], page)
    found = fl.LinearProblem(page["a"], ufl.inner(page["x"][0], page["v"]) * ufl.dx).solve()
    assert values(page["uh"]) == pytest.approx(values(found), abs=1e-8)


def test_forms_page():
    page = {}
    exec(blocks("api.md")[0] + blocks("forms.md")[0], page)
    for _ in range(150):
        page["old"].x.array[:] = page["problem"].solve().x.array
    assert integrate(page["old"] * ufl.dx) == pytest.approx(1, abs=0.01)  # of Green's function


def test_fields_page():
    page = {}
    exec(blocks("api.md")[0] + "\n".join(blocks("fields.md")), page)
    assert 0.7 < page["variances"].sum() / (2 * 3) < 1  # of the variance times the area


def test_spectral_page():
    page = {}
    exec(blocks("api.md")[0] + "\n".join(blocks("spectral.md")), page)
    assert integrate(page["uh"] * ufl.dx) == pytest.approx(0.0764802 * 2**3.5, rel=2e-3)
    assert fl.assemble_matrix(page["a"], kind="h2").getType() == "python"


def test_derivatives_page():
    page = {}
    exec(blocks("api.md")[0] + blocks("derivatives.md")[0], page)
    energy = fl.assemble_scalar(page["energy"])  # which is linear in the weight
    assert page["gradient"].array @ page["c"].x.array == pytest.approx(energy, rel=1e-5)


TERMINATED = """
import os
from tests.problems.test_checkpoints import decay, moments
problem, unbroken = decay(), decay()
if not Path(sys.argv[1]).exists() and MPI.COMM_WORLD.rank == 1:
    problem.solver.setMonitor(lambda *_: problem.t > 0.4 and os.kill(os.getpid(), signal.SIGTERM))
run_until(problem, 2, sys.argv[1])
run_until(unbroken, 2, sys.argv[1] + ".unbroken")
assert np.allclose(moments(problem), moments(unbroken), rtol=1e-7)
"""


def test_a_job_saves_when_it_is_terminated(tmp_path):
    code = blocks("api.md")[0] + blocks("cluster.md")[0] + TERMINATED
    runs = [run_python("-c", code, tmp_path / "run.h5", ranks=2, timeout=300) for _ in range(2)]
    assert [run.returncode for run in runs] == [3, 0], runs[0].stderr + runs[1].stderr


def test_media_page():
    page = {}
    exec(blocks("api.md")[0] + "\n".join(blocks("media.md")), page)
    for name in ("a", "b", "c"):
        assert fl.assemble_matrix(page[name]).isSymmetric(1e-12)
    x = page["W"].tabulate_dof_coordinates()[:, 0]
    assert page["exits"].x.array[abs(x).argmin()] == pytest.approx(0.5, abs=1e-4)


# A linear function is exact between the nodes, and a curved one shows any node that is misplaced.
SAVE = """
import dolfinx_fraclap as fl
for dim, create in enumerate([fl.create_interval, fl.create_disc, fl.create_ball], 1):
    u = fem.Function(fem.functionspace(create(MPI.COMM_WORLD, 0.3), ("Lagrange", 1)))
    u.interpolate(lambda x: 1 + 2 * x[0] - 3 * x[1] + 5 * x[2])
    for point in np.array([[0.3, 0.1, -0.2], [-0.5, -0.4, 0.1], [0, 0, 0]])[:, :dim]:
        assert abs(value_at(u, point) - 1 - point @ [2, -3, 5][:dim]) < 1e-12
    assert np.isnan(value_at(u, [1.5]))
    u.interpolate(lambda x: np.exp(x[0] + 0.7 * x[1] - 0.4 * x[2]))
    save(u, f"{name}{dim}")
"""
LOAD = """
for dim in (1, 2, 3):
    u = load(MPI.COMM_WORLD, f"{other}{dim}")
    x = u.function_space.tabulate_dof_coordinates().T
    assert abs(u.x.array - np.exp(x[0] + 0.7 * x[1] - 0.4 * x[2])).max() < 1e-12
"""


def test_point_values_and_saving_on_another_number_of_ranks(tmp_path, monkeypatch):
    page = "\n".join(blocks("results.md"))
    monkeypatch.chdir(tmp_path)
    exec(page + SAVE, {"name": "serial"})
    code = 'name, other = "parallel", "serial"\n' + page + SAVE + LOAD
    run = run_python("-m", "mpi4py", "-c", code, ranks=2, cwd=tmp_path, timeout=120)
    assert run.returncode == 0, run.stderr
    exec(page + LOAD, {"other": "parallel"})
