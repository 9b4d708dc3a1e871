"""The number of iterations does not depend on the mesh."""

import pytest
import ufl
from dolfinx import default_scalar_type, fem

import dolfinx_fraclap as fl
from dolfinx_fraclap.runtime.petsc.options import Options
from dolfinx_fraclap.solvers.preconditioners import sparse_inverses

from .. import sample_meshes
from ..support import arguments, space

MESHES = {
    "coarse": lambda: sample_meshes.disc(0.2),
    "fine": lambda: sample_meshes.disc(0.04),
    "graded": lambda: sample_meshes.disc(0.16, graded=True),
    "corner": lambda: sample_meshes.lshape(0.1, 1e-6),
    "tiny": lambda: sample_meshes.rectangle(30, 10, 3e-7, 1e-7),
}


def iterations(a, v):
    x = ufl.SpatialCoordinate(v.ufl_function_space().mesh)
    problem = fl.LinearProblem(
        a, ufl.inner(1 + ufl.sin(3 * x[0]), v) * ufl.dx, petsc_options={"ksp_rtol": 1e-8}
    )
    problem.solve()
    assert problem.solver.getType() == "cg"
    return problem.solver.getIterationNumber()


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.ranks] * (n == "corner")) for n in MESHES]
)
def test_at_most_12_iterations(name):
    u, v = arguments(space(*MESHES[name]()))
    assert max(iterations(fl.fractional_laplacian(u, v, s), v) for s in (0.1, 0.3, 0.6, 0.9)) <= 12


@pytest.mark.parametrize("name", ["fine", "graded", "corner"])
def test_sums_take_at_most_12_too(name):
    V = space(*MESHES[name]())
    (u, v), x = arguments(V), ufl.SpatialCoordinate(V.mesh)
    weights = [fem.Constant(V.mesh, default_scalar_type(0)) for _ in range(3)]
    a = fl.fractional_laplacian(u, v, 0.2) + weights[0] * fl.fractional_laplacian(u, v, 0.8)
    a += weights[1] * (3 + x[0] ** 2) * ufl.inner(u, v) * ufl.dx
    a += weights[2] * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    for values in [(0.1, 0, 0), (0, 1e4, 0), (1, 30, 0), (0, 0, 1), (0, 1, 1e-4)]:
        for weight, value in zip(weights, values, strict=True):
            weight.value = value
        assert iterations(a, v) <= 12


@pytest.mark.ranks
@pytest.mark.parametrize("exterior", ["all", "none"])
def test_multigrid_shares_its_coarse_spaces(monkeypatch, exterior):
    monkeypatch.setitem(sparse_inverses._LARGEST_LU, 2, (0, 0))
    V = space(*MESHES["fine"]())
    u, v = arguments(V)
    a = fl.fractional_laplacian(u, v, 0.6, exterior=exterior) + ufl.inner(u, v) * ufl.dx
    L = ufl.inner(ufl.SpatialCoordinate(V.mesh)[0], v) * ufl.dx

    def solve():
        problem = fl.LinearProblem(a, L)
        problem.solve()
        inverses = problem.solver.getPC().getPythonContext().methods[0].inverses
        return [each.pc.getType() for _, each in inverses], problem.solver.getIterationNumber()

    types, count = solve()
    assert types[0] == "gamg" and set(types[1:]) == {"mg"}
    with Options("fraclap_shift_", {"pc_gamg_threshold": 0.01}).in_database():
        own_types, own_count = solve()
    assert set(own_types) == {"gamg"}
    assert count <= own_count + 1 <= 14
