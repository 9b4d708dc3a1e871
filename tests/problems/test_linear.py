"""LinearProblem."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem
from petsc4py import PETSc

import dolfinx_fraclap as fl

from ..support import arguments, disc_energy, disc_space, entries, gather, integrate, values

pytestmark = pytest.mark.ranks


def unit_load(h=0.2, s=0.5, **options):
    u, v = arguments(disc_space(h))
    return fl.LinearProblem(fl.fractional_laplacian(u, v, s), ufl.conj(v) * ufl.dx, **options)


def direct_solution(problem, u):
    return np.linalg.solve(entries(problem.A), gather(u.function_space, problem.b.array))


@pytest.mark.parametrize("s", [0.2, 0.5])
def test_energy_error_falls_like_root_h(s):
    sizes = [0.16, 0.08, 0.04]
    errors = [(disc_energy(s) - integrate(unit_load(h, s).solve() * ufl.dx)) ** 0.5 for h in sizes]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ksp_type": "gmres", "pc_type": "none"},
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"ksp_type": "preonly", "pc_type": "cholesky"},
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        {"ksp_type": "preonly", "pc_type": "redundant"},
        {"pc_type": "bjacobi"},
    ],
    ids=str,
)
def test_solvers_agree_with_numpy(options):
    problem = unit_load(petsc_options=options)
    u = problem.solve()
    assert problem.solver.getType() == options.get("ksp_type", "cg")
    assert values(u) == pytest.approx(direct_solution(problem, u), abs=1e-6)
    assert not any(PETSc.Options().hasName(name) for name in options)


@pytest.mark.parametrize("prefix", [None, "mine_"])
def test_options_database_is_read_and_left_as_it_was(prefix):
    database = PETSc.Options(prefix)
    database["ksp_type"], database["ksp_max_it"] = "gmres", 7
    try:
        problem = unit_load(petsc_options_prefix=prefix, petsc_options={"ksp_max_it": 99})
        problem.solve()
        assert (problem.solver.getType(), problem.solver.getTolerances()[3]) == ("gmres", 99)
        assert database.getInt("ksp_max_it") == 7
    finally:
        del database["ksp_type"], database["ksp_max_it"]


def test_new_load_assembles_no_matrix():
    V = disc_space(0.2)
    (u, v), f = arguments(V), fem.Constant(V.mesh, default_scalar_type(1))
    problem = fl.LinearProblem(fl.fractional_laplacian(u, v, 0.5), ufl.inner(f, v) * ufl.dx)
    first = values(problem.solve())
    matrix, state = problem.A, problem.A.stateGet()
    f.value = -3
    assert values(problem.solve()) == pytest.approx(-3 * first)
    assert problem.A is matrix and matrix.stateGet() == state
    f.value = 0
    assert not values(problem.solve()).any()


@pytest.mark.parametrize(
    ("load", "options", "message"),
    [
        (1, {"ksp_max_it": 1}, "DIVERGED_(MAX_IT|ITS).*ksp_max_it"),
        (1, {"ksp_type": "preonly", "pc_type": "jacobi"}, "residual"),
        (np.nan, {}, "NaN"),
    ],
)
def test_failed_solve_raises_and_keeps_u(load, options, message):
    V = disc_space(0.2)
    (u, v), f, uh = arguments(V), fem.Function(V), fem.Function(V)
    f.interpolate(lambda x: np.where(x[0] > 0.7, load, 1.0))
    uh.x.array[:] = 7
    a, L = fl.fractional_laplacian(u, v, 0.5), ufl.inner(f, v) * ufl.dx
    with pytest.raises(RuntimeError, match=message):
        fl.LinearProblem(a, L, u=uh, petsc_options=options).solve()
    assert (uh.x.array == 7).all()


def test_an_explicit_nonlocal_term_constrains_the_boundary():
    """One explicit Euler step lets an eigenfunction decay by 1 − λ dt."""
    u, v = arguments(V := disc_space(0.25))
    m = ufl.inner(u, v) * ufl.dx
    (value,), (old,) = fl.EigenProblem(fl.fractional_laplacian(u, v, 0.5), m).solve(1)
    L, new = ufl.action(m, old) - 0.1 * fl.fractional_laplacian(old, v, 0.5), fem.Function(V)
    expected = pytest.approx((1 - 0.1 * value) * values(old), abs=1e-7)
    assert values(fl.LinearProblem(m, L).solve()) == expected
    assert values(fl.NonlinearProblem(ufl.action(m, new) - L, new).solve()) == expected


def test_the_load_may_be_compiled():
    u, v = arguments(disc_space(0.25))
    a, L = fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx
    doubled = fl.LinearProblem(np.array(2.0) * a, fem.form(2 * L)).solve()
    assert values(doubled) == pytest.approx(values(fl.LinearProblem(a, L).solve()))
    with pytest.raises(ValueError, match="test function of the matrix's space"):
        fl.LinearProblem(a, fem.form(ufl.conj(arguments(disc_space(0.3))[1]) * ufl.dx))
