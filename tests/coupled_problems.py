"""Coupled problems. Each function gives the most iterations that one of its linear solves takes."""

from functools import partial

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

from .support import arguments, p1


def control(msh, s, kind, alpha):
    """The state y tracks a target, with the control −p / α, where p is the adjoint state."""
    (y, v), (p, q), x = arguments(p1(msh)), arguments(p1(msh)), ufl.SpatialCoordinate(msh)
    target = ufl.exp(-20 * (x[0] - 0.4) ** 2) * ufl.sin(5 * x[1])
    a = [
        [fl.fractional_laplacian(y, v, s), (1 / alpha) * ufl.inner(p, v) * ufl.dx],
        [-ufl.inner(y, q) * ufl.dx, fl.fractional_laplacian(p, q, s)],
    ]
    problem = fl.LinearProblem(a, [None, -ufl.inner(target, q) * ufl.dx], kind=kind)
    problem.solve()
    return problem.solver.getIterationNumber()


def most_iterations(problem):
    counts = [0]
    problem.solver.setMonitor(lambda snes, *_: counts.append(snes.getLinearSolveIterations()))
    problem.solve()
    return np.diff(counts).max()


def cahn_hilliard(msh, s, kind):
    """The first step of DOLFINx's demo, with a fractional energy that keeps the step convex."""
    c, mu = fem.Function(p1(msh)), fem.Function(p1(msh))
    q, v = (ufl.TestFunction(w.function_space) for w in (c, mu))
    c.x.array[:] = 0.63 + 0.02 * (0.5 - np.random.default_rng(42).random(len(c.x.array)))
    c.x.scatter_forward()
    F = [
        ufl.inner(200 * c * (1 - c) * (1 - 2 * c) - mu, q) * ufl.dx
        + 0.053 * 36_000 ** (0.8 - s) * fl.fractional_laplacian(c, q, s, exterior="none"),
        (ufl.inner(c - c.copy(), v) + 2.5e-6 * ufl.inner(ufl.grad(mu), ufl.grad(v))) * ufl.dx,
    ]
    return most_iterations(fl.NonlinearProblem(F, [c, mu], kind=kind))


def schroedinger(msh, s, kind, dt):
    """An implicit step of i ψₜ = (−Δ)^s ψ − |ψ|² ψ, for ψ = u + i w."""
    u, w = fem.Function(p1(msh)), fem.Function(p1(msh))
    v, z = (ufl.TestFunction(each.function_space) for each in (u, w))
    for part, wave in ((u, np.cos), (w, np.sin)):
        part.interpolate(
            lambda x, f=wave: 2 * np.exp(-60 * ((x[:2] - 0.5) ** 2).sum(0)) * f(9 * x[0])
        )
    density = u**2 + w**2
    F = [
        fl.fractional_laplacian(u, v, s) + ufl.inner((w - w.copy()) / dt - density * u, v) * ufl.dx,
        fl.fractional_laplacian(w, z, s) - ufl.inner((u - u.copy()) / dt + density * w, z) * ufl.dx,
    ]
    return most_iterations(fl.NonlinearProblem(F, [u, w], kind=kind))


COUPLED = {
    **{f"control, α = {alpha:g}": partial(control, alpha=alpha) for alpha in (1e-2, 1e-5, 1e-8)},
    "Cahn–Hilliard": cahn_hilliard,
    **{f"Schrödinger, dt = {dt:g}": partial(schroedinger, dt=dt) for dt in (1e-1, 1e-3)},
}
