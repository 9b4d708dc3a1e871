"""Small problems of each class. Each maker returns the problem, and a function that solves it."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh

import dolfinx_fraclap as fl

from .support import COMM, arguments, p1, values

KINDS = pytest.mark.parametrize("kind", ["dense", "h2"])
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def square():
    return p1(mesh.create_unit_square(COMM, 8, 8))


def patch(V, value, x=0.5):
    dofs = fem.locate_dofs_geometrical(V, lambda p: np.hypot(p[0] - x, p[1] - 0.5) < 0.15)
    return fem.dirichletbc(default_scalar_type(value), dofs, V)


def forms(V, **options):
    u, v = arguments(V)
    stiffness = fl.fractional_laplacian(u, v, 0.5, **options)
    return stiffness, ufl.inner(u, v) * ufl.dx, ufl.conj(v) * ufl.dx


def linear(V, **options):
    a, _, L = forms(V)
    problem = fl.LinearProblem(a, L, **options)
    return problem, lambda: values(problem.solve())


def direct(V, kind, **options):
    return linear(V, petsc_options=DIRECT, **options)


def floating(V, **options):
    a, _, L = forms(V, exterior="none")
    L = ufl.inner(ufl.SpatialCoordinate(V.mesh)[0] - 0.5, L.arguments()[0]) * ufl.dx
    problem = fl.LinearProblem(a, L, **options)
    return problem, lambda: values(problem.solve())


def system(V, **options):
    (a, _, L), (u, _), (p, q) = forms(V), arguments(V), arguments(V.clone())
    blocks = [[a, None], [-ufl.inner(u, q) * ufl.dx, ufl.inner(p, q) * ufl.dx]]
    problem = fl.LinearProblem(blocks, [L, None], **options)
    return problem, lambda: values(problem.solve()[1])


def nonlinear(V, **options):
    w, v = fem.Function(V), ufl.TestFunction(V)
    F = fl.fractional_laplacian(w, v, 0.5) + ufl.inner(w**3 - 1, v) * ufl.dx
    problem = fl.NonlinearProblem(F, w, **options)
    return problem, lambda: values(problem.solve())


def obstacle(V, **options):
    w, v, upper = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    upper.x.array[:] = 0.2
    F = fl.fractional_laplacian(w, v, 0.5) - ufl.conj(v) * ufl.dx
    problem = fl.NonlinearProblem(F, w, bounds=(None, upper), **options)
    return problem, lambda: values(problem.solve())


def diffusion(V, **options):
    a, _, L = forms(V)
    problem = fl.DiffusionProblem(a, L, fem.Function(V), dt=1e9, **options)
    return problem, lambda: values(problem.step())


def eigen(V, **options):
    problem = fl.EigenProblem(*forms(V)[:2], **options)
    return problem, lambda: problem.solve(2)[0]
