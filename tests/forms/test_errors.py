"""Bad input is refused on every rank, with its cause and a remedy."""

import resource

from mpi4py import MPI

import dolfinx
import numpy as np
import psutil
import pytest
import ufl
from dolfinx import common, cpp, fem, mesh
from petsc4py import PETSc

import dolfinx_fraclap as fl
from dolfinx_fraclap.matrices.matrix import Matrix
from dolfinx_fraclap.matrices.memory import cgroup_limits
from dolfinx_fraclap.runtime.petsc.vectors import diagonal_of
from dolfinx_fraclap.solvers.preconditioners.adapters import adapt_preconditioner

from .. import sample_meshes
from ..sample_meshes import join, rectangle
from ..support import COMM, arguments, disc_space, p1, space

pytestmark = pytest.mark.ranks


def assemble(V, s=0.5, **options):
    return fl.assemble_matrix(fl.fractional_laplacian(*arguments(V), s, **options))


@pytest.mark.parametrize("s", [0, 1, -0.5, 1.5, np.nan, np.inf])
def test_order_out_of_range(s):
    with pytest.raises(ValueError, match=r"s must lie in \(0, 1\).*For s = 1"):
        assemble(disc_space(0.5), s)


@pytest.mark.parametrize("tol", [0, 0.1, 1e-11, -1e-5, np.nan])
def test_tol_out_of_range(tol):
    with pytest.raises(ValueError, match="tol must lie between"):
        assemble(disc_space(0.5), tol=tol)


@pytest.mark.parametrize("element", [("Lagrange", 2), ("DG", 1), ("DG", 0), ("CR", 1), ("RT", 1)])
def test_other_elements(element):
    with pytest.raises(ValueError, match=r"P1.*Lagrange"):
        assemble(fem.functionspace(fl.create_disc(COMM, 0.5), element))


def test_other_meshes():
    with pytest.raises(ValueError, match=r"quadrilateral.*CellType.triangle"):
        assemble(p1(mesh.create_unit_square(COMM, 3, 3, mesh.CellType.quadrilateral)))
    with pytest.raises(ValueError, match=r"Single precision.*float64"):
        assemble(p1(mesh.create_unit_square(COMM, 3, 3, dtype=np.float32)))
    points, cells = rectangle(3, 3)
    with pytest.raises(ValueError, match=r"surface.*gdim=2"):
        assemble(space(np.column_stack([points, points[:, 0] ** 2]), cells))
    curved = np.array([[0, 0], [1, 0], [0, 1], [0.6, 0.6], [0, 0.5], [0.5, 0]])
    with pytest.raises(ValueError, match=r"curved.*ElementOrder"):
        assemble(space(curved, np.arange(6)[None], degree=2))


def test_different_spaces():
    V, W = disc_space(0.5), disc_space(0.5)
    with pytest.raises(ValueError, match="different meshes"):
        fl.fractional_laplacian(ufl.TrialFunction(V), ufl.TestFunction(W), 0.5)
    a = fl.fractional_laplacian(*arguments(V), 0.5)
    with pytest.raises(ValueError, match="space"):
        fl.LinearProblem(a, ufl.conj(ufl.TestFunction(W)) * ufl.dx)
    with pytest.raises(ValueError, match="space"):
        fl.LinearProblem(a, ufl.conj(ufl.TestFunction(V)) * ufl.dx, u=fem.Function(W))


def test_degenerate_cell():
    points, cells = rectangle(4, 4)
    points[6] = (points[0] + points[5]) / 2
    with pytest.raises(ValueError, match=r"degenerate.*\(0.125, 0\)"):
        assemble(space(points, cells))


def test_no_interior_dof():
    with pytest.raises(ValueError, match=r"no interior dof.*Refine"):
        assemble(space(*rectangle(3, 1)))


@pytest.mark.parametrize(
    ("at", "message"),
    [((0.9, 0.13), "cells overlap"), ((1.0, 0.13), "hanging node"), ((0.0, 0.0), "overlap")],
)
def test_overlap_or_hanging_nodes(at, message):
    with pytest.raises(ValueError, match=message):
        assemble(space(*join(rectangle(8, 8), rectangle(3, 3, at=at))))


def test_folded_mesh():
    points, cells = sample_meshes.rectangle(4, 4)
    points[12] += (0.3, 0.1)
    with pytest.raises(ValueError, match="cells overlap"):
        assemble(space(points, cells))


def test_matrix_larger_than_the_machine():
    n = int((psutil.virtual_memory().total / 8) ** 0.25) + 5
    with pytest.raises(MemoryError, match=rf"GB of memory for {COMM.size} rank.*h2"):
        assemble(p1(mesh.create_unit_square(COMM, n, n)))


def test_matrix_larger_than_the_job(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2000")
    with pytest.raises(MemoryError, match="Slurm"):
        assemble(p1(mesh.create_unit_square(COMM, 130, 130)))


def test_limit_on_one_rank_stops_all():
    V, before = p1(mesh.create_unit_square(COMM, 130, 130)), resource.getrlimit(resource.RLIMIT_AS)
    if COMM.rank == COMM.size - 1:
        resource.setrlimit(
            resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28, before[1])
        )
    try:
        with pytest.raises(MemoryError, match="ulimit -v"):
            assemble(V)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize(
    ("line", "parent", "names"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        (
            "5:memory:/job/step",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_limit_of_an_enclosing_control_group_counts(tmp_path, line, parent, names):
    (tmp_path / "cgroup").write_text(f"3:cpu,cpuacct:/other\n{line}\n")
    for group, limit in ((tmp_path / parent, "1000"), (tmp_path / parent / "step", "max")):
        group.mkdir(parents=True)
        (group / names[0]).write_text(limit)
        (group / names[1]).write_text("300\n")
        (group / "memory.stat").write_text(
            f"anon 250\n{names[2]} 20\n{names[2].replace('inactive', 'active')} 30\n"
        )
    assert [limit.free for limit in cgroup_limits(tmp_path / "cgroup", tmp_path)] == [750]


@pytest.mark.skipif(PETSc.IntType().nbytes > 4, reason="needs 32-bit indices")
def test_a_dense_matrix_beyond_32_bit_indices():
    rows, size = 2**31 // 2**20 + 1, 2**20
    try:
        values = np.zeros((size, rows), PETSc.ScalarType)  # never written, so it takes no memory
    except MemoryError:
        pytest.skip("needs 17 GB of address space")
    sizes = (rows, None), (None, size)
    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    A = Matrix().createDense(sizes, array=values.T, comm=MPI.COMM_SELF)
    values[rows - 1, rows - 1] = 7
    assert diagonal_of(A)[-1] == 7
    with pytest.raises(MemoryError, match=r"setDiagonal.*2,148,532,224 entries.*32-bit"):
        A.setDiagonal(A.createVecLeft())
    ksp.setOperators(A)
    ksp.getPC().setType("ilu")
    with pytest.raises(MemoryError, match=r"2,148,532,224 entries.*32-bit"):
        adapt_preconditioner(ksp)


def test_conditions_in_an_iterator_are_refused():
    u, v = arguments(disc_space(0.5))
    with pytest.raises(TypeError, match="got an iterator"):
        fl.LinearProblem(fl.fractional_laplacian(u, v, 0.5), ufl.inner(1, v) * ufl.dx, bcs=iter([]))


@pytest.mark.parametrize("horizon", [np.inf, 0.1])
def test_a_chain_that_closes_on_itself_overlaps(horizon):
    points, cells = sample_meshes.line(np.arange(30) / 30)
    u, v = arguments(space(points, np.vstack([cells, [29, 0]])))
    form = fl.nonlocal_form(u, v, fl.kernels.Fractional(0.5, horizon), exterior="none")
    with pytest.raises(ValueError, match="overlap"):
        fl.assemble_matrix(form)


@pytest.mark.parametrize("measure", [fl.l2_error, fl.energy_error])
def test_errors_need_an_exact_solution_of_ours(measure):
    u = fem.Function(disc_space(0.5))
    with pytest.raises(TypeError, match="JacobiSolution"):
        measure(u, lambda x: x[0])


@pytest.mark.skipif(not dolfinx.__version__.startswith("0.11."), reason="builds a C++ topology")
def test_a_periodic_mesh_is_refused():
    comm, plain = MPI.COMM_SELF, mesh.create_unit_interval(MPI.COMM_SELF, 8)
    ends = np.rint(8 * plain.geometry.x[plain.geometry.dofmaps[0], 0]).astype(np.int32)
    maps, cells = [common.IndexMap(comm, 8)] * 2, cpp.graph.AdjacencyList_int32(ends % 8)
    topology = cpp.mesh.Topology(plain.topology.cell_type, *maps, cells, np.arange(8))
    joined = cpp.mesh.Mesh_float64(comm, topology, plain.geometry._cpp_object)
    ring = mesh.Mesh(joined, ufl.Mesh(plain.ufl_domain().ufl_coordinate_element()))
    with pytest.raises(ValueError, match="periodic"):
        fl.fractional_laplacian(*arguments(p1(ring)), 0.5)
