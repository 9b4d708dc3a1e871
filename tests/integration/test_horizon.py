"""The promise of tol for kernels with a horizon, and for bonds."""

from itertools import combinations, product
from math import gamma, pi, prod

import numpy as np
import pytest
from dolfinx import fem
from scipy.integrate import quad
from scipy.linalg import eigvalsh
from scipy.spatial import KDTree

import dolfinx_fraclap as fl
from dolfinx_fraclap.kernels import Fractional, Peridynamic, Radial, Tempered

from .. import reference, sample_meshes
from ..sample_meshes import box, grid, line, rectangle
from ..support import arguments, coordinates, entries, matrix_of, space

ranks = pytest.mark.ranks


def matrix(mesh, kernel, form=fl.nonlocal_form, kind="sparse", **options):
    """The assembled matrix, in the order of the mesh's points and then of the components."""
    V, dim = space(*mesh), mesh[0].shape[1]
    size = dim if form is fl.bond_form else 1
    if form is fl.bond_form:
        V = fem.functionspace(V.mesh, ("Lagrange", 1, (dim,)))
    K = entries(fl.assemble_matrix(form(*arguments(V), kernel, **options), kind=kind)).real
    dofs = (size * KDTree(coordinates(V)).query(mesh[0])[1][:, None] + np.arange(size)).ravel()
    return K[np.ix_(dofs, dofs)]


def error(K, exact, free=None):
    """The worst relative error in the energy: on the ``free`` vertices, or beside a null space."""
    if free is not None:
        return reference.spectral_error(K[np.ix_(free, free)], exact[np.ix_(free, free)])
    scale = 1 / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    values, vectors = np.linalg.eigh(exact * scale)
    rest = vectors[:, values > 1e-10]
    return abs(
        eigvalsh(rest.T @ ((K - exact) * scale) @ rest, np.diag(values[values > 1e-10]))
    ).max()


def constant_of(dim, horizon, beta):
    sphere = 2 * pi ** (dim / 2) / gamma(dim / 2)
    return 2 * dim * (dim + 2 - beta) / (sphere * horizon ** (dim + 2 - beta))


def ball_moment(powers, horizon, beta):
    """∫ Π |zₖ|^powers[k] r^−β over the ball."""
    degree = sum(powers) + len(powers)
    sphere = 2 * prod(gamma((p + 1) / 2) for p in powers) / gamma(degree / 2)
    return sphere * horizon ** (degree - beta) / (degree - beta)


def box_energy(terms, sides, horizon, beta):
    """½∬ Σ coefficient × z^powers × r^−β on a box, where z has the measure Π (side − |z|)."""
    total = 0.0
    for powers, coefficient in terms.items():
        for picks in product((0, 1), repeat=len(sides)):
            factor = prod(-1 if pick else side for pick, side in zip(picks, sides, strict=True))
            total += coefficient * factor * ball_moment(np.add(powers, picks), horizon, beta)
    return total / 2


def halved(points, cells):
    """The mesh with every edge halved, and the matrix that interpolates to it."""
    n = cells.shape[1]
    pairs = [(i, i) for i in range(n)] + list(combinations(range(n), 2))
    ends, numbers = np.unique(np.sort(cells[:, pairs]).reshape(-1, 2), axis=0, return_inverse=True)
    children = {
        2: [(0, 2), (2, 1)],
        3: [(0, 3, 4), (3, 1, 5), (4, 5, 2), (3, 5, 4)],
        4: [(0, 4, 5, 6), (4, 1, 7, 8), (5, 7, 2, 9), (6, 8, 9, 3)]
        + [(5, 8, *pair) for pair in [(4, 6), (6, 9), (9, 7), (7, 4)]],
    }[n]
    P = np.eye(len(points))[ends].mean(axis=1)
    return (P @ points, numbers.reshape(len(cells), -1)[:, children].reshape(-1, n)), P


# On a line, a(u, v) = m ∫ u′v′ − Σ [u′] [v′] G(|x − y|), over the kinks of u and v.
@pytest.mark.parametrize(
    ("kernel", "function", "kind"),
    [
        (Peridynamic(0.21), lambda r: constant_of(1, 0.21, 0) + 0 * r, "h2"),
        (Peridynamic(0.003, 2.5), lambda r: constant_of(1, 0.003, 2.5) * r**-2.5, "sparse"),
        (Fractional(0.5, 0.3), lambda r: r**-2 / pi, "dense"),
        (Tempered(0.5, 4, horizon=5), lambda r: np.exp(-4 * r) * r**-2 / pi, "sparse"),
        (Radial(lambda r: np.where(r < 0.1, 1 - 5 * r, 0), horizon=0.1), lambda r: 1 - 5 * r, "h2"),
    ],
)
def test_a_line_has_its_exact_matrix(kernel, function, kind):
    x = np.linspace(0, 1, 25) ** 1.5

    def tail(r, power):
        if r >= kernel.horizon:
            return 0.0
        return quad(lambda t: (t - r) ** power * function(t), r, kernel.horizon, epsabs=0)[0]

    laplace = reference.local_matrices(*line(x))[0].toarray()[1:-1]
    G = np.vectorize(tail)(abs(x[:, None] - x), 3) / 6
    exact = tail(0, 2) * laplace[:, 1:-1] - laplace @ G @ laplace.T
    K = matrix(line(x), kernel, kind=kind, tol=1e-7)[1:-1, 1:-1]
    assert reference.spectral_error(K, exact) < 1e-7


BOXES = {
    "steeply graded line": (line(np.linspace(0, 1, 30) ** 7), 1e-9),
    "uneven": (grid(np.linspace(0, 1, 9) ** 1.5, np.linspace(0, 1, 7)), 1e-8),
    "thin layers": (grid(np.linspace(0, 1, 9) ** 3, np.linspace(0, 1, 6)), 1e-5),
    "solid": (box([0, 0.4, 1], [0, 0.5, 1], [0, 0.3, 0.6, 1]), 1e-3),
}


@pytest.mark.parametrize(("horizon", "beta"), [(1e-3, 0), (0.3, 1), (0.9, 0), (0.5, 2.7)])
@pytest.mark.parametrize("name", BOXES)
def test_energy_of_a_linear_function(name, horizon, beta):
    mesh, tol = BOXES[name]
    dim = mesh[0].shape[1]
    slope = np.array([1.0, -2.0, 0.5])[:dim]
    terms = {tuple(2 * axis): g * g for axis, g in zip(np.eye(dim, dtype=int), slope, strict=True)}
    exact = constant_of(dim, horizon, beta) * box_energy(terms, [1] * dim, horizon, beta)
    K, u = matrix(mesh, Peridynamic(horizon, beta), tol=tol, exterior="none"), mesh[0] @ slope
    assert u @ K @ u == pytest.approx(exact, rel=tol)


@ranks
@pytest.mark.parametrize(("dim", "tol"), [(2, 1e-5), (3, 1e-3)])
def test_energy_of_a_linear_function_in_two_materials(dim, tol):
    """Terms cancel across the facets within a material, on any ranks, and not between the two."""
    ticks, horizon = np.linspace(0, 1, 5), 0.6
    mesh = (grid if dim == 2 else box)(*[ticks] * dim)

    def weighted(u, v):
        weight = fem.Function(fem.functionspace(u.ufl_function_space().mesh, ("DG", 0)))
        weight.interpolate(lambda x: 1 + 2 * (x[0] < 0.75))
        pairs = fl.Pairwise(weight, np.minimum)
        return fl.nonlocal_form(u, v, Peridynamic(horizon), weight=pairs, tol=tol, exterior="none")

    terms = {(0, 2, 0)[:dim]: 1.0}
    whole, left = (box_energy(terms, [width] + [1] * (dim - 1), horizon, 0) for width in (1, 0.75))
    K, u = matrix_of(weighted, *mesh, kind="sparse"), mesh[0][:, 1]
    assert u @ K @ u == pytest.approx(constant_of(dim, horizon, 0) * (whole + 2 * left), rel=tol)


@pytest.mark.parametrize(
    ("name", "horizon", "beta", "kind"),
    [
        pytest.param("uneven", 0.45, 0, "h2", marks=ranks),
        ("uneven", 0.02, 3, "dense"),
        ("thin layers", 0.6, 1, "sparse"),
        ("solid", 0.8, 1, "sparse"),
    ],
)
def test_energy_of_a_uniform_strain(name, horizon, beta, kind):
    mesh, tol = BOXES[name]
    dim, axes = mesh[0].shape[1], np.eye(mesh[0].shape[1], dtype=int)
    gradient, terms = np.array([[1, 2, 0], [-0.5, -0.7, 1], [0.3, 0, 2]])[:dim, :dim], {}
    for i, j, k, m in np.ndindex(*[dim] * 4):  # (z·∇u z)², of which odd powers have the mean 0
        powers = tuple(axes[[i, j, k, m]].sum(axis=0))
        if not any(p % 2 for p in powers):
            terms[powers] = terms.get(powers, 0) + gradient[i, j] * gradient[k, m]
    exact = constant_of(dim, horizon, beta) * box_energy(terms, [1] * dim, horizon, beta + 2)
    K = matrix(mesh, Peridynamic(horizon, beta), fl.bond_form, kind, tol=tol, exterior="none")
    u, rotation = (mesh[0] @ gradient.T).ravel(), (mesh[0] @ (gradient - gradient.T)).ravel()
    assert u @ K @ u == pytest.approx(exact, rel=tol)
    assert abs(K @ rotation).max() < 1e-10 * abs(K).max()


@pytest.mark.parametrize(("dim", "cells", "tol"), [(2, 10, 1e-8), (3, 4, 1e-3)])
def test_forms_are_exact_for_quadratics(dim, cells, tol):
    """At the middle of a uniform grid, they give −Δu, and elasticity with λ = μ = 1 / (d + 2)."""
    ticks = np.arange(cells + 1.0) - cells / 2
    points, _ = mesh = grid(ticks, ticks) if dim == 2 else box(ticks, ticks, ticks)
    middle, kernel = np.flatnonzero(~points.any(axis=1))[0], Peridynamic(cells / 2 - 1)
    x, y = points.T[:2]
    K = matrix(mesh, kernel, tol=tol, exterior="none")
    assert K[middle] @ (x * x + 3 * x * y - 2 * y * y) == pytest.approx(2, rel=10 * tol)
    if dim == 2:
        K = matrix(mesh, kernel, fl.bond_form, tol=tol, exterior="none")
        u = np.column_stack([x * x + y * y, 5 * x * y]).ravel()  # −μ (Δu + 2 ∇ div u) is (−18 μ, 0)
        assert K[2 * middle : 2 * middle + 2] @ u == pytest.approx([-18 / 4, 0], abs=50 * tol)


COARSE = {
    "line": (line(np.linspace(0, 1, 12) ** 2), 1e-9),
    "disc": (sample_meshes.disc(0.45), 1e-8),
    "corner": (sample_meshes.lshape(0.7, 1e-4), 1e-5),
    "slit": (sample_meshes.slit(3), 1e-5),
    "solid": (box([0, 0.5, 1], [0, 0.6, 1], [0, 0.5, 1]), 1e-3),
    "slab": (box([0, 0.6, 1.1], [0, 0.6], [0, 0.5]), 1e-3),
}


@pytest.mark.parametrize(
    ("name", "kernel", "form", "kind"),
    [
        ("line", Peridynamic(0.2, 0.5), fl.product_form, "sparse"),
        ("disc", Peridynamic(0.6), fl.nonlocal_form, "sparse"),
        ("disc", Fractional(0.9, 0.15), fl.nonlocal_form, "dense"),
        ("disc", Peridynamic(0.5, 1), fl.product_form, "h2"),
        ("disc", Peridynamic(0.7, 1), fl.bond_form, "sparse"),
        ("corner", Peridynamic(0.8), fl.nonlocal_form, "sparse"),
        ("slit", Peridynamic(0.3, 3), fl.nonlocal_form, "sparse"),
        ("slab", Peridynamic(0.7), fl.nonlocal_form, "sparse"),
    ],
)
def test_a_finer_mesh_gives_the_same_energies(name, kernel, form, kind):
    """There the horizon cuts other pairs, and fewer."""
    coarse, tol = COARSE[name]
    fine, P = halved(*coarse)
    options = {"exterior": "none"} if name == "slab" else {}  # which has no interior vertex
    K, finer = (matrix(mesh, kernel, form, kind, tol=tol, **options) for mesh in (coarse, fine))
    if form is fl.product_form:
        assert np.linalg.norm(K - P.T @ finer @ P, 2) < tol * np.linalg.norm(K, 2)
        return
    free = None if options else reference.topology(coarse[1])[2]
    if form is fl.bond_form:
        P, free = np.kron(P, np.eye(2)), np.append(2 * free, 2 * free + 1)
    assert error(K, P.T @ finer @ P, free) < tol


@pytest.mark.parametrize(
    ("name", "form", "options"),
    [
        ("disc", fl.nonlocal_form, {}),
        ("disc", fl.bond_form, {"exterior": "none"}),
        ("disc", fl.product_form, {}),
        ("solid", fl.bond_form, {"exterior": "none"}),
        ("solid", fl.product_form, {}),
    ],
)
def test_a_horizon_beyond_all_that_counts_changes_nothing(name, form, options):
    """It cuts all pairs that touch, and so the whole energy comes from their facets."""
    mesh, tol = COARSE[name][0], max(COARSE[name][1], 1e-6)
    horizon = 0.6

    def function(r):
        return np.exp(np.log(tol / 300) * (r / horizon) ** 2) / r**1.5

    K = matrix(mesh, Radial(function, 1.5, horizon), form, tol=tol, **options)
    exact = matrix(mesh, Radial(function, 1.5), form, "dense", tol=tol, **options)
    if form is fl.product_form:
        assert np.linalg.norm(K - exact, 2) < tol * np.linalg.norm(exact, 2)
    else:
        assert error(K, exact, None if options else reference.topology(mesh[1])[2]) < tol


@pytest.mark.parametrize("name", ["line", "disc", "solid"])
def test_a_horizon_beyond_the_diameter(name):
    """Then every point has the same whole ball, and only the mass matrix is left."""
    mesh, tol = COARSE[name]
    dim, mass = mesh[0].shape[1], reference.local_matrices(*mesh)[1].toarray()
    volumes, constant = mass.sum(axis=0), constant_of(dim, 2.5, 0)
    exact = constant * (ball_moment([0] * dim, 2.5, 0) * mass - np.outer(volumes, volumes))
    assert (
        error(matrix(mesh, Peridynamic(2.5), tol=tol), exact, reference.topology(mesh[1])[2]) < tol
    )


@pytest.mark.parametrize("form", [pytest.param(fl.nonlocal_form, marks=ranks), fl.bond_form])
def test_formats_agree_where_the_horizon_holds_far_blocks(form):
    mesh, kernel = rectangle(50, 2, width=25), Fractional(0.4, horizon=19.3)
    sparse = matrix(mesh, kernel, form, exterior="none")
    for kind in ("dense", "h2"):
        K = matrix(mesh, kernel, form, kind, exterior="none")
        assert 1e-12 < error(K, sparse) < 1e-5


@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_the_diagonal_blocks_of_bonds_sum_to_the_fractional_laplacian(kind):
    mesh = rectangle(40, 3, width=12)
    K = matrix(mesh, Fractional(0.6), fl.bond_form, kind)
    exact, free = reference.stiffness(*mesh, 0.6)
    trace = (K[::2, ::2] + K[1::2, 1::2])[np.ix_(free, free)]
    assert reference.spectral_error(trace, exact) < 1e-5


def test_bonds_turn_with_the_mesh():
    """So the blocks off the diagonal follow from those on it, in far blocks and thin cells too."""
    mesh = grid(np.linspace(0, 8, 25), [0, 0.01, 0.3, 0.6])
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    K, turned = (
        matrix(each, Fractional(0.3), fl.bond_form, "dense")
        for each in (mesh, sample_meshes.mapped(mesh, turn))
    )
    Q, free = np.kron(np.eye(len(mesh[0])), turn), reference.topology(mesh[1])[2]
    assert error(Q.T @ turned @ Q, K, np.append(2 * free, 2 * free + 1)) < 1e-5
