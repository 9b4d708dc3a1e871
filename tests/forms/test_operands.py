"""Expressions as u and v, and UFL's transformations of nonlocal terms."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.fem import petsc
from scipy.spatial import KDTree
from ufl import dx, inner

import dolfinx_fraclap as fl

from ..support import COMM, arguments, coordinates, disc_space, entries, integrations, p1, values
from .test_twins import IS_COMPLEX, P1, P2, VECTOR_P1, function, mixed, real_only

KERNEL = fl.kernels.Fractional(0.4, horizon=0.9)


def a(u, v, **options):
    return fl.nonlocal_form(u, v, KERNEL, **options)


def scalar(form):
    return COMM.allreduce(fl.assemble_scalar(form))


def bump(x):
    return np.maximum(1 - x[0] ** 2 - x[1] ** 2, 0) * (1.2 + x[0])


def constant(V, value):
    return fem.Constant(V.mesh, default_scalar_type(value))


def dofs_at(W, part, V):
    """The global dof of a scalar part of W at each vertex of V, and so independent of our maps."""
    w = fem.Function(W)
    w.x.array[:] = np.arange(len(w.x.array)) + W.dofmap.index_map.local_range[0]
    w.x.scatter_forward()
    own = part(w).collapse()
    order = KDTree(coordinates(own.function_space)).query(coordinates(V))[1]
    return values(own).real.astype(int)[order]


@pytest.mark.ranks
@pytest.mark.parametrize("kind", ["dense", "h2", "sparse"])
def test_the_matrix_is_that_of_the_operands(kind):
    V = disc_space(0.45)
    W, x = mixed(V.mesh, P2, P1, P1), ufl.SpatialCoordinate(V.mesh)
    (_, u, p), (_, v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    plain = a(*arguments(V), exterior="none")
    factor = 2 + 1j if IS_COMPLEX else 2
    form = a(x[0] * u - p, factor * q, exterior="none") + a(p, (1 + x[1] ** 2) * v, exterior="none")
    before = integrations()
    A = fl.assemble_matrix(form, kind=kind)
    K, found = entries(fl.assemble_matrix(plain, kind=kind)), entries(A)
    assert integrations() == before + 1
    first, second = (np.eye(len(found))[dofs_at(W, lambda w, k=k: w.sub(k), V)] for k in (1, 2))
    X, Y = coordinates(V).T[:, :, None]
    expected = np.conj(factor) * second.T @ K @ (X * first - second)
    expected += ((1 + Y**2) * first).T @ K @ second
    assert found == pytest.approx(expected, abs=1e-12)
    assert np.concatenate(COMM.allgather(A.getDiagonal().array)) == pytest.approx(found.diagonal())
    adjoint = entries(fl.assemble_matrix(ufl.adjoint(form), kind=kind))
    assert adjoint == pytest.approx(expected.T.conj(), abs=1e-12)


@pytest.mark.ranks
@pytest.mark.parametrize("kind", ["dense", "h2", "sparse"])
def test_a_matrix_between_two_spaces(kind):
    V = disc_space(0.45)
    u, v = ufl.TrialFunction(fem.functionspace(V.mesh, VECTOR_P1)), ufl.TestFunction(V)
    form = a(u[1], v) + inner(u[0], v) * dx
    A = fl.assemble_matrix(form, kind=kind)
    fl.assemble_matrix(A, form)
    K, found = entries(fl.assemble_matrix(a(*arguments(V)), diag=0, kind=kind)), entries(A)
    M = petsc.assemble_matrix(fem.form(inner(*arguments(V)) * dx))
    M.assemble()
    is_inside = np.hypot(*coordinates(V).T) < 1 - 1e-9
    assert found[:, 1::2] == pytest.approx(2 * K, abs=1e-12)
    assert found[:, 0::2] == pytest.approx(2 * is_inside[:, None] * entries(M), abs=1e-12)


@pytest.mark.ranks
def test_a_space_with_another_numbering_shares_the_integrals():
    """Its two pieces float, and its third is not reached."""
    V = p1(fl.create_square(COMM, 0.25))
    other = mixed(V.mesh, P2, P1).sub(1).collapse()[0]
    side = function(
        fem.functionspace(V.mesh, ("DG", 0)), lambda x: np.sign(x[0]) * (abs(x[0]) > 0.3)
    )
    weight, found = fl.Pairwise(side, lambda a, b: 1.0 * (a * b > 0)), []
    forms = [a(*arguments(W), exterior="none", weight=weight) for W in (V, other)]
    before = integrations()
    for form in forms:
        (v, _), x = form.arguments(), ufl.SpatialCoordinate(V.mesh)
        mean = scalar(x[1] * ufl.max_value(ufl.real(side), 0) * dx) / scalar(
            ufl.max_value(ufl.real(side), 0) * dx
        )
        with pytest.warns(UserWarning, match="No term"):
            problem = fl.LinearProblem(form, inner((x[1] - mean) * (side + abs(side)), v) * dx)
        found.append(problem.solve())
        assert len(problem.A.getNullSpace().getVecs()) == 2
    assert integrations() == before + 1
    assert abs(scalar(inner(found[0] - found[1], found[0] - found[1]) * dx)) < 1e-14


@real_only
@pytest.mark.ranks
@pytest.mark.parametrize(
    "operand", [lambda u: u**2, lambda u: ufl.max_value(u - 0.4, 0) + abs(u - 2)]
)
def test_derivatives_are_those_of_the_energy(operand):
    V = disc_space(0.3)
    u, direction = function(V, bump), function(V, lambda x: bump(x) * x[1])
    energy = a(operand(u), operand(u))
    slope = ufl.derivative(energy, u)
    A, image = fl.assemble_matrix(ufl.derivative(slope, u)), fem.Function(V)
    A.mult(direction.x.petsc_vec, image.x.petsc_vec)

    def difference(value):
        shifts = (ufl.replace(value, {u: u + h * direction}) for h in (1e-5, -1e-5))
        return (scalar(next(shifts)) - scalar(next(shifts))) / 2e-5

    assert scalar(ufl.action(slope, direction)) == pytest.approx(difference(energy), rel=1e-6)
    curvature = difference(ufl.action(slope, direction))
    assert values(direction) @ values(image) == pytest.approx(curvature, rel=1e-6)


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_newton_converges_quadratically(kind):
    V = disc_space(0.2)
    u, old, v = function(V, bump), function(V, bump), ufl.TestFunction(V)
    problem = fl.NonlinearProblem(inner(u - old, v) * dx + 0.3 * a(u**3, v), u, kind=kind)
    problem.solver.setConvergenceHistory()
    problem.solve()
    norms = problem.solver.getConvergenceHistory()[0]
    norms = norms[norms > 1e-12] / norms[0]
    assert 3 < len(norms) < 7 and (norms[1:] < norms[:-1] ** 2).all()


@pytest.mark.ranks
def test_an_old_value_may_miss_the_boundary_value_by_little():
    """By round-off, or by less than tol of its variation. More is refused."""
    V = disc_space(0.3)
    (u, v), old = arguments(V), fem.Function(V)
    problem = fl.LinearProblem(*ufl.system(inner(u - old, v) * dx + 0.1 * a((u + old) / 2, v)))
    old.interpolate(bump)
    expected = values(problem.solve())
    old.interpolate(lambda x: bump(x) + 1e-7 * x[1])
    assert values(problem.solve()) == pytest.approx(expected, abs=1e-6)
    old.interpolate(lambda x: bump(x) + 1e-3 * x[1])
    with pytest.raises(ValueError, match="boundary"):
        problem.solve()


def test_parameters_follow_constants_and_replace():
    V = disc_space(0.35)
    u, (s, decay, width) = function(V, bump), (constant(V, each) for each in (0.6, 1, 0.4))
    one, two = (
        function(fem.functionspace(V.mesh, ("DG", 0)), lambda x, c=c: c + x[0]) for c in (1, 2)
    )

    def energy(s, decay, horizon, weight):
        kernel = fl.kernels.Tempered(s, decay, horizon)
        return fl.nonlocal_form(u, u, kernel, weight=fl.Pairwise(weight, np.minimum))

    form = energy(s / 2, decay**2, 2 * width, one)
    assert scalar(form) == pytest.approx(scalar(energy(0.3, 1, 0.8, one)), rel=1e-12)
    decay.value, width.value = 2, 0.3
    assert scalar(form) == pytest.approx(scalar(energy(0.3, 4, 0.6, one)), rel=1e-12)
    replaced = ufl.replace(form, {s: 0.8, width: s, one: two})
    assert scalar(replaced) == pytest.approx(scalar(energy(0.4, 4, 1.2, two)), rel=1e-12)
    for value, message in [(-1, "positive"), (np.inf, "finite|complex|real")]:
        width.value = value
        with pytest.raises((ValueError, TypeError), match=message):
            scalar(form)


def test_a_derivative_by_a_factor():
    V = disc_space(0.35)
    u, c = function(V, bump), ufl.variable(constant(V, 3))
    assert scalar(ufl.diff(c**2 * a(c * u, u), c)) == pytest.approx(27 * scalar(a(u, u)))


def test_a_number_as_an_operand():
    V = disc_space(0.35)
    u, one = function(V, bump), function(V, lambda x: 1 + 0 * x[0])
    product = lambda u, v: fl.product_form(u, v, fl.kernels.Radial(np.cos))  # noqa: E731
    expected = scalar(product(one, u))
    assert scalar(product(1, u)) == pytest.approx(expected)
    assert scalar(ufl.replace(product(one, u), {one: 2})) == pytest.approx(2 * expected)


@pytest.mark.ranks
def test_transformations_that_cannot_be_followed():
    V = disc_space(0.45)
    Q, x = fem.functionspace(V.mesh, ("DG", 0)), ufl.SpatialCoordinate(V.mesh)
    u, weight, s = (
        function(V, bump),
        function(Q, lambda x: 2 + x[0]),
        ufl.variable(constant(V, 0.5)),
    )
    energy, move = (
        fl.fractional_laplacian(u, u, s, weight=weight),
        fem.functionspace(V.mesh, VECTOR_P1),
    )
    by_weight = ufl.derivative(energy, weight, weight)
    for form, message in [
        (ufl.derivative(by_weight, weight, weight), "by its weight"),
        (ufl.diff(ufl.diff(energy, s), s), "twice"),
        (ufl.derivative(energy, x, fem.Function(move)), "by the coordinates"),
        (ufl.replace(energy, {weight: 2 * weight}), "DG0 Function"),
        (ufl.replace(energy, {u: weight}), "infinite energy"),
        (ufl.replace(energy, {u: ufl.sign(u)}), "can jump"),
        (ufl.replace(energy, {u: fem.Function(disc_space(0.45))}), "different meshes"),
        (ufl.algorithms.strip_variables(energy), "has removed"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            fl.assemble_scalar(form)


@pytest.mark.ranks
def test_operands_that_cannot_be_taken():
    V = disc_space(0.45)
    (u, v), w, W = arguments(V), fem.Function(V), mixed(V.mesh, P2, P1)
    for operand, message in [
        (ufl.conditional(ufl.real(w) > 0, u, 0), "max_value"),
        (ufl.sign(w), "can jump"),
        (u("+"), "restriction"),
        (ufl.TrialFunctions(W)[0], "linear in each cell"),
        (ufl.as_vector([u, u]), "one shape"),
        (ufl.as_vector([u, u])[ufl.i], "free index"),
        (np.ones(3), "UFL expression"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            a(operand, v)
    parts = ufl.MixedFunctionSpace(V, V.clone())
    (y, p), (z, q) = ufl.TrialFunctions(parts), ufl.TestFunctions(parts)
    for form, message in [
        (a(u + w, v), r"ufl\.system"),
        (a(u, v) - inner(w, v) * dx, r"ufl\.system"),
        (a(w, v) + inner(u, v) * dx, r"ufl\.system"),
        (a(u**2, v), "NonlinearProblem"),
        (a(u * u, v), "linear in"),
        (a(y, z) + a(p, q), "extract_blocks"),
    ]:
        with pytest.raises(ValueError, match=message):
            fl.LinearProblem(form, None)


@pytest.mark.ranks
def test_a_flux_that_cannot_act_is_named():
    u, v = arguments(disc_space(0.45))
    with pytest.warns(UserWarning, match='ds have no effect.*exterior="none"'):
        fl.LinearProblem(a(u, v), inner(1, v) * ufl.ds)


@pytest.mark.parametrize(("power", "fault"), [(0.5, "infinite"), (2, "zero")])
def test_a_degenerate_jacobian_is_named(power, fault):
    u = fem.Function(V := disc_space(0.45))
    v = ufl.TestFunction(V)
    with pytest.raises(RuntimeError, match=f"Jacobian is.* {fault}"):
        fl.NonlinearProblem(a(u**power, v) - inner(1, v) * dx, u).solve()
