"""Each demo runs, draws its picture, and gives the right numbers."""

import runpy

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.special import erfcx
from scipy.stats import levy_stable

import dolfinx_fraclap as fl

from .support import ROOT, coordinates, disc_energy, integrate, values


@pytest.fixture
def run(folder, monkeypatch):
    def run_demo(name, picture=None):
        monkeypatch.chdir(folder)
        monkeypatch.setattr("sys.argv", [name, "--quick"])
        found = runpy.run_path(str(ROOT / "demos" / f"demo_{name}.py"))
        assert (folder / f"{picture or name}.png").stat().st_size > 10_000
        return found

    yield run_demo
    monkeypatch.undo()


def test_every_demo_has_a_test():
    for path in ROOT.glob("demos/demo_*.py"):
        assert path.stem.replace("demo_", "test_") in globals()


def test_first_solve(run):
    demo = run("first_solve")
    galerkin = disc_energy(0.5) - integrate(demo["uh"] * ufl.dx) / demo["exact"].factor
    assert demo["energy"] ** 2 == pytest.approx(galerkin, rel=1e-4)
    # The paper's errors, scaled from its 4,228 cells to our 2,944.
    assert (demo["l2"], demo["energy"]) == pytest.approx((0.0167 * 1.2, 0.135 * 1.095), rel=0.08)


def test_convergence(run):
    orders = run("convergence")["orders"]
    assert orders["uniform"][-1] == pytest.approx(0.5, abs=0.04)
    assert 0.75 < orders["graded"][-1] < 1


def test_paper(run):
    demo = run("paper", "paper_k2")
    for s, order in {0.1: 0.50, 0.5: 0.53, 0.9: 0.82}.items():  # from the reference matrix
        assert demo["constant"][s]["energy"].mean() == pytest.approx(order, abs=0.03)
    for s in (0.1, 0.5):
        assert demo["constant"][s]["l2"][-1] == pytest.approx(demo["PUBLISHED"][s][0], abs=0.05)
    for errors in demo["radii"].values():  # the paper's mesh has as many cells, but other ones
        assert errors == pytest.approx((0.0167, 0.135), rel=0.1)
    assert demo["jacobi"][0.25]["l2"][-1] == pytest.approx(0.75, abs=0.15)
    assert demo["growth"][0.75][-1] == pytest.approx(0.75, abs=0.1)
    assert 0.75 < demo["graded"][0.5]["energy"][-1] < 1


def test_eigenfunctions(run):
    demo = run("eigenfunctions")
    # Below the spectral operator's, by the concavity of the power.
    assert (demo["eigenvalues"] < demo["spectral"]).all()
    # Faber–Krahn: above that of the disc of the same area.
    assert demo["eigenvalues"][0] > 2.006119033 * (np.pi / 3) ** 0.5


def test_obstacle(run):
    demo = run("obstacle")
    gap, force = (values(demo["uh"]) - values(demo["obstacle"])).real, values(demo["force"]).real
    assert gap.min() > -1e-12 and force.min() > -1e-9 and abs(gap * force).max() < 1e-9
    assert (force > 1e-4).sum() > 20


def test_allen_cahn(run):
    demo = run("allen_cahn")
    assert (np.diff(demo["energies"]) < 0).all()
    assert values(demo["u"]).real.min() == pytest.approx(-1, abs=0.01)
    assert values(demo["u"]).real.max() == pytest.approx(1, abs=0.05)


def test_anomalous_diffusion(run, folder):
    masses = run("anomalous_diffusion")["masses"]
    assert np.log(masses[1.0][39] / masses[1.0][79]) == pytest.approx(3.275937536, rel=0.01)
    mittag_leffler = erfcx(3.275937536 * np.sqrt([1, 2]))  # the first mode has most of the mass
    assert masses[0.5][39] / masses[0.5][79] == pytest.approx(np.divide(*mittag_leffler), rel=0.005)
    assert (folder / "diffusion_alpha_0.5.xdmf").read_text().count("<Time ") == 81


def test_exterior_data(run):
    assert run("exterior_data")["largest"] < 5e-3


def test_coupled(run):
    demo = run("coupled")
    assert demo["produced"] == pytest.approx(np.pi / 30, rel=1e-4)
    assert demo["converted"] == pytest.approx(demo["produced"], rel=1e-6)


def test_three_dimensions(run):
    assert run("three_dimensions")["relative"] < 0.12


def test_kernels(run):
    demo = run("kernels")
    peaks = {name: values(u).real.max() for name, u in demo["times"].items()}
    assert peaks["fractional"] == pytest.approx(2 / np.pi, rel=0.01) and peaks["tempered"] > 3
    assert peaks["Gaussian"] == pytest.approx(1 / 4, rel=0.07)
    # Mercer: the trace is |Ω| k(0).
    assert demo["variances"].sum() == pytest.approx(np.pi, rel=0.005)


def test_accuracy(run, folder):
    errors = {name: np.array(runs)[:, 1] for name, runs in run("accuracy")["series"].items()}
    assert errors["uniform"][0] / errors["uniform"][1] == pytest.approx(2, rel=0.15)
    assert (errors["adaptive"] < [1e-2, 1e-3]).all()
    assert (folder / "layers.png").stat().st_size > 10_000


def test_horizon(run):
    demo = run("horizon")
    assert np.log2(demo["errors"][1] / demo["errors"][2]) == pytest.approx(2, abs=0.15)
    # The wave's symbol falls short of k² = 13 by the fraction k² δ² / 24.
    assert demo["errors"][2] == pytest.approx(13 * 0.15**2 / 24, rel=0.3)


def test_peridynamics(run):
    elastic, wide, narrow = run("peridynamics")["openings"].values()
    assert elastic < narrow < wide < 1.06 * elastic
    # In an infinite plate, the hole would open by three times the stretch of its diameter.
    assert 0.8 < elastic / (3 * 0.01 * 0.6) < 1


def test_two_materials(run):
    demo = run("two_materials")
    assert demo["middles"][-1] == pytest.approx(demo["local_middle"], rel=0.03)
    assert np.all(np.diff(abs(np.array(demo["middles"]) - demo["local_middle"])) < 0)


def test_varying_order(run):
    low, varying, high = run("varying_order")["integrals"].values()
    assert (low, high) == pytest.approx((disc_energy(0.2), disc_energy(0.8)), rel=0.03)
    assert varying == pytest.approx(disc_energy(0.5), rel=0.1)


def test_exit_probability(run):
    assert max(run("exit_probability")["errors"]) < 1e-3


def test_cahn_hilliard(run):
    demo = run("cahn_hilliard")
    assert np.ptp(demo["masses"]) < 1e-9 and (np.diff(demo["energies"]) < 0).all()
    c = values(demo["w"].sub(0).collapse()).real
    assert (c.min(), c.max()) == pytest.approx((-1, 1), abs=0.1)


def test_porous_medium(run):
    """In the end u is one profile times a number m, whose steps are m − m_before = −c dt m²."""
    demo = run("porous_medium")
    masses, steps = np.array(demo["masses"][-3:]), np.diff(demo["times"][-3:])
    rates = -np.diff(masses) / (steps * masses[1:] ** 2)
    assert rates[0] == pytest.approx(rates[1], rel=1e-3)


def test_optimal_control(run):
    """The state and the adjoint, solved for at once, give the same source."""
    demo = run("optimal_control")
    W = fem.functionspace(demo["msh"], ("Lagrange", 1, (2,)))
    w, test = fem.Function(W), ufl.TestFunction(W)
    u, p = w
    local = ufl.as_vector([u**3 + p / demo["alpha"], 3 * u**2 * p - u + demo["target"]])
    F = fl.fractional_laplacian(w, test, demo["s"]) + ufl.inner(local, test) * ufl.dx
    fl.NonlinearProblem(F, w).solve()
    error, f = demo["f"] + p / demo["alpha"], demo["f"]
    assert demo["dot"](error, error) < 1e-5 * demo["dot"](f, f)


def test_schroedinger(run):
    probability, centre, energy = np.transpose(run("schroedinger")["history"])
    assert np.ptp(probability) < 1e-7 and np.ptp(energy) < 1e-6
    # The speed is 1, less a little for the packet's sideways waves and for the time step.
    assert np.diff(centre) / 0.4 == pytest.approx(0.97, abs=0.02)


def test_exit_time(run):
    """Against particles that start at 0."""
    demo, random = run("exit_time"), np.random.default_rng(0)
    particles, total, dt = np.zeros(20_000), 0.0, 4e-3
    while len(particles):
        total += dt * len(particles) / 20_000
        jumps = levy_stable.rvs(2 * demo["s"], 0, size=len(particles), random_state=random)
        particles = particles + dt + dt ** (1 / (2 * demo["s"])) * jumps
        particles = particles[abs(particles) < 1]
    order = coordinates(demo["V"])[:, 0].argsort()
    rough, smooth = (values(demo[name]).real[order] for name in ("galerkin", "stabilised"))
    assert smooth[len(smooth) // 2] == pytest.approx(total, rel=0.02)
    turns = [np.count_nonzero(np.diff(np.sign(np.diff(T)))) for T in (rough, smooth)]
    assert turns[0] > 20 and turns[1] == 1


def test_eringen(run):
    demo = run("eringen")
    softening = demo["softening"]
    assert 1 < softening[0] < 1.1 and (np.diff(softening) > 0).all()
    assert softening[-1] == pytest.approx(1 / demo["xi"], rel=1e-3)


def test_neural_field(run):
    demo = run("neural_field")
    assert np.diff(demo["angles"]) / 20 == pytest.approx(demo["turn"], rel=0.05)


def test_density_filter(run):
    filtered = run("density_filter")["images"][1]
    assert filtered[3:12, 3:12] == pytest.approx(0.5, abs=0.01)
    assert filtered[19:21] == pytest.approx(1, abs=1e-9)


def test_darcy(run):
    demo = run("darcy")
    assert abs(demo["mean"]) < 3 * demo["error"] < 0.15


def test_spectral(run):
    assert run("spectral")["lowest"] == pytest.approx([2.006119, 2.404826], rel=2e-3)


def test_inverse(run):
    demo = run("inverse")
    assert demo["found"] == pytest.approx(demo["truth"], rel=0.05)


def test_long_run(run):
    demo = run("long_run")
    assert demo["amplitudes"] == pytest.approx(demo["exact"], rel=3e-3)
