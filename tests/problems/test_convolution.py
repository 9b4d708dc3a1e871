"""Convolution: filters and nonlocal averages."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Radial

from ..support import COMM, coordinates, integrations, p1, values

pytestmark = pytest.mark.ranks
CONE = Radial(lambda r: 0.2 - r, horizon=0.2)


def quadrilaterals(element):
    msh = mesh.create_unit_square(COMM, 12, 12, mesh.CellType.quadrilateral)
    return fem.functionspace(msh, element)


@pytest.mark.parametrize("element", [("DG", 0), ("P", 1)])
def test_a_filter_keeps_a_constant_and_a_slope_and_integrates_once(element):
    g, before = fem.Function(Q := quadrilaterals(element)), integrations()
    density, x = fl.Convolution(g, CONE, Q, normalise=True), coordinates(Q)
    g.x.array[:] = 0.4
    constant = density.evaluate()
    g.interpolate(lambda x: x[0])
    inside = abs(x - 0.5).max(axis=1) < 0.1
    assert values(density.evaluate())[inside] == pytest.approx(x[inside, 0], abs=1e-3)
    assert values(constant) == pytest.approx(0.4, rel=1e-10) and integrations() == before + 1


@pytest.mark.parametrize("degree", [1, 2])
def test_an_expression_is_blurred_by_an_exponential(degree):
    V = fem.functionspace(fl.create_interval(COMM, 0.02), ("P", degree))
    g, x = ufl.SpatialCoordinate(V.mesh)[0], coordinates(V)[:, 0]
    blurred = fl.Convolution(g, Radial(lambda r: np.exp(-r)), V).evaluate()
    assert values(blurred) == pytest.approx(2 * x - 4 * np.sinh(x) / np.e, abs=2e-4)


def test_a_vector_is_averaged_by_components():
    Q = quadrilaterals(("DG", 0, (2,)))
    mean = fl.Convolution(ufl.as_vector([1, 2]), CONE, Q, normalise=True).evaluate()
    assert values(mean).reshape(-1, 2) == pytest.approx(np.tile([1, 2], (144, 1)))


def test_refusals():
    V = p1(mesh.create_unit_square(COMM, 4, 4))
    with pytest.raises(ValueError, match="trial function"):
        fl.Convolution(ufl.TrialFunction(V), CONE, V)
    fluxes = fem.functionspace(V.mesh, ("RT", 1))
    with pytest.raises(ValueError, match="normalise divides values at points"):
        fl.Convolution(fem.Function(fluxes), CONE, fluxes, normalise=True)
    with pytest.raises(ValueError, match="changes its sign"):
        fl.Convolution(fem.Function(V), Radial(lambda r: 0.5 - r), V, normalise=True).evaluate()
