"""The default solver on coupled and ill-conditioned systems."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.runtime.installation import release
from dolfinx_fraclap.solvers.preconditioners import default

from ..coupled_problems import COUPLED
from ..sample_problems import DIRECT, KINDS, forms, square, system
from ..support import COMM, arguments, coordinates, entries, gather, p1, values

ranks = pytest.mark.ranks


@pytest.mark.parametrize("name", COUPLED)
@pytest.mark.parametrize(
    ("cells", "s", "kind"), [pytest.param(8, 0.3, "dense", marks=ranks), (26, 0.8, "h2")]
)
def test_at_most_25_iterations(name, cells, s, kind):
    assert COUPLED[name](mesh.create_unit_square(COMM, cells, cells), s, kind) <= 25


def test_components_are_coupled_as_spaces_are():
    u, v = arguments(
        fem.functionspace(mesh.create_unit_square(COMM, 20, 20), ("Lagrange", 1, (2,)))
    )
    a = (
        fl.fractional_laplacian(u, v, 0.8)
        + 300 * (ufl.inner(u[1], v[0]) - ufl.inner(u[0], v[1])) * ufl.dx
    )
    problem = fl.LinearProblem(a, ufl.conj(v[0]) * ufl.dx)
    found, load = values(problem.solve()), gather(u.ufl_function_space(), problem.b.array)
    assert found == pytest.approx(np.linalg.solve(entries(problem.A), load), abs=1e-9)
    assert problem.solver.getIterationNumber() <= 25


@ranks
@KINDS
@pytest.mark.skipif(release(dolfinx.__version__) < (0, 11), reason="needs real spaces")
def test_one_multiplier(kind):
    """The load that gives ∫u = 1 is 2 / π."""
    V = p1(mesh.create_interval(COMM, 400, [-1, 1]))
    (u, v), (c, d) = map(
        arguments, (V, fem.functionspace(V.mesh, basix.ufl.real_element(V.mesh.basix_cell(), ())))
    )
    a = [
        [fl.fractional_laplacian(u, v, 0.5), -ufl.inner(c, v) * ufl.dx],
        [ufl.inner(u, d) * ufl.dx, None],
    ]
    load = fl.LinearProblem(a, [None, ufl.inner(0.5, d) * ufl.dx], kind=kind).solve()[1]
    assert values(load) == pytest.approx(2 / np.pi, rel=5e-3)


@ranks
def test_a_system_too_large_to_factor_is_split(monkeypatch):
    V = square()
    expected = system(V)[1]()
    monkeypatch.setitem(default._MOST_DOFS, 2, 0)
    problem, solve = system(V)
    assert solve() == pytest.approx(expected, abs=1e-7)
    assert problem.solver.getPC().getType() == "fieldsplit"


@pytest.mark.parametrize("kind", [pytest.param("sparse", marks=ranks), "h2"])
def test_a_steel_beam_on_rubber(kind):
    beam = mesh.create_rectangle(COMM, [[0, 0], [0.04, 0.008]], [20, 4])
    (u, v), x = (
        arguments(V := fem.functionspace(beam, ("Lagrange", 1, (2,)))),
        ufl.SpatialCoordinate(beam),
    )
    modulus = fem.Function(fem.functionspace(beam, ("DG", 0)))
    modulus.interpolate(lambda x: np.where(x[0] < 0.02, 1e6, 2e11))
    weight = fl.Pairwise(modulus, lambda a, b: 2 * a * b / (a + b))
    a = fl.bond_form(u, v, fl.kernels.Peridynamic(0.005, 1), exterior="none", weight=weight)
    bcs = [fem.dirichletbc(fem.Function(V), fem.locate_dofs_geometrical(V, lambda x: x[0] < 0.005))]
    problem = fl.LinearProblem(a, ufl.inner(x[0], v[1]) * ufl.dx, bcs=bcs, kind=kind)
    found = values(problem.solve())
    expected = np.linalg.solve(entries(problem.A), gather(V, problem.b.array))
    assert found == pytest.approx(expected, abs=1e-5 * abs(expected).max())


@ranks
@KINDS
@pytest.mark.parametrize("local", ["drift", "waves"])
def test_a_stronger_preconditioner_takes_over(kind, local):
    V = p1(mesh.create_interval(COMM, 400, [-1, 1]))
    (u, v), (a, m, L) = arguments(V), forms(V)
    a += 300 * ufl.inner(u.dx(0), v) * ufl.dx if local == "drift" else -200 * m
    problem = fl.LinearProblem(a, L, kind=kind, petsc_options={"ksp_error_if_not_converged": True})
    found, load = values(problem.solve()), gather(V, problem.b.array)
    expected = np.linalg.solve(entries(problem.A), load)
    assert found == pytest.approx(expected, abs=1e-6 * abs(expected).max())


@pytest.mark.parametrize(
    "options",
    [{}, DIRECT | {"pc_factor_mat_solver_type": "mumps"}, {"ksp_type": "gmres", "pc_type": "ilu"}],
    ids=str,
)
def test_the_solver_gives_the_adjoint_solution(options):
    V = square()
    (u, v), (a, _, L) = arguments(V), forms(V)
    problem = fl.LinearProblem(a + 3 * ufl.inner(u.dx(0), v) * ufl.dx, L, petsc_options=options)
    problem.solve()
    problem.solver.solveTranspose(problem.b, adjoint := problem.x.duplicate())
    expected = np.linalg.solve(entries(problem.A).T, problem.b.array_r)
    assert adjoint.array_r == pytest.approx(expected, abs=1e-7)


@ranks
def test_a_fluid_at_rest():
    """The velocity is zero, and so only the round-off of the pressure."""
    V = fem.functionspace(mesh.create_unit_square(COMM, 6, 6), ("Lagrange", 2, (2,)))
    (u, v), (p, q) = arguments(V), arguments(Q := p1(V.mesh))
    walls = fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.499)
    bcs, L = [fem.dirichletbc(fem.Function(V), walls)], ufl.conj(v[1]) * ufl.dx
    viscous, gradient = (
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        -ufl.inner(p, ufl.div(v)) * ufl.dx,
    )
    a = [[viscous, gradient], [ufl.inner(ufl.div(u), q) * ufl.dx, None]]
    w, r = fem.Function(V), fem.Function(Q)
    F = [viscous * w + gradient * r - L, a[1][0] * w]
    for problem in fl.LinearProblem(a, [L, None], bcs=bcs), fl.NonlinearProblem(F, [w, r], bcs=bcs):
        velocity, pressure = map(values, problem.solve())
        assert abs(velocity).max() < 1e-12 and np.ptp(pressure.real - coordinates(Q)[:, 1]) < 1e-8
