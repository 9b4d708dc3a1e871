"""Other kernels and the product form, against independent values."""

import math
from itertools import pairwise

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.linalg import eigvalsh, toeplitz
from scipy.special import gamma, k0

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Radial, Tempered

from .. import reference, sample_meshes
from ..support import (
    COMM,
    arguments,
    disc_space,
    matrix_of,
    p1,
    stiffness,
    values,
)


def constant(dim, s):
    return 4**s * s * gamma(s + dim / 2) / (np.pi ** (dim / 2) * gamma(1 - s))


def gaussian(width):
    return lambda r: np.exp(-((r / width) ** 2))


def error(first, second, cells):
    free = np.ix_(*[reference.topology(cells)[2]] * 2)
    return reference.spectral_error(first[free], second[free])


def overlap(z):
    """∫ φ(x) φ(x + z) dx for the hat function of width 1: the cubic B-spline."""
    z = abs(z)
    return 2 / 3 - z * z + z**3 / 2 if z < 1 else max(2 - z, 0) ** 3 / 6


IN_1D = {
    "tempered": (Tempered(0.7, 3), lambda r: constant(1, 0.7) * math.exp(-3 * r) / r**2.4),
    "strongly tempered": (
        Tempered(0.2, 90),
        lambda r: constant(1, 0.2) * math.exp(-90 * r) / r**1.4,
    ),
    "narrow Gaussian": (Radial(gaussian(0.01)), gaussian(0.01)),
    "Gaussian": (Radial(gaussian(0.15)), gaussian(0.15)),
    "of floats only": (
        Radial(lambda r: 1 / math.cosh(r)),
        lambda r: 2 * math.exp(-r) / (1 + math.exp(-2 * r)),
    ),
    "weakly singular": (Radial(lambda r: r**-0.5 / (1 + r), 0.5), lambda r: r**-0.5 / (1 + r)),
}


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
@pytest.mark.parametrize("name", IN_1D)
def test_kernels_against_quadrature_in_1d(name, tol):
    (kernel, function), n, h = IN_1D[name], 90, 0.03

    def entry(m):
        def integrand(z):
            if z < 1 and m < 3:  # written out, since the terms cancel
                return (
                    h
                    * h
                    * function(h * z)
                    * [2 * z * z - z**3, 2 / 3 * z**3 - z * z, -(z**3) / 6][m]
                )
            return h * h * function(h * z) * (2 * overlap(m) - overlap(m + z) - overlap(m - z))

        ends = [*range(max(m - 2, 0), m + 3), *[np.inf] * (m < 2)]
        return sum(
            quad(integrand, a, b, epsabs=0, epsrel=1e-11, limit=200)[0] for a, b in pairwise(ends)
        )

    K = matrix_of(
        lambda u, v: fl.nonlocal_form(u, v, kernel, tol=tol),
        *sample_meshes.line(h * np.arange(n + 2)),
    )
    assert reference.spectral_error(K[1:-1, 1:-1], toeplitz([entry(m) for m in range(n)])) < tol


@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize("kernel", [Radial(gaussian(2.5)), Tempered(0.2, 1.5)])
def test_fourier_symbol_on_a_uniform_grid(kernel, kind):
    """A row of the matrix has the symbol Σ σ(ξ + 2πk) |φ̂(ξ + 2πk)|², with σ the operator's."""
    points, cells = sample_meshes.rectangle(30, 30, 30, 30, at=(-15, -15))
    K = matrix_of(lambda u, v: fl.nonlocal_form(u, v, kernel), points, cells, kind=kind)
    row = K[len(points) // 2]
    for xi in ([0.3, 0.2], [2.0, -1.0]):
        x, y = (xi[k] + 2 * np.pi * np.indices((801, 801))[k] - 800 * np.pi for k in range(2))
        hat, size = (
            (np.sinc(x / 2 / np.pi) * np.sinc(y / 2 / np.pi) * np.sinc((x + y) / 2 / np.pi)) ** 2,
            np.hypot(x, y),
        )
        if isinstance(kernel, Tempered):
            t = np.geomspace(0.1, 4000, 400)
            angles = np.pi * (np.arange(40000) + 0.5) / 40000
            powers = ((1.5 + 1j * np.outer(t, np.cos(angles))) ** 0.4).real.mean(axis=1)
            sigma = CubicSpline(
                np.log(t), 2 * np.pi * constant(2, 0.2) * gamma(-0.4) * (1.5**0.4 - powers)
            )(np.log(size))
        else:
            sigma = np.pi * 2.5**2 * -np.expm1(-((2.5 * size / 2) ** 2))
        assert row @ np.cos(points @ xi) == pytest.approx((sigma * hat).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("make", "s", "tol"),
    [
        (sample_meshes.NASTY["graded disc"], 0.8, 1e-5),
        (sample_meshes.NASTY["islands"], 0.05, 1e-8),
        (sample_meshes.SOLIDS["bricks"], 0.5, 1e-3),
    ],
)
def test_kernels_that_equal_the_fractional_one(make, s, tol):
    points, cells = make()
    dim, exact = points.shape[1], stiffness(points, cells, s, tol=tol / 100)
    for kernel in (
        Tempered(s, 0),
        Tempered(s, 1e-100),
        Radial(lambda r: constant(dim, s) / r ** (dim + 2 * s), dim + 2 * s),
    ):
        K = matrix_of(
            lambda u, v, kernel=kernel: fl.nonlocal_form(u, v, kernel, tol=tol), points, cells
        )
        assert error(K, exact, cells) < tol


@pytest.mark.parametrize("width", [0.01, 0.05, 0.2, 5])
def test_tol_holds_at_any_width_of_the_kernel(width):
    points, cells = sample_meshes.lshape(0.14, 0.01)
    for kernel in (Radial(gaussian(width)), Tempered(0.6, 1 / width)):
        K, exact = (
            matrix_of(lambda u, v, k=kernel, t=tol: fl.nonlocal_form(u, v, k, tol=t), points, cells)
            for tol in (1e-4, 1e-8)
        )
        assert error(K, exact, cells) < 1e-4


@pytest.mark.ranks
@pytest.mark.parametrize("kernel", [Tempered(0.7, 10), Radial(gaussian(0.2))])
def test_solve_with_the_ball_and_few_iterations(kernel):
    data = fl.create_with_ball(COMM, "square", 0.2, fl.Ball(2))
    V, results = p1(data.mesh), []
    u, v = arguments(V)
    for exterior in (data.ball, "all"):
        problem = fl.LinearProblem(
            fl.nonlocal_form(u, v, kernel, exterior=exterior),
            ufl.conj(v) * ufl.dx,
            bcs=[data.exterior_bc(V)],
        )
        results.append(values(problem.solve()))
        assert problem.solver.getIterationNumber() <= 12
    assert results[0] == pytest.approx(results[1], rel=1e-4)


@pytest.mark.parametrize(
    ("function", "power", "tol"), [(k0, 0, 1e-9), (lambda r: np.log1p(1 / r) / r**1.5, 1.5, 1e-7)]
)
def test_a_logarithm_at_zero(function, power, tol):
    u = fem.Function(fem.functionspace(mesh.create_unit_interval(COMM, 2), ("Lagrange", 1)))
    u.interpolate(lambda x: x[0])
    form = fl.nonlocal_form(u, u, Radial(function, power), exterior="none", tol=tol)
    exact = quad(lambda r: (1 - r) * r**2 * function(r), 0, 1, epsabs=0, epsrel=1e-12)[0]
    assert fl.assemble_scalar(form) == pytest.approx(exact, rel=tol)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (Radial(lambda r: 1.0 * (r < 0.4)), r"not smooth enough.*r = 0\.[34]"),
        (Radial(lambda r: max(1 - r, 0)), "not smooth enough"),
        (Radial(lambda r: np.exp(-r) * (2 + np.sin(200 * r))), "not smooth enough"),
        (Radial(lambda r: r**-3.0, 2.9), r"stated as 2.9.*r\^-3"),
        (Radial(lambda r: np.exp(-r), 1), "stated as 1"),
        (Radial(lambda r: np.exp(-r) / r), "stated as 0"),
        (Radial(lambda r: r**-4.0, 4), "below 4"),
        (Radial(lambda r: 1 / (1 + r)), "exterior is infinite"),
        (Radial(lambda r: np.exp(-r) * np.cos(3 * r)), "negative"),
        (Radial(lambda r: np.sqrt(1 - r)), "nan"),
        (Radial(lambda r: 1j * r), "real number"),
    ],
)
def test_kernels_that_are_refused(kernel, message):
    with pytest.raises(ValueError, match=message):
        fl.assemble_matrix(fl.nonlocal_form(*arguments(disc_space(0.4)), kernel))


@pytest.mark.parametrize("function", [lambda x, y: x - y, lambda r, *, s: r**s, np.hypot])
def test_a_function_of_two_arguments_is_refused(function):
    with pytest.raises(TypeError, match="takes one argument"):
        Radial(function)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("dim", "n", "tol", "kind"),
    [(1, 60, 1e-9, "dense"), (2, 16, 1e-6, "h2"), (2, 3, 1e-6, "dense")],
)
def test_product_with_a_gaussian_separates(dim, n, tol, kind):
    msh = mesh.create_unit_interval(COMM, n) if dim == 1 else mesh.create_unit_square(COMM, n, n)
    one = fem.Function(p1(msh))
    one.x.array[:] = 1
    x = fem.Function(one.function_space)
    x.interpolate(lambda x: x[0])
    kernel = Radial(gaussian(0.3))
    A = fl.assemble_matrix(
        fl.product_form(*arguments(one.function_space), kernel, tol=tol), kind=kind
    )
    plain = 2 * quad(lambda z: (1 - z) * gaussian(0.3)(z), 0, 1)[0]
    weighted = (
        2 * quad(lambda z: ((1 - z) ** 3 / 3 + z * (1 - z) ** 2 / 2) * gaussian(0.3)(z), 0, 1)[0]
    )
    for w, along in ((one, plain), (x, weighted)):
        assert (A * w.x.petsc_vec).dot(w.x.petsc_vec) == pytest.approx(
            along * plain ** (dim - 1), rel=tol
        )


@pytest.mark.parametrize(
    "make",
    [
        sample_meshes.LINES["uneven"],
        sample_meshes.NASTY["flat cells"],
        sample_meshes.SOLIDS["notch"],
    ],
)
def test_product_with_a_constant_has_rank_one(make):
    points, cells = make()
    volumes = reference.local_matrices(points, cells)[1].sum(axis=1)
    kernel, tol = Radial(lambda r: -2.0), 1e-9 if points.shape[1] == 2 else None
    K = matrix_of(lambda u, v: fl.product_form(u, v, kernel, tol=tol), points, cells)
    assert pytest.approx(-2 * np.outer(volumes, volumes), rel=1e-9) == K


def test_singular_product_is_the_rest_of_the_difference():
    """For functions that vanish outside, ∬ u k v = ‖k‖₁ ∫ u v − a(u, v)."""
    points, cells = sample_meshes.lshape(0.2, 0.02)
    kernel, free = (
        Radial(lambda r: np.exp(-4 * r) * r**-1.5, 1.5),
        np.ix_(*[reference.topology(cells)[2]] * 2),
    )
    norm, mass = np.pi**1.5, reference.local_matrices(points, cells)[1].toarray()[free]
    K = matrix_of(
        lambda u, v: fl.product_form(u, v, kernel) + fl.nonlocal_form(u, v, kernel, tol=1e-8),
        points,
        cells,
    )
    assert eigvalsh(K[free], mass) == pytest.approx(norm, rel=1e-5)
    with pytest.raises(ValueError, match="below 2"):
        fl.product_form(*arguments(disc_space(0.5)), Fractional(0.5))


@pytest.mark.ranks
def test_covariance_operator_and_integral_equation():
    """exp(−|x − y|) on (−1, 1) has the eigenvalues 2/(1 + ω²), with ω tan ω = 1 or ω = −tan ω."""
    V = p1(mesh.create_interval(COMM, 300, [-1, 1]))
    (u, v), x = arguments(V), ufl.SpatialCoordinate(V.mesh)[0]
    covariance, mass = (
        fl.product_form(u, v, Radial(lambda r: np.exp(-r)), tol=1e-8),
        ufl.inner(u, v) * ufl.dx,
    )
    roots = np.array([0.8603335890193798, 2.028757838110434, 3.4256184594817283])
    assert -fl.EigenProblem(-covariance, mass).solve(3)[0] == pytest.approx(
        2 / (1 + roots**2), rel=1e-7
    )
    load = 3 - ufl.exp(x - 1) - ufl.exp(-x - 1)
    assert values(
        fl.LinearProblem(mass + covariance, ufl.inner(load, v) * ufl.dx).solve()
    ) == pytest.approx(1, abs=1e-6)
