"""The operator at points, against closed forms and integrals along rays."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.integrate import quad
from scipy.special import gamma, roots_legendre

import dolfinx_fraclap as fl
from dolfinx_fraclap.integration.radial.profiles import fractional_constant
from dolfinx_fraclap.kernels import Fractional, Peridynamic, Radial, Tempered

from ..support import COMM, p1

ranks = pytest.mark.ranks


def pyramid(x):
    return np.maximum(1 - abs(x[:2]).max(axis=0), 0)


def interpolant(msh, formula=pyramid):
    u = fem.Function(p1(msh))
    u.interpolate(formula)
    return u


def crossed(count=12):
    return mesh.create_rectangle(
        COMM, [[-1, -1], [1, 1]], [count] * 2, diagonal=mesh.DiagonalType.crossed
    )


@ranks
@pytest.mark.parametrize("s", [0.05, 0.45, 0.95])
def test_a_hat(s):
    x = np.array([0.013, 0.5, 1 - 1e-7, 1.3, -40] + [0, 1] * (s < 0.5))  # it bends at the last two
    powers = abs(x[:, None] - [-1, 0, 1]) ** (1 - 2 * s) @ [1, -2, 1]
    exact = 4**s * gamma(s - 0.5) / (2 * gamma(1 - s) * gamma(-0.5)) * powers
    u = interpolant(mesh.create_interval(COMM, 64, [-1, 1]))
    assert fl.evaluate_operator(u, Fractional(s), x) == pytest.approx(exact, rel=1e-6)


def along_rays(x, kernel, horizon=np.inf, is_regional=False):
    """The operator on the pyramid in polar coordinates, in pieces between its kinks."""
    normals = np.array([[1, 0], [1, 0], [0, 1], [0, 1], [1, 1], [1, -1]])
    gaps = np.array([1, -1, 1, -1, 0, 0]) - normals @ x
    nodes, weights = roots_legendre(24)

    def on_ray(angle):
        direction = np.array([np.cos(angle), np.sin(angle)])
        kinks = gaps / (normals @ direction + 1e-300)
        end = min(horizon, kinks[:4][kinks[:4] > 0].min() if is_regional else 1e16)
        # Nearer to x, the rays in opposite directions cancel.
        ends = np.log(
            np.unique([*np.geomspace(1e-3, end, 40), *kinks[(kinks > 1e-3) & (kinks < end)]])
        )
        r = np.exp(ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2)
        differences = pyramid(x) - pyramid(x[:, None, None] + direction[:, None, None] * r)
        return np.diff(ends) @ (differences * kernel(r) * r * r) @ weights / 2

    corners = np.array([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]]) - x
    return quad(on_ray, -np.pi, np.pi, points=np.arctan2(*corners.T[::-1]), limit=200, epsabs=1e-8)[
        0
    ]


C = fractional_constant(2, 0.7)
KERNELS = {
    "power": (Fractional(0.7), lambda r: C * r**-3.4),
    "tempered": (Tempered(0.7, 3), lambda r: C * r**-3.4 * np.exp(-3 * r)),
    "horizon": (Peridynamic(0.5), lambda r: 8 / (np.pi * 0.5**4) + 0 * r),
    "narrow": (Radial(lambda r: 1e3 * np.exp(-30 * r * r)), lambda r: 1e3 * np.exp(-30 * r * r)),
}


@pytest.mark.parametrize("exterior", ["all", "none"])
@pytest.mark.parametrize("name", [pytest.param(n, marks=[ranks] * (n == "power")) for n in KERNELS])
def test_a_pyramid(name, exterior):
    kernel, formula = KERNELS[name]
    points = np.array([[0.31, 0.12], [0.5, 0], [-0.05, 0.99], *[[1.05, 0.2]] * (exterior == "all")])
    exact = [along_rays(x, formula, kernel.horizon, exterior == "none") for x in points]
    found = fl.evaluate_operator(interpolant(crossed(24)) + 7, kernel, points, exterior=exterior)
    assert found == pytest.approx(exact, abs=1e-5 * max(map(abs, exact)))


def test_the_apex_is_finite_below_a_half_and_is_named_from_there_on():
    u, s = interpolant(crossed()), 0.45
    reaches = quad(lambda t: np.cos(t) ** (2 * s), 0, np.pi / 4)[0]
    exact = 8 * fractional_constant(2, s) * reaches / (2 * s * (1 - 2 * s))
    assert fl.evaluate_operator(u, Fractional(s), [0, 0]) == pytest.approx([exact], rel=1e-6)
    with pytest.raises(ValueError, match=r"infinite at 2 point.* number 1, \(0.3, 0.3\)"):
        fl.evaluate_operator(u, Fractional(0.5), [[0.5, 0], [0.3, 0.3], [1, 0.1]])


@ranks
@pytest.mark.parametrize("s", [0.3, 0.8])
def test_a_ridge_in_space_acts_as_on_a_line(s):
    """Within the horizon, u depends on x₀ alone. The kernel's mean over a plane is known."""
    msh, delta = mesh.create_box(COMM, [[-1] * 3, [1] * 3], [6, 5, 4]), 0.8
    u, x = interpolant(msh, lambda x: abs(x[0])), [0.01, 0.15] + [0] * (s < 0.5)

    def on_line(t):
        return 2 * np.pi * (t ** (-1 - 2 * s) - delta ** (-1 - 2 * s)) / (1 + 2 * s)

    exact = [-2 * quad(lambda t, at=at: (t - at) * on_line(t), at, delta)[0] for at in x]
    kernel = Radial(lambda r: r ** (-3 - 2 * s), 3 + 2 * s, delta)
    found = fl.evaluate_operator(u, kernel, [[at, 0.1, 0] for at in x], exterior="none")
    assert found == pytest.approx(exact, rel=1e-3)


def test_a_vector_in_a_metric():
    msh, points = crossed(), np.array([[0.31, 0.12], [1.5, 0.2]])
    u = interpolant(msh)
    found = fl.evaluate_operator(
        ufl.as_vector([u, -2 * u]), Fractional(0.4, metric=4 * np.eye(2)), points
    )
    assert found == pytest.approx(
        np.outer(fl.evaluate_operator(u, Fractional(0.4), points), [1, -2]) / 2**2.8
    )


@ranks
def test_refusals():
    u, kernel = interpolant(msh := crossed(4)), Fractional(0.3)
    with pytest.raises(ValueError, match=r"point \(2, 0\) lies outside"):
        fl.evaluate_operator(u, kernel, [2, 0], exterior="none")
    with pytest.raises(ValueError, match="can jump"):
        fl.evaluate_operator(fem.Function(fem.functionspace(msh, ("DG", 0))), kernel, [0, 0])
    with pytest.raises(ValueError, match="boundary"):
        fl.evaluate_operator(interpolant(msh, lambda x: x[0]), kernel, [0, 0])
    with pytest.raises(TypeError, match="must be a Function"):
        fl.evaluate_operator(ufl.TrialFunction(u.function_space), kernel, [0, 0])
