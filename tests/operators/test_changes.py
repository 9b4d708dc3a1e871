"""What a kernel or a table reads is followed, and so is a matrix that its user has changed."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

import dolfinx_fraclap as fl

from ..sample_problems import linear, square
from ..support import COMM, arguments, coordinates, entries, p1, values

pytestmark = pytest.mark.ranks


def test_one_entry_of_a_large_table():
    V, table = p1(mesh.create_unit_interval(COMM, 700)), np.ones((700, 700))
    (u, v), tags = arguments(V), fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    tags.interpolate(lambda x: np.floor(700 * x[0]))

    def create_problem():
        weight = fl.Pairwise(tags, lambda a, b: table[a.real.astype(int), b.real.astype(int)])
        return fl.LinearProblem(
            fl.fractional_laplacian(u, v, 0.75, weight=weight), ufl.conj(v) * ufl.dx
        )

    problem = create_problem()
    before = values(problem.solve())
    table[3, 351] = table[351, 3] = 1e6
    assert values(problem.solve()) == pytest.approx(values(create_problem().solve()), abs=1e-7)
    assert abs(values(problem.u) - before).max() > 0.01


def test_a_parameter_of_a_users_kernel():
    (u, v), height = arguments(square()), [1.0]
    kernel = fl.kernels.Radial(lambda r: height[0] * np.exp(-9 * r))
    problem = fl.LinearProblem(fl.nonlocal_form(u, v, kernel), ufl.conj(v) * ufl.dx)
    before, height[0] = values(problem.solve()), 4
    assert values(problem.solve()) == pytest.approx(before / 4, rel=1e-5)


def test_axpy_on_a_problems_matrix():
    problem, solve = linear(square())
    expected = solve()
    problem.A.axpy(1, problem.A.copy())
    assert solve() == pytest.approx(expected, abs=1e-7)


def test_a_sparse_matrix_keeps_its_boundary_and_a_users_null_space_in_a_sum():
    u, v = arguments(p1(mesh.create_unit_interval(COMM, 30)))
    a, laplace = (
        fl.nonlocal_form(u, v, fl.kernels.Peridynamic(0.2)),
        ufl.inner(u.dx(0), v.dx(0)) * ufl.dx,
    )
    A = fl.assemble_matrix(a, kind="sparse")
    A.setNullSpace(own := PETSc.NullSpace().create(constant=True, comm=COMM))
    A.axpy(1, fl.assemble_matrix(a, kind="sparse"))
    fl.assemble_matrix(A, laplace)
    assert entries(A) == pytest.approx(entries(fl.assemble_matrix(2 * a + laplace)), abs=1e-3)
    assert A.getNullSpace() == own


def test_a_thin_collar_is_seen_on_a_fine_mesh():
    """Free dofs reach beyond the right end, where g = 1. Data beyond the horizon do not count."""
    V = p1(mesh.create_interval(COMM, 3200, [-2.1, 1.1]))
    (u, v), g, solutions = arguments(V), fem.Function(V), []
    a = fl.nonlocal_form(u, v, fl.kernels.Fractional(0.9, horizon=1.0), tol=1e-4)
    bcs = [fem.dirichletbc(g, fem.locate_dofs_geometrical(V, lambda x: abs(x[0]) > 1 - 1e-9))]
    for left in (0, 1):
        g.interpolate(lambda x, left=left: (x[0] > 0) + left * (x[0] < -2.05))
        uh = fl.LinearProblem(a, ufl.inner(fem.Function(V), v) * ufl.dx, bcs=bcs).solve()
        solutions.append(values(uh)[abs(coordinates(V)[:, 0]) < 1])
    assert solutions[0] == pytest.approx(solutions[1], abs=1e-5)
