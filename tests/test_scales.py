"""The default solvers are accurate also where parts of a problem differ widely in size."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh

import dolfinx_fraclap as fl

from .support import COMM, arguments, disc_space, p1, values

pytestmark = [pytest.mark.ranks, pytest.mark.filterwarnings("error::UserWarning")]
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def constant(V, value):
    return fem.Constant(V.mesh, default_scalar_type(value))


@pytest.mark.parametrize("size", [1e5, 1e9])
def test_a_large_field_does_not_spoil_a_small_one(size):
    V = disc_space(0.25)
    (u, v), (p, q) = arguments(V), arguments(Q := p1(V.mesh))
    a, L = fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx
    blocks = [[a, None], [None, ufl.inner(p, q) * ufl.dx]]
    small, _ = fl.LinearProblem(blocks, [L, ufl.inner(constant(V, size), q) * ufl.dx]).solve()
    assert values(small) == pytest.approx(values(fl.LinearProblem(a, L).solve()), abs=1e-6)

    def cubic(w):
        return fl.fractional_laplacian(w, v, 0.5) + ufl.inner(100 * w**3 - 10, v) * ufl.dx

    alone, small, large = fem.Function(V), fem.Function(V), fem.Function(Q)
    fl.NonlinearProblem(cubic(alone), alone).solve()
    F = [cubic(small), ufl.inner(large - constant(V, size), q) * ufl.dx]
    fl.NonlinearProblem(F, [small, large]).solve()
    assert values(small) == pytest.approx(values(alone), abs=1e-6)


@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize("data", [0, 1])
def test_a_penalty_gives_the_solution_with_the_dirichlet_condition(kind, data):
    V = p1(mesh.create_unit_square(COMM, 12, 12))
    (u, v), g = arguments(V), fem.Function(V)
    g.interpolate(lambda x: data * x[0])
    a, L = fl.fractional_laplacian(u, v, 0.7, exterior="none"), ufl.conj(v) * ufl.dx
    dofs = fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.499)
    exact = fl.LinearProblem(a, L, bcs=[fem.dirichletbc(g, dofs)], petsc_options=DIRECT).solve()
    penalised = fl.LinearProblem(
        a + 1e9 * ufl.inner(u, v) * ufl.ds, L + 1e9 * ufl.inner(g, v) * ufl.ds, kind=kind
    )
    assert values(penalised.solve()) == pytest.approx(values(exact), abs=2e-6)


def test_a_large_far_value_is_only_added():
    data = fl.create_with_collar(COMM, "disc", 0.25, 0.25)
    u, v = arguments(V := p1(data.mesh))
    a, L = fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx
    low, high = (fl.LinearProblem(a, L, bcs=[data.exterior_bc(V, g)]).solve() for g in (0, 1e5))
    assert values(high) - 1e5 == pytest.approx(values(low), abs=2e-6)


def test_an_obstacle_is_solved_from_a_distant_guess():
    """The guess's residual is so large that a relative tolerance is met early."""
    V = disc_space(0.2)
    v, lower, solutions = ufl.TestFunction(V), fem.Function(V), []
    lower.interpolate(lambda x: 0.5 - 2 * (x[0] ** 2 + x[1] ** 2))
    for guess in (0, 1e3):
        w = fem.Function(V)
        w.x.array[:] = guess
        F = fl.fractional_laplacian(w, v, 0.5) + ufl.inner(w**3, v) * ufl.dx
        solutions.append(values(fl.NonlinearProblem(F, w, bounds=(lower, None)).solve()))
    assert solutions[1] == pytest.approx(solutions[0], abs=1e-6)


def test_a_field_that_stays_inaccurate_is_reported():
    """With one iteration allowed, only the large field can be solved for."""
    V = disc_space(0.25)
    (u, v), (p, q) = arguments(V), arguments(p1(V.mesh))
    blocks = [[fl.fractional_laplacian(u, v, 0.5), None], [None, ufl.inner(p, q) * ufl.dx]]
    loads = [ufl.conj(v) * ufl.dx, ufl.inner(constant(V, 1e9), q) * ufl.dx]
    with pytest.warns(UserWarning, match="still inaccurate"):
        fl.LinearProblem(blocks, loads, petsc_options={"ksp_max_it": 1}).solve()


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_eigenvalues_scale_and_may_be_zero(kind):
    u, v = arguments(V := disc_space(0.1))
    a, m, c = fl.fractional_laplacian(u, v, 0.5), ufl.inner(u, v) * ufl.dx, constant(V, 1)
    plain = fl.EigenProblem(a, m, kind=kind).solve(3)[0]
    for c.value in (1e-12, 1e12):
        assert fl.EigenProblem(c * a, m, kind=kind).solve(3)[0] / c.value == pytest.approx(plain)
    c.value = plain[0]
    shifted = fl.EigenProblem(a - c * m, m, kind=kind).solve(3)[0]
    assert shifted == pytest.approx(plain - plain[0], abs=1e-9)
    assert np.isclose(plain[0], 2.006119033, rtol=0.02)
