"""Problems for solve_adaptively, each with the true error of a result."""

from collections.abc import Callable
from math import gamma, pi
from typing import Any, NamedTuple

from mpi4py import MPI  # noqa: F401  # before DOLFINx

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from scipy.integrate import quad
from scipy.special import eval_jacobi, roots_sh_legendre

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.expression import Expression
from dolfinx_fraclap.cli.load import project

from .support import COMM, arguments, integrate, p1

BALLS = {1: "interval", 2: "disc", 3: "ball"}
# On the unit ball, by Rayleigh–Ritz in the Jacobi functions, for (dim, s).
EIGENVALUES = {
    (1, 0.25): [0.970165419],
    (1, 0.5): [1.157773884],
    (1, 0.75): [1.597503546],
    (2, 0.25): [1.343729112, 1.808409236, 1.808409236],
    (2, 0.5): [2.006119033, 3.453334744, 3.453334744],
    (2, 0.75): [3.275937536, 6.947310887, 6.947310887],
    (3, 0.5): [2.754754742],
}
# ∫u for f = 1, extrapolated from three stretched grids, and good to 1e-5.
POLYGONS = {"square": (0.5, 1.819014), "lshape": (0.25, 1.884460)}


class Known(NamedTuple):
    create_problem: Callable
    domain: Any
    error: Callable  # of a result
    n: int | None = None
    least_accuracy: float = 0.0  # at which the known value still has a digit to spare

    def solve(self, accuracy, **options):
        return fl.solve_adaptively(self.create_problem, self.domain, accuracy, n=self.n, **options)

    def check(self, accuracy, **options):
        """Solve, and assert that the accuracy is met and that the estimate is near the error."""
        result = self.solve(accuracy, quiet=True, **options)
        error = self.error(result)
        assert result.met and error <= accuracy and result.estimate <= accuracy
        assert error / 2 <= result.estimate <= 5 * error + 2 * result.history[-1].tol
        return result


def position(data):
    return ufl.SpatialCoordinate(data.mesh)


def linear(s, load, more=lambda u, v: 0, data_outside=None, **options):
    """``load`` gives L, from the MeshData and the test function."""

    def create_problem(data):
        V = p1(data.mesh)
        u, v = arguments(V)
        bcs = [] if data_outside is None else [data.exterior_bc(V, data_outside)]
        a = fl.fractional_laplacian(u, v, s, **options) + more(u, v)
        return fl.LinearProblem(a, load(data, v), bcs=bcs)

    return create_problem


def unit_load(data, v):
    return ufl.inner(1, v) * ufl.dx


def energy_error(result, s, energy, load):
    """a(u − uₕ, u − uₕ) / a(u, u), given a(u, u), and a(u, v) as ``load``."""
    uh, tol = result.solution, result.history[-1].tol
    own = COMM.allreduce(fl.assemble_scalar(fl.fractional_laplacian(uh, uh, s, tol=tol))).real
    return abs(1 - (2 * integrate(load(result.data, uh)) - own) / energy)


def work_error(exact, load=lambda x: 1):
    """The relative error of ∫fu over Ω."""

    def error(result):
        uh, data = result.solution, result.data
        inside = fem.Function(fem.functionspace(data.mesh, ("DG", 0)))
        inside.x.array[:] = data.inside()
        return abs(1 - integrate(inside * ufl.dot(load(position(data)), uh) * ufl.dx) / exact)

    return error


def jacobi_load(exact):
    return lambda data, v: ufl.inner(exact.load(position(data)), v) * ufl.dx


def jacobi_error(exact):
    return lambda result: energy_error(result, exact.s, exact.energy, jacobi_load(exact))


def jacobi(dim, s, k=0):
    exact = fl.JacobiSolution(s, k, dim)

    def error(result):  # by Galerkin orthogonality
        return abs(1 - integrate(jacobi_load(exact)(result.data, result.solution)) / exact.energy)

    return Known(linear(s, jacobi_load(exact)), BALLS[dim], error)


def polygon(name):
    s, energy = POLYGONS[name]
    return Known(linear(s, unit_load), name, work_error(energy))


def eigen(dim, s, n=1):
    def create_problem(data):
        u, v = arguments(p1(data.mesh))
        return fl.EigenProblem(fl.fractional_laplacian(u, v, s), ufl.inner(u, v) * ufl.dx)

    exact = EIGENVALUES[dim, s][:n]
    return Known(create_problem, BALLS[dim], lambda r: abs(r.solution[0] / exact - 1).max(), n)


def transport(dim, s, reaction, speed):
    """With a reaction and advection, and the load that keeps the Jacobi solution."""
    exact = fl.JacobiSolution(s, 1, dim)

    def more(u, v):
        rate = fem.Constant(
            v.ufl_function_space().mesh, np.array([reaction, speed], default_scalar_type)
        )
        return (rate[0] * ufl.inner(u, v) - rate[1] * ufl.inner(u, v.dx(0))) * ufl.dx(degree=6)

    def load(data, v):
        return jacobi_load(exact)(data, v) + more(exact(position(data)), v)

    def error(result):
        uh = result.solution
        square = fl.l2_error(fem.Function(uh.function_space), exact) ** 2
        part = jacobi_error(exact)(result) * exact.energy + reaction * fl.l2_error(uh, exact) ** 2
        return part / (exact.energy + reaction * square)

    return Known(linear(s, load, more), BALLS[dim], error)


def radial_energy(dim, s, profile, radius, terms):
    """∫fu for f = profile(|x|) within ``radius``, by its series in the Jacobi solutions."""
    r, weights = (radius * part for part in roots_sh_legendre(int(2 * terms * radius) + 200))
    weights *= 2 * pi ** (dim / 2) / gamma(dim / 2) * r ** (dim - 1) * (1 - r * r) ** s * profile(r)
    series = [
        (weights @ eval_jacobi(k, s, dim / 2 - 1, 2 * r * r - 1)) ** 2
        / fl.JacobiSolution(s, k, dim).energy
        for k in range(terms)
    ]
    # If f jumps, the terms fall like k^(−2 − 2s), which gives the rest of the series.
    return sum(series) + sum(series[terms // 2 :]) / (2 ** (1 + 2 * s) - 1)


def rough_load(dim, s, name):
    """A load that is peaked, or that jumps."""
    r = "abs(x)" if dim == 1 else "hypot(x, y)"
    text, energy = {
        "peak": (f"exp(-({r} / 0.03)^2)", lambda: radial_energy(dim, s, peak, 0.2, 300)),
        "jump": (f"{r} < 0.37", lambda: radial_energy(dim, s, np.ones_like, 0.37, 600)),
    }[name]

    def load(data, v):
        return ufl.inner(project(data, Expression("--f", text), 1e-6), v) * ufl.dx

    return Known(linear(s, load), BALLS[dim], lambda r: energy_error(r, s, energy(), load))


def peak(r):
    return np.exp(-((r / 0.03) ** 2))


def exterior_data(dim, s):
    """The Jacobi solution, with Ω the ball of the radius ½. Its data are singular."""
    exact = fl.JacobiSolution(s, 0, dim)
    data = fl.create_with_collar(COMM, BALLS[dim], h=0.4, width=1.0)
    data.mesh.geometry.x[:] /= 2
    sphere = 2 * pi ** (dim / 2) / gamma(dim / 2)
    integral = quad(lambda r: sphere * r ** (dim - 1) * (1 - r * r) ** s, 0, 0.5)[0]
    return Known(linear(s, jacobi_load(exact), data_outside=exact), data, work_error(integral))


def far_value(dim, s):
    """u is 5 beyond Ω, which has a collar."""
    exact = fl.JacobiSolution(s, 0, dim)

    def error(result):
        uh = result.solution.copy()
        uh.x.array[:] -= 5
        return abs(1 - exact.factor * integrate(uh * ufl.dx) / exact.energy)

    data = fl.create_with_collar(COMM, BALLS[dim], h=0.3, width=0.4)
    return Known(linear(s, jacobi_load(exact), data_outside=5.0), data, error)


def obstacle(dim, s):
    """The Jacobi solution, pressed onto an obstacle for |x| < 0.4."""
    exact = fl.JacobiSolution(s, 0, dim)

    def create_problem(data):
        V, x = p1(data.mesh), position(data)
        u, lower, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
        lower.interpolate(lambda x: exact(x) - 3 * np.maximum((x * x).sum(axis=0) - 0.16, 0) ** 2)
        force = 20 * ufl.max_value(0.16 - ufl.real(ufl.dot(x, x)), 0)
        F = fl.fractional_laplacian(u, v, s) - ufl.inner(exact.factor - force, v) * ufl.dx
        return fl.NonlinearProblem(F, u, bounds=(lower, None))

    return Known(create_problem, BALLS[dim], jacobi_error(exact))
