"""Point sources."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl

from ..support import COMM, arguments, coordinates, integrate, p1, values

pytestmark = pytest.mark.ranks


def bent_quadrilaterals():
    msh = mesh.create_unit_square(COMM, 4, 4, mesh.CellType.quadrilateral)
    msh.geometry.x[:, 1] *= 1 + msh.geometry.x[:, 0]
    return msh


@pytest.mark.parametrize(
    ("create", "degree"),
    [
        (lambda: mesh.create_unit_square(COMM, 4, 4), 3),
        (lambda: mesh.create_unit_cube(COMM, 2, 2, 2), 1),
        (bent_quadrilaterals, 2),
    ],
)
def test_its_action_is_the_value_at_the_points(create, degree):
    """One is within a cell, one at a shared vertex, and one at a corner of the mesh."""
    V = fem.functionspace(msh := create(), ("Lagrange", degree))
    points = np.array([[0.31, 0.62, 0.2], [0.5, 0.75, 0.5], [0, 0, 0]])[:, : msh.geometry.dim]
    u, strengths = fem.Function(V), [2, -1, 5]
    u.interpolate(polynomial := lambda x: (1 + x[0] - 2 * x[1]) ** degree)
    found = integrate(ufl.action(fl.point_source(V, points, strengths), u))
    assert found == pytest.approx(strengths @ polynomial(points.T), rel=1e-12)


def test_a_force_on_a_part_of_a_mixed_space():
    msh = mesh.create_rectangle(COMM, [(1e-6, 1e-6), (1.001e-6, 1.001e-6)], (3, 3))
    parts = [basix.ufl.element("P", "triangle", 1, shape=shape) for shape in [(), (2,)]]
    w = fem.Function(W := fem.functionspace(msh, basix.ufl.mixed_element(parts)))
    w.sub(1).interpolate(lambda x: 1e9 * (x[:2] - 1e-6))
    L = fl.point_source(ufl.TestFunctions(W)[1], [1.0002e-6, 1.001e-6], [3, 4])
    assert integrate(ufl.action(L, w)) == pytest.approx(3 * 0.2 + 4, rel=1e-9)


def test_greens_function():
    """For s = ½ on (−1, 1) it is known in closed form."""
    V = p1(fl.create_interval(COMM, 0.004))
    green = fl.LinearProblem(fl.fractional_laplacian(*arguments(V), 0.5), fl.point_source(V, 0.3))
    (x,), found = coordinates(V).T, values(green.solve()).real
    x, found = (each[(abs(x - 0.3) > 0.1) & (abs(x) < 0.9)] for each in (x, found))
    exact = np.log((1 - 0.3 * x + np.sqrt((1 - x**2) * 0.91)) / abs(x - 0.3)) / np.pi
    assert found == pytest.approx(exact, rel=0.01)


def test_what_is_refused():
    V = p1(fl.create_lshape(COMM, 0.5))
    for points, strengths, message in [
        ([[0, 0], [1 + 1e-6, 1]], 1, r"\(1.000001, 1\) lies outside"),
        ([0.5, 0.5], 1, "outside"),
        ([-0.5, 0.5, 1], 1, "outside"),
        ([[0, np.nan]], 1, "finite"),
        ([[0], [0.5]], 1, "rows of 2"),
        ([[0, 0]], [1, 2], "strengths"),
    ]:
        with pytest.raises(ValueError, match=message):
            fl.point_source(V, points, strengths)
    with pytest.raises(TypeError, match="function space"):
        fl.point_source(V.mesh, [0, 0])
    if COMM.size > 1:
        with pytest.raises(ValueError, match="Every rank"):
            fl.point_source(V, [[0, 0]] if COMM.rank else np.empty((0, 2)))
