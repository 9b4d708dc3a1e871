"""The distributed matrix."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from petsc4py import PETSc

import dolfinx_fraclap as fl

from .. import reference, sample_meshes
from ..support import COMM, arguments, coordinates, disc_space, entries, p1, stiffness

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize(
    "name", ["graded disc", "islands", "many holes", "slit", "one free vertex"]
)
def test_matrix_is_the_same_on_any_number_of_ranks(name):
    points, cells = sample_meshes.NASTY[name]()
    free = np.ix_(*[reference.topology(cells)[2]] * 2)
    K, alone = (stiffness(points, cells, 0.6, comm)[free] for comm in (COMM, MPI.COMM_SELF))
    assert reference.spectral_error(K, alone) < 1e-5
    assert abs(K - K.T).max() < 1e-14 * abs(K).max()


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_ranks_may_own_nothing(kind):
    points = np.array([[0.0, 0], [1, 0], [0, 1], [0.3, 0.3]])
    cells = np.array([[0, 1, 3], [1, 2, 3], [2, 0, 3]])
    K, alone = (stiffness(points, cells, 0.5, comm, kind) for comm in (COMM, MPI.COMM_SELF))
    assert pytest.approx(alone, rel=1e-5) == K


def test_ghost_cells_count_once():
    sums = []
    for mode in (mesh.GhostMode.none, mesh.GhostMode.shared_facet):
        V = p1(mesh.create_unit_square(COMM, 9, 7, ghost_mode=mode))
        sums.append(
            entries(fl.assemble_matrix(fl.fractional_laplacian(*arguments(V), 0.3), diag=0)).sum()
        )
    assert sums[0] == pytest.approx(sums[1], rel=1e-5)


def test_layout_and_constraints():
    V = disc_space(0.2)
    a = fl.fractional_laplacian(*arguments(V), 0.5)
    bc = fem.dirichletbc(fem.Function(V), fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.5))
    A = fl.assemble_matrix(a, bcs=[bc], diag=3.0)
    assert A.getType().endswith("dense") and A.assembled
    assert A.getOwnershipRange() == tuple(V.dofmap.index_map.local_range)
    x = coordinates(V)
    fixed = (x[:, 0] > 0.5) | np.isclose(np.hypot(*x.T), 1)
    expected = entries(fl.assemble_matrix(a)) * np.outer(~fixed, ~fixed) + 3 * np.diag(fixed)
    assert entries(A) == pytest.approx(expected, rel=1e-12)


def test_the_order_may_be_an_expression_of_constants():
    V = disc_space(0.4)
    alpha = fem.Constant(V.mesh, PETSc.ScalarType(1))
    form = fl.fractional_laplacian(*arguments(V), alpha / 2)
    for alpha.value in (1, 1.5):
        plain = fl.fractional_laplacian(*arguments(V), float(alpha.value.real) / 2)
        found, exact = (entries(fl.assemble_matrix(each)) for each in (form, plain))
        assert found == pytest.approx(exact)
