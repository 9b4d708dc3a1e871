"""Exact solutions, error norms and orders."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import quad
from scipy.special import eval_jacobi, gamma

import dolfinx_fraclap as fl

from .. import sample_meshes
from ..support import arguments, disc_space, integrate, space, values


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
@pytest.mark.parametrize(("s", "k"), [(0.3, 0), (0.5, 1), (0.8, 4)])
def test_solution_load_and_energy(s, k, dim):
    exact = fl.JacobiSolution(s, k, dim)

    def on_axis(function, r):
        return function(np.outer(np.eye(dim)[0], r))

    r = np.linspace(0, 0.99, 9)
    jacobi = eval_jacobi(k, s, dim / 2 - 1, 2 * r**2 - 1)
    assert on_axis(exact, r) == pytest.approx((1 - r**2) ** s * jacobi)
    assert not on_axis(exact, [1 - 1e-16, 1.5]).any()
    sphere = 2 * np.pi ** (dim / 2) / gamma(dim / 2)
    energy, _ = quad(
        lambda r: (on_axis(exact, r) * on_axis(exact.load, r))[0] * r ** (dim - 1), 0, 1
    )
    assert exact.energy == pytest.approx(sphere * energy, rel=1e-6)

    # The definition of the operator, at the centre.
    constant = 4**s * s * gamma(s + dim / 2) / (np.pi ** (dim / 2) * gamma(1 - s))
    centre = on_axis(exact, 0)[0]
    inside, _ = quad(
        lambda r: (centre - on_axis(exact, r)[0]) / r ** (1 + 2 * s), 0, 1, epsrel=1e-6
    )
    assert on_axis(exact.load, 0)[0] == pytest.approx(
        constant * sphere * (inside + centre / (2 * s)), rel=1e-4
    )


@pytest.mark.ranks
def test_solution_in_a_form():
    exact, msh = fl.JacobiSolution(0.75, 2), disc_space(0.05).mesh
    x = ufl.SpatialCoordinate(msh)
    assert integrate(exact(x) * exact.load(x) * ufl.dx(degree=14)) == pytest.approx(
        exact.energy, rel=2e-3
    )


@pytest.mark.ranks
@pytest.mark.parametrize("s", [0.1, 0.7])
def test_l2_error_against_polar_quadrature(s):
    """On a fan the hat function of the centre is known in polar coordinates."""
    points, cells = sample_meshes.fan(7)
    points[0] = 0
    exact, uh = fl.JacobiSolution(s), fem.Function(space(points, cells))
    uh.interpolate(lambda x: np.hypot(x[0], x[1]) < 0.5)

    def ray(angle):
        edge = np.cos(np.pi / 7) / np.cos(angle)
        return quad(
            lambda r: ((1 - r * r) ** s - max(1 - r / edge, 0)) ** 2 * r,
            0,
            1,
            points=[edge],
            epsabs=1e-12,
        )[0]

    assert fl.l2_error(uh, exact) ** 2 == pytest.approx(14 * quad(ray, 0, np.pi / 7)[0], rel=1e-8)


@pytest.mark.ranks
def test_energy_error_obeys_pythagoras():
    V, exact = disc_space(0.15), fl.JacobiSolution(0.4, 1)
    (u, v), other, difference = arguments(V), fem.Function(V), fem.Function(V)
    assert fl.energy_error(other, exact) == pytest.approx(exact.energy**0.5)
    a = fl.fractional_laplacian(u, v, 0.4)
    uh = fl.LinearProblem(
        a, ufl.inner(exact.load(ufl.SpatialCoordinate(V.mesh)), v) * ufl.dx
    ).solve()
    other.interpolate(exact)
    difference.x.array[:] = other.x.array - uh.x.array
    apart = V.mesh.comm.allreduce(
        fl.assemble_scalar(fl.fractional_laplacian(difference, difference, 0.4))
    )
    assert fl.energy_error(other, exact) ** 2 == pytest.approx(
        fl.energy_error(uh, exact) ** 2 + apart.real, rel=1e-6
    )
    assert abs(values(difference)).max() > 1e-2


def test_energy_error_warns_when_tol_pollutes_it():
    exact, uh = fl.JacobiSolution(0.9), fem.Function(disc_space(0.1))
    uh.interpolate(exact)
    with pytest.warns(UserWarning, match="smaller tol"):
        fl.energy_error(uh, exact, tol=1e-2)


@pytest.mark.ranks
def test_energy_error_needs_a_function_within_the_ball():
    uh = fem.Function(space(*sample_meshes.rectangle(4, 4, 2, 2)))
    uh.x.array[:] = 1
    with pytest.raises(ValueError, match="outside the unit ball"):
        fl.energy_error(uh, fl.JacobiSolution(0.5))


def test_observed_orders():
    assert fl.observed_orders([1, 0.5, 0.1], [3, 0.75, 0.15]) == pytest.approx([2, 1])
    for sizes, errors in (([1], [1]), ([1, 2], [1, 0]), ([1, 1], [1, 2]), ([1, 2], [1, 2, 3])):
        with pytest.raises(ValueError, match="izes"):
            fl.observed_orders(sizes, errors)
