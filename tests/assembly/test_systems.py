"""Vector-valued spaces and block systems."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.fem import petsc
from petsc4py import PETSc

import dolfinx_fraclap as fl

from ..support import COMM, arguments, disc_space, integrate, p1, values

pytestmark = pytest.mark.ranks


def scalar_solution(V, reaction, load):
    u, v = arguments(V)
    a = fl.fractional_laplacian(u, v, 0.5) + reaction * (ufl.inner(u, v) * ufl.dx)
    return values(fl.LinearProblem(a, ufl.inner(load, v) * ufl.dx).solve())


def test_operator_acts_by_component():
    """The sum and the difference of the components solve scalar problems."""
    V = disc_space(0.25)
    W = fem.functionspace(V.mesh, ("Lagrange", 1, (2,)))
    u, v = arguments(W)
    a = fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u[0] - u[1], v[0] - v[1]) * ufl.dx
    boundary = fem.locate_dofs_geometrical(W, lambda x: np.isclose(np.hypot(x[0], x[1]), 1))
    bc = fem.dirichletbc(np.array([3, 3], default_scalar_type), boundary, W)
    problem = fl.LinearProblem(a, ufl.conj(v[0]) * ufl.dx, bcs=[bc])
    first, second = values(problem.solve()).reshape(-1, 2).T
    assert first + second - 6 == pytest.approx(scalar_solution(V, 0, 1), abs=1e-6)
    assert first - second == pytest.approx(scalar_solution(V, 2, 1), abs=1e-6)
    assert problem.solver.getIterationNumber() <= 12


def exchange(V, W):
    (u, v), (w, z) = arguments(V), arguments(W)
    return [
        [fl.fractional_laplacian(u, v, 0.5) + ufl.inner(u, v) * ufl.dx, -ufl.inner(w, v) * ufl.dx],
        [-ufl.inner(u, z) * ufl.dx, fl.fractional_laplacian(w, z, 0.5) + ufl.inner(w, z) * ufl.dx],
    ], [ufl.conj(v) * ufl.dx, None]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"pc_type": "jacobi"},
        {"ksp_type": "cg", "pc_type": "fieldsplit", "pc_fieldsplit_type": "additive"},
        {"ksp_type": "fgmres", "pc_type": "fieldsplit", "pc_fieldsplit_type": "schur"},
        {"pc_type": "fieldsplit", "fieldsplit_0_pc_type": "lu", "fieldsplit_1_pc_type": "jacobi"},
    ],
    ids=str,
)
def test_two_nonlocal_blocks(options):
    V = disc_space(0.3)
    problem = fl.LinearProblem(*exchange(V, p1(V.mesh)), petsc_options=options)
    for _ in range(2):
        first, second = map(values, problem.solve())
    assert problem.A.getType() == "nest"
    assert first + second == pytest.approx(scalar_solution(V, 0, 1), abs=1e-6)
    assert first - second == pytest.approx(scalar_solution(V, 2, 1), abs=1e-6)


def test_local_field_keeps_its_own_conditions():
    """w is harmonic with w = 2 + x on the boundary, and is the load of u."""
    V = disc_space(0.3)
    W = fem.functionspace(V.mesh, ("Lagrange", 2))
    (u, v), (w, z), g = arguments(V), arguments(W), fem.Function(W)
    g.interpolate(lambda x: 2 + x[0])
    bc = fem.dirichletbc(g, fem.locate_dofs_geometrical(W, lambda x: np.hypot(x[0], x[1]) > 0.95))
    c = fem.Constant(V.mesh, default_scalar_type(1))
    a = [
        [ufl.inner(ufl.grad(w), ufl.grad(z)) * ufl.dx, None],
        [-c * ufl.inner(w, v) * ufl.dx, fl.fractional_laplacian(u, v, 0.5)],
    ]
    problem = fl.LinearProblem(a, [None, None], bcs=[bc])
    for c.value in (1, 2):
        wh, uh = problem.solve()
        assert values(wh) == pytest.approx(values(g), abs=1e-6)
        assert values(uh) == pytest.approx(scalar_solution(V, 0, c * g), abs=1e-6)

    b = fl.assemble_vector([ufl.inner(fem.Function(S), t) * ufl.dx for S, t in ((W, z), (V, v))])
    fl.apply_lifting(b, a, [[bc], []])
    for part, bcs in zip(b.getNestSubVecs(), [[bc], []], strict=True):
        part.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(part, bcs)
    x = PETSc.Vec().createNest([wh.x.petsc_vec, uh.x.petsc_vec], comm=COMM)
    product = b.duplicate()
    fl.assemble_matrix(a, [bc]).mult(x, product)
    assert (product - b).norm() < 1e-6 * b.norm()


def test_saddle_point():
    """A multiplier makes u orthogonal to the hat functions near the centre."""
    V = disc_space(0.3)
    Q = p1(V.mesh)
    (u, v), (p, q) = arguments(V), arguments(Q)
    bc = fem.dirichletbc(
        fem.Function(Q), fem.locate_dofs_geometrical(Q, lambda x: np.hypot(x[0], x[1]) > 0.5)
    )
    a = [
        [fl.fractional_laplacian(u, v, 0.5), ufl.inner(p, v) * ufl.dx],
        [ufl.inner(u, q) * ufl.dx, None],
    ]
    uh, ph = fl.LinearProblem(a, [ufl.conj(v) * ufl.dx, None], bcs=[bc]).solve()
    assert abs(integrate(uh * ph * ufl.dx)) < 1e-8 < integrate(uh * ufl.dx)
    assert values(uh) == pytest.approx(scalar_solution(V, 0, 1 - ph), abs=1e-6)


def test_nonlinear_system():
    V = disc_space(0.3)
    W = p1(V.mesh)
    u, w, v, z = fem.Function(V), fem.Function(W), ufl.TestFunction(V), ufl.TestFunction(W)
    F = [
        fl.fractional_laplacian(u, v, 0.5) - ufl.inner(w**2, v) * ufl.dx,
        ufl.inner(w + w**3 - 10, z) * ufl.dx,
    ]
    fl.NonlinearProblem(F, [u, w]).solve()
    assert values(u) == pytest.approx(scalar_solution(V, 0, 4), abs=1e-6)


def test_malformed_systems():
    V = disc_space(0.4)
    a, L = exchange(V, p1(V.mesh))
    for forms, loads, message in [
        ([a[0]], L, "square"),
        ([a[0], a[0]], L, "different spaces"),
        (a, L[:1], "1 entries"),
        (a, L[::-1], "test function"),
    ]:
        with pytest.raises(ValueError, match=message):
            fl.LinearProblem(forms, loads)


def test_a_system_of_one_block_is_the_plain_problem():
    u, v = arguments(disc_space(0.3))
    a, L = fl.fractional_laplacian(u, v, 0.5), ufl.inner(1, v) * ufl.dx
    (nested,) = fl.LinearProblem([[a]], [L]).solve()
    assert values(nested) == pytest.approx(values(fl.LinearProblem(a, L).solve()), abs=1e-7)
