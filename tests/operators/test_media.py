"""Weights, and orders that vary."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc
from scipy.spatial import KDTree

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Radial

from .. import reference, sample_meshes
from ..integration.test_horizon import error
from ..sample_meshes import box, line, rectangle
from ..support import (
    COMM,
    arguments,
    coordinates,
    entries,
    integrations,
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
