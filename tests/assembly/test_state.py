"""What changes between solves is followed, as in DOLFINx."""

import dolfinx.fem.petsc
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

import dolfinx_fraclap as fl

from ..sample_problems import (
    DIRECT,
    KINDS,
    diffusion,
    direct,
    eigen,
    floating,
    forms,
    linear,
    nonlinear,
    obstacle,
    patch,
    square,
    system,
)
from ..support import COMM, arguments, entries, gather, integrations, p1, values

pytestmark = [pytest.mark.ranks, pytest.mark.filterwarnings("error::UserWarning")]


@KINDS
@pytest.mark.parametrize(
    "create", [linear, direct, floating, system, nonlinear, obstacle, diffusion, eigen]
)
def test_changed_conditions_give_the_result_of_a_new_problem(create, kind):
    V, bcs = square(), []
    first, second = (patch(V, 0 if create is eigen else 0.1, x) for x in (0.3, 0.7))
    problem, solve = create(V, bcs=bcs, kind=kind)
    results = [solve()]
    bcs.append(first)
    results.append(solve())
    problem.bcs = [second]
    results.append(solve())
    problem.bcs.clear()
    assert solve() == pytest.approx(results[0], abs=1e-6)
    for found, bc in zip(results[1:], (first, second), strict=True):
        assert found == pytest.approx(create(V, bcs=[bc], kind=kind)[1](), abs=1e-6)
        assert abs(found - results[0]).max() > 0.01
    problem.bcs = [patch(V.clone(), 0)]
    with pytest.raises(ValueError, match="another space"):
        solve()


def test_a_condition_may_come_to_a_zero_block():
    V = square()
    Q = V.clone()
    (a, _, L), (u, v), (p, q) = forms(V), arguments(V), arguments(Q)
    blocks = [[a, ufl.inner(p, v) * ufl.dx], [ufl.inner(u, q) * ufl.dx, None]]
    problem = fl.LinearProblem(blocks, [L, None])
    everywhere = fem.locate_dofs_geometrical(Q, lambda x: x[0] < 2)
    problem.bcs = [fem.dirichletbc(fem.Function(Q), everywhere)]
    assert values(problem.solve()[0]) == pytest.approx(linear(V)[1](), abs=1e-6)


@KINDS
@pytest.mark.parametrize("order", [1, -1], ids=["nonlocal first", "local first"])
def test_adding_term_by_term_gives_the_matrix_of_the_sum(kind, order):
    V = square()
    (a, m, _), bcs = forms(V), [patch(V, 2)]
    expected = entries(fl.assemble_matrix(a + m, bcs, 3.0))
    A = fl.assemble_matrix(a, bcs, kind=kind)
    A.zeroEntries()
    for form in [a, m][::order]:
        fl.assemble_matrix(A, form, bcs, 3.0)
    assert entries(A) == pytest.approx(expected, abs=1e-6)
    A = fl.assemble_matrix(a, bcs, kind=kind) if order == 1 else fl.assemble_matrix(m, bcs)
    fl.assemble_matrix(A, m if order == 1 else a, bcs, 3.0)
    assert entries(A) == pytest.approx(expected, abs=1e-6)
    A.zeroEntries()
    assert entries(fl.assemble_matrix(A, m)) == pytest.approx(entries(fl.assemble_matrix(m)))


def test_adding_a_local_form_is_as_in_dolfinx():
    V = square()
    (_, m, _), results = forms(V), []
    for assemble, form in (
        (fl.assemble_matrix, m),
        (dolfinx.fem.petsc.assemble_matrix, fem.form(m)),
    ):
        A = assemble(form, [patch(V, 0, 0.4)])
        A.assemble()
        assemble(A, form, [patch(V, 0, 0.6)], 5.0)
        A.assemble()
        results.append(entries(A))
    assert results[0] == pytest.approx(results[1], abs=1e-15)


@KINDS
def test_a_system_is_added_block_by_block(kind):
    V = square()
    (a, m, _), (u, _), (p, q) = forms(V), arguments(V), arguments(V.clone())
    coupling, other, bcs = ufl.inner(u, q) * ufl.dx, ufl.inner(p, q) * ufl.dx, [patch(V, 1)]
    A = fl.assemble_matrix([[a, None], [coupling, other]], bcs, kind=kind)
    fl.assemble_matrix(A, [[m, None], [coupling, other]], bcs)
    expected = fl.assemble_matrix([[a + m, None], [2 * coupling, 2 * other]], bcs)
    assert entries(A) == pytest.approx(entries(expected), abs=1e-6)
    with pytest.raises(ValueError, match="nest of"):
        fl.assemble_matrix(A, a)


@KINDS
def test_the_null_space_follows_the_entries(kind):
    V = square()
    (a, m, _), (u, v) = forms(V, exterior="none"), arguments(V)
    A = fl.assemble_matrix(a, kind=kind)
    fl.assemble_matrix(A, ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    assert A.getNullSpace().test(A)
    for change in (
        lambda: fl.assemble_matrix(A, m),
        lambda: fl.assemble_matrix(A, a, [patch(V, 0)]),
        lambda: A.axpy(1, fl.assemble_matrix(m)),
        lambda: A.shift(1),
    ):
        change()
        assert not A.getNullSpace()
        A.zeroEntries()
        assert fl.assemble_matrix(A, a).getNullSpace().test(A)


def test_a_null_space_of_the_users_own_stays():
    a, m, _ = forms(square())
    A = fl.assemble_matrix(a)
    A.setNullSpace(own := PETSc.NullSpace().create(constant=True, comm=COMM))
    assert fl.assemble_matrix(A, m).getNullSpace() == own


def test_problems_that_share_a_singular_matrix_do_not_disturb_each_other():
    V = square()
    (_, solve), before = floating(V), integrations()
    first = solve()
    lowest = fl.EigenProblem(*forms(V, exterior="none")[:2]).solve(1)[0]
    assert lowest == pytest.approx(0, abs=1e-9)
    assert solve() == pytest.approx(first) and integrations() == before


def test_attributes_are_those_of_dolfinx():
    V = square()
    (a, _, L), w = forms(V), fem.Function(V)
    problem = fl.LinearProblem(a, L, u=w)
    problem.solve()
    with problem.x.localForm() as x:
        assert x.array == pytest.approx(w.x.array)
    assert problem.a is a and problem.u is w and problem.bcs == []
    assert fem.assemble_vector(problem.L).array == pytest.approx(
        fem.assemble_vector(fem.form(L)).array
    )
    other, solve = nonlinear(V)
    assert solve() == pytest.approx(gather(V, other.x.array))
    assert entries(fl.assemble_matrix(other.J)) == pytest.approx(entries(other.A), abs=1e-6)
    for owner, names in (
        (problem, "a L A b x u solver"),
        (other, "F J A b x u solver bounds"),
        (diffusion(V)[0], "dt alpha t u"),
    ):
        for name in names.split():
            getattr(owner, name)
            with pytest.raises(AttributeError):
                setattr(owner, name, None)


def test_what_is_set_on_the_solver_stays():
    V = square()
    problem, solve = linear(V, petsc_options={"pc_type": "jacobi"})
    expected, P = solve(), fl.assemble_matrix(sum(forms(V)[:2]))
    problem.solver.setOperators(problem.A, P)
    assert solve() == pytest.approx(expected, abs=1e-6) and problem.solver.getOperators()[1] == P
    problem.solver.setInitialGuessNonzero(True)
    problem.x.array[:] = problem.u.x.petsc_vec.array
    problem.u.x.array[:] = 7
    solve()
    assert problem.solver.getIterationNumber() <= 1


@KINDS
@pytest.mark.skipif(not hasattr(PETSc.SNES, "getVariableBounds"), reason="petsc4py is too old")
def test_bounds_may_be_set_on_the_solver(kind):
    V = square()
    w, v, lower, upper = fem.Function(V), ufl.TestFunction(V), fem.Function(V), fem.Function(V)
    lower.x.array[:], upper.x.array[:] = -1, 0.2
    F = fl.fractional_laplacian(w, v, 0.5) - ufl.conj(v) * ufl.dx
    problem = fl.NonlinearProblem(F, w, kind=kind, petsc_options={"snes_type": "vinewtonrsls"})
    problem.solver.setVariableBounds(lower.x.petsc_vec, upper.x.petsc_vec)
    assert values(problem.solve()) == pytest.approx(obstacle(V, kind=kind)[1](), abs=1e-6)


@KINDS
@pytest.mark.parametrize("option", ["snes_mf_operator", "snes_mf"])
def test_matrix_free_newton(kind, option):
    V = square()
    problem, solve = nonlinear(V, kind=kind, petsc_options={option: None})
    for bcs in ([], [patch(V, 0.1)]):
        problem.bcs = bcs
        assert solve() == pytest.approx(nonlinear(V, bcs=bcs, kind=kind)[1](), abs=1e-6)
        assert problem.solver.getJacobian()[0].getType() == "mffd"


def test_vectors_that_do_not_fit_are_refused():
    V, other = square(), p1(mesh.create_unit_square(COMM, 5, 5))
    (a, _, L), wrong = forms(V), fl.assemble_vector(forms(other)[2])
    b = fl.assemble_vector(L)
    for call, message in [
        (lambda: fl.assemble_vector(wrong, L), "layout"),
        (lambda: fl.assemble_vector(b, [L, L]), "nest"),
        (lambda: fl.apply_lifting(wrong, [a], [[]]), "layout"),
        (lambda: fl.apply_lifting(b, [a], [[]], [wrong]), "x0"),
        (lambda: fl.apply_lifting(b, [a, a], [[]]), "1 entries"),
        (lambda: fl.apply_lifting(b, [a], [patch(V, 0)]), r"\[bc\]"),
        (lambda: fl.assemble_matrix(fl.assemble_matrix(a), forms(other)[0]), "sizes"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@KINDS
def test_a_callback_leaves_no_null_space_that_it_could_make_untrue(kind):
    a = forms(square(), exterior="none")[0]
    ksp = PETSc.KSP().create(COMM)
    ksp.setOperators(fl.assemble_matrix(a, kind=kind))
    A = ksp.getOperators()[0]  # a plain Mat, as PETSc passes to callbacks
    assert A.getNullSpace()
    A.zeroEntries()
    assert not fl.assemble_matrix(A, a).getNullSpace()


def test_setting_values_withdraws_the_null_space():
    A = fl.assemble_matrix(forms(square(), exterior="none")[0])
    A.scale(2)
    A.assemble()
    assert A.getNullSpace()
    if COMM.rank == 0:
        A.setValue(0, 0, 1e-6, addv=True)
    A.assemble()
    assert not A.getNullSpace()


@KINDS
def test_a_copy_keeps_the_boundary_fixed(kind):
    a, m, _ = forms(square())
    total = fl.assemble_matrix(fl.assemble_matrix(a, kind=kind).copy(), m)
    assert entries(total) == pytest.approx(entries(fl.assemble_matrix(a + m)), abs=1e-6)


def test_solvers_that_change_the_matrix_or_lose_it():
    V = square()
    problem, solve = linear(V)
    expected = solve()
    problem.solver.reset()
    assert solve() == pytest.approx(expected)
    scaled = linear(V, petsc_options={"ksp_diagonal_scale": None, "pc_type": "jacobi"})[1]
    assert scaled() == pytest.approx(expected, abs=1e-6)
    solve()
    before = integrations()
    semismooth = obstacle(V, petsc_options={"snes_type": "vinewtonssls", **DIRECT})[1]
    assert semismooth() == pytest.approx(obstacle(V)[1](), abs=1e-5)
    assert integrations() == before
