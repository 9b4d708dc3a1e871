"""Gaussian fields and white noise, against their covariances."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import gamma, kstest
from ufl import dx, inner

import dolfinx_fraclap as fl
from dolfinx_fraclap.forms.noise import Noise
from dolfinx_fraclap.kernels import General, Matern, Radial
from dolfinx_fraclap.operators.local_matrices import assemble_load

from .. import sample_meshes
from ..support import COMM, arguments, coordinates, entries, integrate, p1, space, values

ranks = pytest.mark.ranks


def unit_interval(cells):
    return p1(mesh.create_unit_interval(COMM, cells))


def warped(cell_type, count=3):
    msh = mesh.create_unit_square(COMM, count, count, mesh.CellType[cell_type])
    msh.geometry.x[:, :2] *= 1 + 2 * msh.geometry.x[:, 1::-1]
    return msh


def whiten(samples, covariance):
    """Samples as rows, which are now standard normal if they had this covariance."""
    return np.linalg.solve(np.linalg.cholesky(covariance), np.transpose(samples)).T


def assert_standard_normal(samples):
    count, size = samples.shape
    assert kstest(samples.ravel(), "norm").pvalue > 1e-3
    # The eigenvalues of such a sample covariance lie within Marchenko and Pastur's bounds.
    spread = abs(np.linalg.svd(samples / count**0.5, compute_uv=False) - 1).max()
    assert spread < (size**0.5 + 2) / count**0.5


@pytest.mark.parametrize("nu", [0.05, 1, 29, 31, 1e4])
def test_matern_is_a_mixture_of_gaussians(nu):
    one = fem.Function(unit_interval(20))
    one.x.array[:] = 1

    def of_gaussian(share):
        width = 0.3 * gamma(nu, scale=1 / nu).ppf(share) ** 0.5
        return (
            width
            * quad(lambda t: 2 * (1 - width * t) * np.exp(-t * t / 2), 0, min(1 / width, 40))[0]
        )

    found = fl.assemble_scalar(fl.product_form(one, one, Matern(nu, 0.3, variance=2)))
    assert found == pytest.approx(2 * quad(of_gaussian, 0, 1)[0], rel=1e-5)


@ranks
def test_the_modes_of_the_exponential():
    variances, functions = fl.GaussianField(unit_interval(400), Matern(0.5, 1)).modes(4)
    roots = [brentq(lambda w, k: w + 2 * np.arctan(w) - k * np.pi, 0, 20, k) for k in range(1, 5)]
    assert variances == pytest.approx(2 / (1 + np.square(roots)), rel=1e-5)
    gram = [[integrate(inner(a, b) * dx) for a in functions] for b in functions]
    assert gram == pytest.approx(np.eye(4), abs=1e-8)


@ranks
def test_multiple_variances_are_all_found():
    """With three components, each variance is triple."""
    V = unit_interval(30)
    single = fl.GaussianField(V, Matern(1.5, 0.3)).modes(31)[0]
    triple = fl.GaussianField(fem.functionspace(V.mesh, ("P", 1, (3,))), Matern(1.5, 0.3)).modes(
        10
    )[0]
    assert triple == pytest.approx(single.repeat(3)[:10], rel=1e-6)


def test_no_variance_is_negative():
    variances, _ = fl.GaussianField(unit_interval(100), Matern(np.inf, 0.2, variance=3)).modes(60)
    assert variances.min() == 0 and variances.sum() == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    ("cell_type", "element"),
    [("triangle", ("P", 2)), ("quadrilateral", ("Q", 1, (2,))), ("triangle", ("N1curl", 1))],
)
def test_white_noise_has_the_mass_matrix_as_its_covariance(cell_type, element):
    noise = Noise(V := fem.functionspace(warped(cell_type), element))
    form, loads = fem.form(noise.form), []
    for seed in range(8000):
        noise.draw(seed)
        loads.append(assemble_load(form).real)
    assert_standard_normal(
        whiten(loads, entries(fl.assemble_matrix(inner(*arguments(V)) * dx)).real)
    )
    assert fl.assemble_vector(fl.white_noise(V, 7999)).array == pytest.approx(loads[-1])


@pytest.mark.parametrize(
    ("cell_type", "element", "kernel"),
    [
        ("triangle", ("P", 1), Matern(0.8, 2, metric=[[1, 0], [0, 9]])),
        ("quadrilateral", ("Q", 1), Matern(0.5, 2)),
        (
            "triangle",
            ("DG", 0),
            General(lambda x, y: (1 + x[0] * y[0]) * np.exp(-np.hypot(*(x - y)))),
        ),
    ],
)
def test_samples_have_the_projected_covariance(cell_type, element, kernel):
    u, v = arguments(V := fem.functionspace(warped(cell_type, 2), element))
    K, M = (
        entries(fl.assemble_matrix(a)).real
        for a in (fl.product_form(u, v, kernel), inner(u, v) * dx)
    )
    field = fl.GaussianField(V, kernel, mean=5)
    assert_standard_normal(
        whiten([M @ (values(field.sample(seed)).real - 5) for seed in range(600)], K)
    )


@ranks
def test_a_seed_gives_one_field_for_any_partition_and_numbering():
    (points, cells), found = sample_meshes.lshape(0.1, 0.05), []
    shuffled = np.random.default_rng(0).permuted(cells[::-1], axis=1)
    for V in space(points, cells), space(points, shuffled, MPI.COMM_SELF):
        x = ufl.SpatialCoordinate(V.mesh)
        u = fl.GaussianField(V, Matern(1.5, 0.4), mean=x[0]).sample(7)
        found.append(values(u)[np.lexsort(coordinates(V).round(9).T)])
    assert found[0] == pytest.approx(found[1], abs=1e-2)
    assert found[0].std() > 0.3


@ranks
def test_bad_input_is_refused():
    V = p1(mesh.create_unit_square(COMM, 12, 12))
    with pytest.raises(ValueError, match=r"no covariance.* eigenvalue of -0.00"):
        fl.GaussianField(V, Radial(lambda r: 0.5 - r, horizon=0.5))  # it is one on a line
    with pytest.raises(ValueError, match="not symmetric"):
        fl.GaussianField(V, General(lambda x, y: np.exp(x[0] - y[0])))
    with pytest.raises(ValueError, match="seed must be"):
        fl.white_noise(V, 0.5)
    with pytest.raises(ValueError, match="length must be"):
        Matern(0.5, 0)
    with pytest.raises(TypeError, match="mean must be"):
        fl.GaussianField(V, Matern(0.5, 1), mean=lambda x: x[0])
