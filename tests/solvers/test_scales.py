"""The default solvers are accurate also where parts of a problem differ widely in size."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh

import dolfinx_fraclap as fl

from ..support import COMM, arguments, disc_space, p1, values

pytestmark = [pytest.mark.ranks, pytest.mark.filterwarnings("error::UserWarning")]
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def constant(V, value):
    return fem.Constant(V.mesh, default_scalar_type(value))


@pytest.mark.parametrize("size", [1e5, 1e9])
def test_a_large_field_does_not_spoil_a_small_one(size):
    V = disc_space(0.25)
    (u, v), (p, q) = arguments(V), arguments(Q := p1(V.mesh))
    a, L = fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx
    blocks = [[a, None], [None, ufl.inner(p, q) * ufl.dx]]
    small, _ = fl.LinearProblem(blocks, [L, ufl.inner(constant(V, size), q) * ufl.dx]).solve()
    assert values(small) == pytest.approx(values(fl.LinearProblem(a, L).solve()), abs=1e-6)

    def cubic(w):
        return fl.fractional_laplacian(w, v, 0.5) + ufl.inner(100 * w**3 - 10, v) * ufl.dx

    alone, small, large = fem.Function(V), fem.Function(V), fem.Function(Q)
    fl.NonlinearProblem(cubic(alone), alone).solve()
    F = [cubic(small), ufl.inner(large - constant(V, size), q) * ufl.dx]
    fl.NonlinearProblem(F, [small, large]).solve()
    assert values(small) == pytest.approx(values(alone), abs=1e-6)


@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize("data", [0, 1])
def test_a_penalty_gives_the_solution_with_the_dirichlet_condition(kind, data):
    V = p1(mesh.create_unit_square(COMM, 12, 12))
    (u, v), g = arguments(V), fem.Function(V)
    g.interpolate(lambda x: data * x[0])
    a, L = fl.fractional_laplacian(u, v, 0.7, exterior="none"), ufl.conj(v) * ufl.dx
    dofs = fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.499)
    exact = fl.LinearProblem(a, L, bcs=[fem.dirichletbc(g, dofs)], petsc_options=DIRECT).solve()
    penalised = fl.LinearProblem(
        a + 1e9 * ufl.inner(u, v) * ufl.ds, L + 1e9 * ufl.inner(g, v) * ufl.ds, kind=kind
    )
    assert values(penalised.solve()) == pytest.approx(values(exact), abs=2e-6)


def test_a_large_far_value_is_only_added():
    data = fl.create_with_collar(COMM, "disc", 0.25, 0.25)
    u, v = arguments(V := p1(data.mesh))
    a, L = fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx
    low, high = (fl.LinearProblem(a, L, bcs=[data.exterior_bc(V, g)]).solve() for g in (0, 1e5))
    assert values(high) - 1e5 == pytest.approx(values(low), abs=2e-6)


def test_an_obstacle_is_solved_from_a_distant_guess():
    """The guess's residual is so large that a relative tolerance is met early."""
    V = disc_space(0.2)
    v, lower, solutions = ufl.TestFunction(V), fem.Function(V), []
    lower.interpolate(lambda x: 0.5 - 2 * (x[0] ** 2 + x[1] ** 2))
    for guess in (0, 1e3):
        w = fem.Function(V)
        w.x.array[:] = guess
        F = fl.fractional_laplacian(w, v, 0.5) + ufl.inner(w**3, v) * ufl.dx
        solutions.append(values(fl.NonlinearProblem(F, w, bounds=(lower, None)).solve()))
    assert solutions[1] == pytest.approx(solutions[0], abs=1e-6)


def test_a_field_that_stays_inaccurate_raises():
    """With one iteration allowed, only the large field can be solved for."""
    V = disc_space(0.25)
    (u, v), (p, q) = arguments(V), arguments(p1(V.mesh))
    blocks = [[fl.fractional_laplacian(u, v, 0.5), None], [None, ufl.inner(p, q) * ufl.dx]]
    loads = [ufl.conj(v) * ufl.dx, ufl.inner(constant(V, 1e9), q) * ufl.dx]
    with pytest.raises(RuntimeError, match="ksp_max_it"):
        fl.LinearProblem(blocks, loads, petsc_options={"ksp_max_it": 1}).solve()


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_eigenvalues_scale_and_may_be_zero(kind):
    u, v = arguments(V := disc_space(0.1))
    a, m, c = fl.fractional_laplacian(u, v, 0.5), ufl.inner(u, v) * ufl.dx, constant(V, 1)
    plain = fl.EigenProblem(a, m, kind=kind).solve(3)[0]
    for c.value in (1e-12, 1e12):
        assert fl.EigenProblem(c * a, m, kind=kind).solve(3)[0] / c.value == pytest.approx(plain)
    c.value = plain[0]
    shifted = fl.EigenProblem(a - c * m, m, kind=kind).solve(3)[0]
    assert shifted == pytest.approx(plain - plain[0], abs=1e-9)
    assert np.isclose(plain[0], 2.006119033, rtol=0.02)


def graded_interval(h=0.004):
    V = p1(fl.create_interval(COMM, h, grading=3))
    u, v = arguments(V)
    return V, u, v, ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


@pytest.mark.parametrize(("kind", "options"), [("dense", {}), ("h2", {}), ("dense", DIRECT)])
def test_a_reaction_counts_beside_thin_cells(kind, options):
    V, u, v, laplace = graded_interval()
    a = fl.fractional_laplacian(u, v, 0.6, exterior="none") + laplace
    L = 0.01 * ufl.conj(v) * ufl.dx
    problem = fl.LinearProblem(
        a + 0.01 * ufl.inner(u, v) * ufl.dx, L, kind=kind, petsc_options=options
    )
    assert values(problem.solve()) == pytest.approx(1, rel=1e-4)
    assert fl.assemble_matrix(a, kind=kind).getNullSpace()

    w = fem.Function(V)
    F = fl.fractional_laplacian(w, v, 0.6, exterior="none") + ufl.action(laplace, w)
    F += 0.01 * ufl.inner(w + w**3, v) * ufl.dx - 2 * L
    for w.x.array[:] in (0, 0.99):
        fl.NonlinearProblem(F, w, kind=kind, petsc_options=options).solve()
        assert values(w) == pytest.approx(1, rel=1e-4)


def test_a_reaction_counts_beside_a_stiff_material_or_component():
    msh = mesh.create_unit_square(COMM, 8, 8)
    u, v = arguments(fem.functionspace(msh, ("Lagrange", 1, (2,))))
    stiff = ufl.conditional(ufl.lt(ufl.real(ufl.SpatialCoordinate(msh)[0]), 0.3), 1e7, 1)
    a = fl.fractional_laplacian(u, v, 0.6, exterior="none")
    a += (stiff * ufl.inner(ufl.grad(u), ufl.grad(v)) + 1e-4 * ufl.inner(u[1], v[1])) * ufl.dx
    (free,) = fl.assemble_matrix(a).getNullSpace().getVecs()
    assert free.array_r[0::2].all() and not free.array_r[1::2].any()


def test_a_reaction_near_round_off_is_refused():
    _, u, v, laplace = graded_interval()
    a = fl.fractional_laplacian(u, v, 0.6, exterior="none") + laplace
    problem = fl.LinearProblem(a + 1e-6 * ufl.inner(u, v) * ufl.dx, 1e-6 * ufl.conj(v) * ufl.dx)
    with pytest.raises(ValueError, match="round-off may change that constant"):
        problem.solve()


def test_advection_is_seen_beside_a_penalty():
    V = p1(mesh.create_unit_square(COMM, 12, 12))
    u, v = arguments(V)
    a = fl.fractional_laplacian(u, v, 0.7, exterior="none") + 1e14 * ufl.inner(u, v) * ufl.ds
    advection = ufl.inner(u.dx(0), v) * ufl.dx
    for form, method in ((a, "cg"), (a + advection, "gmres")):
        assert fl.LinearProblem(form, ufl.conj(v) * ufl.dx).solver.getType() == method


def test_a_stretched_anisotropic_form_is_still_symmetric():
    msh = mesh.create_rectangle(COMM, [[0, 0], [1, 1e-5]], [6, 6])
    msh.geometry.x[:, :2] = msh.geometry.x[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]]
    u, v = arguments(p1(msh))
    along = ufl.as_vector([0.8, 0.6])
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)
    a += 1e5 * ufl.inner(ufl.dot(along, ufl.grad(u)), ufl.dot(along, ufl.grad(v)))
    assert fl.LinearProblem(a * ufl.dx, ufl.conj(v) * ufl.dx).solver.getType() == "cg"


def test_a_penalty_does_not_hide_a_solve_that_did_nothing():
    V = p1(mesh.create_unit_square(COMM, 12, 12))
    u, v = arguments(V)
    a = fl.fractional_laplacian(u, v, 0.7, exterior="none")
    lumped = ufl.ds(scheme="vertex", degree=1)
    a, L = a + 1e12 * ufl.inner(u, v) * lumped, 1e12 * ufl.conj(v) * lumped
    with pytest.raises(RuntimeError, match="residual"):
        fl.LinearProblem(a, L, petsc_options={"ksp_type": "preonly", "pc_type": "jacobi"}).solve()


def test_large_data_do_not_hide_boundary_values_that_vary():
    msh = mesh.create_unit_square(COMM, 6, 6)
    V = fem.functionspace(msh, ("Lagrange", 1, (2,)))
    (u, v), g = arguments(V), fem.Function(V)
    dofs = fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.499)
    a, bcs = fl.fractional_laplacian(u, v, 0.5), [fem.dirichletbc(g, dofs)]
    problem = fl.LinearProblem(a, ufl.conj(v[0]) * ufl.dx, bcs=bcs)
    g.interpolate(lambda x: [1e7 + 0 * x[0], x[0]])
    with pytest.raises(ValueError, match="to 1, but"):
        problem.solve()
    g.interpolate(lambda x: [1e7 + x[0], 0 * x[0]])
    with pytest.raises(ValueError, match="range from 10000000 to 10000001"):
        problem.solve()


def test_a_huge_bound_does_not_hide_one_that_the_boundary_violates():
    V = disc_space(0.3)
    w, lower, upper = (fem.Function(V) for _ in range(3))
    lower.x.array[:], upper.x.array[:] = 0.5, 1e20
    F = fl.fractional_laplacian(w, ufl.TestFunction(V), 0.5)
    with pytest.raises(ValueError, match="No value fits the bounds"):
        fl.NonlinearProblem(F, w, bounds=(lower, upper)).solve()
