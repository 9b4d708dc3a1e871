"""Weights, and orders that vary."""

import warnings

import numpy as np
import psutil
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc
from scipy.spatial import KDTree

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Peridynamic, Radial, Tempered

from .. import reference, sample_meshes
from ..integration.test_horizon import error
from ..sample_meshes import box, line, rectangle
from ..support import (
    COMM,
    arguments,
    coordinates,
    entries,
    figures,
    integrate,
    integrations,
    p1,
    space,
    values,
)

ranks = pytest.mark.ranks
STRIP = rectangle(48, 3, width=16)


def on_cells(msh, formula):
    field = fem.Function(fem.functionspace(msh, ("DG", 0)))
    field.interpolate(lambda x: formula(x) + 0 * x[0])
    return field


def harmonic(a, b):
    return 2 * a * b / (a + b)


def matrix(sample, make_form, kind="dense", points=None, size=1, comm=COMM):
    """That of make_form(u, v, msh), on the ``points``: by default the mesh's own."""
    V = space(*sample, comm)
    if size > 1:
        V = fem.functionspace(V.mesh, ("Lagrange", 1, (size,)))
    K = entries(fl.assemble_matrix(make_form(*arguments(V), V.mesh), kind=kind)).real
    points = sample[0] if points is None else points
    dofs = (size * KDTree(points).query(coordinates(V))[1][:, None] + np.arange(size)).ravel()
    whole = np.zeros((size * len(points),) * 2)
    whole[np.ix_(dofs, dofs)] = K
    return whole


def by_submeshes(sample, material, make_form, size=1):
    """Σ over pairs of materials, from the regional forms make_form(u, v, a, b) on their unions."""
    points, cells = sample

    def regional(a, b, present):
        part = sample_meshes.compact(points, cells[np.isin(material, present)])
        return matrix(part, lambda u, v, _: make_form(u, v, a, b), "dense", points, size)

    total = 0
    for a in np.unique(material):
        total = total + regional(a, a, [a])
        for b in np.unique(material[material > a]):
            total = total + regional(a, b, [a, b]) - regional(a, b, [a]) - regional(a, b, [b])
    return total


@pytest.mark.parametrize(
    ("sample", "horizon", "form", "kind", "tol"),
    [
        pytest.param(STRIP, np.inf, fl.nonlocal_form, "h2", 1e-5, marks=ranks),
        (line(np.linspace(0, 16, 300)), np.inf, fl.nonlocal_form, "dense", 1e-7),
        pytest.param(
            rectangle(24, 2, width=16), 1.7, fl.nonlocal_form, "sparse", 1e-5, marks=ranks
        ),
        (rectangle(32, 2, width=16), np.inf, fl.bond_form, "dense", 1e-4),
        (box(np.linspace(0, 16, 17), [0, 1], [0, 1]), np.inf, fl.nonlocal_form, "h2", 1e-3),
    ],
    ids=["strip", "line", "horizon", "bonds", "solid"],
)
def test_materials_against_sums_on_submeshes(sample, horizon, form, kind, tol):
    table, orders = np.array([[1, 30], [30, 0.02]]), np.array([[0.25, 0.4], [0.4, 0.8]])
    material = 1 * (sample[0][sample[1]].mean(axis=1)[:, 0] > 6.01)
    size = sample[0].shape[1] if form is fl.bond_form else 1

    def of_two(u, v, a, b):
        kernel = Fractional(orders[a, b], horizon)
        return table[a, b] * form(u, v, kernel, tol=tol / 100, exterior="none")

    def varying(u, v, msh):
        dim = msh.topology.dim
        field = on_cells(msh, lambda x: x[0] > 6.01).x.array.real.astype(np.int32)
        tags = mesh.meshtags(msh, dim, np.arange(len(field), dtype=np.int32), field)
        kernel = Fractional(fl.Pairwise(tags, lambda a, b: orders[a, b]), horizon)
        weight = fl.Pairwise(tags, lambda a, b: table[a, b])
        return form(u, v, kernel, tol=tol, exterior="none", weight=weight)

    exact = by_submeshes(sample, material, of_two, size)
    assert error(matrix(sample, varying, kind, size=size), exact) < tol


def stepped(x):
    """Many values, which a smooth order has to interpolate among."""
    return 0.15 + 0.7 * np.floor(x[0]) / 15


@pytest.mark.parametrize(
    ("horizon", "kind"),
    [pytest.param(np.inf, "h2", marks=ranks), (np.inf, "dense"), (11.3, "h2"), (0.7, "sparse")],
)
def test_a_smooth_order_against_its_levels(horizon, kind):
    """Only pairs within the first and the last two steps have a weight, so there are few orders."""
    sample = rectangle(32, 2, width=16)

    def weight_of(msh, chosen):
        steps = on_cells(msh, lambda x: np.floor(x[0]))
        return fl.Pairwise(
            steps, lambda a, b: np.isin(a, (0, 14, 15)) & np.isin(b, (0, 14, 15)) & chosen(a + b)
        )

    def varying(u, v, msh):
        kernel = Fractional(on_cells(msh, stepped), horizon)
        return fl.nonlocal_form(u, v, kernel, weight=weight_of(msh, lambda total: True))

    def levels(u, v, msh):
        return sum(
            fl.nonlocal_form(
                u,
                v,
                Fractional(0.15 + 0.7 * level / 30, horizon),
                tol=1e-7,
                weight=weight_of(msh, lambda total, level=level: total == level),
            )
            for level in (0, 14, 15, 28, 29, 30)
        )

    free = reference.topology(sample[1])[2]
    free = free[abs(sample[0][free, 0] - 7.5) > 6.4]
    assert error(matrix(sample, varying, kind), matrix(sample, levels), free) < 1e-5


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_constant_fields_give_the_plain_form(kind):
    def form(u, v, msh):
        order, weight = on_cells(msh, lambda x: 0.7), on_cells(msh, lambda x: 3)
        return fl.fractional_laplacian(u, v, order, weight=fl.Pairwise(weight, np.multiply))

    exact, free = reference.stiffness(*STRIP, 0.7)
    assert reference.spectral_error(matrix(STRIP, form, kind)[np.ix_(free, free)], 9 * exact) < 1e-5


@pytest.mark.parametrize(
    ("formula", "combine"),
    [
        pytest.param(lambda x: np.exp(x[0] / 2 + x[1]), harmonic, marks=ranks),
        (lambda x: 1 + np.sin(1e3 * x[0] * x[1]) ** 2, None),
        (lambda x: 1 + x[0] + x[1], np.minimum),
        (lambda x: np.where(x[0] < 0.3, 1.0, 0), np.maximum),
        (
            lambda x: np.where(abs(x[0] - 7.15) < 0.1, 1e3, 1 + x[0] * x[1]),
            lambda a, b: np.cos(a + b) ** 2 + 1,
        ),
    ],
    ids=["harmonic", "rough", "kink", "one source", "outlier"],
)
def test_far_blocks_against_pairs_of_cells(formula, combine):
    """With a horizon beyond the diameter, the sparse format takes every pair by itself."""
    sample = rectangle(140, 4, width=16, height=0.45)

    def form(tol):
        def make(u, v, msh):
            weight = fl.Pairwise(on_cells(msh, formula), combine)
            return fl.nonlocal_form(
                u, v, Fractional(0.8, 99), tol=tol, exterior="none", weight=weight
            )

        return make

    assert error(matrix(sample, form(1e-5), "dense"), matrix(sample, form(1e-7), "sparse")) < 1e-5


def test_a_weighted_product_and_ball():
    """A product of two weights goes into the functions. Beyond a ball a cell has its own weight."""
    V = space(*line(np.linspace(0, 1, 201)))
    one, weight = fem.Function(V), on_cells(V.mesh, lambda x: np.where(x[0] > 0.5, 2, 0))
    one.x.array[:] = 1
    form = fl.product_form(
        one, one, Radial(lambda r: np.exp(-r)), weight=fl.Pairwise(weight, np.multiply)
    )
    assert COMM.allreduce(fl.assemble_scalar(form)) == pytest.approx(
        8 * (np.exp(-0.5) - 0.5), rel=1e-6
    )
    K, with_ball = (
        entries(
            fl.assemble_matrix(
                fl.fractional_laplacian(*arguments(V), 0.3, weight=weight, exterior=exterior)
            )
        )
        for exterior in ("all", fl.Ball(0.5, [0.5]))
    )
    assert with_ball == pytest.approx(K, abs=1e-6 * abs(K).max())


@ranks
def test_changes_are_picked_up_by_the_next_solve():
    V = space(*line(np.linspace(-1, 1, 41)))
    (u, v), weight, factor = arguments(V), on_cells(V.mesh, lambda x: 1), np.ones(1)
    s, L = fem.Constant(V.mesh, PETSc.ScalarType(0.3)), ufl.inner(1, v) * ufl.dx
    pairwise = fl.Pairwise(weight, lambda a, b: factor[0] * a * b)
    problem = fl.LinearProblem(fl.fractional_laplacian(u, v, s, weight=pairwise), L)
    first, count = values(problem.solve()), integrations()
    problem.solve()
    assert integrations() == count
    weight.x.array[:] = 2
    assert values(problem.solve()) == pytest.approx(first / 4, abs=1e-7)
    factor[0] = 0.5
    assert values(problem.solve()) == pytest.approx(first / 2, abs=1e-7)
    s.value = 0.6
    plain = values(fl.LinearProblem(fl.fractional_laplacian(u, v, 0.6), L).solve())
    assert values(problem.solve()) == pytest.approx(plain / 2, abs=1e-6)
    s.value = 1.5
    with pytest.raises(ValueError, match=r"s must lie in \(0, 1\), got 1.5"):
        problem.solve()


@pytest.mark.parametrize(("dim", "h"), [(1, 2e-4), pytest.param(2, 0.15, marks=ranks), (2, 0.07)])
def test_the_preconditioner_follows_the_medium(dim, h):
    msh = (fl.create_interval, fl.create_square)[dim - 1](COMM, h)
    u, v = arguments(p1(msh))
    inclusion = on_cells(msh, lambda x: 1 + 1e4 * (np.hypot(x[0], x[1]) < 0.4))
    for s, weight in [
        (0.75, inclusion),
        (0.3, fl.Pairwise(inclusion, harmonic)),
        (on_cells(msh, lambda x: np.where(x[0] > 0, 0.2, 0.8)), None),
    ]:
        a = fl.fractional_laplacian(u, v, s, weight=weight, tol=1e-3)
        problem = fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx)
        problem.solve()
        assert problem.solver.getIterationNumber() <= 30


@ranks
@pytest.mark.parametrize("horizon", [np.inf, 0.3])
def test_the_neumann_problem_conserves_mass(horizon):
    data = fl.create_with_collar(COMM, "square", h=0.2, width=0.5)
    V, inside = p1(data.mesh), on_cells(data.mesh, lambda x: abs(x[:2]).max(axis=0) < 1)
    (u, v), uh = arguments(V), fem.Function(V)
    uh.interpolate(lambda x: np.exp(-4 * (x[0] - 0.5) ** 2))
    weight = fl.Pairwise(inside, np.maximum)
    a = fl.nonlocal_form(u, v, Fractional(0.6, horizon), exterior="none", weight=weight)
    mass = integrate(inside * uh * ufl.dx)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        step = fl.LinearProblem(
            5 * a + ufl.inner(inside * u, v) * ufl.dx, ufl.inner(inside * uh, v) * ufl.dx, u=uh
        )
        for _ in range(8):
            step.solve()
            assert integrate(inside * uh * ufl.dx) == pytest.approx(mass, rel=1e-6)
    assert integrate(inside * (uh - mass / 4) ** 2 * ufl.dx) < 1e-6
    assert ["No term of the form reaches" in str(w.message) for w in caught] == [True] * (
        horizon < 1
    )


def test_an_interface_with_a_horizon_tends_to_the_local_one():
    errors = []
    for cells in (100, 400):
        V = space(*line(np.linspace(-1, 1, cells + 1)))
        (u, v), k = arguments(V), on_cells(V.mesh, lambda x: np.where(x[0] > 0, 10, 1))
        a = fl.nonlocal_form(u, v, Peridynamic(6 / cells), weight=fl.Pairwise(k, harmonic))
        uh, x = fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx).solve(), coordinates(V)[:, 0]
        exact = (1 - x * x - 9 / 11 * (x - np.sign(x + 1e-12))) / np.where(x > -1e-12, 20, 2)
        errors.append(abs(values(uh) - exact).max())
    assert errors[1] < min(errors[0] / 3.5, 5e-3)


@ranks
@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_each_piece_that_nothing_holds_has_its_own_constant(kind):
    V = space(*line(np.linspace(0, 3, 31)))
    (u, v), x = arguments(V), coordinates(V)[:, 0]
    side = on_cells(V.mesh, lambda x: np.sign(x[0] - 1.5) * (abs(x[0] - 1.5) > 0.5))
    weight, known = fl.Pairwise(side, lambda a, b: a * b > 0), fem.Function(V)
    known.interpolate(lambda x: x[0] ** 2)
    a, L = (fl.fractional_laplacian(w, v, 0.4, exterior="none", weight=weight) for w in (u, known))
    with pytest.warns(
        UserWarning, match=r"No term of the form reaches 9 dof\(s\), such as that at \(1\."
    ):
        problem = fl.LinearProblem(a, L, kind=kind)
    uh = values(problem.solve()).real
    assert len(problem.A.getNullSpace().getVecs()) == 2
    assert not uh[abs(x - 1.5) < 0.45].any()
    for piece in (x < 1.01, x > 1.99):
        assert np.ptp((uh - x * x)[piece]) < 1e-5
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="The load acts on 9 dof"):
        fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx).solve()

    # A local term on the gap joins the two.
    bridge = ufl.inner((1 - side**2) * ufl.grad(u), ufl.grad(v)) * ufl.dx
    joined = fl.LinearProblem(a + bridge, L + ufl.action(bridge, known), kind=kind)
    assert np.ptp(values(joined.solve()).real - x * x) < 1e-5
    assert len(joined.A.getNullSpace().getVecs()) == 1


@ranks
def test_islands_beyond_each_others_horizon():
    V = space(*sample_meshes.join(rectangle(3, 3), rectangle(3, 3, at=(1.5, 0))))
    for horizon, count in [(0.4, 2), (0.7, 1)]:
        a = fl.nonlocal_form(*arguments(V), Peridynamic(horizon), exterior="none")
        assert len(fl.assemble_matrix(a, kind="sparse").getNullSpace().getVecs()) == count


def test_eigenvalues_and_obstacles_take_a_medium():
    V = space(*line(np.linspace(-1, 1, 401)))
    (u, v), two, half = arguments(V), on_cells(V.mesh, lambda x: 2), on_cells(V.mesh, lambda x: 0.5)
    a = fl.fractional_laplacian(u, v, half, weight=two)
    assert fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx).solve(1)[0] == pytest.approx(
        2 * 1.15777, rel=2e-3
    )
    solutions, cap = [], fem.Function(V)
    cap.x.array[:] = 0.4
    for factor, options in [(1, {"s": half, "weight": two}), (2, {"s": 0.5})]:
        w = fem.Function(V)
        F = factor * fl.fractional_laplacian(w, v, **options) - ufl.inner(1, v) * ufl.dx
        solutions.append(values(fl.NonlinearProblem(F, w, bounds=(None, cap)).solve()))
    assert solutions[0] == pytest.approx(solutions[1], abs=1e-6)


def some_tags(msh, dim):
    return mesh.meshtags(msh, dim, np.zeros(0, np.int32), np.zeros(0, np.int32))


@ranks
@pytest.mark.parametrize(
    ("options", "error_type", "words"),
    [
        (
            lambda m: {"weight": on_cells(m, lambda x: x[0] - 0.3)},
            ValueError,
            r"weight is -0\.\d+ .* at \(0\.[0-2]",
        ),
        (
            lambda m: {"weight": on_cells(m, lambda x: np.where(x[0] > 0.8, np.nan, 1))},
            ValueError,
            r"nan in the cell at \(0\.[89]",
        ),
        (
            lambda m: {"weight": fl.Pairwise(on_cells(m, lambda x: 0), harmonic)},
            ValueError,
            "0/0 gives NaN",
        ),
        (
            lambda m: {"s": on_cells(m, lambda x: 1.3 * x[0] + 0.1)},
            ValueError,
            r"order s is 1\.\d+ .* lie in \(0, 1\)",
        ),
        (
            lambda m: {"weight": fl.Pairwise(on_cells(m, lambda x: x[0]), lambda a, b: a)},
            ValueError,
            "must be symmetric",
        ),
        (
            lambda m: {"weight": fl.Pairwise(on_cells(m, lambda x: x[0]), min)},
            ValueError,
            "np.minimum for min",
        ),
        (
            lambda m: {"weight": on_cells(space(*rectangle(3, 3)).mesh, lambda x: 1)},
            ValueError,
            "another mesh",
        ),
        (
            lambda m: {"weight": fl.Pairwise(some_tags(space(*rectangle(3, 3)).mesh, 2))},
            ValueError,
            "another mesh",
        ),
        (lambda m: {"weight": fem.Function(p1(m))}, ValueError, "Interpolate it"),
        (lambda m: {"s": ufl.SpatialCoordinate(m)[0]}, TypeError, r"c\.interpolate"),
        (lambda m: {"weight": 2.0}, TypeError, "multiply the form"),
        (lambda m: {"weight": some_tags(m, 2)}, TypeError, r"Pairwise\(tags, combine\)"),
        (lambda m: {"weight": fl.Pairwise(some_tags(m, 2))}, ValueError, "leave out the cell at"),
        (lambda m: {"weight": fl.Pairwise(some_tags(m, 0))}, ValueError, "tags of dimension 0"),
        (
            lambda m: {"s": on_cells(m, lambda x: 0.5), "exterior": fl.Ball(3)},
            ValueError,
            "does not take a Ball",
        ),
        (
            lambda m: {"s": Tempered(on_cells(m, lambda x: 0.5), 1)},
            TypeError,
            "Tempered does not take",
        ),
    ],
)
def test_bad_input(options, error_type, words):
    V = space(*rectangle(3, 3))
    with pytest.raises(error_type, match=words):
        fl.assemble_matrix(fl.fractional_laplacian(*arguments(V), **{"s": 0.5} | options(V.mesh)))


def test_a_function_times_a_form_points_to_weight():
    V = space(*rectangle(3, 3))
    with pytest.raises(TypeError, match="weight="):
        on_cells(V.mesh, lambda x: 1) * fl.fractional_laplacian(*arguments(V), 0.5)


@ranks
def test_command_line(capfd):
    plain = figures(capfd, "solve", "interval", "--s", 0.4)
    result = figures(capfd, "solve", "interval", "--s", "0.4 + 0*x", "--weight", "4 + 0*x")
    assert (result["s"], result["weight"]) == ("0.4 + 0*x", "4 + 0*x")
    assert result["energy"] == pytest.approx(plain["energy"] / 4, rel=1e-5)


@pytest.mark.parametrize("combine", [None, harmonic], ids=["mean", "harmonic"])
def test_a_thin_soft_layer_against_sums_on_submeshes(combine):
    """With the mean, the stiff cells hold the layer, and ordinary rules serve for any contrast."""
    sample = box([0, 1], [0, 1], [0, 0.5, 0.6, 1])
    material = 1 * (abs(sample[0][sample[1]].mean(axis=1)[:, 2] - 0.55) > 0.05)
    stiffness = np.array([1, 30.0])

    def of_two(u, v, a, b):
        weight = (combine or (lambda a, b: (a + b) / 2))(stiffness[a], stiffness[b])
        return weight * fl.fractional_laplacian(u, v, 0.5, tol=2e-4, exterior="none")

    def layered(u, v, msh):
        field = on_cells(msh, lambda x: stiffness[1 * (abs(x[2] - 0.55) > 0.05)])
        weight = fl.Pairwise(field, combine)
        return fl.fractional_laplacian(u, v, 0.5, tol=1e-2, exterior="none", weight=weight)

    assert error(matrix(sample, layered), by_submeshes(sample, material, of_two)) < 1e-2


@pytest.mark.parametrize(("kind", "cells"), [("h2", 150), ("dense", 60)])
def test_the_memory_of_a_smooth_weight_is_foreseen(monkeypatch, kind, cells):
    """It takes 16 times the moments, and so some 300 MB more than a uniform medium."""
    u, v = arguments(p1(mesh.create_unit_square(COMM, cells, cells)))
    field = on_cells(u.ufl_function_space().mesh, lambda x: np.exp(6 * x[0]))
    matrix(STRIP, lambda u, v, _: fl.fractional_laplacian(u, v, 0.5), kind)  # which loads the code
    used = psutil.Process().memory_info().rss // 2**20
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(used + 200))
    form = fl.fractional_laplacian(u, v, 0.5, weight=fl.Pairwise(field, harmonic))
    with pytest.raises(MemoryError, match="fewer different values"):
        fl.assemble_matrix(form, kind=kind)


@pytest.mark.ranks
def test_ranks_whose_orders_differ_in_the_last_bit_agree():
    """NumPy's functions round in that way on processors of different kinds."""

    def form(last_bits):
        def make(u, v, msh):
            field = on_cells(msh, lambda x: 0.2 + 0.5 * x[0])
            order = fl.Pairwise(field, lambda a, b: (a + b) / 2 * (1 + last_bits * 2.0**-52))
            return fl.fractional_laplacian(u, v, order, exterior="none")

        return make

    sample = rectangle(40, 3, height=0.1)
    assert error(matrix(sample, form(COMM.rank), "h2"), matrix(sample, form(0))) < 1e-5
