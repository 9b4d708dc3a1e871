"""The H² matrix, against the dense one."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

import dolfinx_fraclap as fl
from dolfinx_fraclap.matrices.formats import H2_FROM
from dolfinx_fraclap.runtime.petsc.vectors import diagonal_of, multiply

from .. import sample_meshes
from ..support import COMM, arguments, disc_space, entries, figures, integrations, p1, space, values

pytestmark = pytest.mark.ranks


def difference(first, second):
    return (
        COMM.allreduce(np.sum(abs(first - second) ** 2)) ** 0.5
        / COMM.allreduce(np.sum(abs(second) ** 2)) ** 0.5
    )


def noise(V):
    return np.random.default_rng(COMM.rank).normal(
        size=V.dofmap.index_map.size_local * V.dofmap.index_map_bs
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: sample_meshes.disc(0.04),
        lambda: sample_meshes.disc(0.13, True),
        sample_meshes.NASTY["islands"],
    ],
)
def test_energies_of_smooth_and_rough_vectors_keep_tol(make):
    V = space(*make())
    A = fl.assemble_matrix(fl.fractional_laplacian(*arguments(V), 0.6), diag=0, kind="h2")
    K = fl.assemble_matrix(fl.fractional_laplacian(*arguments(V), 0.6, tol=1e-7), diag=0)
    x, y = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local, :2].T
    rough, smooth = noise(V), np.cos(np.pi / 2 * np.hypot(x, y)) * (1 + x)
    for w in (rough, smooth):
        assert COMM.allreduce(w @ multiply(A, w)) == pytest.approx(
            COMM.allreduce(w @ multiply(K, w)), rel=1e-5
        )
    assert COMM.allreduce(rough @ multiply(A, smooth)) == pytest.approx(
        COMM.allreduce(smooth @ multiply(A, rough)), rel=1e-11
    )


def test_operations_agree_with_the_dense_matrix():
    V = fem.functionspace(fl.create_disc(COMM, 0.1), ("Lagrange", 1, (2,)))
    (u, v), w = arguments(V), noise(V)
    local = ufl.inner(u[1].dx(0), v[0]) * ufl.dx + ufl.inner(u, v) * ufl.dx
    a, sparse, results = (
        2 * fl.fractional_laplacian(u, v, 0.3) + local,
        fl.assemble_matrix(local),
        [],
    )
    for kind in ("h2", "dense"):
        A = fl.assemble_matrix(a, diag=3, kind=kind)
        kept, scaling = A.copy(), A.createVecLeft()
        scaling.array[:] = 2 + np.sin(w)
        A.scale(-0.5)
        A.shift(0.01)
        A.axpy(0.3, sparse)
        A.diagonalScale(scaling, None)
        total = A + kept
        fl.assemble_matrix(total, a)
        results.append(
            [
                f(M)
                for M in (A, kept, total)
                for f in (lambda M: multiply(M, w), lambda M: multiply(M, w, True), diagonal_of)
            ]
        )
        A.zeroEntries()
        assert not multiply(A, w).any()
    assert max(map(difference, *results)) < 1e-5


def collar_problem(kind):
    data = fl.create_with_collar(COMM, "disc", 0.16, 0.5)
    V = p1(data.mesh)
    u, v = arguments(V)
    a = fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u.dx(0), v) * ufl.dx
    bc = data.exterior_bc(V, lambda x: 3 - x[0] * (2.25 - x[0] ** 2 - x[1] ** 2))
    return fl.LinearProblem(a, ufl.conj(v) * ufl.dx, bcs=[bc], kind=kind).solve()


def obstacle_problem(kind):
    V = disc_space(0.12)
    u, v, upper = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    upper.x.array[:] = 0.4
    F = fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u**3 - 1, v) * ufl.dx
    return fl.NonlinearProblem(F, u, bounds=(None, upper), kind=kind).solve()


def eigenproblem(kind):
    u, v = arguments(disc_space(0.1))
    return fl.EigenProblem(
        fl.fractional_laplacian(u, v, 0.5), ufl.inner(u, v) * ufl.dx, kind=kind
    ).solve(3)[1][0]


def diffusion_problem(kind):
    V = disc_space(0.12)
    u, v = arguments(V)
    problem = fl.DiffusionProblem(
        fl.fractional_laplacian(u, v, 0.5),
        ufl.conj(v) * ufl.dx,
        fem.Function(V),
        dt=0.1,
        alpha=0.7,
        kind=kind,
    )
    problem.step()
    return problem.step()


def block_problem(kind):
    V = disc_space(0.12)
    (u, v), (w, z) = arguments(V), arguments(p1(V.mesh))
    a = [
        [fl.fractional_laplacian(u, v, 0.5), -ufl.inner(w, v) * ufl.dx],
        [ufl.inner(u, z) * ufl.dx, ufl.inner(w, z) * ufl.dx],
    ]
    return fl.LinearProblem(a, [None, ufl.conj(z) * ufl.dx], kind=kind).solve()[0]


@pytest.mark.parametrize(
    "solve", [collar_problem, obstacle_problem, eigenproblem, diffusion_problem, block_problem]
)
def test_every_problem_gives_the_dense_result(solve):
    before = integrations()
    found = np.sort(values(solve("h2")).real)  # each call may partition its mesh differently
    assert integrations() == before + 1  # so no residual or lifting made a dense matrix
    assert found == pytest.approx(np.sort(values(solve("dense")).real), abs=2e-5 * abs(found).max())


def test_kind_follows_the_size_and_the_options(capfd):
    n = int(H2_FROM[2] ** 0.5)
    u, v = arguments(p1(mesh.create_unit_square(COMM, n, n)))
    a, L = fl.fractional_laplacian(u, v, 0.5, tol=1e-3), ufl.conj(v) * ufl.dx
    direct = {"ksp_type": "preonly", "pc_type": "lu"}
    assert fl.LinearProblem(a, L).kind == "h2"
    assert fl.LinearProblem(a, L, petsc_options=direct).A.getType().endswith("dense")
    with pytest.raises(ValueError, match=r'entries.*kind="dense"'):
        fl.LinearProblem(a, L, kind="h2", petsc_options=direct)
    for words, kind in (([], "dense"), (["--kind", "h2"], "h2")):
        assert figures(capfd, "solve", "disc", "--s", 0.5, "--h", 0.3, *words)["kind"] == kind


def test_product_sends_less_than_the_vector():
    """Twice the cells across give four times the dofs, and about twice the traffic."""
    sent = []
    for n in (80, 160):
        V = p1(mesh.create_unit_square(COMM, n, n))
        A = fl.assemble_matrix(fl.fractional_laplacian(*arguments(V), 0.5, tol=1e-2), kind="h2")
        event = PETSc.Log.Event("FracH2Mult")
        before = event.getPerfInfo()["messageLength"]
        multiply(A, noise(V))
        sent.append(COMM.allreduce(event.getPerfInfo()["messageLength"] - before))
    assert sent == [0, 0] if COMM.size == 1 else 0 < sent[1] < 2.8 * sent[0]


@pytest.mark.parametrize("nested", [False, True])
def test_a_callback_can_assemble_into_its_matrix(nested):
    u, v = arguments(disc_space(0.3))
    a = fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u, v) * ufl.dx
    p, q = arguments(u.ufl_function_space().clone())
    a = [[a, None], [None, ufl.inner(p, q) * ufl.dx]] if nested else a
    ksp = PETSc.KSP().create()
    ksp.setOperators(fl.assemble_matrix(a, kind="h2"))
    A = ksp.getOperators()[0]  # a plain Mat, as PETSc passes to callbacks
    before = entries(A)
    A.zeroEntries()
    assert entries(fl.assemble_matrix(A, a)) == pytest.approx(before)
