"""Who owns a PETSc object, and that what is dropped is freed."""

import contextlib
import gc
import re
import tracemalloc
import weakref

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from petsc4py import PETSc

import dolfinx_fraclap as fl

from ..sample_problems import (
    KINDS,
    diffusion,
    direct,
    eigen,
    floating,
    forms,
    linear,
    nonlinear,
    obstacle,
    square,
    system,
)
from ..support import COMM, arguments, disc_space, entries, p1, values

pytestmark = pytest.mark.ranks


def factor(A):
    if COMM.size > 1 or not A.getType().endswith("dense"):  # PETSc cannot factor these
        return A.zeroEntries()
    return A.factorCholesky(PETSc.IS().createStride(A.getSize()[0], 0, 1))


def overwrite(A):
    return A.getDenseArray().fill(1) if A.getType().endswith("dense") else A.shift(1)


SPOILERS = {
    "scale": lambda A: A.scale(2),
    "destroy": lambda A: A.destroy(),
    "overwrite": overwrite,
    "convert": lambda A: A.convert("aij"),
    "factor": factor,
}


@pytest.mark.parametrize("spoil", SPOILERS)
def test_a_returned_matrix_is_the_callers_alone(spoil):
    V = square()
    expected = linear(square())[1]()
    a, _, L = forms(V)
    A = fl.assemble_matrix(a)
    K = entries(A)
    problem = fl.LinearProblem(a, L)
    for _ in range(2):
        SPOILERS[spoil](A)
        assert np.sort(values(problem.solve())) == pytest.approx(np.sort(expected), abs=1e-6)
        A = fl.assemble_matrix(a)
        assert entries(A) == pytest.approx(K)


@pytest.mark.parametrize("spoil", SPOILERS)
@pytest.mark.parametrize(
    ("create", "kind"),
    [(linear, "dense"), (linear, "h2"), (direct, "dense"), (obstacle, "dense"), (eigen, "dense")],
)
def test_a_problem_whose_matrix_was_changed_assembles_it_again(create, kind, spoil):
    V = square()
    (problem, solve), (_, solve_twin) = create(V, kind=kind), linear(V, kind=kind)
    expected, twins = solve(), solve_twin()
    SPOILERS[spoil](problem.A)
    assert solve_twin() == pytest.approx(twins, abs=1e-6)
    assert solve() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("spoil", ["scale", "destroy"])
def test_a_system_whose_matrix_was_changed_assembles_it_again(spoil):
    problem, solve = system(square())
    expected = solve()
    count = problem.A.stateGet()
    solve()
    assert problem.A.stateGet() == count
    SPOILERS[spoil](problem.A)
    assert solve() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "use", [lambda a, L: fl.assemble_matrix(a), lambda a, L: fl.LinearProblem(a, L)]
)
def test_a_bare_form_needs_one_array(use):
    use(*forms(square())[::2])  # which loads the compiled code
    V = p1(mesh.create_unit_square(COMM, 60, 60))
    a, _, L = forms(V, tol=1e-2)
    array = (
        V.dofmap.index_map.size_local * V.dofmap.index_map.size_global * PETSc.ScalarType().nbytes
    )
    tracemalloc.start()
    kept = use(a, L)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert kept and array < peak < 1.7 * array


def petsc_objects(folder):
    """How many PETSc objects of each class exist, as its log counts them."""
    gc.collect()
    fl.assemble_vector(forms(square())[2]).destroy()  # any call frees what was dropped
    viewer = PETSc.Viewer().createASCII(str(folder / "log"), comm=COMM)
    PETSc.Log.view(viewer)
    viewer.destroy()
    COMM.barrier()
    table = (folder / "log").read_text().split("Object Type")[1].split("=====")[0]
    COMM.barrier()
    rows = re.findall(r"^ *([A-Z][A-Za-z ]*?) +(\d+) +(\d+) *$", table, re.M)
    return {name: int(made) - int(destroyed) for name, made, destroyed in rows}


@KINDS
@pytest.mark.parametrize(
    "create", [linear, direct, floating, system, nonlinear, obstacle, diffusion, eigen]
)
def test_a_dropped_problem_leaves_nothing_behind(folder, create, kind):
    def solve():
        V = p1(mesh.create_unit_square(COMM, 16, 16))
        create(V, kind=kind)[1]()
        return weakref.ref(V.mesh)

    solve()  # UFL keeps the first form that it compiles
    before, meshes = petsc_objects(folder), [solve(), solve()]
    assert petsc_objects(folder) == before and "Matrix" in before
    assert [reference() for reference in meshes] == [None, None]


def test_a_scaled_form_does_not_keep_its_mesh():
    def solve():
        V = square()
        (a, _, L), c = forms(V), fem.Constant(V.mesh, np.array([1, 2], default_scalar_type))
        scaled, plain = (fl.LinearProblem(form, L).solve() for form in (ufl.dot(c, c) * a, a))
        assert 5 * values(scaled) == pytest.approx(values(plain))
        return weakref.ref(V.mesh)

    solve()
    reference = solve()
    gc.collect()
    fl.assemble_vector(forms(square())[2])
    gc.collect()
    assert reference() is None


@KINDS
def test_a_time_loop_keeps_no_more_objects_after_more_steps(folder, kind):
    V = square()
    (a, m, L), c = forms(V), fem.Constant(V.mesh, default_scalar_type(1))
    problem = fl.DiffusionProblem(a + c * m, L, fem.Function(V), dt=0.01, kind=kind)
    counts = []
    for steps in (3, 20):
        for _ in range(steps):
            c.value += 0.01
            problem.step()
        counts.append(petsc_objects(folder))
    assert counts[0] == counts[1]


def test_dropped_problems_free_their_matrices():
    """A loop over meshes must not keep each one's matrix."""

    def solve():
        V = disc_space(0.3)
        u, v, bound = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
        F = fl.fractional_laplacian(u, v, 0.5) - ufl.inner(1 + u / 9, v) * ufl.dx
        problems = fl.NonlinearProblem(F, u, bounds=(bound, None)), linear(disc_space(0.3))[0]
        for problem in problems:
            problem.solve()
        return [weakref.ref(problem.A.getAttr("__array__")) for problem in problems]

    first = solve()
    solve()
    assert [array() is None for array in first] == [True, True]


def test_a_long_study_does_not_run_out_of_communicators():
    """MPICH has 2,048, and each mesh and each dropped PETSc object on it can hold some."""
    reversed_ranks = COMM.Split(0, -COMM.rank)
    gc.collect()
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < 2048:
            taken.append(COMM.Dup())
    for _ in range(100):
        taken.pop().Free()
    try:
        for comm, kind in [(COMM, "dense"), (reversed_ranks, "h2")] * 30:
            u, v = arguments(p1(mesh.create_unit_square(comm, 4, 4)))
            a = fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u, v) * ufl.dx
            L = ufl.conj(v) * ufl.dx
            fl.apply_lifting(fl.assemble_vector(L), [a], [[]])
            assert values(fl.LinearProblem(a, L, kind=kind).solve()).real.max() > 0.1
    finally:
        for comm in [*taken, reversed_ranks]:
            comm.Free()
