"""EigenProblem."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from scipy.linalg import eigvalsh

import dolfinx_fraclap as fl

from .. import sample_meshes
from ..support import COMM, arguments, disc_space, entries, figures, integrate, p1, space, values

pytestmark = pytest.mark.ranks
# The first and the double second eigenvalue of the disc, by Rayleigh–Ritz in Jacobi functions.
DISC = {0.25: (1.343729112, 1.808409236), 0.75: (3.275937536, 6.947310887)}


@pytest.mark.parametrize(("s", "n"), [(0.25, 2), (0.75, 3)])
def test_eigenvalues_of_the_disc(capfd, s, n):
    found = figures(capfd, "eigen", "disc", "--s", s, "--h", 0.2, "--grading", 2, "--n", n)
    excess = np.array(found["eigenvalues"]) / np.array(DISC[s])[[0, 1, 1][:n]] - 1
    assert (excess > 0).all() and (excess < 0.012).all()


@pytest.mark.parametrize(
    ("cells", "unit", "s", "potential", "n"),
    [
        (2, 1, 0.5, 0, 1),
        (5, 1, 0.5, 0, 16),
        (20, 1, 0.1, 0, 8),
        (20, 1e-6, 0.9, 0, 3),
        (20, 1e5, 0.6, 0, 3),
        (20, 1, 0.5, -30, 25),
    ],
)
def test_lowest_values_and_no_others(cells, unit, s, potential, n):
    V = space(*sample_meshes.rectangle(cells, cells, unit, unit))
    u, v = arguments(V)
    potential = fem.Constant(V.mesh, default_scalar_type(potential))
    x, m = ufl.SpatialCoordinate(V.mesh), ufl.inner(u, v) * ufl.dx
    a = fl.fractional_laplacian(u, v, s) + potential * x[0] * ufl.inner(u, v) * ufl.dx
    bcs = [
        fem.dirichletbc(
            fem.Function(V), fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.88 * unit)
        )
    ]
    found, functions = fl.EigenProblem(a, m, bcs=bcs).solve(n)

    K = entries(fl.assemble_matrix(a, bcs, diag=0))
    free = np.ix_(*[K.diagonal() != 0] * 2)
    assert found == pytest.approx(
        eigvalsh(K[free], entries(fl.assemble_matrix(m).convert("dense"))[free])[:n], rel=1e-8
    )
    last = functions[-1]
    assert integrate(ufl.inner(last, last) * ufl.dx) == pytest.approx(1)
    energy = (
        fl.fractional_laplacian(last, last, s) + potential * x[0] * ufl.inner(last, last) * ufl.dx
    )
    assert COMM.allreduce(fl.assemble_scalar(energy)) == pytest.approx(found[-1])
    assert integrate(functions[0] * ufl.dx) > 0


def test_refusals():
    V = disc_space(0.4)
    u, v = arguments(V)
    a, m = fl.fractional_laplacian(u, v, 0.5), ufl.inner(u, v) * ufl.dx
    for form, mass, n, message in [
        (a, m, 10**4, "free dofs"),
        (a, m, 0, "free dofs"),
        (a, ufl.inner(fem.Function(V) * u, v) * ufl.dx, 1, "m is zero"),
        (a, ufl.conj(v) * ufl.dx, 1, "bilinear form"),
    ]:
        with pytest.raises(ValueError, match=message):
            fl.EigenProblem(form, mass).solve(n)
    with pytest.raises(RuntimeError, match="Only 0 of 1 eigenvalues"):  # none is positive
        fl.EigenProblem(a, -m).solve(1)
    u, v = arguments(disc_space(0.1))
    a, m = fl.fractional_laplacian(u, v, 0.1), ufl.inner(u, v) * ufl.dx
    with pytest.raises(RuntimeError, match="converged"):
        fl.EigenProblem(a, m, petsc_options={"eps_max_it": 1}).solve(4)


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_a_target_needs_no_entries(kind):
    u, v = arguments(disc_space(0.1))
    forms = fl.fractional_laplacian(u, v, 0.5), ufl.inner(u, v) * ufl.dx
    found = fl.EigenProblem(*forms, kind=kind, petsc_options={"eps_target": 4.8}).solve(3)[0]
    assert found == pytest.approx(fl.EigenProblem(*forms).solve(6)[0][3:], rel=1e-5)


def crossed_square(shape=()):
    """Its symmetry makes eigenvalues double, and two components double them again."""
    msh = mesh.create_unit_square(COMM, 11, 11, diagonal=mesh.DiagonalType.crossed)
    u, v = arguments(fem.functionspace(msh, ("Lagrange", 1, shape)))
    a, m = fl.fractional_laplacian(u, v, 0.5), ufl.inner(u, v) * ufl.dx
    return a, m, spectrum(a, m)


def spectrum(a, m):
    K = entries(fl.assemble_matrix(a, diag=0))
    free = np.ix_(*[K.diagonal() != 0] * 2)
    return eigvalsh(K[free], entries(fl.assemble_matrix(m))[free])


def nearest(exact, target, n):
    return np.sort(exact[np.argsort(abs(exact - target))[:n]])


@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"eps_type": "lobpcg"},
        {"eps_type": "krylovschur"},
        {"eps_target": 10},
        {"eps_target": 20, "eps_type": "lapack"},
        {"eps_target": 1e6},
        {"eps_largest_real": None},
    ],
    ids=str,
)
def test_any_sequence_of_solves_gives_the_wanted_values_with_all_their_copies(options, shape):
    a, m, exact = crossed_square(shape)
    target = 1e9 if "eps_largest_real" in options else options.get("eps_target", 0)
    problem = fl.EigenProblem(a, m, petsc_options=options)
    for n in (1, 2, 7, 3):
        found, functions = problem.solve(n)
        assert found == pytest.approx(nearest(exact, target, n), rel=1e-7)
    vectors = np.array([values(function) for function in functions])
    gram = vectors.conj() @ entries(fl.assemble_matrix(m)) @ vectors.T
    assert gram == pytest.approx(np.eye(3), abs=1e-6)


def test_what_is_set_on_the_eigensolver_stays():
    a, m, exact = crossed_square()
    problem = fl.EigenProblem(a, m)
    problem.solve(2)
    for target in (12, 25):
        problem.solver.setTarget(target)
        for n in (3, 2):
            assert problem.solve(n)[0] == pytest.approx(nearest(exact, target, n), rel=1e-7)


@pytest.mark.parametrize("h", [0.06, 0.008], ids=["LAPACK", "Davidson"])
@pytest.mark.parametrize("options", [{}, {"st_type": "sinvert"}], ids=str)
@pytest.mark.parametrize("exterior", ["all", "none"])
def test_a_steep_grading_does_not_spoil_the_lowest_values(exterior, h, options):
    u, v = arguments(p1(fl.create_interval(COMM, h, grading=4)))
    m = ufl.inner(u, v) * ufl.dx
    a = fl.fractional_laplacian(u, v, 0.9, exterior=exterior) + m
    K = entries(fl.assemble_matrix(a, diag=0))
    free = np.ix_(*[K.diagonal() != 0] * 2)
    # The inverse problem has the wanted values at its top, where round-off does not reach.
    exact = 1 / eigvalsh(entries(fl.assemble_matrix(m))[free], K[free])[::-1]
    found = fl.EigenProblem(a, m, petsc_options=options).solve(3)[0]
    assert found == pytest.approx(exact[:3], rel=1e-7)


def test_values_from_an_inexact_inverse_are_refused():
    a, m, _ = crossed_square()
    options = {"eps_target": 12, "st_ksp_type": "preonly", "st_pc_type": "jacobi"}
    with pytest.raises(RuntimeError, match="relative residual"):
        fl.EigenProblem(a, m, petsc_options=options).solve(2)


def test_the_solver_may_be_changed_after_a_solve():
    a, m, exact = crossed_square((2,))
    shift = fem.Constant(
        m.arguments()[0].ufl_function_space().mesh, default_scalar_type(exact[5] + 0.1)
    )
    problem, exact = fl.EigenProblem(a - shift * m, m), exact - shift.value.real
    assert problem.solve(2)[0] == pytest.approx(exact[:2]) and problem.solver.getType() == "gd"
    problem.solver.setTarget(0.0)
    assert problem.solve(4)[0] == pytest.approx(nearest(exact, 0, 4))


@pytest.mark.parametrize(
    "options",
    [
        {"eps_target": 0},
        {"eps_smallest_magnitude": None},
        {"eps_target": 0, "st_pc_type": "lu", "st_pc_factor_mat_solver_type": "mumps"},
    ],
    ids=str,
)
def test_the_target_may_be_an_eigenvalue(options):
    u, v = arguments(disc_space(0.25))
    a, m = fl.fractional_laplacian(u, v, 0.5, exterior="none"), ufl.inner(u, v) * ufl.dx
    found = fl.EigenProblem(a, m, petsc_options=options).solve(3)[0]
    assert found == pytest.approx(spectrum(a, m)[:3], abs=1e-7)
    with pytest.raises(ValueError, match="eps_interval"):
        fl.EigenProblem(a, m, petsc_options={"eps_interval": "0,5"}).solve(3)
