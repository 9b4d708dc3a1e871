"""Every problem class on a mixed element, and on the blocks of a MixedFunctionSpace."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import default_scalar_type, fem
from ufl import dx, grad, inner

import dolfinx_fraclap as fl
from dolfinx_fraclap.solvers.preconditioners import default

from ..forms.test_operands import bump, scalar
from ..forms.test_twins import IS_COMPLEX, LU, P1, P2, VECTOR_P1, distance, function, mixed
from ..support import COMM, arguments, coordinates, disc_space, entries, integrate, p1, values

COUPLING = np.array([[2.0, -0.5], [-0.5, 1]])
FACTORS, DIRECTIONS = np.linalg.eigh(COUPLING)
both = pytest.mark.parametrize(
    ("in_blocks", "kind"), [(False, "h2"), (False, None), (True, "h2"), (True, None)]
)


def a(u, v, **options):
    return fl.fractional_laplacian(u, v, 0.6, **options)


class Pair:
    """Two P1 fields, in either way."""

    def __init__(self, V, in_blocks):
        self.in_blocks = in_blocks
        self.spaces = [V, V.clone()] if in_blocks else [mixed(V.mesh, *[V.ufl_element()] * 2)]
        W = ufl.MixedFunctionSpace(*self.spaces) if in_blocks else self.spaces[0]
        self.trials, self.tests = ufl.TrialFunctions(W), ufl.TestFunctions(W)

    def __call__(self, form):
        return ufl.extract_blocks(form) if self.in_blocks else form

    def function(self, *parts):
        if self.in_blocks:
            return [function(*pair) for pair in zip(self.spaces, parts, strict=True)]
        w = fem.Function(self.spaces[0])
        for k, part in enumerate(parts):
            w.sub(k).interpolate(part)
        return w

    def coupled(self, w):
        return sum(COUPLING[i, j] * a(w[j], self.tests[i]) for i, j in np.ndindex(2, 2))

    def mass(self, w):
        return sum(inner(w[k], self.tests[k]) * dx for k in range(2))


@pytest.mark.ranks
@both
def test_eigenvalues_are_multiples_of_those_of_one_field(in_blocks, kind):
    pair = Pair(V := disc_space(0.13), in_blocks)
    single = fl.EigenProblem(a(*arguments(V)), inner(*arguments(V)) * dx).solve(4)[0]
    forms = pair(pair.coupled(pair.trials)), pair(pair.mass(pair.trials))
    found, (first, *_) = fl.EigenProblem(*forms, kind=kind).solve(4)
    assert found == pytest.approx(np.sort(np.outer(FACTORS, single), None)[:4], rel=3e-5)
    assert distance(DIRECTIONS[1, 0] * first[0], DIRECTIONS[0, 0] * first[1]) < 1e-4


@pytest.mark.parametrize("options", [{}, {"eps_target": 9}])
def test_eigenvalues_beside_a_local_field(options):
    W = mixed(disc_space(0.25).mesh, P2, P1)
    (p, u), (q, v) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    form = (
        a(u, v) + inner(grad(p), grad(q)) * dx + 3 * inner(u + p, v + q) * dx - 6 * inner(p, q) * dx
    )
    m = inner(u, v) * dx + inner(p, q) * dx
    A = entries(fl.assemble_matrix(form, diag=0))
    free = np.ix_(*[A.any(axis=1)] * 2)
    exact = scipy.linalg.eigvalsh(A[free], entries(fl.assemble_matrix(m))[free])
    exact = np.sort(exact[abs(exact - options.get("eps_target", -100)).argsort()[:3]])
    assert fl.EigenProblem(form, m, petsc_options=options).solve(3)[0] == pytest.approx(exact)


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_eigenvalues_where_m_joins_the_fields(kind):
    V = p1(fl.create_interval(COMM, 0.01))
    pair, single = (
        Pair(V, False),
        fl.EigenProblem(a(*arguments(V)), inner(*arguments(V)) * dx).solve(2)[0],
    )
    (u, w), (v, z) = pair.trials, pair.tests
    crossed = fl.EigenProblem(a(u, z) + a(w, v), inner(u, z) * dx + inner(w, v) * dx, kind=kind)
    assert crossed.solve(3)[0] == pytest.approx(single[[0, 0, 1]], rel=3e-5)
    squared = fl.EigenProblem(a(u, v) - inner(w, v) * dx + a(w, z), inner(u, z) * dx, kind=kind)
    assert squared.solve(2)[0] == pytest.approx(single**2, rel=6e-5)


@both
def test_time_steps_are_those_of_each_direction(in_blocks, kind):
    pair = Pair(V := disc_space(0.25), in_blocks)
    w = pair.function(bump, lambda x: 0 * x[0])
    problem = fl.DiffusionProblem(
        pair(pair.coupled(pair.trials)), None, w, dt=0.05, alpha=0.7, kind=kind
    )
    singles = [
        fl.DiffusionProblem(factor * a(*arguments(V)), None, function(V, bump), dt=0.05, alpha=0.7)
        for factor in FACTORS
    ]
    for _ in range(4):
        assert problem.step() is w
        parts = [single.step() for single in singles]
    for k in range(2):
        expected = sum(DIRECTIONS[k, j] * DIRECTIONS[0, j] * parts[j] for j in range(2))
        assert distance(expected, w[k]) < 1e-4


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("in_blocks", "kind", "options"),
    [(False, "h2", {}), (True, "h2", {}), (True, None, {}), (True, None, LU)],
)
def test_an_obstacle_on_one_field(in_blocks, kind, options):
    """The second is a multiple of the first, which then has a plain obstacle problem."""
    pair = Pair(V := disc_space(0.25), in_blocks)
    obstacle, zero = (lambda x: 0.5 - 2 * x[0] ** 2 - 2 * x[1] ** 2), (lambda x: 0 * x[0])
    w, lower = pair.function(zero, zero), pair.function(obstacle, lambda x: zero(x) - np.inf)
    bounds = [lower[0], None] if in_blocks else lower, None
    fl.NonlinearProblem(
        pair(pair.coupled(w)), w, bounds=bounds, kind=kind, petsc_options=options
    ).solve()
    u = fem.Function(V)
    fl.NonlinearProblem(a(u, ufl.TestFunction(V)), u, bounds=(function(V, obstacle), None)).solve()
    assert distance(u, w[0]) < 1e-4 and distance(u / 2, w[1]) < 1e-4


@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("solver", ["default", "large", "direct"])
def test_fields_that_only_couple_through_the_operator(in_blocks, solver, monkeypatch):
    if solver == "large":
        monkeypatch.setitem(default._MOST_DOFS, 2, 0)
    pair = Pair(V := disc_space(0.15), in_blocks)
    L = (
        inner(1, pair.tests[0]) * dx
        + inner(fem.Constant(V.mesh, default_scalar_type(3)), pair.tests[1]) * dx
    )
    options = LU if solver == "direct" else {}
    problem = fl.LinearProblem(pair(pair.coupled(pair.trials)), pair(L), petsc_options=options)
    w, u = (
        problem.solve(),
        fl.LinearProblem(a(*arguments(V)), inner(1, ufl.TestFunction(V)) * dx).solve(),
    )
    for k, share in enumerate(np.linalg.solve(COUPLING, [1, 3])):
        assert distance(share * u, w[k]) < 1e-6
    assert problem.solver.getIterationNumber() <= 40


@pytest.mark.ranks
def test_an_exterior_holds_only_what_it_reads():
    V = disc_space(0.3)
    u, v = arguments(fem.functionspace(V.mesh, VECTOR_P1))
    uh = fl.LinearProblem(a(u[0], v[0]) + inner(u, v) * dx, inner(1, v[0] + v[1]) * dx).solve()
    first, second = values(uh).reshape(-1, 2).T
    assert np.array_equal(first == 0, np.hypot(*coordinates(V).T) > 1 - 1e-9)
    assert second == pytest.approx(1)


@pytest.mark.ranks
def test_exterior_data_on_a_part():
    data = fl.create_with_collar(COMM, "disc", 0.35, 0.5)
    V, W = p1(data.mesh), mixed(data.mesh, P2, P1)

    def g(x):
        return 2 + np.maximum(1.5 - np.hypot(x[0], x[1]), 0) * x[0]

    alone = fl.LinearProblem(a(*arguments(V)), None, bcs=[data.exterior_bc(V, g)]).solve()
    (p, u), (q, v) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    for value in (g, function(V, g)):
        bcs = [data.exterior_bc(W.sub(1), value)]
        w = fl.LinearProblem(a(u, v) + inner(p - u, q) * dx, None, bcs=bcs).solve()
        assert distance(alone, w[0]) < 1e-7


def test_a_mode_that_is_not_constant():
    V = disc_space(0.3)
    (u, v), x = arguments(V), ufl.SpatialCoordinate(V.mesh)
    L, mode = inner(x[0], v) * dx, function(V, lambda x: 1 / (2 + x[0]))
    uh = fl.LinearProblem(a((2 + x[0]) * u, v, exterior="none"), L, nullspace=[mode]).solve()
    plain = fl.LinearProblem(a(u, v, exterior="none"), L).solve()
    assert np.ptp((values(uh) / values(mode) - values(plain)).real) < 1e-6


@pytest.mark.ranks
def test_a_free_body_beside_a_temperature():
    """Its rigid motions are found within the mixed space."""
    msh = fl.create_square(COMM, 0.4)
    W, V = mixed(msh, P2, VECTOR_P1), fem.functionspace(msh, VECTOR_P1)
    (T, u), (S, v), x = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(msh)

    def bonds(u, v):
        return fl.bond_form(u, v, fl.kernels.Peridynamic(0.7), exterior="none")

    form = bonds(u, v) + inner(T, S) * dx - inner(T, ufl.div(v)) * dx
    problem = fl.LinearProblem(form, inner(1 + x[0] ** 2, S) * dx)
    load = inner(1 + x[0] ** 2, ufl.div(ufl.TestFunction(V))) * dx
    assert (
        distance(fl.LinearProblem(bonds(*arguments(V)), load).solve(), problem.solve().sub(1))
        < 1e-6
    )
    assert len(problem.A.getNullSpace().getVecs()) == 3


def test_a_regional_field_with_a_multiplier_and_an_unbalanced_load():
    W = mixed(disc_space(0.3).mesh, P1, P1)
    (u, p), (v, q), x = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(W.mesh)
    form = a(u, v, exterior="none") + inner(p, q) * dx
    w = fl.LinearProblem(form, inner(x[0], v) * dx + inner(1, q) * dx).solve()
    assert abs(integrate(w[0] * dx)) < 1e-10 < integrate(w[0] * x[0] * dx)
    with pytest.raises(ValueError, match="no solution"):
        fl.LinearProblem(form, inner(1, v + q) * dx).solve()


@pytest.mark.skipif(not IS_COMPLEX, reason="It needs a complex PETSc")
def test_crank_nicolson_keeps_the_norm_and_the_energy_of_a_wave():
    V = disc_space(0.2)
    (u, v), old = arguments(V), function(V, lambda x: bump(x) * np.exp(3j * x[0]))
    problem = fl.LinearProblem(*ufl.system(inner(u - old, v) * dx + 0.1j * a((u + old) / 2, v)))
    invariants = [inner(old, old) * dx, a(old, old)]
    before = list(map(scalar, invariants))
    for _ in range(5):
        old.x.array[:] = problem.solve().x.array
    assert list(map(scalar, invariants)) == pytest.approx(before, rel=1e-6)
    with pytest.raises(ValueError, match="conjugate-linear"):
        fl.assemble_vector(ufl.derivative(a(old, old), old))
