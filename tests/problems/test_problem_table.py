"""Every problem class, in every format, on every kind of space.

The fields are not coupled, so each must be the solution of a scalar problem. That is found with
NumPy and SciPy from the entries of the dense matrix.
"""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.linalg import eigvalsh
from scipy.optimize import fsolve, lsq_linear

import dolfinx_fraclap as fl

from ..support import COMM, arguments, coordinates, entries, gather, integrations, p1, values

pytestmark = [pytest.mark.ranks, pytest.mark.filterwarnings("error::UserWarning")]
LOADS, CEILING, STEP = (1.0, 0.5), 0.28, 0.1


class Fields:
    """One or two fields: in a scalar space, a vector space, or a space each."""

    def __init__(self, layout):
        msh = mesh.create_unit_square(COMM, 8, 8)
        shape = (2,) if layout == "vector" else ()
        count = 2 if layout == "block" else 1
        self.spaces = [fem.functionspace(msh, ("Lagrange", 1, shape)) for _ in range(count)]
        self.loads = [ufl.as_vector(LOADS)] if layout == "vector" else LOADS[:count]
        self.is_block = layout == "block"
        self.count = 1 if layout == "scalar" else 2
        self.functions = [fem.Function(V) for V in self.spaces]
        self.u = self.pack(self.functions)

    def pack(self, parts):
        return parts if self.is_block else parts[0]

    def matrix(self, make):
        first, *second = (make(*arguments(V)) for V in self.spaces)
        return [[first, None], [None, *second]] if self.is_block else first

    def vector(self, make):
        parts = zip(self.functions, self.spaces, self.loads, strict=True)
        return self.pack([make(w, ufl.TestFunction(V), f) for w, V, f in parts])

    def columns(self):
        return np.column_stack([values(w) for w in self.functions]).reshape(-1, self.count).T


def stiffness(u, v):
    return fl.fractional_laplacian(u, v, 0.5)


def mass(u, v):
    return ufl.inner(u, v) * ufl.dx


def load(w, v, f):
    return ufl.inner(f, v) * ufl.dx


def linear(fields, kind):
    fl.LinearProblem(fields.matrix(stiffness), fields.vector(load), u=fields.u, kind=kind).solve()
    return lambda K, M, b: np.linalg.solve(K, b)


def nonlinear(fields, kind):
    def residual(w, v, f):
        parts = [w[0], w[1]] if w.ufl_shape else [w]
        squares = [part**2 for part in parts]
        square = ufl.as_vector(squares) if w.ufl_shape else squares[0]
        return stiffness(w, v) + ufl.inner(5 * square, v) * ufl.dx - load(w, v, f)

    fl.NonlinearProblem(fields.vector(residual), fields.u, kind=kind).solve()
    V = p1(fields.spaces[0].mesh)
    w, inside = fem.Function(V), interior(V)
    reaction = fem.form(ufl.inner(5 * w**2, ufl.TestFunction(V)) * ufl.dx)

    def defect(x, K, b):
        whole = np.zeros(len(inside))
        whole[inside] = x
        w.x.array[: V.dofmap.index_map.size_local] = whole[slice(*V.dofmap.index_map.local_range)]
        w.x.scatter_forward()
        return K @ x + owned_vector(V, reaction)[inside] - b

    return lambda K, M, b: fsolve(defect, np.linalg.solve(K, b), (K, b))


def obstacle(fields, kind):
    upper = [fem.Function(V) for V in fields.spaces]
    for each in upper:
        each.x.array[:] = CEILING
    F = fields.vector(lambda w, v, f: stiffness(w, v) - load(w, v, f))
    fl.NonlinearProblem(F, fields.u, bounds=(None, fields.pack(upper)), kind=kind).solve()

    def minimise(K, M, b):
        root = np.linalg.cholesky(K)
        return lsq_linear(root.T, np.linalg.solve(root, b), (-np.inf, CEILING), "bvls").x

    return minimise


def diffusion(fields, kind):
    a, L = fields.matrix(stiffness), fields.vector(load)
    fl.DiffusionProblem(a, L, fields.u, dt=STEP, kind=kind).step()
    return lambda K, M, b: np.linalg.solve(K + M / STEP, b)


def eigen(fields, kind):
    problem = fl.EigenProblem(fields.matrix(stiffness), fields.matrix(mass), kind=kind)
    return problem.solve(4)[0]


def interior(V):
    return abs(coordinates(V) - 0.5).max(axis=1) < 0.499


def owned_vector(V, L):
    b = fl.assemble_vector(L)
    b.ghostUpdate(addv=True, mode=True)
    return gather(V, b.array).real


def scalar_matrices(V):
    free = np.ix_(*[interior(V)] * 2)
    return [
        entries(fl.assemble_matrix(make(*arguments(V)))).real[free] for make in (stiffness, mass)
    ]


@pytest.mark.parametrize("layout", ["scalar", "vector", "block"])
@pytest.mark.parametrize("kind", ["dense", "h2"])
@pytest.mark.parametrize("solve", [linear, nonlinear, obstacle, diffusion, eigen])
def test_each_field_solves_its_scalar_problem(solve, kind, layout):
    fields, before = Fields(layout), integrations()
    result = solve(fields, kind)
    assert integrations() == before + 1

    V = p1(fields.spaces[0].mesh)
    K, M = scalar_matrices(V)
    if solve is eigen:
        assert result == pytest.approx(eigvalsh(K, M).repeat(fields.count)[:4], rel=2e-5)
        return
    b = owned_vector(V, load(None, ufl.TestFunction(V), 1.0))[interior(V)]
    for found, f in zip(fields.columns(), LOADS, strict=False):
        assert found[interior(V)] == pytest.approx(result(K, M, f * b), abs=1e-5)
        assert not found[~interior(V)].any()
