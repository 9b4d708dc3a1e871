"""Derivatives by the weight and by a kernel's parameters, against differences of values."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from ufl import dx, inner

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Matern, Peridynamic, Tempered

from ..support import COMM, arguments, p1, values

ranks = pytest.mark.ranks


def harmonic(a, b):
    return 2 * a * b / (a + b)


def function(msh, element, formula):
    u = fem.Function(fem.functionspace(msh, element))
    u.interpolate(formula)
    return u


def on_cells(msh, formula):
    return function(msh, ("DG", 0), formula)


def value(form):
    return COMM.allreduce(fl.assemble_scalar(form))


def pair(msh, element=("P", 1)):
    """Two functions that vanish on the boundary, one smooth and one rough."""
    phase = 1 + 2j if np.issubdtype(default_scalar_type, np.complexfloating) else 1
    dim = msh.topology.dim

    def wave(k):
        return lambda x: (
            np.prod(np.sin(np.pi * x[:dim]), axis=0) * (phase + np.cos(k * x[0] + x[1]))
        )

    return function(msh, element, wave(2)), function(msh, element, wave(40))


def square(count=20, cell_type="triangle"):
    return mesh.create_unit_square(COMM, count, count, mesh.CellType[cell_type])


def displacements(msh):
    u, v = pair(msh)
    return ufl.as_vector([u, u - v]), ufl.as_vector([v, 2 * u])


def varying(msh):
    return Fractional(on_cells(msh, lambda x: 0.3 + 0.4 * x[1]))


# The mesh, the operands, the form, the kernel and the form's options.
MODELS = {
    "plain": (square, pair, fl.nonlocal_form, lambda _: Fractional(0.7), {}),
    "line": (
        lambda: mesh.create_unit_interval(COMM, 300),
        pair,
        fl.nonlocal_form,
        lambda _: Fractional(0.2),
        {},
    ),
    "cube": (
        lambda: mesh.create_unit_cube(COMM, 5, 4, 4),
        pair,
        fl.nonlocal_form,
        lambda _: Fractional(0.5),
        {},
    ),
    "regional": (
        square,
        pair,
        fl.nonlocal_form,
        lambda _: Tempered(0.4, 3, metric=[[2, 1], [1, 1]]),
        {"exterior": "none"},
    ),
    "orders": (square, pair, fl.nonlocal_form, varying, {}),
    "horizon": (square, pair, fl.nonlocal_form, lambda _: Peridynamic(0.4, 1), {}),
    "bonds": (
        lambda: square(8),
        displacements,
        fl.bond_form,
        lambda _: Peridynamic(0.3),
        {"exterior": "none"},
    ),
    "jumps": (
        lambda: square(10),
        lambda msh: pair(msh, ("DG", 1)),
        fl.nonlocal_form,
        lambda _: Fractional(0.3),
        {},
    ),
    "product": (
        lambda: square(12, "quadrilateral"),
        pair,
        fl.product_form,
        lambda _: Matern(0.5, 0.3),
        {},
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[ranks] * (n in ("plain", "product"))) for n in MODELS]
)
def test_the_gradient_by_a_weight(name):
    create_mesh, create_operands, create_form, create_kernel, options = MODELS[name]
    msh = create_mesh()
    (u, v), kernel, tol = create_operands(msh), create_kernel(msh), 1e-3 if name == "cube" else 1e-5
    c, d = (
        on_cells(msh, lambda x: 1 + 9 * x[0]),
        on_cells(msh, lambda x: np.sin(70 * x[0] + 30 * x[1])),
    )
    form = create_form(u, v, kernel, weight=fl.Pairwise(c, harmonic), **options)
    gradient = fl.assemble_vector(ufl.derivative(form, c))
    found = COMM.allreduce(gradient.array @ d.x.array[: len(gradient.array)])

    closer = create_form(u, v, kernel, weight=fl.Pairwise(c, harmonic), tol=tol / 20, **options)
    centre, ends = c.x.array.copy(), []
    for step in (-0.003, 0.003):
        c.x.array[:] = centre + step * d.x.array
        ends.append(value(closer))
    assert abs(found - (ends[1] - ends[0]) / 0.006) < tol * COMM.allreduce(
        abs(gradient.array).sum()
    )


@pytest.mark.parametrize(
    ("combine", "least", "power"),
    [
        (None, 1e-12, 1),
        (np.minimum, 1e-3, 1),
        (np.maximum, 0, 1),
        (np.multiply, 0, 2),
        (harmonic, 1e-6, 1),
    ],
)
def test_eulers_identity_holds_at_kinks_zeros_and_contrasts(combine, least, power):
    u, v = pair(msh := square())
    c = on_cells(msh, lambda x: np.where(x[0] > 0.4, 3, least))
    form = fl.fractional_laplacian(u, v, 0.5, weight=fl.Pairwise(c, combine))
    assert value(ufl.derivative(form, c, c)) == pytest.approx(power * value(form), rel=2e-5)


def test_a_weight_that_is_nearly_zero_has_its_slope():
    u, _ = pair(msh := square(8))
    gradients = []
    for size in (1, 1e-12, 0):
        c = on_cells(msh, lambda x, size=size: np.where(x[0] > 0.4, 1, size))
        gradients.append(
            fl.assemble_vector(
                ufl.derivative(fl.fractional_laplacian(u, u, 0.5, weight=c), c)
            ).array
        )
    assert gradients[1] == pytest.approx(gradients[0], rel=1e-5)
    assert gradients[2] == pytest.approx(gradients[0], rel=1e-5)


@pytest.mark.parametrize(
    ("dim", "create_form", "at"),
    [
        pytest.param(
            2, lambda u, v, p, tol: fl.fractional_laplacian(u, v, p / 2, tol=tol), 1.9, marks=ranks
        ),
        (1, lambda u, v, p, tol: fl.fractional_laplacian(u, v, p, tol=tol), 0.05),
        (2, lambda u, v, p, tol: fl.nonlocal_form(u, v, Fractional(p, 0.3), tol=tol), 0.5),
        (
            2,
            lambda u, v, p, tol: fl.nonlocal_form(u, v, Tempered(p, 2), tol=tol, exterior="none"),
            0.7,
        ),
        (1, lambda u, v, p, tol: fl.nonlocal_form(u, v, Tempered(0.6, p), tol=tol), 4),
        (2, lambda u, v, p, tol: fl.product_form(u, v, Matern(1.5, p), tol=tol), 0.3),
    ],
)
def test_the_derivative_by_a_kernels_parameter(dim, create_form, at):
    u, v = pair(msh := square(10) if dim == 2 else mesh.create_unit_interval(COMM, 200))
    p = ufl.variable(fem.Constant(msh, default_scalar_type(at)))
    below, above = (value(create_form(u, v, at * (1 + step), 1e-9)) for step in (-2e-4, 2e-4))
    assert value(ufl.diff(create_form(u, v, p, None), p)) == pytest.approx(
        (above - below) / (4e-4 * at), rel=2e-5
    )


@ranks
@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_the_adjoints_gradient_of_a_misfit_has_a_remainder_of_second_order(kind):
    msh = square(16)
    (u, v), (data, _) = arguments(p1(msh)), pair(msh)
    c, d = (
        on_cells(msh, lambda x: 1 + 3 * (x[0] > 0.5)),
        on_cells(msh, lambda x: np.cos(9 * x[0] * x[1])),
    )
    order = fem.Constant(msh, default_scalar_type(0.6))
    s = ufl.variable(order)
    a = fl.fractional_laplacian(u, v, s, weight=fl.Pairwise(c, harmonic), tol=1e-7)
    problem = fl.LinearProblem(a, inner(20, v) * dx, kind=kind)
    uh = problem.solve()
    misfit = inner(uh - data, uh - data) / 2 * dx
    adjoint = fl.LinearProblem(ufl.adjoint(a), inner(data - uh, v) * dx, kind=kind).solve()
    energy, start, centre = a(adjoint, uh), value(misfit), c.x.array.copy()
    slope = (value(ufl.derivative(energy, c, d)) + 0.1 * value(ufl.diff(energy, s))).real
    remainders = []
    for step in (steps := 0.1 / 2 ** np.arange(4)):
        c.x.array[:], order.value = centre + step * d.x.array, 0.6 + 0.1 * step
        problem.solve()
        remainders.append(abs(value(misfit) - start - step * slope))
    assert fl.observed_orders(steps, remainders) == pytest.approx(2, abs=0.1)


def test_the_derivative_of_a_residual_by_the_order_is_a_vector():
    u, p = pair(msh := square(8))
    s, v = (
        ufl.variable(fem.Constant(msh, default_scalar_type(0.4))),
        ufl.TestFunction(u.function_space),
    )
    vector = fl.assemble_vector(ufl.diff(fl.fractional_laplacian(u, v, s), s))
    assert np.vdot(values(p), vector.array) == pytest.approx(
        value(ufl.diff(fl.fractional_laplacian(u, p, s), s))
    )


@ranks
def test_what_cannot_be_given_is_refused():
    u, _ = pair(msh := square(4))
    c, order = on_cells(msh, lambda x: 1.0 * (x[0] > 0.5)), on_cells(msh, lambda x: 0.5 + 0 * x[0])
    s, v = (
        ufl.variable(fem.Constant(msh, default_scalar_type(0.4))),
        ufl.TestFunction(u.function_space),
    )
    form = fl.fractional_laplacian(u, u, s, weight=c)
    root = fl.fractional_laplacian(u, u, s, weight=fl.Pairwise(c, lambda a, b: np.sqrt(a * b)))
    for refused, message in [
        (ufl.diff(ufl.diff(form, s), s), "twice"),
        (ufl.diff(ufl.derivative(form, c, c), s), "twice"),
        (ufl.derivative(fl.fractional_laplacian(u, u, order), order, c), "an order that varies"),
        (ufl.diff(fl.nonlocal_form(u, u, Peridynamic(s)), s), "by its horizon"),
        (ufl.diff(fl.spectral_form(u, u, s), s), "in spectral_form"),
        (ufl.derivative(root, c, c), "no finite derivative at the value 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            fl.assemble_scalar(refused)
    with pytest.raises(ValueError, match="while an operand has a test"):
        fl.assemble_vector(ufl.derivative(fl.fractional_laplacian(u, v, s, weight=c), c, c))
