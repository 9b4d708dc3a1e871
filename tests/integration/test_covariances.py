"""Kernels with a root, a zero or waves are integrated, and judged where the mesh reads them."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.integrate import quad
from scipy.special import j0, roots_jacobi

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Peridynamic, Radial, Tempered

from ..sample_meshes import box, line, rectangle
from ..support import COMM, arguments, p1, values
from .test_horizon import error, matrix


def circular(r):
    return np.arccos(r / 0.3) - r / 0.3 * np.sqrt(1 - (r / 0.3) ** 2)


KERNELS = {
    "root at zero": Radial(lambda r: np.exp(-((r / 0.3) ** 0.3))),
    "waves": Radial(lambda r: np.sinc(3 * r)),
    "Bessel": Radial(lambda r: j0(9 * r)),
    "Morse": Radial(lambda r: np.exp(-r) - np.exp(-2 * r)),
    "square": Radial(lambda r: r * r / 2),
    "undefined beyond the mesh": Radial(lambda r: np.sqrt(2 - r)),
    "kink beyond the mesh": Radial(lambda r: np.maximum(1.5 - r, 0)),
    "root at the horizon": Radial(circular, horizon=0.3),
}


def density(r, dim):
    """That of the distance between two points of the unit interval or square."""
    if dim == 1:
        return 2 * (1 - r)
    if r <= 1:
        return 2 * r * (np.pi - 4 * r + r * r)
    return 2 * r * (4 * np.sqrt(r * r - 1) - r * r - 2 + np.pi - 4 * np.arccos(1 / r))


@pytest.mark.parametrize("dim", [1, pytest.param(2, marks=pytest.mark.ranks)])
@pytest.mark.parametrize("name", KERNELS)
def test_the_integral_of_a_covariance(name, dim):
    kernel = KERNELS[name]
    msh = mesh.create_unit_interval(COMM, 40) if dim == 1 else mesh.create_unit_square(COMM, 12, 12)
    one = fem.Function(p1(msh))
    one.x.array[:] = 1
    found = COMM.allreduce(fl.assemble_scalar(fl.product_form(one, one, kernel)))
    end = min(np.sqrt(dim), kernel.horizon)
    exact = quad(lambda r: density(r, dim) * kernel.function(r), 0, end, epsabs=1e-11)[0]
    assert found == pytest.approx(exact, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("power", [0.5, 1.5])
@pytest.mark.parametrize(
    ("sample", "horizon", "tol", "count"),
    [
        (line(np.linspace(0, 1, 11)), 0.33, 1e-5, 40),
        (rectangle(3, 3), 0.45, 1e-4, 16),
        (box([0, 1], [0, 1], [0, 1]), 0.8, 1e-2, 4),
    ],
    ids=["1D", "2D", "3D"],
)
def test_a_root_at_the_horizon_is_a_sum_of_constant_kernels(sample, horizon, tol, count, power):
    """(1 − r/δ)^ν is the mean over t < δ of the kernel 1 with the horizon t, by (δ − t)^(ν − 1)."""
    nodes, weights = roots_jacobi(count, power - 1, 0)
    constants = (Radial(np.ones_like, horizon=horizon * (1 + node) / 2) for node in nodes)
    parts = [matrix(sample, each, tol=tol / 10, exterior="none") for each in constants]
    root = Radial(lambda r: (1 - r / horizon) ** power, horizon=horizon)
    found = matrix(sample, root, tol=tol, exterior="none")
    assert error(found, np.average(parts, axis=0, weights=weights)) < tol


@pytest.mark.ranks
def test_a_regional_solve_reads_no_distance_beyond_the_mesh():
    V = p1(mesh.create_unit_square(COMM, 6, 6))
    (u, v), w = arguments(V), fem.Function(V)
    w.interpolate(lambda x: x[0] * x[1])
    kernel = KERNELS["undefined beyond the mesh"]
    a, L = (
        fl.nonlocal_form(first, v, kernel, exterior="none") + ufl.inner(first, v) * ufl.dx
        for first in (u, w)
    )
    assert values(fl.LinearProblem(a, L).solve()) == pytest.approx(values(w), abs=1e-4)


def test_steep_tempering_tends_to_the_laplacian():
    """For s = ½ in 1D, ∫₀^∞ r² γ dr is 1 / (π decay)."""
    sample, decay = line(np.linspace(0, 1, 11)), 1e9
    K = matrix(sample, Tempered(0.5, decay), kind="dense")[1:-1, 1:-1]
    laplacian = 10 * (2 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1))
    assert error(K, laplacian / (np.pi * decay)) < 1e-5


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("kernel", "reach"),
    [
        (Peridynamic(1e-300), "1e-300"),
        (Fractional(0.5, 1e-30), "1e-30"),
        (Tempered(0.5, 1e30), "1e-30"),
    ],
)
def test_a_range_far_below_a_cell_is_refused(kernel, reach):
    u, v = arguments(p1(mesh.create_unit_square(COMM, 4, 4)))
    with pytest.raises(ValueError, match=f"1 / decay, is {reach}, .*Check its unit"):
        fl.LinearProblem(fl.nonlocal_form(u, v, kernel), ufl.conj(v) * ufl.dx).solve()
