"""The pieces that float and the dofs that nothing reaches, against the matrix's own null space."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from scipy.optimize import minimize

import dolfinx_fraclap as fl
from dolfinx_fraclap.distribution.partners import measure_distances
from dolfinx_fraclap.kernels import Fractional, Peridynamic
from dolfinx_fraclap.matrices import null_space

from .. import sample_meshes
from ..sample_problems import KINDS, forms, square
from ..support import COMM, arguments, coordinates, entries, integrate, p1, space, values

pytestmark = [pytest.mark.ranks, pytest.mark.filterwarnings("ignore:No term of the form reaches")]


def function(V, formula):
    u = fem.Function(V)
    u.interpolate(formula)
    return u


def on_cells(msh, formula):
    return function(fem.functionspace(msh, ("DG", 0)), formula)


def count_modes(A):
    return len(A.getNullSpace().getVecs()) if A.getNullSpace() else 0


@pytest.mark.parametrize("seed", range(12))
def test_random_tables_of_zero_weights(seed):
    rng, V = np.random.default_rng(seed), p1(mesh.create_unit_interval(COMM, 60))
    materials = rng.integers(0, 4, 20)
    table = np.triu(rng.random((4, 4)) < 0.3) * 10.0 ** rng.integers(-3, 1, (4, 4))
    table[1, 1] = 1
    field = on_cells(V.mesh, lambda x: materials[(20 * x[0]).astype(int)])
    weight = fl.Pairwise(field, lambda a, b: (table + table.T)[a.astype(int), b.astype(int)])
    kernel = Fractional(0.5, [np.inf, 0.075, 0.125][seed % 3])
    a = fl.nonlocal_form(*arguments(V), kernel, weight=weight, exterior=["none", "all"][seed % 2])
    K = entries(A := fl.assemble_matrix(a)).real
    reached = np.ix_(*[K.diagonal() > 1e-13] * 2)
    scales = K[reached].diagonal() ** -0.5
    assert (
        count_modes(A) == (np.linalg.eigvalsh(scales * K[reached] * scales[:, None]) < 1e-10).sum()
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_distances_of_simplices_are_the_least_over_their_points(dim):
    first, second = np.random.default_rng(dim).random((2, 8, dim + 1, dim))
    second[:, :, 0] += 1
    shares = {"type": "eq", "fun": lambda w: w.reshape(2, -1).sum(axis=1) - 1}
    for a, b, found in zip(first, second, measure_distances(first, second), strict=True):
        edges, start = np.vstack([a, -b]), np.full(2 * dim + 2, 1 / (dim + 1))
        least = minimize(
            lambda w, e=edges: np.sum((w @ e) ** 2),
            start,
            bounds=[(0, 1)] * len(start),
            constraints=shares,
            tol=1e-13,
        )
        assert found == pytest.approx(least.fun**0.5, rel=1e-5)


@pytest.mark.parametrize("most_values", [2e7, 0], ids=["vectors", "function"])
def test_hundreds_of_pieces(monkeypatch, most_values):
    monkeypatch.setattr(null_space, "_MOST_VALUES", most_values)
    V = space(*sample_meshes.join(*(sample_meshes.line(k + np.arange(4) / 6) for k in range(300))))
    (u, v), x = arguments(V), coordinates(V)[:, 0]
    known, kernel = function(V, lambda x: np.sin(x[0])), Peridynamic(0.3)
    a, L = (fl.nonlocal_form(w, v, kernel, exterior="none") for w in (u, known))
    difference = values(fl.LinearProblem(a, L).solve()).real - np.sin(x)
    assert np.ptp(difference[np.argsort(x)].reshape(300, 4), axis=1).max() < 1e-6
    on_one = on_cells(V.mesh, lambda x: 1e-2 * (abs(x[0] - 217.25) < 0.5))
    with pytest.raises(
        ValueError, match=r"no solution.*constant of the piece with 4 dof.* at \(217\."
    ):
        fl.LinearProblem(a, L + ufl.inner(on_one, v) * ufl.dx).solve()


@KINDS
def test_a_collar_wider_than_the_horizon_keeps_the_exterior_away(kind):
    V = p1(mesh.create_interval(COMM, 200, [-2, 2]))
    (u, v), inside = arguments(V), on_cells(V.mesh, lambda x: abs(x[0]) < 1)
    L = ufl.inner(inside * ufl.SpatialCoordinate(V.mesh)[0], v) * ufl.dx
    for horizon, count in ((0.7, 1), (1.1, 0)):
        a = fl.nonlocal_form(u, v, Peridynamic(horizon), weight=fl.Pairwise(inside, np.maximum))
        problem = fl.LinearProblem(a, L, kind=kind)
        assert values(problem.solve()).real.max() > 0.1 and count_modes(problem.A) == count


def test_a_pore_in_a_grip_frees_nothing():
    plate = mesh.create_rectangle(COMM, [[0, 0], [12, 6]], [12, 6])
    u, v = arguments(V := fem.functionspace(plate, ("Lagrange", 1, (2,))))
    solid = on_cells(plate, lambda x: np.maximum(abs(x[0] - 2), abs(x[1] - 3)) > 1)
    a = fl.bond_form(
        u, v, Peridynamic(2.5, 1), exterior="none", weight=fl.Pairwise(solid, np.minimum)
    )
    turned = function(V, lambda x: np.array([-x[1], x[0]]))
    bcs = [fem.dirichletbc(turned, fem.locate_dofs_geometrical(V, lambda x: x[0] < 3.1))]
    uh = fl.LinearProblem(a, ufl.inner(fem.Function(V), v) * ufl.dx, bcs=bcs).solve()
    assert values(uh) == pytest.approx(values(turned), abs=1e-6)


def test_a_system_has_modes_and_unreached_dofs_of_its_own():
    """The fields exchange only their difference, so a constant in both is free."""
    V = p1(mesh.create_interval(COMM, 40, [-1, 1]))
    (u, v), (p, q), right = arguments(V), arguments(V.clone()), on_cells(V.mesh, lambda x: x[0] > 0)
    weight, x = fl.Pairwise(right, np.multiply), ufl.SpatialCoordinate(V.mesh)[0]

    def exchange(u, v):
        return ufl.inner(right * u, v) * ufl.dx

    a = [
        [
            fl.fractional_laplacian(u, v, 0.5, exterior="none", weight=weight) + exchange(u, v),
            -exchange(p, v),
        ],
        [-exchange(u, q), ufl.inner(p.dx(0), q.dx(0)) * ufl.dx + exchange(p, q)],
    ]
    problem = fl.LinearProblem(a, [exchange(1.0, v), ufl.inner(x - 0.5, q) * ufl.dx])
    first, second = problem.solve()
    assert count_modes(problem.A) == 1 and not values(first)[coordinates(V)[:, 0] < -0.01].any()
    assert integrate(right * (first - second) * ufl.dx) == pytest.approx(1)
    with pytest.raises(ValueError, match="no solution"):
        fl.LinearProblem(a, [exchange(1.0, v), None]).solve()


@pytest.mark.parametrize("drift", [0, 0.3])
def test_an_unbalanced_load_is_refused_by_all_classes(drift):
    V = square()
    v, w, known = ufl.TestFunction(V), fem.Function(V), function(V, lambda x: np.sin(3 * x[0]))

    def form(u):
        regional = fl.fractional_laplacian(u, v, 0.5, exterior="none")
        return regional + drift * ufl.inner(u.dx(0), v) * ufl.dx(V.mesh)

    for extra in (1e-6, 1):
        L = form(known) + ufl.inner(extra, v) * ufl.dx
        for problem in (
            fl.LinearProblem(form(ufl.TrialFunction(V)), L),
            fl.NonlinearProblem(form(w) - L, w),
        ):
            if extra < 1:
                assert np.ptp(values(problem.solve()).real - values(known).real) < 1e-5
                continue
            with pytest.raises((ValueError, RuntimeError), match=r"Nothing (fixes|holds).* 81 dof"):
                problem.solve()


@pytest.mark.parametrize("reaction", [1e-4, 1e-8])
def test_a_weak_reaction_fixes_the_constant(reaction):
    V = square()
    (a, m, L), x = forms(V, exterior="none"), ufl.SpatialCoordinate(V.mesh)[0]
    L = ufl.inner(x - 0.5 + 3 * reaction, L.arguments()[0]) * ufl.dx
    assert integrate(fl.LinearProblem(a + reaction * m, L).solve() * ufl.dx) == pytest.approx(
        3, rel=1e-4
    )


def test_the_users_own_modes():
    """At a resonance, the load must be orthogonal to the eigenfunction."""
    V = square()
    (a, m, L), c = forms(V), fem.Constant(V.mesh, default_scalar_type(0))
    eigenvalues, (first, second) = fl.EigenProblem(a, m).solve(2)
    c.value = eigenvalues[0]
    uh = fl.LinearProblem(a - c * m, ufl.action(m, second), nullspace=[first]).solve()
    assert values(uh) == pytest.approx(values(second) / np.diff(eigenvalues), abs=1e-6)
    with pytest.raises(ValueError, match=r"no solution.*mode 0 of nullspace"):
        fl.LinearProblem(a - c * m, L, nullspace=[first]).solve()
    with pytest.raises(ValueError, match="Mode 1 of nullspace is no null vector"):
        fl.LinearProblem(a - c * m, L, nullspace=[first, second]).solve()


def test_a_singular_matrix_whose_modes_are_unknown_gives_no_solution():
    """A drift that conserves mass leaves a free function that is no constant."""
    V = square()
    (u, v), (a, _, L), w = arguments(V), forms(V, exterior="none"), fem.Function(V)
    with pytest.raises(RuntimeError, match="nullspace="):
        fl.LinearProblem(a + ufl.inner(u, v.dx(0)) * ufl.dx, L).solve()
    F = fl.fractional_laplacian(w, v, 0.5, exterior="none") + ufl.inner(w, v.dx(0)) * ufl.dx - L
    with pytest.raises(RuntimeError, match="nullspace="):
        fl.NonlinearProblem(F, w).solve()
