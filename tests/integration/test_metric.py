"""A metric is a change of coordinates, and a logarithm is a kernel like any other."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Peridynamic, Radial

from .. import reference, sample_meshes
from ..support import COMM, arguments, matrix_of, p1

pytestmark = pytest.mark.ranks
A = np.array([[3.0, 1.0], [0.0, 0.5]])


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_the_matrix_is_that_of_the_stretched_mesh(kind):
    points, cells = sample_meshes.lshape(0.3, 0.1)
    exact, free = reference.stiffness(points @ A.T, cells, 0.4)
    kernel = Fractional(0.4, metric=A.T @ A)
    K = matrix_of(lambda u, v: fl.nonlocal_form(u, v, kernel), points, cells, kind=kind)
    assert reference.spectral_error(K[np.ix_(free, free)], exact / np.linalg.det(A) ** 2) < 1e-5


def test_an_elliptic_horizon_has_the_area_of_its_ellipse():
    V = p1(mesh.create_unit_square(COMM, 12, 12))
    hat, one = fem.Function(V), ufl.as_ufl(1)
    hat.interpolate(lambda x: 144.0 * np.isclose(x[0], 0.5) * np.isclose(x[1], 0.5))
    form = fl.product_form(one, hat, Radial(lambda r: 1 + 0 * r, horizon=0.15, metric=A.T @ A))
    area = np.pi * 0.15**2 / np.linalg.det(A)
    assert COMM.allreduce(fl.assemble_scalar(form)) == pytest.approx(area, rel=1e-5)


def test_the_preconditioner_follows_the_metric():
    u, v = arguments(p1(mesh.create_unit_square(COMM, 24, 24)))
    a = fl.nonlocal_form(u, v, Fractional(0.75, metric=[[400, 0], [0, 1]]))
    problem = fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx)
    problem.solve()
    assert problem.solver.getIterationNumber() <= 15


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (A, "symmetric"),
        ([[1, 2], [2, 1]], "eigenvalue -1"),
        ([1, 2], "symmetric"),
        (np.eye(3), "needs 2 × 2"),
    ],
)
def test_a_wrong_metric_is_refused(metric, message):
    u, v = arguments(p1(mesh.create_unit_square(COMM, 2, 2)))
    with pytest.raises(ValueError, match=message):
        fl.nonlocal_form(u, v, Peridynamic(0.3, metric=metric))


@pytest.mark.parametrize(("dim", "mean"), [(1, -1.5), (2, (np.log(2) + np.pi) / 3 - 25 / 12)])
@pytest.mark.parametrize("tol", [1e-5, 1e-9])
def test_the_mean_logarithm_of_a_distance(dim, mean, tol):
    msh = mesh.create_unit_interval(COMM, 9) if dim == 1 else mesh.create_unit_square(COMM, 9, 9)
    (one := fem.Function(p1(msh))).x.array[:] = 1
    form = fl.product_form(one, one, Radial(np.log), tol=tol)
    assert COMM.allreduce(fl.assemble_scalar(form)) == pytest.approx(mean, rel=tol)
