"""DiffusionProblem."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem
from scipy.special import erfcx, gamma

import dolfinx_fraclap as fl
from dolfinx_fraclap.problems.caputo import begin_history

from ..support import arguments, disc_space, integrate, integrations, values

pytestmark = pytest.mark.ranks


@pytest.fixture(scope="module")
def mode():
    """A form, its first eigenvalue and that eigenfunction."""
    u, v = arguments(disc_space(0.35))
    a = fl.fractional_laplacian(u, v, 0.4)
    (value,), (function,) = fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx).solve(1)
    return a, value, function


def mittag_leffler(alpha, z):
    if alpha == 0.5:
        return erfcx(-z)
    return sum(z**k / gamma(alpha * k + 1) for k in range(150))


@pytest.mark.parametrize("alpha", [1, 0.9, 0.5, 0.25])
def test_eigenfunction_decays_at_second_order(mode, alpha):
    a, value, function = mode
    before, errors = integrations(), []
    for steps in (10, 20):
        u = function.copy()
        problem = fl.DiffusionProblem(a, None, u, dt=0.5 / steps, alpha=alpha)
        for _ in range(steps):
            problem.step()
        errors.append(
            abs(
                values(u) - mittag_leffler(alpha, -value * problem.t**alpha) * values(function)
            ).max()
        )
    assert fl.observed_orders([2, 1], errors) == pytest.approx(2, abs=0.2)
    assert integrations() == before


@pytest.mark.parametrize("alpha", [1, 0.6])
def test_load_that_changes_keeps_second_order(mode, alpha):
    """The solution is (1 + t³) times the eigenfunction."""
    a, value, function = mode
    f, errors = fem.Constant(function.function_space.mesh, default_scalar_type(0)), []
    for steps in (10, 20):
        u = function.copy()
        L = ufl.inner(f * function, a.arguments()[0]) * ufl.dx
        problem = fl.DiffusionProblem(a, L, u, dt=1 / steps, alpha=alpha)
        for t in np.arange(1, steps + 1) / steps:
            f.value = 6 * t ** (3 - alpha) / gamma(4 - alpha) + value * (1 + t**3)
            problem.step()
        errors.append(abs(values(u) - 2 * values(function)).max())
    assert fl.observed_orders([2, 1], errors) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("alpha", [1, 0.5])
@pytest.mark.parametrize("stiffness", [3, 10, 1e2, 1e4])
def test_stiff_modes_do_not_ring(mode, alpha, stiffness):
    """Rough data are such modes. Crank–Nicolson would keep them, with alternating sign."""
    a, value, function = mode
    problem = fl.DiffusionProblem(
        a, None, function.copy(), dt=(stiffness / value) ** (1 / alpha), alpha=alpha
    )
    for _ in range(4):
        assert -0.04 < integrate(problem.step() * function * ufl.dx) < 1 / stiffness


@pytest.mark.parametrize("alpha", [0.02, 0.5, 0.98])
def test_history_of_fixed_size_is_the_whole_convolution(alpha):
    steps = np.arange(1, 3000)
    first, second = (np.cumprod(np.append(1, (steps - 1 - alpha) / steps / q)) for q in (1, 3))
    weights = 1.5**alpha * np.convolve(first, second)[: len(steps)]  # of ((1 − ζ)(3 − ζ)/2)^α
    w, history, found = np.sqrt(steps) + np.sin(steps), begin_history(alpha, np.zeros(1), 1), []
    for change in np.diff(w, prepend=0)[:, None]:
        rate, past = history.derivative(1)
        found.append((rate * change + past)[0])
        history = history.advanced(1, change)
    exact = np.convolve(weights, w)[: len(w)]
    assert found == pytest.approx(exact, abs=1e-6 * abs(exact).max())


def test_changing_u_restarts_or_is_refused(mode):
    a, _, function = mode
    u = function.copy()
    problem = fl.DiffusionProblem(a, None, u, dt=0.1)
    first = values(problem.step())
    u.x.array[:] = function.x.array
    assert values(problem.step()) == pytest.approx(first)
    problem = fl.DiffusionProblem(a, None, u, dt=0.1, alpha=0.5)
    problem.step().x.array[:] *= 2
    with pytest.raises(ValueError, match="whole past"):
        problem.step()


@pytest.mark.parametrize("options", [{"dt": 0}, {"dt": np.nan}, {"alpha": 0}, {"alpha": 1.5}])
def test_bad_step_or_order(mode, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        fl.DiffusionProblem(mode[0], None, mode[2].copy(), **{"dt": 0.1} | options)


@pytest.mark.parametrize("alpha", [0.9, 0.3])
@pytest.mark.parametrize("starts_smoothly", [True, False])
def test_a_load_that_is_not_smooth_keeps_second_order(mode, alpha, starts_smoothly):
    """The solution is t or t^α times the eigenfunction."""
    a, value, function = mode
    V, power, steps = function.function_space, 1 if starts_smoothly else alpha, 48
    f = fem.Constant(V.mesh, default_scalar_type(7))  # its value before the first step is not used
    L = ufl.inner(f * function, a.arguments()[0]) * ufl.dx
    problem = fl.DiffusionProblem(a, L, fem.Function(V), dt=1 / steps, alpha=alpha)
    for t in np.arange(1, steps + 1) / steps:
        f.value = gamma(1 + power) / gamma(1 + power - alpha) * t ** (power - alpha)
        f.value += value * t**power
        problem.step()
    assert values(problem.u) == pytest.approx(values(function), abs=0.05 / steps**2)


def amplitude(problem, function):
    return integrate(ufl.inner(problem.u, function) * ufl.dx)


@pytest.mark.parametrize("alpha", [1, 0.5])
def test_uneven_steps_keep_second_order(mode, alpha):
    (a, value, function), errors = mode, []
    for count in (8, 16):
        problem = fl.DiffusionProblem(a, None, function.copy(), dt=1, alpha=alpha)
        for dt in np.tile([0.2, 0.5, 0.3], count) / (2 * count):
            problem.step(dt)
        errors.append(
            abs(amplitude(problem, function) - mittag_leffler(alpha, -value * 0.5**alpha))
        )
    assert fl.observed_orders([2, 1], errors) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("alpha", [1, 0.5])
@pytest.mark.parametrize(
    "lengths",
    [
        [1e-9, *[0.02] * 25],
        [*[0.02] * 12, 1e-17, *[0.02] * 13],
        [*[0.02] * 12, *[1e-8] * 3, *[0.02] * 13],
    ],
)
def test_tiny_steps_do_no_harm(mode, alpha, lengths):
    a, value, function = mode
    problem = fl.DiffusionProblem(a, None, function.copy(), dt=1, alpha=alpha)
    for dt in lengths:
        problem.step(dt)
    assert amplitude(problem, function) == pytest.approx(
        mittag_leffler(alpha, -value * 0.5**alpha), abs=1e-3
    )


def test_the_history_keeps_its_size_over_fifteen_decades():
    times, history, sizes = np.geomspace(1e-9, 1e6, 600), begin_history(0.3, np.zeros(1), 1e-9), []
    for dt, change in zip(np.diff(times, prepend=0), np.diff(times**2, prepend=0), strict=True):
        history = history.for_step(dt)
        rate, past = history.derivative(dt)
        history = history.advanced(dt, change)
        sizes.append(len(history.values))
    assert rate * change + past == pytest.approx(2 * times[-1] ** 1.7 / gamma(2.7), rel=1e-3)
    assert max(sizes) <= sizes[0] + 1


def test_the_free_dofs_are_those_that_move(mode):
    a, _, function = mode
    problem = fl.DiffusionProblem(a, None, function.copy(), dt=0.1)
    owned = problem.step().x.array[: function.function_space.dofmap.index_map.size_local]
    assert np.array_equal(problem.free_dofs, np.flatnonzero(owned))
