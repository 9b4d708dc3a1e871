"""The accuracy is met for every model, and for data that the first mesh does not see."""

import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import default_scalar_type, fem
from ufl import ds, dx, inner

import dolfinx_fraclap as fl

from .. import known_problems as known
from ..support import arguments, integrate, p1
from . import models

ranks = pytest.mark.ranks


def assert_met(case, accuracy):
    assert case.error(case.solve(accuracy, quiet=True)) <= accuracy


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: models.materials(1), id="materials", marks=ranks),
        pytest.param(models.orders, id="orders"),
        pytest.param(lambda: models.infinite_collar(1), id="infinite collar", marks=ranks),
        pytest.param(lambda: models.horizon_with_data(1, 0), id="horizon"),
        pytest.param(lambda: models.helmholtz(0.5, 20), id="indefinite"),
        pytest.param(lambda: models.coupled(1, 0.4, 1, in_blocks=False), id="mixed"),
        pytest.param(lambda: models.coupled(1, 0.7, 2, in_blocks=True), id="blocks", marks=ranks),
        pytest.param(lambda: models.porous(0.6), id="operand"),
        pytest.param(models.eigenvalue_with_drift, id="drift"),
    ],
)
def test_models_on_the_interval(make):
    assert_met(make(), 1e-4)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: models.materials(2), id="materials"),
        pytest.param(lambda: models.horizon_with_data(2, 1, has_bonds=True), id="bonds"),
        pytest.param(lambda: models.rough_load_in_ufl(0.5, "source"), id="source"),
    ],
)
def test_models_in_the_plane(make):
    assert_met(make(), 2e-2)


@pytest.mark.parametrize("seed", [*range(100, 105), pytest.param(105, marks=ranks)])
def test_random_bumps_jumps_and_sources(seed):
    if seed % 2 == 0 and default_scalar_type != np.float64:
        pytest.skip("FFCx cannot compare with the real part of a complex Constant")
    assert_met(models.rough_load(seed), 10.0 ** -(2 + seed % 3))


def test_an_interface_of_high_contrast_settles():
    """Each mesh moves the interface, and so changes the solution's energy a thousandfold."""

    def form(data, u, v):
        weight = models.on_cells(data, lambda x: np.where(abs(x[0] - 0.21) < 0.17, 1e3, 1))
        return fl.fractional_laplacian(u, v, 0.75, weight=fl.Pairwise(weight, np.minimum))

    case = models.with_form(form, "interval", None)
    coarse, fine = (integrate(case.solve(a, quiet=True).solution * dx) for a in (1e-3, 1e-5))
    assert coarse == pytest.approx(fine, rel=1e-3)


@ranks
def test_a_narrow_bump_in_an_obstacle_is_touched():
    def create_problem(data):
        V = p1(data.mesh)
        u, lower = fem.Function(V), fem.Function(V)
        lower.interpolate(lambda x: np.exp(-(((x[0] - 0.37) / 0.004) ** 2)) - 0.1)
        F = fl.fractional_laplacian(u, ufl.TestFunction(V), 0.6)
        return fl.NonlinearProblem(F, u, bounds=(lower, None))

    uh = fl.solve_adaptively(create_problem, "interval", 1e-3, quiet=True).solution
    highest = max(uh.function_space.mesh.comm.allgather(uh.x.array.real.max(initial=0)))
    assert highest == pytest.approx(0.9, rel=2e-2)


@ranks
def test_a_narrow_source_on_the_boundary_is_seen():
    """With no exterior, the constant is a test function, so ∫u is the whole load."""

    def create_problem(data):
        (u, v), (x, y) = arguments(p1(data.mesh)), known.position(data)
        a = fl.fractional_laplacian(u, v, 0.9, exterior="none") + inner(u, v) * dx
        source = 20 * ufl.exp(-(((x - 0.13) ** 2 + (y - 1) ** 2) / 0.01**2))
        return fl.LinearProblem(a, inner(1, v) * dx + inner(source, v) * ds)

    uh = fl.solve_adaptively(create_problem, "square", 1e-2, quiet=True).solution
    assert integrate(uh * dx) == pytest.approx(4 + 0.2 * np.sqrt(np.pi), rel=1e-2)


def test_an_eigenproblem_on_a_mixed_space():
    """Two equal fields that are coupled by c have the eigenvalues λ ± c."""

    def create_problem(data):
        element = basix.ufl.element("P", data.mesh.basix_cell(), 1)
        W = fem.functionspace(data.mesh, basix.ufl.mixed_element([element, element]))
        (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
        a = fl.fractional_laplacian(u, v, 0.5) + fl.fractional_laplacian(p, q, 0.5)
        coupling = 0.3 * (inner(u, q) + inner(p, v)) * dx
        return fl.EigenProblem(a + coupling, (inner(u, v) + inner(p, q)) * dx)

    found = fl.solve_adaptively(create_problem, "interval", 1e-4, n=2, quiet=True).solution[0]
    assert found == pytest.approx(known.EIGENVALUES[1, 0.5] + np.array([-0.3, 0.3]), rel=1e-4)


def test_an_eigenproblem_whose_mass_changes_sign():
    def create_problem(data):
        u, v = arguments(p1(data.mesh))
        m = known.position(data)[0] * inner(u, v) * dx
        return fl.EigenProblem(fl.fractional_laplacian(u, v, 0.75), m)

    K, M, _, _ = models.spectral_matrices(0.75, weight=lambda x: x)
    found = fl.solve_adaptively(create_problem, "interval", 1e-4, quiet=True).solution[0]
    assert found == pytest.approx(1 / scipy.linalg.eigvalsh(M, K)[-1], rel=1e-4)
