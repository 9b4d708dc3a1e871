"""Data beyond the domain: a collar, and a constant far value."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

from ..support import COMM, arguments, disc_space, integrate, p1, values

pytestmark = pytest.mark.ranks


def solve(V, bcs, load=1.0, s=0.5):
    u, v = arguments(V)
    return fl.LinearProblem(
        fl.fractional_laplacian(u, v, s), ufl.inner(load, v) * ufl.dx, bcs=bcs
    ).solve()


def on_circle(V, data, where=lambda x: True):
    g = fem.Function(V)
    g.interpolate(data)
    return fem.dirichletbc(
        g, fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.hypot(x[0], x[1]), 1) & where(x))
    )


@pytest.mark.parametrize("far", [0, -4])
def test_exact_solution_with_exterior_data(far):
    exact, sizes, errors = fl.JacobiSolution(0.6), [0.24, 0.12], []
    for h in sizes:
        data = fl.create_with_collar(COMM, "disc", h, 1.0)
        data.mesh.geometry.x[:] /= 2
        V = p1(data.mesh)
        uh = solve(V, [data.exterior_bc(V, lambda x: exact(x) + far)], exact.factor, exact.s)
        error = uh - far - exact(ufl.SpatialCoordinate(data.mesh))
        errors.append(integrate(error**2 * ufl.dx(1, subdomain_data=data.cell_tags)) ** 0.5)
    assert errors[1] < 5e-3 and fl.observed_orders(sizes, errors) > 1.4


def test_far_value_shifts_the_solution():
    V = disc_space(0.25)
    shifted = solve(V, [on_circle(V, lambda x: 0 * x[0] + 5)])
    assert values(shifted) == pytest.approx(values(solve(V, [])) + 5, abs=1e-6)


def test_round_off_on_the_boundary_is_zero():
    V = disc_space(0.25)
    noisy = solve(V, [on_circle(V, lambda x: np.sin(np.pi * np.hypot(x[0], x[1]) ** 2))])
    assert values(noisy) == pytest.approx(values(solve(V, [])), abs=1e-7)


@pytest.mark.parametrize(
    ("data", "where"),
    [(lambda x: x[0], lambda x: True), (lambda x: 1 + 0 * x[0], lambda x: x[0] > 0)],
)
def test_data_on_the_boundary_alone_are_refused(data, where):
    V = disc_space(0.25)
    with pytest.raises(ValueError, match="collar"):
        solve(V, [on_circle(V, data, where)])


def test_condition_on_another_space_is_refused():
    V = disc_space(0.4)
    with pytest.raises(ValueError, match="another space"):
        solve(V, [on_circle(p1(V.mesh), lambda x: 0 * x[0])])


@pytest.mark.parametrize(("domain", "areas"), [("square", (4, 5)), ("lshape", (3, 6))])
def test_collar_surrounds_the_domain(domain, areas):
    data = fl.create_with_collar(COMM, domain, 0.3, 0.5, grading=1.5)
    dx = ufl.dx(data.mesh, subdomain_data=data.cell_tags)
    assert (integrate(1 * dx(1)), integrate(1 * dx(2))) == pytest.approx(areas)
