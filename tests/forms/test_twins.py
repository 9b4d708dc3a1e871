"""Ordinary FEniCS programs give the same numbers when their Laplacian becomes nonlocal.

Each runs with DOLFINx alone, and then with our form and our functions in its place. The horizon is
a thousandth of a cell, so the two forms differ by about that much.
"""

from functools import partial
from itertools import count

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl import dx, grad, inner

import dolfinx_fraclap as fl

from ..support import COMM, integrate

CELLS = 10
P1, P2 = (basix.ufl.element("Lagrange", "triangle", degree) for degree in (1, 2))
VECTOR_P1, VECTOR_P2 = (basix.ufl.blocked_element(each, (2,)) for each in (P1, P2))
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
ADD, REVERSE = PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE
IS_COMPLEX = np.issubdtype(default_scalar_type, np.complexfloating)
real_only = pytest.mark.skipif(IS_COMPLEX, reason="DOLFINx takes this program in real mode only")
has_blocks = pytest.mark.skipif(
    not hasattr(petsc, "NewtonSolverNonlinearProblem"),
    reason="the problem classes of DOLFINx 0.9 take no blocks, and have no SNES",
)


class Local:
    names = (f"twin{k}_" for k in count())

    def laplacian(self, u, v):
        return inner(grad(u), grad(v)) * dx

    def LinearProblem(self, *arguments, **options):
        if not has_blocks.args[0]:
            options["petsc_options_prefix"] = next(self.names)
        return petsc.LinearProblem(*arguments, **options, petsc_options=LU)

    def NonlinearProblem(self, F, u, bounds=None, **options):
        settings = LU | {"snes_error_if_not_converged": True}
        settings |= {"snes_type": "vinewtonrsls"} if bounds else {}
        options |= {"petsc_options": settings, "petsc_options_prefix": next(self.names)}
        problem = petsc.NonlinearProblem(F, u, **options)
        if bounds:
            problem.solver.setVariableBounds(*(bound.x.petsc_vec for bound in bounds))
        return problem

    def assemble_matrix(self, a, bcs=()):
        return petsc.assemble_matrix(fem.form(a), bcs=list(bcs))

    def assemble_vector(self, L):
        return petsc.assemble_vector(fem.form(L))

    def assemble_scalar(self, M):
        return fem.assemble_scalar(fem.form(M))

    def apply_lifting(self, b, a, *arguments):
        petsc.apply_lifting(b, fem.form(a), *arguments)

    def set_preconditioner(self, pc, a, bcs):
        pc.setType("redundant")


class Nonlocal:
    def __init__(self, kind):
        for name in ("LinearProblem", "NonlinearProblem", "assemble_matrix"):
            setattr(self, name, partial(getattr(fl, name), kind=kind))

    def __getattr__(self, name):
        return getattr(fl, name)

    def laplacian(self, u, v):
        return fl.nonlocal_form(u, v, fl.kernels.Peridynamic(1e-3 / CELLS), exterior="none")


def function(V, values):
    u = fem.Function(V)
    u.interpolate(values)
    return u


def mixed(msh, *elements):
    return fem.functionspace(msh, basix.ufl.mixed_element(list(elements)))


def wave(x):
    return np.cos(3 * x[0]) * np.cos(2 * x[1] + 0.3)


def condition(V, values, where=lambda x: x[0] < 1e-9):
    """A Dirichlet condition, as the tutorial writes it for a space and for a part of one."""
    facets = mesh.locate_entities_boundary(V.mesh, 1, where)
    if not len(V.component()):
        return fem.dirichletbc(function(V, values), fem.locate_dofs_topological(V, 1, facets))
    own = V.collapse()[0]
    dofs = fem.locate_dofs_topological((V, own), 1, facets)
    return fem.dirichletbc(function(own, values), dofs, V)


def own_solver(lib, a, bcs):
    A = lib.assemble_matrix(a, bcs=bcs)
    A.assemble()
    ksp = PETSc.KSP().create(COMM)
    ksp.setOperators(A)
    ksp.setTolerances(rtol=1e-10)
    lib.set_preconditioner(ksp.getPC(), a, bcs)
    return ksp


def heat_by_hand(lib, msh):
    """The θ-scheme, with one matrix for all steps."""
    V, theta = fem.functionspace(msh, P1), fem.Constant(msh, default_scalar_type(0.6))
    u, v, old = ufl.TrialFunction(V), ufl.TestFunction(V), function(V, wave)
    F = inner(u - old, v) * dx + 0.01 * lib.laplacian(theta * u + (1 - theta) * old, v)
    a, L, bcs = ufl.lhs(F), ufl.rhs(F), [condition(V, wave)]
    ksp = own_solver(lib, a, bcs)
    for _ in range(3):
        b = lib.assemble_vector(L)
        lib.apply_lifting(b, [a], [bcs])
        b.ghostUpdate(ADD, REVERSE)
        petsc.set_bc(b, bcs)
        ksp.solve(b, old.x.petsc_vec)
        old.x.scatter_forward()
    return [old]


def newton_by_hand(lib, msh):
    V = fem.functionspace(msh, P1)
    u, step, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    F = lib.laplacian(u + u**3 / 3, v) - inner(function(V, wave), v) * dx
    J, bcs = ufl.derivative(F, u), [condition(V, lambda x: 0.5 + 0.2 * x[1])]
    for _ in range(5):
        b = lib.assemble_vector(-F)
        lib.apply_lifting(b, [J], [bcs], [u.x.petsc_vec], 1)
        b.ghostUpdate(ADD, REVERSE)
        petsc.set_bc(b, bcs, u.x.petsc_vec, 1)
        own_solver(lib, J, bcs).solve(b, step.x.petsc_vec)
        step.x.scatter_forward()
        u.x.array[:] += step.x.array
    return [u]


def waves(lib, msh):
    """The midpoint rule for a displacement and a velocity, with damping."""
    W = mixed(msh, P1, P1)
    old, (p, q) = fem.Function(W), ufl.TestFunctions(W)
    old.sub(0).interpolate(wave)
    u, w = ufl.split(ufl.TrialFunction(W))
    middle, change = (ufl.TrialFunction(W) + old) / 2, (ufl.as_vector([u, w]) - old) / 0.05
    F = inner(change[0] - middle[1], p) * dx + inner(change[1], q) * dx
    F += lib.laplacian(middle[0] + 0.01 * middle[1], q)
    problem = lib.LinearProblem(*ufl.system(F))
    for _ in range(3):
        old.x.array[:] = problem.solve().x.array
    u, w = old.split()
    return [u, w, COMM.allreduce(lib.assemble_scalar(lib.laplacian(u, u) + inner(w, w) * dx))]


def plate(lib, msh):
    """The biharmonic equation in two fields, with a force at a point."""
    W = mixed(msh, P1, P1)
    (u, m), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = lib.laplacian(m, v) + lib.laplacian(u, q) - inner(m, q) * dx
    bcs = [condition(W.sub(k), lambda x: 0.01 * x[1], lambda x: x[0] < 2) for k in (0, 1)]
    return lib.LinearProblem(a, fl.point_source(v, [0.43, 0.61]), bcs=bcs).solve().split()


def buoyancy(lib, msh):
    """Taylor–Hood elements beside a temperature, in a mixed element within another."""
    W = mixed(msh, basix.ufl.mixed_element([VECTOR_P2, P1]), P1)
    w, test = fem.Function(W), ufl.TestFunction(W)
    u, v = (ufl.as_vector([each[0], each[1]]) for each in (w, test))
    F = (
        inner(grad(u), grad(v)) * dx
        - inner(w[2], ufl.div(v)) * dx
        + inner(ufl.div(u), test[2]) * dx
    )
    F += inner(ufl.dot(u, grad(w[3])) - 1, test[3]) * dx + lib.laplacian(w[3], test[3])
    F -= 20 * inner(w[3], v[1]) * dx
    bcs = [condition(W.sub(0).sub(0), lambda x: 0 * x[:2]), condition(W.sub(1), wave)]
    lib.NonlinearProblem(F, w, bcs=bcs).solve()
    return [u, w[2], w[3]]


def mixed_poisson(lib, msh):
    """Raviart–Thomas and DG0 beside a vector field, whose components a matrix couples."""
    flux, cells = (
        basix.ufl.element(*each) for each in [("RT", "triangle", 1), ("DG", "triangle", 0)]
    )
    W, D = mixed(msh, flux, VECTOR_P1, cells), np.array([[1, 0.3], [0.1, 2]], default_scalar_type)
    (sigma, c, p), (tau, z, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = inner(sigma, tau) * dx + inner(p, ufl.div(tau)) * dx + inner(ufl.div(sigma) + c[0], q) * dx
    a += lib.laplacian(fem.Constant(msh, D) * c, z) + inner(c - sigma, z) * dx
    L = inner(ufl.sin(5 * ufl.SpatialCoordinate(msh)[0]), q) * dx
    return lib.LinearProblem(a, L).solve().split()


def reactions_in_blocks(lib, msh):
    """Cross-diffusion on a MixedFunctionSpace, with UFL's Jacobian of the whole."""
    spaces = [fem.functionspace(msh, P1) for _ in range(2)]
    W = ufl.MixedFunctionSpace(*spaces)
    (p, q), (u, w) = ufl.TestFunctions(W), (function(V, lambda x: 1 + x[0]) for V in spaces)
    F = lib.laplacian(u + 0.2 * u * w, p) + inner(10 * (u - function(spaces[0], wave)), p) * dx
    F += lib.laplacian(w - 0.5 * u, q) + inner(w**3 + w - u - 3, q) * dx
    J = sum(ufl.derivative(F, *pair) for pair in zip((u, w), ufl.TrialFunctions(W), strict=True))
    bcs = [condition(spaces[1], lambda x: 1 + 0.1 * x[1])]
    lib.NonlinearProblem(ufl.extract_blocks(F), [u, w], J=ufl.extract_blocks(J), bcs=bcs).solve()
    return [u, w]


def two_membranes(lib, msh):
    """One is held by an obstacle, and the other by a spring."""
    W = mixed(msh, P1, P1)
    w, lower, upper = (fem.Function(W) for _ in range(3))
    lower.x.array[:], upper.x.array[:] = -1e20, 1e20
    lower.sub(0).interpolate(lambda x: -0.05 - 0 * x[0])
    u, z = ufl.split(w)
    energy = lib.laplacian(u, u) + 2 * lib.laplacian(z, z) + (5 * (u - z) ** 2 + u + z) * dx
    bcs = [condition(W.sub(k), lambda x: 0 * x[0]) for k in (0, 1)]
    lib.NonlinearProblem(ufl.derivative(energy, w), w, bcs=bcs, bounds=(lower, upper)).solve()
    return [u, z]


def second_order_adjoint(lib, msh):
    """The action of the Hessian of an energy with a nonlinear operand."""
    V = fem.functionspace(msh, P1)
    u, direction = function(V, lambda x: 1 + 0.2 * x[0]), function(V, lambda x: 1 + 0.3 * x[1])
    slope = ufl.derivative(lib.laplacian(u**2, u**2), u)
    hessian = ufl.derivative(slope, u)
    mass = inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * dx
    step = lib.LinearProblem(hessian + 10 * mass, slope).solve()
    return [step, COMM.allreduce(lib.assemble_scalar(ufl.energy_norm(hessian, direction)))]


def robin_on_tags(lib, msh):
    """A manufactured solution, with the residual written once and replaced."""
    V, x = fem.functionspace(msh, P1), ufl.SpatialCoordinate(msh)
    facets = mesh.locate_entities_boundary(msh, 1, lambda x: x[1] < 1e-9)
    ds = ufl.Measure("ds", msh, subdomain_data=mesh.meshtags(msh, 1, facets, 7))
    u, v = fem.Function(V), ufl.TestFunction(V)
    operator = lib.laplacian(u, v) + 3 * inner(u, v) * ds(7)
    exact = 1 + x[0] ** 2 + 2 * x[1] ** 2
    F = ufl.replace(operator, {u: ufl.TrialFunction(V) - exact})
    return [lib.LinearProblem(ufl.lhs(F), ufl.rhs(F)).solve()]


def schroedinger(lib, msh):
    """A step of the nonlinear equation, in its real and its imaginary part."""
    V = fem.functionspace(msh, VECTOR_P1)
    psi, old = (function(V, lambda x: (wave(x), x[0])) for _ in range(2))
    v, middle = ufl.TestFunction(V), (psi + old) / 2
    turned = ufl.perp(middle)
    F = inner(psi - old, v) * dx + 0.01 * lib.laplacian(turned, v)
    F += 0.1 * inner(ufl.dot(middle, middle) * turned, v) * dx
    lib.NonlinearProblem(F, psi).solve()
    return [psi]


def distance(first, second):
    if np.isscalar(first):
        return abs(second / first - 1)
    error, size = (integrate(inner(w, w) * dx) for w in (first - second, first))
    return (error / size) ** 0.5


PROGRAMS = [
    heat_by_hand,
    newton_by_hand,
    pytest.param(waves, marks=pytest.mark.ranks),
    plate,
    pytest.param(buoyancy, marks=has_blocks),
    pytest.param(mixed_poisson, marks=pytest.mark.ranks),
    pytest.param(reactions_in_blocks, marks=[has_blocks, pytest.mark.ranks]),
    pytest.param(two_membranes, marks=[has_blocks, real_only]),
    pytest.param(second_order_adjoint, marks=real_only),
    robin_on_tags,
    pytest.param(schroedinger, marks=has_blocks),
]


@pytest.mark.parametrize("program", PROGRAMS)
def test_twin(program):
    msh = mesh.create_unit_square(COMM, CELLS, CELLS)
    expected = program(Local(), msh)
    for kind in ("dense", "h2", "sparse"):
        for pair in zip(expected, program(Nonlocal(kind), msh), strict=True):
            assert distance(*pair) < 4e-3
