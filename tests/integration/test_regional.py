"""The regional operator, which has no exterior, against independent values."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import quad
from scipy.spatial.distance import cdist

import dolfinx_fraclap as fl

from .. import sample_meshes
from ..support import (
    COMM,
    arguments,
    disc_space,
    integrate,
    p1,
    space,
    stiffness,
    values,
)
from .test_kernels import constant

NO_SOLUTION = "(?s)(?=.*integral 0)(?=.*no solution)"  # both, in either order


@pytest.mark.ranks
@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize("s", [0.2, 0.8])
def test_regional_energy_of_a_linear_function(s, kind):
    """The pairs at the offset z fill (1 − |z₁|)(1 − |z₂|) of the unit square."""
    points, cells = sample_meshes.rectangle(14, 14)
    K = stiffness(points, cells, s, kind=kind, exterior="none")

    def ray(angle):
        c, t, end = np.cos(angle), np.sin(angle), 1 / np.cos(angle)
        return sum(
            a * end ** (k - 2 * s) / (k - 2 * s) for k, a in ((2, 1), (3, -c - t), (4, c * t))
        )

    assert points[:, 0] @ K @ points[:, 0] == pytest.approx(
        2 * constant(2, s) * quad(ray, 0, np.pi / 4)[0], rel=1e-5
    )
    assert abs(K.sum(axis=1)).max() < 1e-12 * K.diagonal().max()


@pytest.mark.ranks
@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_regional_problems(kind):
    V = p1(fl.create_square(COMM, 0.13))
    (u, v), w = arguments(V), fem.Function(V)
    w.interpolate(lambda x: 3 + x[0] + x[1] ** 2)
    a, L = (fl.fractional_laplacian(first, v, 0.7, exterior="none") for first in (u, w))
    mean = integrate(w * ufl.dx) / 4
    problem = fl.LinearProblem(a, L, kind=kind)
    assert values(problem.solve()) == pytest.approx(values(w) - mean, abs=1e-4)
    assert problem.A.getNullSpace().test(problem.A) and problem.solver.getIterationNumber() <= 12
    with pytest.raises(ValueError, match=NO_SOLUTION):
        fl.LinearProblem(a, L + ufl.conj(v) * ufl.dx, kind=kind).solve()

    mass = ufl.inner(u, v) * ufl.dx
    fixed = fl.LinearProblem(a + mass, L + ufl.inner(w, v) * ufl.dx, kind=kind)
    assert (
        values(fixed.solve()) == pytest.approx(values(w), abs=1e-4) and not fixed.A.getNullSpace()
    )
    bc = fem.dirichletbc(w, fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.99))
    assert values(fl.LinearProblem(a, L, bcs=[bc], kind=kind).solve()) == pytest.approx(
        values(w), abs=1e-4
    )
    found = fl.EigenProblem(a, mass, kind=kind).solve(3)[0]
    assert abs(found[0]) < 1e-9 and found[1] == pytest.approx(found[2], rel=1e-3) and found[1] > 0.5


def gauss_on_cube(corner, width, count):
    """Points and weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    index = np.indices([count] * len(corner)).reshape(len(corner), -1).T
    return corner + width * (nodes[index] + 1) / 2, (width * weights[index] / 2).prod(axis=1)


@pytest.mark.parametrize(("dim", "tol"), [(2, 1e-5), (2, 1e-3), (3, 1e-3)])
@pytest.mark.parametrize("s", [0.02, 0.98])
def test_regional_energy_of_an_island(dim, tol, s):
    """The function that is 1 on it has the energy ∬ γ between two cubes, and no error cancels."""
    rng, cube = np.random.default_rng(0), sample_meshes.grid if dim == 2 else sample_meshes.box
    y, y_weights = gauss_on_cube(np.zeros(dim), 1, 16)
    for _ in range(12):
        corner, width = np.append(rng.uniform(1.5, 8), rng.random(dim - 1)), 0.02
        land = cube(*[np.linspace(0, 1, 3)] * dim)
        points, cells = sample_meshes.join(land, cube(*corner[:, None] + [0, width]))
        K, one = stiffness(points, cells, s, tol=tol, exterior="none"), points[:, 0] > 1
        x, x_weights = gauss_on_cube(corner, width, 4)
        exact = constant(dim, s) * x_weights @ cdist(x, y) ** (-dim - 2 * s) @ y_weights
        assert K[np.ix_(one, one)].sum() == pytest.approx(exact, rel=tol / 2, abs=0)


def test_regional_form_refuses_a_slit():
    with pytest.raises(ValueError, match="duplicate vertices"):
        fl.assemble_matrix(
            fl.fractional_laplacian(*arguments(space(*sample_meshes.slit(2))), 0.5, exterior="none")
        )


@pytest.mark.ranks
def test_regional_problem_without_a_solution():
    V = disc_space(0.3)
    u, v = arguments(V)
    a, L = fl.fractional_laplacian(u, v, 0.7, exterior="none"), ufl.conj(v) * ufl.dx
    with pytest.raises(ValueError, match=NO_SOLUTION):
        fl.LinearProblem(a, L).solve()
    with pytest.raises(RuntimeError, match="no solution"):
        fl.LinearProblem(a + ufl.inner(u.dx(0), v) * ufl.dx, L).solve()
