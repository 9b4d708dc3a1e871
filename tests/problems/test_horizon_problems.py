"""Problems with a horizon or with bonds: volume constraints, limits, and the solvers."""

from math import pi

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc
from scipy.special import j1

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.kernels import Fractional, Peridynamic

from .. import sample_meshes
from ..support import COMM, arguments, coordinates, figures, integrate, p1, space, values

ranks = pytest.mark.ranks


def vectors(msh):
    return fem.functionspace(msh, ("Lagrange", 1, (msh.geometry.dim,)))


def collared_square(cells, layers, make_space=p1):
    """The unit square in a uniform grid, with so many layers of cells round it, and their dofs."""
    ticks = np.arange(-layers, cells + layers + 1) / cells
    V = make_space(space(*sample_meshes.grid(ticks, ticks)).mesh)
    return V, fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.5 - 1e-9)


def function(V, formula):
    u = fem.Function(V)
    u.interpolate(formula)
    return u


def quadratic(x):
    return x[0] ** 2 + 3 * x[0] * x[1] + 2


def relative_error(uh, exact):
    dx = ufl.dx(degree=4)
    return (
        integrate(ufl.inner(uh - exact, uh - exact) * dx) / integrate(ufl.inner(uh, uh) * dx)
    ) ** 0.5


@pytest.mark.parametrize("kind", ["dense", "h2", "sparse"])
@ranks
def test_data_of_any_shape_on_a_collar(kind):
    V, collar = collared_square(8, 2)
    (u, v), data = arguments(V), function(V, quadratic)
    a, L = fl.nonlocal_form(u, v, Peridynamic(0.25), tol=1e-7), ufl.inner(-2, v) * ufl.dx
    uh = fl.LinearProblem(a, L, bcs=[fem.dirichletbc(data, collar)], kind=kind).solve()
    assert values(uh) == pytest.approx(values(data), abs=1e-6)


@pytest.mark.parametrize(("layers", "horizon"), [(2, 0.3), (0, 1e-7)])
@ranks
def test_a_collar_that_is_too_thin_is_refused(layers, horizon):
    V, collar = collared_square(8, layers)
    u, v = arguments(V)
    a, L = fl.nonlocal_form(u, v, Peridynamic(horizon)), ufl.inner(fem.Function(V), v) * ufl.dx
    problem = fl.LinearProblem(a, L, bcs=[fem.dirichletbc(function(V, quadratic), collar)])
    with pytest.raises(ValueError, match=f"width is at least the horizon, {horizon}"):
        problem.solve()
    problem.bcs = [fem.dirichletbc(PETSc.ScalarType(3), collar, V)]
    assert values(problem.solve()) == pytest.approx(3)


def test_a_curved_collar_of_just_the_horizons_width():
    data = fl.create_with_collar(COMM, "disc", h=0.15, width=0.3)
    V = p1(data.mesh)
    u, v = arguments(V)
    a, bc = fl.nonlocal_form(u, v, Peridynamic(0.3)), data.exterior_bc(V, lambda x: x[0] - x[1])
    uh = fl.LinearProblem(a, ufl.inner(fem.Function(V), v) * ufl.dx, bcs=[bc]).solve()
    assert values(uh) == pytest.approx(coordinates(V) @ [1, -1], abs=1e-5)


@ranks
def test_a_collar_on_one_side_only():
    """Beyond the other end, u is 0. A second collar there must give the same."""
    solutions = []
    for right in (1.0, 1.2):
        V = space(*sample_meshes.line(np.arange(-0.2, right + 0.01, 0.05)))
        (u, v), data = arguments(V), function(V, lambda x: np.minimum(x[0] - 0.5, 0))
        fixed = fem.locate_dofs_geometrical(V, lambda x: abs(x[0] - 0.5) > 0.499)
        a, L = fl.nonlocal_form(u, v, Peridynamic(0.2)), ufl.inner(1, v) * ufl.dx
        uh = fl.LinearProblem(a, L, bcs=[fem.dirichletbc(data, fixed)]).solve()
        solutions.append(values(uh)[np.argsort(coordinates(V)[:, 0])][:25])
    assert solutions[0] == pytest.approx(solutions[1], abs=1e-6)


@ranks
def test_other_problem_classes_take_a_collar():
    V, collar = collared_square(8, 2)
    (u, v), data, kernel = arguments(V), function(V, quadratic), Peridynamic(0.25)
    bcs, a = [fem.dirichletbc(data, collar)], fl.nonlocal_form(u, v, kernel)
    w = fem.Function(V)
    F = fl.nonlocal_form(w, v, kernel) + ufl.inner(w**3 - data**3 + 2, v) * ufl.dx
    problem = fl.NonlinearProblem(F, w, bcs=bcs)
    assert values(problem.solve()) == pytest.approx(values(data), abs=1e-4)
    assert problem.kind == "sparse"
    with pytest.raises(ValueError, match='pass exterior="none"'):
        fl.assemble_vector(F)

    floor = function(V, lambda x: quadratic(x) + 0.1 - (x[0] - 0.5) ** 2 - (x[1] - 0.5) ** 2)
    lifted = fl.NonlinearProblem(F, w, bcs=bcs, bounds=(floor, None)).solve()
    assert (values(lifted) - values(floor)).real.min() == pytest.approx(0, abs=1e-12)

    steps = fl.DiffusionProblem(a, ufl.inner(-2, v) * ufl.dx, fem.Function(V), dt=5, bcs=bcs)
    for _ in range(6):
        steps.step()
    assert values(steps.u) == pytest.approx(values(data), abs=1e-4)


def test_eigenvalues_tend_to_the_laplacians():
    V = p1(fl.create_interval(COMM, h=0.002))
    u, v = arguments(V)
    problem = fl.EigenProblem(fl.nonlocal_form(u, v, Peridynamic(0.004)), ufl.inner(u, v) * ufl.dx)
    assert problem.solve(3)[0] == pytest.approx((pi / 2 * np.arange(1, 4)) ** 2, rel=3e-3)


def test_order_two_at_a_fixed_horizon():
    """A wave is an eigenfunction, and the constant kernel's symbol is a Bessel function."""
    errors, horizon, k = [], 0.25, np.hypot(3, 2)
    symbol = 8 / horizon**2 * (1 - 2 * j1(k * horizon) / (k * horizon))
    for cells in (8, 16):
        V, collar = collared_square(cells, cells // 4)
        (u, v), x = arguments(V), ufl.SpatialCoordinate(V.mesh)
        exact, data = (
            ufl.sin(3 * x[0] + 2 * x[1]),
            function(V, lambda x: np.sin(3 * x[0] + 2 * x[1])),
        )
        a, L = fl.nonlocal_form(u, v, Peridynamic(horizon)), ufl.inner(symbol * exact, v) * ufl.dx
        uh = fl.LinearProblem(a, L, bcs=[fem.dirichletbc(data, collar)]).solve()
        errors.append(relative_error(uh, exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("has_bonds", [False, True])
def test_the_local_limit_with_steady_iterations(has_bonds):
    errors, iterations = [], []
    for cells in (8, 16):
        V, collar = collared_square(cells, 2, vectors)
        (u, v), x = arguments(V), ufl.SpatialCoordinate(V.mesh)
        exact = ufl.as_vector([ufl.sin(x[0] + 2 * x[1]), ufl.exp(x[0] * x[1])])
        data = function(V, lambda x: np.array([np.sin(x[0] + 2 * x[1]), np.exp(x[0] * x[1])]))
        load, form = -ufl.div(ufl.grad(exact)), fl.nonlocal_form
        if has_bonds:
            load, form = (load - 2 * ufl.grad(ufl.div(exact))) / 4, fl.bond_form
        problem = fl.LinearProblem(
            form(u, v, Peridynamic(2 / cells, 1), tol=1e-4),
            ufl.inner(load, v) * ufl.dx,
            bcs=[fem.dirichletbc(data, collar)],
        )
        errors.append(relative_error(problem.solve(), exact))
        iterations.append(problem.solver.getIterationNumber())
    assert np.log2(errors[0] / errors[1]) > 1.7
    assert max(iterations) <= 16


@pytest.mark.parametrize(("h", "horizon"), [(1e-2, 1e-4), (1e-4, 3e-4), (1e-3, 0.1), (1e-3, 5)])
def test_iterations_grow_with_neither_the_mesh_nor_the_horizon(h, horizon):
    u, v = arguments(p1(fl.create_interval(COMM, h=h)))
    problem = fl.LinearProblem(
        fl.nonlocal_form(u, v, Peridynamic(horizon)), ufl.inner(1, v) * ufl.dx
    )
    problem.solve()
    assert problem.solver.getIterationNumber() <= 14
    assert problem.kind == ("sparse" if horizon < 0.01 else "h2")


def test_a_flux_on_the_collar():
    """For u = x, the flux through each end is 1, spread over the horizon as a parabola."""
    V, horizon = space(*sample_meshes.line(np.linspace(-1, 1, 41))), 0.2
    (u, v), x = arguments(V), ufl.SpatialCoordinate(V.mesh)[0]
    gap = 1 - abs(ufl.real(x))
    flux = (
        ufl.sign(ufl.real(x))
        * 3
        / (2 * horizon**3)
        * ufl.max_value(ufl.real(horizon**2 - gap**2), 0)
    )
    a = fl.nonlocal_form(u, v, Peridynamic(horizon), exterior="none")
    uh = fl.LinearProblem(a, ufl.inner(flux, v) * ufl.dx(degree=4)).solve()
    assert values(uh) == pytest.approx(coordinates(V)[:, 0], abs=1e-5)


@pytest.mark.parametrize(("pins", "free"), [([], 3), ([0.0], 1), ([0.0, 2.0], 0)])
@ranks
def test_the_solver_is_told_of_the_rigid_motions(pins, free):
    V = vectors(space(*sample_meshes.rectangle(8, 4, width=2)).mesh)
    (u, v), kernel = arguments(V), Peridynamic(0.4)
    strained = function(V, lambda x: np.array([x[0] * (2 - x[0]), x[0] * x[1]]))
    pinned = fem.locate_dofs_geometrical(V, lambda x: np.isin(x[0].round(9), pins) & (x[1] < 1e-9))
    bcs = [fem.dirichletbc(np.zeros(2, PETSc.ScalarType), pinned, V)]
    a, L = (fl.bond_form(w, v, kernel, exterior="none") for w in (u, strained))
    problem = fl.LinearProblem(a, L, bcs=bcs)
    difference = problem.solve() - strained
    null_space = problem.A.getNullSpace()
    assert (len(null_space.getVecs()) if null_space else 0) == free
    strain = ufl.sym(ufl.grad(difference))
    assert integrate(ufl.inner(strain, strain) * ufl.dx) < 1e-11
    if not pins:
        x = ufl.SpatialCoordinate(V.mesh)
        assert abs(integrate((x[0] * problem.u[1] - x[1] * problem.u[0]) * ufl.dx)) < 1e-12
        with pytest.raises(ValueError, match=r"no solution.*rigid motion.*a force and a moment"):
            fl.LinearProblem(a, ufl.inner(x[1] - 0.5, v[0]) * ufl.dx).solve()


@pytest.mark.parametrize("method", ["gamg", "bjacobi", "lu"])
@ranks
def test_petscs_own_preconditioners(method):
    V = p1(mesh.create_unit_square(COMM, 20, 20))
    u, v = arguments(V)
    a, L = fl.nonlocal_form(u, v, Fractional(0.7, horizon=0.12)), ufl.inner(1, v) * ufl.dx
    problem = fl.LinearProblem(a, L, petsc_options={"pc_type": method})
    assert problem.kind == "sparse"
    expected = values(fl.LinearProblem(a, L, kind="dense").solve())
    assert values(problem.solve()) == pytest.approx(expected, abs=1e-5 * abs(expected).max())


@pytest.mark.parametrize("kernel", [Fractional(0.5, 0.3), Peridynamic(0.3), Peridynamic(0.2, 0)])
def test_adaptivity_works_also_where_solutions_jump(kernel):
    def create(data):
        u, v = arguments(p1(data.mesh))
        return fl.LinearProblem(fl.nonlocal_form(u, v, kernel), ufl.inner(1, v) * ufl.dx)

    results = (fl.solve_adaptively(create, "interval", each, quiet=True) for each in (1e-4, 1e-6))
    coarse, fine = (integrate(result.solution * ufl.dx) for result in results)
    assert 0 < 1 - coarse / fine < 1e-4


def test_adaptivity_takes_data_that_vary_on_the_collar(capfd):
    """An odd function of x about each point solves the equation, so it adds nothing to ∫u."""
    words = ["solve", "interval", "--s", 0.5, "--horizon", 0.3, "--accuracy", 1e-4]
    plain, tilted = (figures(capfd, *words, *more) for more in ([], ["--exterior", "x / 10"]))
    assert tilted["energy"] == pytest.approx(plain["energy"], rel=1e-3)


@ranks
def test_command_line(capfd):
    words = ["solve", "square", "--kernel", "peridynamic", "--horizon", 0.3, "--h", 0.15]
    result = figures(capfd, *words, "--f", 0, "--exterior", "x + 2")
    assert (result["kernel"], result["horizon"], result["kind"]) == ("peridynamic", 0.3, "sparse")
    assert result["max"] == pytest.approx(3)  # at the edge of the square
    words = ["eigen", "interval", "--n", 1, "--s", 0.5]
    # A horizon beyond the diameter takes only ∫ γ over r > δ away, which is 2 / (π δ).
    plain, cut = (
        figures(capfd, *words, *more)["eigenvalues"][0] for more in ([], ["--horizon", 4])
    )
    assert plain - cut == pytest.approx(1 / (2 * pi), rel=1e-4)
    assert figures(capfd, *words, "--kernel", "tempered", "--decay", 1)["eigenvalues"][0] < cut


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--kernel peridynamic", "--horizon is required"),
        ("--kernel peridynamic --horizon 1 --s 0.5", "has no --s"),
        ("--horizon 1", "--s is required"),
        ("--s 0.5 --horizon -1", "positive length"),
        ("--s 0.5 --kind sparse", "needs a finite horizon"),
    ],
)
def test_bad_flags(capfd, flags, words):
    assert main(["solve", "interval", *flags.split()]) == 2
    assert words in COMM.bcast(capfd.readouterr().err)
