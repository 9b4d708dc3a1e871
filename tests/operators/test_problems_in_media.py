"""Problems with a weight or an order that varies, and their bad input."""

import warnings

import numpy as np
import psutil
import pytest
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Peridynamic, Tempered

from .. import sample_meshes
from ..sample_meshes import box, line, rectangle
from ..support import (
    COMM,
    arguments,
    coordinates,
    figures,
    integrate,
    p1,
    space,
    values,
)
from .test_media import STRIP, by_submeshes, error, harmonic, matrix, on_cells

ranks = pytest.mark.ranks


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
        UserWarning, match=r"No term of the form reaches 9 dof\(s\), such as those at \(1\."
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


def test_a_function_is_no_factor_of_a_form():
    V = space(*rectangle(3, 3))
    with pytest.raises(TypeError, match="unsupported operand"):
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
