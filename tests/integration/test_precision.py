"""Sums over a pair of cells may be in single precision, and a user must not be able to tell."""

import numpy as np
import pytest
from dolfinx import fem

import dolfinx_fraclap as fl

from .. import reference, sample_meshes
from ..support import matrix_of, stiffness

MESHES = {"disc": lambda: sample_meshes.disc(0.12), "ball": lambda: sample_meshes.ball(0.5)}


@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize("name", MESHES)
def test_a_constant_has_no_energy_to_double_precision(name, kind):
    K = stiffness(*MESHES[name](), 0.8, kind=kind, exterior="none")
    assert (abs(K.sum(axis=1)) < 1e-12 * K.diagonal()).all()


@pytest.mark.parametrize("size", [1e-60, 3.0, 1e60])
def test_a_uniform_weight_of_any_size_is_a_factor_to_double_precision(size):
    def weighted(u, v):
        weight = fem.Function(fem.functionspace(u.ufl_function_space().mesh, ("DG", 0)))
        weight.x.array[:] = size
        return fl.fractional_laplacian(u, v, 0.4, weight=weight, exterior="none")

    mesh = MESHES["disc"]()
    plain = stiffness(*mesh, 0.4, exterior="none")
    assert abs(matrix_of(weighted, *mesh) / size - plain).max() < 1e-12 * plain.max()


@pytest.mark.parametrize("s", [0.05, 0.95])
@pytest.mark.parametrize("tol", [1.9e-6, 2e-6])
def test_tol_holds_on_either_side_of_the_change_of_precision(s, tol):
    mesh = sample_meshes.rectangle(18, 18)  # whose distances recur, so that errors add up
    exact, free = reference.stiffness(*mesh, s)
    assert reference.spectral_error(stiffness(*mesh, s, tol=tol)[np.ix_(free, free)], exact) < tol


@pytest.mark.parametrize("ratio", [1e-2, 1e-4, 1e-5, 1e-6, 1e-9])
def test_tol_holds_on_a_small_island_beside_a_large_one(ratio):
    """Their kernels differ by up to 1e35. Each has the matrix that it would have alone."""
    points, cells = sample_meshes.rectangle(6, 6)
    exact, free = reference.stiffness(points, cells, 0.95)
    K = stiffness(*sample_meshes.join((points * ratio, cells), (points + 1, cells)), 0.95)
    small, large = (K[np.ix_(rows, rows)] for rows in (free, free + len(points)))
    assert reference.spectral_error(small / ratio**0.1, exact) < 1e-5
    assert reference.spectral_error(large, exact) < 1e-5


@pytest.mark.parametrize("ratio", [1e-5, 1e-6, 1e-7])
def test_tol_holds_on_a_small_solid_beside_a_large_one(ratio):
    """A computed power spans more than a table does before it needs double precision."""
    points, cells = sample_meshes.box(*[np.linspace(0, 1, 4)] * 3)
    exact, free = reference.stiffness(points, cells, 0.95)
    K = stiffness(*sample_meshes.join((points * ratio, cells), (points + 1, cells)), 0.95)
    small, large = (K[np.ix_(rows, rows)] for rows in (free, free + len(points)))
    assert reference.spectral_error(small / ratio**1.1, exact) < 1e-3
    assert reference.spectral_error(large, exact) < 1e-3
