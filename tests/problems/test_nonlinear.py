"""NonlinearProblem."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.optimize import lsq_linear

import dolfinx_fraclap as fl

from ..support import COMM, arguments, disc_space, entries, gather, integrations, p1, values

pytestmark = pytest.mark.ranks
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def cubic(V, load=20):
    u, v = fem.Function(V), ufl.TestFunction(V)
    return fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u**3 - load, v) * ufl.dx, u


@pytest.mark.parametrize("options", [{}, DIRECT, DIRECT | {"pc_factor_mat_solver_type": "mumps"}])
def test_newton_converges_quadratically(options):
    F, u = cubic(disc_space(0.2))
    before, norms = integrations(), []
    problem = fl.NonlinearProblem(F, u, petsc_options=options)
    problem.solver.setMonitor(lambda snes, step, norm: norms.append(norm))
    assert problem.solve() is u
    last = np.log([norm for norm in norms if norm > 1e-11][-3:])
    assert (last[2] - last[1]) / (last[1] - last[0]) > 1.8
    first = values(u)
    assert values(problem.solve()) == pytest.approx(first)  # from the solution itself
    assert integrations() == before + 1


def test_semilinear_solution_with_exterior_data():
    exact = fl.JacobiSolution(0.5)
    data = fl.create_with_collar(COMM, "disc", 0.15, 1.0)
    data.mesh.geometry.x[:] /= 2
    V = p1(data.mesh)
    F, u = cubic(V, exact.factor + (1 + exact(ufl.SpatialCoordinate(data.mesh))) ** 3)
    expected = fem.Function(V)
    expected.interpolate(lambda x: 1 + exact(x))
    fl.NonlinearProblem(F, u, bcs=[data.exterior_bc(V, expected)]).solve()
    assert values(u) == pytest.approx(values(expected), abs=4e-3)


def test_own_jacobian_is_used():
    V = disc_space(0.3)
    (F, u), (du, v) = cubic(V, 1), arguments(V)
    expected = values(fl.NonlinearProblem(F, u).solve())
    u.x.array[:] = 0
    chord = fl.NonlinearProblem(F, u, J=fl.fractional_laplacian(du, v, 0.5))
    assert values(chord.solve()) == pytest.approx(expected, abs=1e-7)
    assert chord.solver.getIterationNumber() > 8


@pytest.mark.parametrize("options", [{}, DIRECT])
@pytest.mark.parametrize("sides", [(True, False), (False, True), (True, True)])
def test_obstacle_solves_the_quadratic_programme(sides, options):
    V = disc_space(0.2)
    (du, v), (u, lower, upper) = arguments(V), (fem.Function(V) for _ in range(3))
    lower.interpolate(lambda x: -0.1 + 0.05 * x[1])
    upper.x.array[:] = 0.15
    L = ufl.inner(3 * ufl.SpatialCoordinate(V.mesh)[0], v) * ufl.dx
    linear = fl.LinearProblem(fl.fractional_laplacian(du, v, 0.4), L)
    linear.solve()
    root = np.linalg.cholesky(entries(linear.A).real)
    limits = values(lower).real if sides[0] else -np.inf, 0.15 if sides[1] else np.inf
    expected = lsq_linear(
        root.T, np.linalg.solve(root, gather(V, linear.b.array).real), limits, "bvls"
    ).x

    bounds = lower if sides[0] else None, upper if sides[1] else None
    problem = fl.NonlinearProblem(
        fl.fractional_laplacian(u, v, 0.4) - L, u, bounds=bounds, petsc_options=options
    )
    for _ in range(2):
        assert values(problem.solve()) == pytest.approx(expected, abs=1e-7)
    assert abs(expected - values(linear.u)).max() > 0.1


def test_failures_leave_u_as_it_was():
    V = disc_space(0.3)
    (F, u), bound = cubic(V), fem.Function(V)
    u.x.array[:] = bound.x.array[:] = 0.5
    with pytest.raises(RuntimeError, match="DIVERGED_MAX_IT"):
        fl.NonlinearProblem(F, u, petsc_options={"snes_max_it": 1}).solve()
    with pytest.raises(ValueError, match="No value fits the bounds"):
        fl.NonlinearProblem(F, u, bounds=(bound, None)).solve()
    with pytest.raises(ValueError, match="does not depend on u"):
        fl.NonlinearProblem(F, bound)
    assert (u.x.array == 0.5).all()
