"""Powers of local operators, against full eigendecompositions and sine series."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from scipy.spatial import ConvexHull
from ufl import dx, grad, inner

import dolfinx_fraclap as fl
from dolfinx_fraclap.operators.spectral.rational import fit_power

from .. import reference
from ..support import COMM, arguments, entries, integrate, p1, space, values

ranks = pytest.mark.ranks


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


def square(count=8, degree=2, cell_type="triangle", shape=()):
    msh = mesh.create_unit_square(COMM, count, count, mesh.CellType[cell_type])
    return fem.functionspace(msh, ("Lagrange", degree, shape))


def wave(V, m=1, n=1):
    """An eigenfunction of the square's Laplacian, and its eigenvalue."""
    x = ufl.SpatialCoordinate(V.mesh)
    return ufl.sin(m * np.pi * x[0]) * ufl.sin(n * np.pi * x[1]), np.pi**2 * (m * m + n * n)


def distance(u, exact):
    return (
        integrate(inner(u - exact, u - exact) * dx)
        / integrate(inner(exact, exact) * dx(u.function_space.mesh))
    ) ** 0.5


@given(st.floats(1e-6, 1 - 1e-6), st.floats(0.5, 16), st.floats(2, 10))
def test_the_rational_function_keeps_its_tol(theta, decades, digits):
    weights = fit_power(theta, 3.0, 3 * 10**decades, 10**-digits)
    x = np.geomspace(3, 3 * 10**decades, 9999)
    found = sum(weight / (x + shift) for shift, weight in weights.items())
    assert abs(found * x**theta - 1).max() < 1.01 * 10**-digits + 1e-14


def sphere():
    points = np.random.default_rng(0).normal(size=(60, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return space(points, ConvexHull(points).simplices)


def elasticity(u, v):
    return (inner(ufl.sym(grad(u)), ufl.sym(grad(v))) + 3 * inner(ufl.div(u), ufl.div(v))) * dx


def curl_curl(u, v):
    return inner(ufl.curl(u), ufl.curl(v)) * dx


OPERATORS = {
    "boxes": (
        lambda: square(4, 2, "quadrilateral"),
        lambda u, v: laplace(u, v) + inner(u, v) * ufl.ds,
    ),
    "sphere": (sphere, laplace),
    "free body": (lambda: square(5, 1, shape=(2,)), elasticity),
    "edges": (lambda: fem.functionspace(square(4).mesh, ("N1curl", 1)), curl_curl),
    "tiny units": (lambda: square(5, 1), lambda u, v: 1e-40 * (laplace(u, v) + inner(u, v) * dx)),
}


@pytest.mark.parametrize(
    ("name", "s"),
    [
        pytest.param("boxes", 0.3, marks=ranks),
        ("boxes", -1.4),
        ("boxes", 2),
        ("boxes", 0),
        pytest.param("sphere", 0.1, marks=ranks),
        ("free body", 1.25),
        ("edges", 0.5),
        ("tiny units", -0.5),
    ],
)
def test_the_matrix(name, s):
    u, v = arguments(OPERATORS[name][0]())
    operator = OPERATORS[name][1](u, v)
    A, M = (entries(fl.assemble_matrix(a)).real for a in (operator, inner(u, v) * dx))
    eigenvalues, vectors = eigh(A, M)
    is_null = eigenvalues < 1e-11 * eigenvalues[-1]
    form = fl.spectral_form(u, v, s, operator=operator, bcs=[], tol=1e-7)
    K = vectors.T @ entries(fl.assemble_matrix(form)).real @ vectors
    rest = np.ix_(~is_null, ~is_null)
    assert reference.spectral_error(K[rest], np.diag(eigenvalues[~is_null] ** s)) < 1e-7
    assert abs(K[is_null]).max(initial=0) < 1e-9 * K[rest].diagonal().min()


@ranks
@pytest.mark.parametrize(
    ("s", "reaction"), [(0.3, 0), (-0.6, 0), (1.6, 0), (0.8, 40), (2.5, 1e3), (-1, 0.1)]
)
def test_a_solve_takes_few_iterations(s, reaction):
    u, v = arguments(V := square(10, 3))
    f, value = wave(V, 1, 2)
    problem = fl.LinearProblem(
        fl.spectral_form(u, v, s) + reaction * (inner(u, v) * dx), inner(f, v) * dx
    )
    assert distance(problem.solve(), f / (value**s + reaction)) < 2e-3
    assert problem.solver.getIterationNumber() <= 25


@ranks
def test_eigenvalues_of_a_sum_of_powers():
    u, v = arguments(square(12))
    a = fl.spectral_form(u, v, 0.25) + 2 * fl.spectral_form(u, v, 0.75) + 0.1 * laplace(u, v)
    found, exact = fl.EigenProblem(a, inner(u, v) * dx).solve(3)[0], np.pi**2 * np.array([2, 5, 5])
    assert found == pytest.approx(exact**0.25 + 2 * exact**0.75 + 0.1 * exact, rel=1e-3)


@ranks
def test_time_steps_of_two_kinds():
    u, v = arguments(V := square())
    (f, value), start = wave(V), fem.Function(V)
    start.interpolate(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    old = start.copy()
    ours = fl.DiffusionProblem(fl.spectral_form(u, v, 0.4), None, start, dt=0.01)
    a, L = ufl.system(inner(u - old, v) * dx + 0.01 * fl.spectral_form((u + old) / 2, v, 0.4))
    crank_nicolson = fl.LinearProblem(a, L, u=old)
    for _ in range(10):
        ours.step(), crank_nicolson.solve()
    assert max(distance(w, np.exp(-0.1 * value**0.4) * f) for w in (start, old)) < 2e-3


@ranks
def test_a_nonlinear_operand():
    V = square()
    (f, value), u, v = wave(V), fem.Function(V), ufl.TestFunction(V)
    F = fl.spectral_form(u + u**3, v, 0.6) - value**0.6 * inner(f, v) * dx
    problem = fl.NonlinearProblem(F, u)
    problem.solve()
    assert integrate(inner(u + u**3 - f, u + u**3 - f) * dx) < 1e-5
    assert problem.solver.getIterationNumber() <= 7


@ranks
def test_a_mixed_system():
    msh = square().mesh
    parts = [basix.ufl.element("Lagrange", "triangle", degree) for degree in (2, 2)]
    W = fem.functionspace(msh, basix.ufl.mixed_element(parts))
    (y, p), (v, q), (f, value) = ufl.TrialFunctions(W), ufl.TestFunctions(W), wave(W)
    a = (
        fl.spectral_form(y, v, 0.5)
        + fl.spectral_form(p, q, 0.5)
        + (1e3 * inner(p, v) - inner(y, q)) * dx
    )
    problem = fl.LinearProblem(a, inner(f, q) * dx)
    assert distance(problem.solve().sub(0).collapse(), -1e3 / (value + 1e3) * f) < 2e-3
    assert problem.solver.getIterationNumber() <= 25


@ranks
def test_boundary_data_are_extended_harmonically():
    u, v = arguments(V := square())
    (f, value), g = wave(V), fem.Function(V)
    g.interpolate(lambda x: 1 + x[0] * x[1])
    bc = fem.dirichletbc(
        g, fem.locate_dofs_geometrical(V, lambda x: np.isclose(abs(x[:2] - 0.5).max(0), 0.5))
    )
    uh = fl.LinearProblem(fl.spectral_form(u, v, 0.5), inner(f, v) * dx, bcs=[bc]).solve()
    assert distance(uh, g + f / value**0.5) < 2e-4
    energy = COMM.allreduce(fl.assemble_scalar(fl.spectral_form(uh, uh, 0.5)))
    assert energy == pytest.approx(0.25 / value**0.5, rel=1e-3)
    with pytest.raises(ValueError, match="must have the value 0"):
        fl.assemble_matrix(fl.spectral_form(u, v, 0.5, bcs=[bc]))


@ranks
def test_a_free_boundary_leaves_a_constant():
    u, v = arguments(V := square())
    a, f = fl.spectral_form(u, v, 0.5, bcs=[]), ufl.cos(np.pi * ufl.SpatialCoordinate(V.mesh)[0])
    assert distance(fl.LinearProblem(a, inner(f, v) * dx).solve(), f / np.pi) < 1e-3
    with pytest.raises(ValueError, match="no solution"):
        fl.LinearProblem(a, inner(1, v) * dx).solve()
    with pytest.raises(ValueError, match="has a null space, so it has no power"):
        fl.assemble_matrix(fl.spectral_form(u, v, -0.5, bcs=[]))


@ranks
@pytest.mark.parametrize("options", [None, {"ksp_type": "preonly", "pc_type": "lu"}])
def test_a_sum_with_the_integral_operator(options):
    u, v = arguments(p1(fl.create_interval(COMM, 0.02)))
    forms, L = [fl.spectral_form(u, v, 0.5), fl.fractional_laplacian(u, v, 0.7)], inner(1, v) * dx
    found = values(fl.LinearProblem(forms[0] + forms[1], L, petsc_options=options).solve())
    load = fl.assemble_vector(L)
    load.ghostUpdate(addv=True, mode=True)
    image = sum(entries(fl.assemble_matrix(a)) for a in forms) @ found
    assert image[found != 0] == pytest.approx(
        np.concatenate(COMM.allgather(load.array))[found != 0], rel=1e-4
    )


def test_it_follows_its_constants_and_is_never_differentiated_in_silence():
    u, v = arguments(V := square(4))
    (f, _), (s, c) = wave(V), (fem.Constant(V.mesh, default_scalar_type(x)) for x in (0.5, 1))
    problem = fl.LinearProblem(
        fl.spectral_form(u, v, s, operator=c * laplace(u, v)), inner(f, v) * dx
    )
    problem.solve()
    s.value, c.value = 0.25, 3
    uh = problem.solve()
    assert distance(uh, f / (6 * np.pi**2) ** 0.25) < 0.02
    kappa = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    energy = fl.spectral_form(uh, uh, s, operator=kappa * inner(grad(u), grad(v)) * dx)
    with pytest.raises(ValueError, match=r"derivative .* by its operator's coefficient"):
        fl.assemble_vector(ufl.derivative(energy, kappa))
    with pytest.raises(ValueError, match="replaced a coefficient"):
        fl.assemble_scalar(ufl.replace(energy, {kappa: kappa.copy()}))


@ranks
@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda u, v: inner(u.dx(0), v) * dx, "not symmetric"),
        (lambda u, v: -30 * inner(u, v) * dx, "negative eigenvalue"),
        (lambda u, v: -1e5 * inner(u, v) * dx, "no positive energy"),
    ],
)
def test_an_operator_that_is_not_positive_is_refused(extra, message):
    u, v = arguments(square())
    with pytest.raises(ValueError, match=message):
        fl.assemble_matrix(
            fl.spectral_form(u, v, 0.5, operator=laplace(u, v) + extra(u, v)), kind="h2"
        )


def test_other_refusals():
    u, v = arguments(V := square(3))
    with pytest.raises(ValueError, match="continuous element"):
        fl.spectral_form(*arguments(fem.functionspace(V.mesh, ("DG", 1))), 0.5)
    with pytest.raises(ValueError, match="its operator's element"):
        fl.assemble_matrix(fl.spectral_form(*arguments(p1(V.mesh)), 0.5, operator=laplace(u, v)))
    with pytest.raises(TypeError, match="local UFL form"):
        fl.spectral_form(u, v, 0.5, operator=fl.spectral_form(u, v, 0.5))
    with pytest.raises(ValueError, match="no spectral_form"):
        fl.assemble_matrix(fl.spectral_form(u, v, 0.5), kind="sparse")

    def create_problem(data):
        u, v = arguments(p1(data.mesh))
        return fl.LinearProblem(fl.spectral_form(u, v, 0.5), inner(1, v) * dx)

    with pytest.raises(ValueError, match="error of spectral_form"):
        fl.solve_adaptively(create_problem, "interval", accuracy=1e-2)
