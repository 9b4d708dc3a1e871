"""Problems beyond the plain Laplacian, and rough data, each with the true error of a result."""

import tempfile
import warnings
from dataclasses import replace
from math import gamma, pi
from pathlib import Path

import basix.ufl
import numpy as np
import scipy.linalg
import ufl
from dolfinx import default_scalar_type, fem
from scipy.fft import dst
from scipy.integrate import quad
from scipy.special import eval_jacobi, poch, roots_jacobi
from ufl import dx, grad, inner

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.expression import Expression
from dolfinx_fraclap.cli.load import project
from dolfinx_fraclap.meshes.generate.gmsh_model import gmsh_model

from ..known_problems import (
    BALLS,
    Known,
    jacobi_error,
    linear,
    position,
    radial_energy,
    unit_load,
    work_error,
)
from ..support import COMM, arguments, coordinates, integrate, p1, values


def on_cells(data, profile):
    c = fem.Function(fem.functionspace(data.mesh, ("DG", 0)))
    c.interpolate(profile)
    return c


def with_form(create_form, domain, energy):
    def create_problem(data):
        u, v = arguments(p1(data.mesh))
        return fl.LinearProblem(create_form(data, u, v), unit_load(data, v))

    return Known(create_problem, domain, work_error(energy))


# The next three values are extrapolated from three stretched grids that follow the interface.
def materials(dim):
    cases = {1: (0.6, 0.3, "interval", 0.4751861), 2: (0.5, 0, "square", 0.59323)}
    s, at, domain, energy = cases[dim]

    def form(data, u, v):
        return fl.fractional_laplacian(
            u, v, s, weight=on_cells(data, lambda x: 1 + 9 * (x[0] > at))
        )

    return with_form(form, domain, energy)


def orders():
    def form(data, u, v):
        return fl.fractional_laplacian(u, v, on_cells(data, lambda x: 0.5 + 0.3 * x[0]))

    return with_form(form, "interval", 1.479496)._replace(least_accuracy=1e-5)


def horizon_on_the_square():
    kernel = fl.kernels.Peridynamic(0.3)
    return with_form(lambda _, u, v: fl.nonlocal_form(u, v, kernel), "square", 0.76297)


def horizon_with_data(dim, singularity, has_bonds=False):
    """On a quadratic, the operator is the Laplacian, or for bonds that of elasticity."""
    kernel = fl.kernels.Peridynamic(0.4, singularity)
    shape, force = ((dim,), 6 / (dim + 2)) if has_bonds else ((), 2)
    load = ufl.as_vector([force, *[0] * (dim - 1)]) if has_bonds else force

    def exact(x):
        return [1 - x[0] ** 2, *[0 * x[0]] * (dim - 1)] if has_bonds else 1 - x[0] ** 2

    def create_problem(data):
        V = fem.functionspace(data.mesh, ("Lagrange", 1, shape))
        u, v = arguments(V)
        a = (fl.bond_form if has_bonds else fl.nonlocal_form)(u, v, kernel)
        return fl.LinearProblem(a, inner(load, v) * dx, bcs=[data.exterior_bc(V, exact)])

    data = fl.create_with_collar(COMM, ("interval", "square")[dim - 1], 0.4, 0.4)
    return Known(create_problem, data, work_error(force * 2**dim * 2 / 3, lambda _: load))


def infinite_collar(dim):
    """For s = ½, the solution is (1 + r²)^(−1/d)."""

    def exact(x):
        return (1 + x[0] ** 2 + x[1] ** 2) ** (-1 / dim)

    def load(x):
        square = ufl.dot(x, x)
        return (1 - square) / (1 + square) ** 2 if dim == 1 else (1 + square) ** -1.5

    create = linear(0.5, lambda data, v: inner(load(position(data)), v) * dx, data_outside=exact)
    data = fl.create_with_collar(COMM, ("interval", "square")[dim - 1], 0.3, np.inf, s=0.3)
    return Known(create, data, work_error([pi / 8 + 0.5, 1.7408395][dim - 1], load))


def spectral_matrices(s, weight=np.ones_like, count=200):
    """K, M, the drift's matrix and the load 1, in the functions (1 − x²)^s Pₖ on the interval."""
    k = np.arange(count)[:, None]
    x, w = roots_jacobi(count + 2, s, s)
    eigenvalues = poch(k[:, 0] + 1, 2 * s)
    K, b = np.diag(eigenvalues * (eval_jacobi(k, s, s, x) ** 2 @ w)), eval_jacobi(k, s, s, x) @ w
    x, w = roots_jacobi(count + 2, 2 * s - 1, 2 * s - 1)
    P = eval_jacobi(k, s, s, x)
    slopes = (k > 0) * (k + 2 * s + 1) / 2 * eval_jacobi(abs(k - 1), s + 1, s + 1, x)
    M = P * w * (1 - x**2) * weight(x) @ P.T
    return K, M, P * w @ ((1 - x**2) * slopes - 2 * s * x * P).T, b


def helmholtz(s, square):
    K, M, _, b = spectral_matrices(s)

    def form(_, u, v):
        rate = fem.Constant(v.ufl_function_space().mesh, default_scalar_type(square))
        return fl.fractional_laplacian(u, v, s) - rate * inner(u, v) * dx

    return with_form(form, "interval", b @ np.linalg.solve(K - square * M, b))


def eigenvalue_with_drift():
    K, M, D, _ = spectral_matrices(0.8)
    exact = min(scipy.linalg.eigvals(K + D, M), key=np.real)

    def create_problem(data):
        u, v = arguments(p1(data.mesh))
        a = fl.fractional_laplacian(u, v, 0.8) + inner(u.dx(0), v) * dx
        return fl.EigenProblem(a, inner(u, v) * dx)

    return Known(create_problem, "interval", lambda result: abs(result.solution[0][0] / exact - 1))


def coupled(dim, s, degree, in_blocks):
    """The Jacobi solution u, and a local field p = cos(π r²), each in the other's equation."""
    exact = fl.JacobiSolution(s, 0, dim)

    def local_field(data):
        return ufl.cos(pi * ufl.dot(position(data), position(data)))

    def energy(p, q):
        return (inner(grad(p), grad(q)) + inner(p, q)) * dx(degree=6)

    def create_problem(data):
        elements = [basix.ufl.element("P", data.mesh.basix_cell(), k) for k in (1, degree)]
        W = fem.functionspace(data.mesh, basix.ufl.mixed_element(elements))
        spaces = [fem.functionspace(data.mesh, element) for element in elements]
        W = ufl.MixedFunctionSpace(*spaces) if in_blocks else W
        (u, p), (v, q), wave = ufl.TrialFunctions(W), ufl.TestFunctions(W), local_field(data)
        a = fl.fractional_laplacian(u, v, s) + energy(p, q) + inner(p, v) * dx
        L = inner(exact.factor + wave, v) * dx + energy(wave, q)
        return fl.LinearProblem(*(ufl.extract_blocks(f) if in_blocks else f for f in (a, L)))

    def error(result):
        w, wave = result.solution, local_field(result.data)
        u, p = w if in_blocks else (w.sub(k).collapse() for k in (0, 1))
        of_p = integrate(energy(p - wave, p - wave)) / integrate(energy(wave, wave))
        return jacobi_error(exact)(replace(result, solution=u)) + of_p

    return Known(create_problem, BALLS[dim], error)


def porous(s):
    """u² is 1 plus the Jacobi solution."""
    exact = fl.JacobiSolution(s, 0, 1)

    def create_problem(data):
        u = fem.Function(V := p1(data.mesh))
        u.x.array[:], v = 1, ufl.TestFunction(V)
        F = fl.fractional_laplacian(u**2, v, s) - inner(exact.factor, v) * dx
        return fl.NonlinearProblem(F, u, bcs=[data.exterior_bc(V, 1.0)])

    def error(result):
        square = result.solution.copy()
        square.x.array[:] = square.x.array**2 - 1
        return jacobi_error(exact)(replace(result, solution=square))

    return Known(create_problem, "interval", error)


def read_script(text, suffix=".geo"):
    """The mesh of a script, which may first be saved as gmsh's own."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of second-order cells
        path = Path(COMM.bcast(folder), "part.geo")
        if COMM.rank == 0:
            path.write_text(f'SetFactory("OpenCASCADE"); {text}\n')
            if suffix != ".geo":
                with gmsh_model({}) as gmsh:
                    gmsh.merge(str(path))
                    gmsh.model.mesh.generate(3)
                    gmsh.write(str(path.with_suffix(suffix)))
        return fl.read_mesh(COMM, path.with_suffix(suffix))


def ellipse(s, suffix=".geo", height=0.5):
    """The solution is a multiple of (1 − x² − y² / height²)^s."""
    script = f"Disk(1) = {{0, 0, 0, 1, {height}}}; Mesh.MeshSizeMax = 0.25;"
    data = read_script(script + "Mesh.ElementOrder = 2;" * (suffix != ".geo"), suffix)
    symbol = quad(lambda t: (np.cos(t) ** 2 + (np.sin(t) / height) ** 2) ** s, 0, pi)[0]
    peak = pi / (4**s * gamma(1 + s) ** 2 * symbol)
    return Known(linear(s, unit_load), data, work_error(peak * pi * height / (1 + s)))


def ball_of_a_script():
    data = read_script("Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeMin = 0.4; Mesh.MeshSizeMax = 0.4;")
    return Known(linear(0.5, unit_load), data, work_error(pi**2 / 8))


def cube(s):
    """The values are by Rayleigh–Ritz in products of Jacobi functions."""
    return Known(linear(s, unit_load), "cube", work_error({0.5: 2.632476, 0.75: 1.345690}[s]))


def rough_load(seed):
    """For s = ½ on the interval: a constant, with a jump, a narrow source and a bump at random.

    An even seed writes it in UFL, and an odd one interpolates it.
    """
    rng, terms = np.random.default_rng(seed), 2**17
    jump, source, centre = rng.uniform(-0.9, 0.9, 3)
    width, spread = 10 ** rng.uniform(-3, -1.5, 2)
    boxes = [
        (1, -1, 1),
        (rng.normal(), jump, 1),
        (rng.normal() / width / 2, source, source + width),
    ]
    height, k = rng.normal() / spread / 2, np.arange(1, terms)

    def load(x, exp=np.exp, step=lambda x: 1.0 * (x > 0), number=float):
        total = 1 + number(height) * exp(-(((x - number(centre)) / number(spread)) ** 2))
        for c, a, b in boxes[1:]:
            total = total + number(c) * step(x - number(a)) * step(number(b) - x)
        return total

    def form(data, v):
        def step(x):
            return ufl.conditional(ufl.real(x) > 0, 1, 0)

        def number(value):
            return fem.Constant(data.mesh, default_scalar_type(value))

        if seed % 2:
            return inner(on_cells(data, lambda x: load(x[0])), v) * dx
        return inner(load(position(data)[0], ufl.exp, step, number), v) * dx

    # With x = cos θ, the operator takes sin kθ to k sin kθ / sin θ.
    angles = pi * k / terms
    sines = dst(height * np.exp(-(((np.cos(angles) - centre) / spread) ** 2)) * np.sin(angles), 1)
    sines *= pi / 2 / terms
    for c, *ends in boxes:
        t = np.arccos(ends)[:, None]
        upper, lower = t * (np.sinc((k - 1) * t / pi) - np.sinc((k + 1) * t / pi))
        sines += c * (upper - lower) / 2
    series = 2 / pi * sines**2 / k
    exact = series.sum() + series[terms // 2 :].sum() / 3  # the rest, as the terms fall like k⁻³

    def error(result):
        uh = result.solution
        x, u = coordinates(uh.function_space)[:, 0], values(uh).real
        ticks = np.unique([*x, *np.ravel([box[1:] for box in boxes]), *np.linspace(-1, 1, 20_001)])
        points, weights = np.polynomial.legendre.leggauss(4)
        places = ticks[:-1, None] + np.diff(ticks)[:, None] * (points + 1) / 2
        products = load(places) * np.interp(places, np.sort(x), u[x.argsort()])
        work = np.diff(ticks) @ products @ weights / 2
        own = fl.assemble_scalar(fl.fractional_laplacian(uh, uh, 0.5, tol=1e-9))
        own = COMM.allreduce(own).real
        return max(abs(1 - work / exact), abs(1 - own / exact), abs(1 - (2 * work - own) / exact))

    return Known(linear(0.5, form), "interval", error)


def rough_load_in_ufl(s, name):
    """On the disc: a source far smaller than the first cells, or a jump along a circle."""
    radius, height = {"source": (0.02, 500), "jump": (0.37, 1)}[name]
    exact = height**2 * radial_energy(2, s, np.ones_like, radius, 1500 if name == "source" else 600)

    def form(data, v):
        x = position(data)
        return inner(ufl.conditional(ufl.real(ufl.dot(x, x)) < radius**2, height, 0), v) * dx

    def error(result):
        f = Expression("--f", f"{height} * (hypot(x, y) < {radius})")
        work = integrate(project(result.data, f, 1e-5) * result.solution * dx)
        own = integrate(form(result.data, result.solution))
        return max(abs(1 - work / exact), abs(1 - own / exact), abs(1 - (2 * work - own) / exact))

    return Known(linear(s, form), "disc", error)
