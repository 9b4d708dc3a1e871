"""Multiplying an equation by any number changes nothing, and nor does a very short time step."""

import signal

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem

import dolfinx_fraclap as fl

from ..sample_problems import KINDS, forms, square
from ..support import COMM, arguments, disc_space, p1, values

pytestmark = [pytest.mark.ranks, pytest.mark.filterwarnings("error")]


def constant(V, value=1):
    return fem.Constant(V.mesh, default_scalar_type(value))


def assert_same_in_all_units(c, solve, units=(1e-52, 1e52)):
    expected = solve()
    for c.value in units:
        assert solve() == pytest.approx(expected, abs=1e-6 * abs(expected).max())


@pytest.mark.parametrize("medium", [False, True])
def test_one_equation(medium):
    V = p1(fl.create_interval(COMM, 0.008))
    (u, v), c, weight = (
        arguments(V),
        constant(V),
        fem.Function(fem.functionspace(V.mesh, ("DG", 0))),
    )
    weight.interpolate(lambda x: 1 + 9 * (x[0] > 0))
    m, upper = c * ufl.inner(u, v) * ufl.dx, fem.Function(V)
    upper.x.array[:] = 0.1

    def form(u):
        return c * fl.fractional_laplacian(u, v, 0.6, weight=weight if medium else None)

    def newton(bounds):
        w = fem.Function(V)
        F = form(w) + c * ufl.inner(9 * w**3 - 1, v) * ufl.dx
        return values(fl.NonlinearProblem(F, w, bounds=bounds).solve())

    a, L = form(u), c * ufl.conj(v) * ufl.dx
    for solve in (
        lambda: values(fl.LinearProblem(a, L).solve()),
        lambda: fl.EigenProblem(a, m).solve(2)[0],
        lambda: newton(None),
        lambda: newton((None, upper)),
    ):
        c.value = 1
        assert_same_in_all_units(c, solve)


def test_a_tiny_load():
    V = square()
    (a, _, L), c = forms(V), constant(V)
    problem = fl.LinearProblem(a, c * L)
    assert_same_in_all_units(c, lambda: values(problem.solve()) / c.value, (1e-170, 1e170))


@KINDS
@pytest.mark.parametrize("scaled", ["equation", "unknown"])
def test_one_part_of_a_system(kind, scaled):
    V = square()
    c, one = constant(V), constant(V)
    row, unit = (c, one) if scaled == "equation" else (one, c)

    def residuals(u, w):
        v, z = (ufl.TestFunction(each.ufl_function_space()) for each in (u, w))
        first = fl.fractional_laplacian(u, v, 0.5) + ufl.inner(5 * unit * w, v) * ufl.dx
        return first, row * (unit * fl.fractional_laplacian(w, z, 0.3)), v, z

    def solve():
        u, w = fem.Function(V), fem.Function(W)
        first, second, v, z = residuals(u, w)
        F = [first + ufl.inner(u**3 - 9, v) * ufl.dx, second - row * ufl.inner(u**2, z) * ufl.dx]
        fl.NonlinearProblem(F, [u, w], kind=kind).solve()
        (p, _), (q, _) = arguments(V), arguments(W)
        a = [
            [fl.fractional_laplacian(p, v, 0.5), ufl.inner(5 * unit * q, v) * ufl.dx],
            [-row * ufl.inner(p, z) * ufl.dx, row * unit * fl.fractional_laplacian(q, z, 0.3)],
        ]
        x, y = fl.LinearProblem(a, [ufl.conj(v) * ufl.dx, None], kind=kind).solve()
        return np.array([values(u), unit.value * values(w), values(x), unit.value * values(y)])

    W = V.clone()
    assert_same_in_all_units(c, solve)


def test_short_steps_give_the_change_in_u():
    """An eigenfunction decays like exp(−λt), also in a loop of the user's own."""
    V = disc_space(0.25)
    a, m, _ = forms(V)
    (value,), (mode,) = fl.EigenProblem(a, m).solve(1)
    steps, own = fl.DiffusionProblem(a, None, mode.copy(), dt=1e-9), mode.copy()
    loop = fl.LinearProblem(m + 1e-9 * a, ufl.action(m, own), u=own)
    for _ in range(10):
        steps.step()
        loop.solve()
    for u in (steps.u, own):
        change = (values(u) - values(mode)) / (-value * steps.t)
        assert change == pytest.approx(values(mode), abs=1e-4)


def test_large_data_beyond_the_horizon_do_not_count():
    for width, data in (
        (19, lambda x: np.where(abs(x[0]) < 2, x[0] ** 2, 1e30)),
        (np.inf, lambda x: x[0] ** 2),
    ):
        collar = fl.create_with_collar(COMM, "interval", h=0.05, width=width)
        (u, v), exact = arguments(V := p1(collar.mesh)), fem.Function(V)
        exact.interpolate(data)
        a, bcs = fl.nonlocal_form(u, v, fl.kernels.Peridynamic(0.2)), [collar.exterior_bc(V, data)]
        uh = fl.LinearProblem(a, ufl.inner(-2, v) * ufl.dx, bcs=bcs).solve()
        assert values(uh) == pytest.approx(values(exact), abs=1e-3)


def test_newton_reaches_zero_and_a_nearly_singular_soliton():
    V = p1(fl.create_interval(COMM, 0.004))
    u, v = fem.Function(V), ufl.TestFunction(V)
    u.interpolate(lambda x: 1 - x[0] ** 2)
    fl.NonlinearProblem(
        fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u**3 - u / 2, v) * ufl.dx, u
    ).solve()
    assert abs(values(u)).max() < 1e-15  # since 0.5 lies below the lowest eigenvalue
    V.mesh.geometry.x[:] *= 30
    u.interpolate(lambda x: 2 / (1 + x[0] ** 2))  # Benjamin and Ono's
    fl.NonlinearProblem(
        fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u - u**2, v) * ufl.dx, u
    ).solve()
    assert values(u).real.max() == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("problem_class", ["linear", "nonlinear", "eigen"])
def test_an_interrupt_within_petsc_leaves_the_problem_whole(problem_class):
    V = disc_space(0.1)
    (a, m, L), w, v = forms(V), fem.Function(V), ufl.TestFunction(V)
    problem = {
        "linear": lambda: fl.LinearProblem(a, L, kind="h2"),
        "nonlinear": lambda: fl.NonlinearProblem(
            fl.fractional_laplacian(w, v, 0.5) - L, w, kind="h2"
        ),
        "eigen": lambda: fl.EigenProblem(a, m, kind="h2"),
    }[problem_class]()
    pending = [signal.SIGINT] * (COMM.rank == 0)
    problem.solver.setMonitor(lambda *_: pending and signal.raise_signal(pending.pop()))

    def solve():
        return problem.solve(1)[0][0] if problem_class == "eigen" else values(problem.solve()).max()

    with pytest.raises(KeyboardInterrupt):
        solve()
    assert solve() == pytest.approx(2.006 if problem_class == "eigen" else 2 / np.pi, rel=0.02)
