"""Operands that jump between cells, or are of other elements, against one high Gauss rule."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem import petsc
from ufl import dx, grad, inner

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Peridynamic, Radial

from ..support import COMM, arguments, coordinates, entries, integrate, integrations, p1, values

pytestmark = pytest.mark.ranks
BELL = Radial(lambda r: np.exp(-4 * r * r))


def bell(x, y):
    return np.exp(-4 * ((x - y) ** 2).sum(axis=0))


def by_gauss(U, V, k, msh, degree=8):
    """The matrix of ∬ k(x, y) U(y)·V(x), for a smooth k."""
    Q = fem.functionspace(msh, basix.ufl.quadrature_element(msh.basix_cell(), degree=degree))

    def weighted(operand):
        (argument,) = ufl.algorithms.extract_arguments(operand)
        operand = ufl.replace(operand, {argument: ufl.TrialFunction(argument.ufl_function_space())})
        A = petsc.assemble_matrix(fem.form(inner(operand, ufl.TestFunction(Q)) * dx(degree=degree)))
        A.assemble()
        return entries(A.convert("dense")).real

    x = coordinates(Q).T
    kernel, places = k(x[:, :, None], x[:, None, :]), list(np.ndindex(U.ufl_shape))
    pairs = [(U[place], V[place]) if place else (U, V) for place in places]
    return sum(weighted(v).T @ kernel @ weighted(u) for u, v in pairs)


def distance(U, V, kernel, k, msh, kind="dense", degree=8):
    found = entries(fl.assemble_matrix(fl.product_form(U, V, kernel, tol=1e-5), kind=kind))
    exact = by_gauss(U, V, k, msh, degree)
    return np.linalg.norm(found - exact, 2) / np.linalg.norm(exact, 2)


def square(count, cell_type="triangle"):
    return mesh.create_unit_square(COMM, count, count, mesh.CellType[cell_type])


@pytest.mark.parametrize(
    ("trial", "test", "operand", "kind"),
    [
        (("DG", 0), ("P", 1), lambda u: u, "dense"),
        (("DG", 1), ("DG", 1), lambda u: u, "h2"),
        (("P", 2), ("P", 1), grad, "h2"),
        (("RT", 1), ("N1curl", 1), lambda u: u, "dense"),
    ],
)
def test_operands_that_are_linear_in_each_cell_are_exact(trial, test, operand, kind):
    msh = square(5)
    U, V = (fem.functionspace(msh, element) for element in (trial, test))
    u, v = operand(ufl.TrialFunction(U)), operand(ufl.TestFunction(V))
    assert distance(u, v, BELL, bell, msh, kind) < 2e-5


@pytest.mark.parametrize(("cell_type", "degree"), [("triangle", 2), ("quadrilateral", 1)])
def test_the_projection_of_other_elements_converges(cell_type, degree):
    def error(count):
        msh = square(count, cell_type)
        x = msh.geometry.x
        x[:, 0] += 0.3 / count * np.sin(1e3 * x[:, 1] + 700 * x[:, 0] ** 2)
        return distance(*arguments(fem.functionspace(msh, ("P", degree))), BELL, bell, msh)

    coarse, fine = error(4), error(8)
    assert fine < min(coarse / 3.5, 5e-3)


def test_the_diagonal_of_a_compressed_matrix_of_gradients():
    u, v = arguments(p1(square(4)))
    form = fl.product_form(grad(u), grad(v), BELL)
    found, exact = (fl.assemble_matrix(form, kind=k).getDiagonal() for k in ("h2", "dense"))
    assert found.array == pytest.approx(exact.array, rel=1e-4)


def test_twisted_hexahedra():
    msh = mesh.create_unit_cube(COMM, 3, 3, 3, mesh.CellType.hexahedron)
    msh.geometry.x[:, 0] += 0.1 * msh.geometry.x[:, 1] * msh.geometry.x[:, 2]
    assert distance(*arguments(fem.functionspace(msh, ("P", 1))), BELL, bell, msh, degree=5) < 2e-2


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_eringens_bar(kind):
    V, length, local = p1(mesh.create_unit_interval(COMM, 200)), 0.1, 0.3
    (u, v), kernel = arguments(V), Radial(lambda r: np.exp(-r / length) / (2 * length))
    a = local * inner(grad(u), grad(v)) * dx + (1 - local) * fl.product_form(
        grad(u), grad(v), kernel
    )
    held = fem.locate_dofs_geometrical(V, lambda x: x[0] == 0)
    bc = fem.dirichletbc(default_scalar_type(0), held, V)
    L = inner(ufl.SpatialCoordinate(V.mesh)[0], v) * ufl.ds
    problem, rate = fl.LinearProblem(a, L, bcs=[bc], kind=kind), 1 / (length * local**0.5)
    exact = 1 + 2 * (1 - local) / (local * rate * (1 / np.tanh(rate / 2) + rate * length))
    assert values(problem.solve()).real.max() == pytest.approx(exact, rel=1e-4)
    assert problem.solver.getIterationNumber() < 25


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_p0_converges_to_the_solution_on_the_interval(kind):
    """The error of ∫u falls like h."""
    exact, errors = fl.JacobiSolution(0.3, 0, 1), []
    for h in (0.02, 0.005):
        u, v = arguments(fem.functionspace(fl.create_interval(COMM, h), ("DG", 0)))
        a, L = fl.fractional_laplacian(u, v, 0.3), inner(exact.factor, v) * dx
        uh = fl.LinearProblem(a, L, kind=kind).solve()
        errors.append(1 - exact.factor * integrate(uh * dx) / exact.energy)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_eigenvalues_on_functions_with_jumps(kind):
    u, v = arguments(fem.functionspace(fl.create_interval(COMM, 0.01), ("DG", 1)))
    problem = fl.EigenProblem(fl.fractional_laplacian(u, v, 0.25), inner(u, v) * dx, kind=kind)
    assert 0 < problem.solve(1)[0][0] / 0.970165419 - 1 < 2e-4


def test_the_modes_of_a_covariance_on_quadrilaterals():
    """The kernel 1 has one mode, the constant, whose variance is the area."""
    u, v = arguments(fem.functionspace(square(6, "quadrilateral"), ("P", 2)))
    c = fl.product_form(u, v, Radial(lambda r: 1 + 0 * r))
    assert fl.EigenProblem(-c, inner(u, v) * dx).solve(1)[0] == pytest.approx([-1], rel=1e-5)


def test_a_regional_form_with_jumps_leaves_the_constant_free():
    Q = fem.functionspace(square(6), ("DG", 0))
    (u, v), x = arguments(Q), ufl.SpatialCoordinate(Q.mesh)[0]
    a = fl.nonlocal_form(u, v, Peridynamic(0.3), exterior="none")
    assert integrate(fl.LinearProblem(a, inner(x - 0.5, v) * dx).solve() * dx) == pytest.approx(
        0, abs=1e-9
    )
    with pytest.raises(ValueError, match="no solution"):
        fl.LinearProblem(a, inner(x, v) * dx).solve()


def test_a_time_step_with_jumps_conserves_mass_and_integrates_once():
    Q = fem.functionspace(square(6, "quadrilateral"), ("DG", 0))
    w, old, v = fem.Function(Q), fem.Function(Q), ufl.TestFunction(Q)
    old.interpolate(lambda x: 1 + (x[0] > 0.5))
    w.x.array[:], before = old.x.array, integrations()
    F = inner(w - old, v) * dx + 0.1 * fl.fractional_laplacian(w**2, v, 0.4, exterior="none")
    problem = fl.NonlinearProblem(F, w)
    problem.solve()
    assert integrate(w * dx) == pytest.approx(1.5, rel=1e-7) and np.ptp(values(w).real) < 0.95
    assert problem.solver.getIterationNumber() <= 5 and integrations() == before + 1


@pytest.mark.skipif(default_scalar_type != np.float64, reason="an energy of real functions")
def test_the_second_derivative_of_an_energy():
    V = fem.functionspace(square(4), ("P", 2))
    w, step = fem.Function(V), fem.Function(V)
    w.interpolate(lambda x: x[0] ** 2 + x[1])
    step.interpolate(lambda x: np.cos(3 * x[0]))
    strain = inner(grad(w), grad(w))
    F = ufl.derivative(fl.product_form(strain, strain, BELL), w)
    H, images = fl.assemble_matrix(ufl.derivative(F, w)), []
    H.mult(step.x.petsc_vec, exact := H.createVecLeft())
    for shift in (1e-4, -2e-4):
        w.x.array[:] += shift * step.x.array
        images.append(fl.assemble_vector(F).array.copy())
    assert (images[0] - images[1]) / 2e-4 == pytest.approx(exact.array, abs=1e-6 * exact.norm())


def test_a_constant_part_keeps_its_value_beyond_the_mesh():
    u = fem.Function(fem.functionspace(fl.create_interval(COMM, 0.5), ("DG", 0)))
    u.x.array[:] = 1
    energies = [fl.assemble_scalar(fl.fractional_laplacian(w, w, 0.3)) for w in (u, u + 5)]
    assert COMM.allreduce(energies[1]) == pytest.approx(COMM.allreduce(energies[0]))


def test_cells_without_a_weight_are_set_to_zero():
    Q = fem.functionspace(fl.create_interval(COMM, 0.1), ("DG", 0))
    (u, v), weight = arguments(Q), fem.Function(Q)
    weight.interpolate(lambda x: 1.0 * (x[0] < 0.5))
    a = fl.fractional_laplacian(u, v, 0.3, weight=fl.Pairwise(weight, np.minimum))
    with pytest.warns(UserWarning, match="No term of the form reaches"):
        uh = fl.LinearProblem(a, inner(weight, v) * dx).solve()
    assert np.array_equal(values(uh) != 0, values(weight) != 0)


def test_refusals():
    msh, boxes = square(2), square(2, "quadrilateral")
    u, v = arguments(Q := fem.functionspace(msh, ("DG", 0)))
    (order := fem.Function(Q)).x.array[:] = 0.3
    for message, make in {
        "linear in each cell": lambda: fl.nonlocal_form(*arguments(p1(boxes)), Fractional(0.3)),
        "an order that varies": lambda: fl.fractional_laplacian(u, v, order),
        "a continuous part": lambda: fl.assemble_matrix(
            fl.fractional_laplacian(u, arguments(p1(msh))[1], 0.3)
        ),
        "a quantity of a facet": lambda: fl.product_form(ufl.FacetNormal(msh)[0] * u, v, BELL),
    }.items():
        with pytest.raises(ValueError, match=message):
            make()

    def create_problem(data):
        u, v = arguments(fem.functionspace(data.mesh, ("DG", 0)))
        return fl.LinearProblem(fl.fractional_laplacian(u, v, 0.3), inner(1, v) * dx)

    with pytest.raises(ValueError, match="an operand that jumps between cells"):
        fl.solve_adaptively(create_problem, "interval", 1e-2)
