"""Sums of nonlocal and UFL forms, and the assembly functions."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy.special import gamma, hyp2f1

import dolfinx_fraclap as fl

from ..support import (
    COMM,
    arguments,
    coordinates,
    disc_space,
    entries,
    gather,
    integrations,
    values,
)

pytestmark = pytest.mark.ranks
ADD, REVERSE = PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE


def constant(V, value):
    return fem.Constant(V.mesh, default_scalar_type(value))


def interior(V, form):
    """The matrix on the dofs inside the disc. A plain UFL form goes through DOLFINx."""
    if all(each.integral_type() == "cell" for each in form.integrals()):
        A = petsc.assemble_matrix(fem.form(form))
        A.assemble()
    else:
        A = fl.assemble_matrix(form)
    return entries(A)[np.ix_(*[np.hypot(*coordinates(V).T) < 1 - 1e-9] * 2)]


def test_forms_combine_as_their_matrices_do():
    V = disc_space(0.3)
    (u, v), c = arguments(V), constant(V, 2.5)
    a, b = (fl.fractional_laplacian(u, v, s) for s in (0.3, 0.8))
    m = ufl.inner(u + u.dx(0), v) * ufl.dx
    A, B, M = (interior(V, form) for form in (a, b, m))
    for form, expected in [
        (a + m, A + M),
        (m + a, A + M),
        (a - m, A - M),
        (m - a, M - A),
        (-a, -A),
        (sum([a, b, m, a]), 2 * A + B + M),
        (c * a - c * b, 2.5 * (A - B)),
        (np.float64(2) / c * (a + m), 0.8 * (A + M)),
        ((1 - c**2) * (m - 3 * b), -5.25 * (M - 3 * B)),
        (a + 0 * m, A),
        (np.float64(2) * a, 2 * A),
        (fl.fractional_laplacian(v, u, 0.3), A),
    ]:
        assert interior(V, form) == pytest.approx(expected, abs=1e-12)


def test_dolfinx_refuses_a_nonlocal_form_with_the_remedy():
    u, v = arguments(disc_space(0.4))
    a = fl.fractional_laplacian(u, v, 0.5)
    # DOLFINx passes the message on only on the rank that compiles.
    message = "dolfinx_fraclap's LinearProblem" if MPI.COMM_WORLD.rank == 0 else None
    for form in (a, [[a]], a + ufl.inner(u, v) * ufl.dx):
        with pytest.raises((TypeError, RuntimeError), match=message):
            fem.form(form)


def test_manufactured_solution_of_a_sum():
    """Reaction, advection, diffusion and two orders s."""

    def power_load(s, x):  # Dyda's formula for (−Δ)^s (1 − r²)₊³ in the plane
        scale = 4**s * gamma(4) * gamma(1 + s) / gamma(4 - s)
        return scale * hyp2f1(1 + s, s - 3, 1, np.minimum(x[0] ** 2 + x[1] ** 2, 1))

    sizes, errors = [0.2, 0.1], []
    for h in sizes:
        V = disc_space(h)
        (u, v), x = arguments(V), ufl.SpatialCoordinate(V.mesh)
        exact, f = (
            (1 - ufl.dot(x, x)) ** 3,
            fem.Function(fem.functionspace(V.mesh, ("Lagrange", 3))),
        )
        f.interpolate(lambda x: power_load(0.3, x) + 2 * power_load(0.7, x))

        def local(w, v=v):
            return (
                ufl.inner(w + 3 * w.dx(0), v) + 0.1 * ufl.inner(ufl.grad(w), ufl.grad(v))
            ) * ufl.dx

        a = fl.fractional_laplacian(u, v, 0.3) + local(u) + 2 * fl.fractional_laplacian(u, v, 0.7)
        problem = fl.LinearProblem(a, ufl.inner(f, v) * ufl.dx + local(exact))
        error = problem.solve() - exact
        errors.append(
            COMM.allreduce(fl.assemble_scalar(ufl.inner(error, error) * ufl.dx)).real ** 0.5
        )
        assert problem.solver.getType() == "gmres"
    assert errors[1] < 5e-3 and fl.observed_orders(sizes, errors) > 1.9


def test_changes_are_picked_up_and_nothing_is_integrated_again():
    V = disc_space(0.25)
    (u, v), c, q = arguments(V), constant(V, 1), fem.Function(V)
    a, L = fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx
    before = integrations()
    plain = fl.LinearProblem(a, L)
    first = values(plain.solve())
    problem = fl.LinearProblem(
        c * fl.fractional_laplacian(u, v, 0.5) + ufl.inner(q * u.dx(1), v) * ufl.dx, L
    )
    assert values(problem.solve()) == pytest.approx(first, abs=1e-7)
    c.value = 4
    assert values(problem.solve()) == pytest.approx(first / 4, abs=1e-7)
    assert problem.solver.getType() == "cg"
    q.interpolate(lambda x: 9.0 * (x[0] > 0.5))  # on some ranks only
    expected = fl.LinearProblem(4 * a + ufl.inner(q * u.dx(1), v) * ufl.dx, L).solve()
    assert values(problem.solve()) == pytest.approx(values(expected), abs=1e-7)
    assert problem.solver.getType() == "gmres"
    assert integrations() == before + 1


def test_moved_mesh_is_integrated_again():
    V = disc_space(0.3)
    u, v = arguments(V)
    problem = fl.LinearProblem(fl.fractional_laplacian(u, v, 0.25), ufl.conj(v) * ufl.dx)
    first = values(problem.solve())
    V.mesh.geometry.x[:] *= 9
    assert values(problem.solve()) == pytest.approx(3 * first, rel=1e-4)


@pytest.mark.parametrize(
    "spoil", [lambda A: A.scale(2), lambda A: A.destroy(), lambda A: A.getDenseArray().fill(1)]
)
def test_what_users_do_to_a_matrix_does_not_reach_the_next(spoil):
    a = fl.fractional_laplacian(*arguments(disc_space(0.3)), 0.5)
    A = fl.assemble_matrix(a)
    expected = entries(A)
    spoil(A)
    for _ in range(2):
        A = fl.assemble_matrix(a)
        assert entries(A) == pytest.approx(expected)
        spoil(A)


def test_indefinite_sum_is_solved():
    V = disc_space(0.2)
    u, v = arguments(V)
    a = fl.fractional_laplacian(u, v, 0.5) - 4 * ufl.inner(u, v) * ufl.dx
    problem = fl.LinearProblem(a, ufl.inner(ufl.SpatialCoordinate(V.mesh)[0] + 1, v) * ufl.dx)
    found = values(problem.solve())
    assert found == pytest.approx(
        np.linalg.solve(entries(problem.A), gather(V, problem.b.array)), abs=1e-6
    )


def test_residual_and_energy_are_products_with_the_matrix():
    V = disc_space(0.25)
    (u, v), w = arguments(V), fem.Function(V)
    w.interpolate(lambda x: (1 - x[0] ** 2 - x[1] ** 2) * (1 + x[0]))

    def form(u, v):
        return 2 * fl.fractional_laplacian(u, v, 0.6) + ufl.inner(u, v) * ufl.dx

    product, inside = entries(fl.assemble_matrix(form(u, v))) @ values(w), abs(values(w)) > 1e-9
    b = fl.assemble_vector(form(w, v))
    fl.assemble_vector(b, form(w, v))
    b.ghostUpdate(ADD, REVERSE)
    assert gather(V, b.array)[inside] == pytest.approx(2 * product[inside])
    energy = COMM.allreduce(fl.assemble_scalar(form(w, w)))
    assert energy == pytest.approx(values(w) @ product)
    w.x.array[:] += 7  # and so beyond the mesh too
    shifted = COMM.allreduce(
        fl.assemble_scalar(form(w, w) - ufl.inner(w, w) * ufl.dx + ufl.inner(w - 7, w - 7) * ufl.dx)
    )
    assert shifted == pytest.approx(energy)


@pytest.mark.parametrize("newton", [False, True])
def test_own_solver_with_lifting(newton):
    V = disc_space(0.2)
    (u, v), g, x = arguments(V), fem.Function(V), fem.Function(V)
    g.interpolate(lambda x: 1 + x[0])
    bc = fem.dirichletbc(g, fem.locate_dofs_geometrical(V, lambda x: np.hypot(x[0], x[1]) < 0.4))

    def form(u):
        return fl.fractional_laplacian(u, v, 0.4) + ufl.inner(u + u.dx(0), v) * ufl.dx

    a, L = form(u), ufl.conj(v) * ufl.dx
    A = fl.assemble_matrix(a, [bc])
    A.zeroEntries()
    fl.assemble_matrix(A, a, bcs=[bc])
    x.interpolate(lambda x: newton * (3 - x[0] ** 2 - x[1] ** 2))
    start = x.x.petsc_vec
    b = fl.assemble_vector(form(x) - L if newton else L)
    fl.apply_lifting(b, [a], [[bc]], *(([start], -1) if newton else ()))
    b.ghostUpdate(ADD, REVERSE)
    petsc.set_bc(b, [bc], *((start, -1) if newton else ()))
    ksp, step = PETSc.KSP().create(COMM), b.duplicate()
    ksp.setOperators(A)
    ksp.setTolerances(rtol=1e-10)
    fl.set_preconditioner(ksp.getPC(), a, [bc])
    ksp.solve(b, step)
    start.axpy(-1 if newton else 1, step)
    assert values(x) == pytest.approx(values(fl.LinearProblem(a, L, bcs=[bc]).solve()), abs=1e-6)
