"""No rank holds the whole mesh, and no partition changes a result."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc
from scipy.spatial import KDTree

import dolfinx_fraclap as fl
from dolfinx_fraclap.distribution.surface import create_region, find_surface
from dolfinx_fraclap.distribution.workload import Workload
from dolfinx_fraclap.integration.budget import share
from dolfinx_fraclap.integration.integral import Integral
from dolfinx_fraclap.operators.spaces import mesh_of
from dolfinx_fraclap.runtime.mpi import exchange
from dolfinx_fraclap.runtime.mpi.parallel import median
from dolfinx_fraclap.runtime.petsc.vectors import diagonal_of, multiply

from .. import reference, sample_meshes
from ..sample_meshes import join, rectangle
from ..support import COMM, arguments, coordinates, entries, gather, p1, partitioned, space

pytestmark = pytest.mark.ranks

# The rank of each cell, given the centroids.
PARTITIONS = {
    "strips": lambda x: np.argsort(np.argsort(x[:, -1])) * COMM.size // len(x),
    "scattered": lambda x: np.random.default_rng(0).integers(COMM.size, size=len(x)),
    "idle ranks": lambda x: (x[:, 0] > np.median(x[:, 0])) * (COMM.size - 1),
}
MESHES = {
    "graded": lambda: sample_meshes.lshape(0.15, 1e-4),
    "layers": lambda: sample_meshes.stretched_square(14, 3),
    "slit": lambda: sample_meshes.slit(10),
    "line": sample_meshes.LINES["two pieces"],
    "solid": lambda: sample_meshes.box(range(14), range(3), range(3)),
}


def divided(points, cells, partition):
    return p1(partitioned(points, cells, PARTITIONS[partition](points[cells].mean(axis=1))))


def actions(V, make_form, kind):
    """The diagonal, and the products with a smooth and a rough function, sorted by position."""
    A = fl.assemble_matrix(make_form(*arguments(V)), kind=kind)
    x = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local] @ [1, 2.1, 3.3]
    results = [diagonal_of(A), multiply(A, np.cos(x)), multiply(A, np.sin(1e3 * x))]
    return gather(V, np.real(results).T)[np.argsort(gather(V, x))]


def assert_same_as_alone(points, cells, partition, make_form, kind):
    expected = actions(space(points, cells, MPI.COMM_SELF), make_form, kind)
    found = actions(divided(points, cells, partition), make_form, kind)
    assert (abs(found - expected) <= 1e-9 * abs(expected[:, :1])).all()


@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("name", MESHES)
def test_a_partition_changes_only_the_round_off(name, partition, kind):
    def make_form(u, v):
        return fl.fractional_laplacian(u, v, 0.6, tol=1e-2)

    assert_same_as_alone(*MESHES[name](), partition, make_form, kind)


@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize(
    "make_form",
    [
        lambda u, v: fl.fractional_laplacian(u, v, 0.3, exterior=fl.Ball(1)),
        lambda u, v: fl.fractional_laplacian(u, v, 0.7, exterior="none"),
        lambda u, v: fl.product_form(u, v, fl.kernels.Radial(lambda r: np.exp(-r))),
    ],
    ids=["ball", "regional", "product"],
)
def test_other_forms(make_form, kind):
    assert_same_as_alone(*sample_meshes.disc(0.12), "scattered", make_form, kind)


def test_tol_holds_on_a_scattered_partition():
    points, cells = sample_meshes.NASTY["graded disc"]()
    V, free = divided(points, cells, "scattered"), reference.topology(cells)[2]
    dofs = KDTree(coordinates(V)).query(points[free])[1]
    K = entries(fl.assemble_matrix(fl.fractional_laplacian(*arguments(V), 0.4))).real
    exact = reference.stiffness(points, cells, 0.4)[0]
    assert reference.spectral_error(K[np.ix_(dofs, dofs)], exact) < 1e-5


@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize(
    ("corner", "options", "message"),
    [
        ((0.9, 0.3), {}, "cells overlap"),
        ((1, 0.1), {}, "hanging node"),
        ((1, 0), {"exterior": "none"}, "duplicate vertices"),
    ],
)
def test_a_fault_between_two_ranks_is_raised_on_all(corner, options, message, kind):
    points, cells = join(rectangle(3, 3), rectangle(3, 3, at=corner))
    V = p1(partitioned(points, cells, np.repeat([0, COMM.size - 1], len(cells) // 2)))
    with pytest.raises(ValueError, match=message):
        fl.assemble_matrix(fl.fractional_laplacian(*arguments(V), 0.5, **options), kind=kind)


def workload(V):
    spread = mesh_of(V)
    region = create_region(spread, find_surface(spread))
    return Workload(spread.comm, region, Integral(fl.kernels.Fractional(0.5), 1e-5), share(1e-5, 2))


def test_each_near_pair_is_integrated_once():
    def count_pairs(V):
        stiffness = workload(V).stiffness
        return (stiffness.tree.stop - stiffness.tree.start)[stiffness.near].prod(axis=1).sum()

    points, cells = MESHES["graded"]()
    alone = count_pairs(space(points, cells, MPI.COMM_SELF))
    assert COMM.allreduce(count_pairs(divided(points, cells, "strips"))) == alone


@pytest.mark.skipif(COMM.size == 1, reason="needs another rank")
def test_a_rank_holds_only_what_is_near_its_share():
    """The last rank has the same 800 cells of two meshes, of which one is 16 times the other."""
    sizes = []
    for n in (40, 160):
        points, cells = rectangle(n, n, n, n)
        in_corner = (points[cells].mean(axis=1) < 20).all(axis=1)
        work = workload(p1(partitioned(points, cells, in_corner * (COMM.size - 1))))
        held = len(work.stiffness.cells.volume), len(work.tree.start)
        sizes.append(COMM.bcast(held, COMM.size - 1))
    (cells, nodes), (more_cells, more_nodes) = sizes
    assert 700 < cells < 1600 and 700 < more_cells < 1600 and more_nodes < nodes + 150


@pytest.mark.parametrize("partition", PARTITIONS)
def test_layers_are_the_same_on_any_partition(partition):
    points, cells = sample_meshes.lshape(0.15, 1e-2)
    spaces = space(points, cells, MPI.COMM_SELF), divided(points, cells, partition)
    alone, together = (coordinates(p1(fl.refine_boundary(V.mesh).mesh)) for V in spaces)
    assert len(alone) == len(together) > 2 * len(points)
    assert KDTree(alone).query(together)[0].max() < 1e-12


@given(st.lists(st.floats(0, 1e300), min_size=1, max_size=30))
def test_median(values):
    own = abs(np.array(values))[COMM.rank :: COMM.size]
    assert median(COMM, own) == sorted(values)[(len(values) - 1) // 2]


@given(st.lists(st.integers(0, 9)), st.lists(st.integers(0, 9)))
def test_every_row_of_a_key_is_found(keys, wanted):
    keys, wanted = np.array(keys, np.int64) * 2**40, np.array(wanted, np.int64)[COMM.rank :] * 2**40
    rows = np.arange(len(keys))[COMM.rank :: COMM.size]
    found = sorted(zip(*exchange.match(COMM, keys[rows], rows, wanted), strict=True))
    assert found == sorted(zip(*np.nonzero(wanted[:, None] == keys), strict=True))


@pytest.mark.skipif(PETSc.IntType().nbytes > 4, reason="needs 32-bit indices")
def test_more_dofs_than_petsc_can_count():
    V = fem.functionspace(mesh.create_unit_interval(COMM, 2**16), ("Lagrange", 1, (2**15,)))
    with pytest.raises(MemoryError, match=r"2,147,516,416 dofs.*32-bit"):
        fl.fractional_laplacian(*arguments(V), 0.5)


def test_more_rows_than_mpi_can_count(monkeypatch):
    """Only rank 0 would receive too many."""
    monkeypatch.setattr(exchange, "MOST_ROWS", 5 * COMM.size - 1)
    with pytest.raises(MemoryError, match=f"{5 * COMM.size} items.*32-bit"):
        exchange.Exchange(COMM, np.zeros(5, np.int64))
