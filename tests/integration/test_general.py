"""Kernels of x and y, against exact solutions, one high Gauss rule, and the radial engine."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import dx, inner

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import General, Radial

from .. import sample_meshes
from ..forms.test_any_element import distance
from ..support import COMM, arguments, coordinates, entries, integrations, p1, space, values

pytestmark = pytest.mark.ranks
kinds = pytest.mark.parametrize("kind", ["dense", "h2"])


def apart(x, y):
    return np.linalg.norm(x - y, axis=0)


def drifting(x, y):
    return np.exp(-((x[0] - y[0] - 0.3) ** 2 + (x[1] - y[1]) ** 2) * (3 + x[0])) * np.cos(2 * y[1])


def earlier(x, y):
    return y[0] < x[0]


def line(cells=200):
    return p1(mesh.create_unit_interval(COMM, cells))


@kinds
def test_volterras_equation_and_its_adjoint(kind):
    (u, v), x = arguments(V := line()), coordinates(V)[:, 0]
    a = inner(u, v) * dx - fl.product_form(u, v, General(earlier), tol=1e-8)
    for form, exact in ((a, np.exp(x)), (ufl.adjoint(a), np.exp(1 - x))):
        uh = fl.LinearProblem(form, inner(1, v) * dx, kind=kind).solve()
        assert values(uh) == pytest.approx(exact, abs=1e-5)


@kinds
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_modes_of_brownian_motion(kind, symmetric):
    u, v = arguments(line())
    c = fl.product_form(u, v, General(lambda x, y: np.minimum(x, y)[0], symmetric), tol=1e-8)
    found = fl.EigenProblem(-c, inner(u, v) * dx, kind=kind).solve(3)[0]
    assert -found == pytest.approx(((np.arange(3) + 0.5) * np.pi) ** -2, rel=1e-6)


@kinds
@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
def test_a_smooth_kernel_with_a_drift(kind, element):
    msh = mesh.create_unit_square(COMM, 14, 14)
    u, v = arguments(fem.functionspace(msh, element))
    assert distance(u, v, General(drifting), drifting, msh, kind, degree=5) < 1e-5


def test_the_transpose_and_the_diagonal_of_the_compressed_matrix():
    form = fl.product_form(*arguments(p1(mesh.create_unit_square(COMM, 24, 24))), General(drifting))
    A, dense = fl.assemble_matrix(form, kind="h2"), fl.assemble_matrix(form)
    (x, found), exact = A.createVecs(), A.createVecLeft()
    x.array[:] = np.cos(np.arange(*x.getOwnershipRange()))
    A.multTranspose(x, found)
    dense.multTranspose(x, exact)
    assert found.array == pytest.approx(exact.array, abs=1e-12 * exact.norm())
    assert A.getDiagonal().array == pytest.approx(dense.getDiagonal().array, rel=0.2, abs=1e-8)


@pytest.mark.parametrize(
    ("sample", "profile"),
    [
        (lambda: sample_meshes.line(np.linspace(0, 1, 90) ** 3), np.log),
        (lambda: sample_meshes.lshape(0.2, 0.03), np.log),
        (lambda: sample_meshes.rectangle(16, 16), lambda r: np.exp(-8 * r)),
        (lambda: sample_meshes.rectangle(16, 16), lambda r: np.exp(-((r / 0.04) ** 2))),
        (lambda: sample_meshes.box(*[np.linspace(0, 1, 4)] * 3), lambda r: np.exp(-2 * r)),
    ],
    ids=["line", "logarithm", "kink", "narrow", "solid"],
)
def test_a_radial_kernel_gives_the_same_matrix_either_way(sample, profile):
    u, v = arguments(V := space(*sample()))
    tol = 1e-3 if V.mesh.topology.dim == 3 else 1e-5
    general = fl.product_form(u, v, General(lambda x, y: profile(apart(x, y)), symmetric=True))
    radial = fl.product_form(u, v, Radial(profile), tol=tol / 10)
    found, exact = (entries(fl.assemble_matrix(form)) for form in (general, radial))
    assert np.linalg.norm(found - exact, 2) < tol * np.linalg.norm(exact, 2)


def test_a_parameter_of_the_function_is_followed():
    (g := fem.Function(V := line(20))).x.array[:], rate = 1, [1.0]
    integral = fl.Convolution(g, General(lambda x, y: rate[0] * earlier(x, y)), V)
    integral.evaluate()
    before = integrations()
    assert values(integral.evaluate()) == pytest.approx(coordinates(V)[:, 0], abs=1e-9)
    rate[0] = 3.0
    assert values(integral.evaluate()) == pytest.approx(3 * coordinates(V)[:, 0], abs=1e-9)
    assert integrations() == before + 1


@kinds
@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (General(lambda x, y: np.sqrt(x[0] - 0.1)), r"is nan at x = \(0.0"),
        (General(lambda x, y: x - y), r"real numbers, and gave float64 of the shape \(2, "),
        (General(lambda x, y: np.linalg.norm(x - y)), "sum over axis=0"),
        (General(lambda x, y: 1j * x[0]), "gave complex128"),
        (General(lambda x, y: apart(x, y) < 0.37), r"not smooth enough for tol in the cells at x"),
        (General(drifting, symmetric=True), "is not symmetric: at x"),
    ],
)
def test_a_faulty_function_is_refused(kernel, message, kind):
    u, v = arguments(p1(mesh.create_unit_square(COMM, 4, 4)))
    with pytest.raises(ValueError, match=message):
        fl.assemble_matrix(fl.product_form(u, v, kernel), kind=kind)


def test_a_form_of_differences_is_refused():
    with pytest.raises(ValueError, match="only into product_form"):
        fl.nonlocal_form(*arguments(line(4)), General(earlier))
