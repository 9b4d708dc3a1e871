"""Stiffness matrix of the integral fractional Laplacian in 1D, 2D and 3D, by a route of its own.

The Laplacian of a P1 hat is a measure on the facets (the jumps J of its normal derivative), so
K = c J E J^T, with E[e, f] the double integral of |x - y|^(4 - 2s - d) over facets e and f.
There are no cell pairs and no exterior term. In 1D and 3D, c has a pole at s = 1/2.
"""

from itertools import combinations
from math import factorial, gamma, pi

import numba
import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh
from scipy.special import roots_jacobi

ORDERS = 12


def _rules():
    """[vertices, n] -> n^dim barycentric points on a simplex, with the weight last."""
    table = np.zeros((4, ORDERS + 1, ORDERS**2, 4))
    for n in range(1, ORDERS + 1):
        (x, w), (y, v) = roots_jacobi(n, 0, 0), roots_jacobi(n, 1, 0)
        x, y = (x + 1) / 2, (y + 1) / 2
        table[1, n, 0] = 1, 0, 0, 1
        table[2, n, :n] = np.stack([x, 1 - x, 0 * x, w / 2], axis=1)
        table[3, n, : n * n] = np.stack(
            [np.outer(x, 1 - y), np.outer(1 - x, 1 - y), np.outer(x**0, y), np.outer(w, v) / 4],
            axis=2,
        ).reshape(-1, 4)
    return table


@numba.njit(inline="always")
def _square(P, i, Q, j):
    return (P[i, 0] - Q[j, 0]) ** 2 + (P[i, 1] - Q[j, 1]) ** 2 + (P[i, 2] - Q[j, 2]) ** 2


@numba.njit
def _longest(A):
    length, a, b = 0.0, 0, 0
    for i in range(len(A)):
        for j in range(i):
            if _square(A, i, A, j) > length:
                length, a, b = _square(A, i, A, j), i, j
    return length**0.5, a, b


@numba.njit
def _place(A, n, rules, out):
    count = n ** (len(A) - 1)
    for q in range(count):
        for k in range(3):
            out[q, k] = 0.0
            for i in range(len(A)):
                out[q, k] += rules[len(A), n, q, i] * A[i, k]
    return count


@numba.njit("f8(f8[:, ::1], f8[:, ::1], f8, i8, f8[:, :, :, ::1], f8[:, ::1], f8[:, ::1])")
def _mean(A, B, p, drop, rules, X, Y):
    """Mean of |x - y|^p over two simplices. `drop` lowers the Gauss orders; X and Y are scratch."""
    a, b = len(A) - 1, len(B) - 1
    for i in range(a + 1):
        for j in range(b + 1):
            if _square(A, i, B, j) == 0:  # the integrand is homogeneous about a shared vertex
                left = a and a * _mean(A[np.arange(a + 1) != i], B, p, drop, rules, X, Y)
                right = b and b * _mean(A, B[np.arange(b + 1) != j], p, drop, rules, X, Y)
                return (left + right) / (a + b + p) if a + b else 0.0
    (la, i, j), lb = _longest(A), _longest(B)[0]
    if lb > la:
        return _mean(B, A, p, drop, rules, X, Y)
    _place(A, 1, rules, X), _place(B, 1, rules, Y)
    gap = _square(X, 0, Y, 0) ** 0.5 - (la + lb) / 2
    if gap < (0.1 if drop else 0.75) * la:
        first, second = A.copy(), A.copy()
        first[i] = second[j] = (A[i] + A[j]) / 2
        return (_mean(first, B, p, drop, rules, X, Y) + _mean(second, B, p, drop, rules, X, Y)) / 2
    q = gap / la if la else 99.0
    n = 11 if q < 2 else 8 if q < 5 else 6 if q < 15 else 5 if q < 40 else 4
    n = max(4, n - drop) if q < 0.75 else max(4, n - drop - drop // 4)
    total, ny = 0.0, _place(B, n, rules, Y)
    for i in range(_place(A, n, rules, X)):
        for j in range(ny):
            total += rules[a + 1, n, i, 3] * rules[b + 1, n, j, 3] * _square(X, i, Y, j) ** (p / 2)
    return total


@numba.njit
def _facet_means(facets, p, drop, rules):
    X, Y = np.empty((rules.shape[2], 3)), np.empty((rules.shape[2], 3))
    E = np.empty((len(facets), len(facets)))
    for e in range(len(facets)):
        for f in range(e + 1):
            E[e, f] = E[f, e] = _mean(facets[e], facets[f], p, drop, rules, X, Y)
    return E


def measure(simplices):
    sides = simplices[:, 1:] - simplices[:, :1]
    return np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1))) / factorial(sides.shape[1])


def topology(cells):
    """Facets, each cell's facet opposite each vertex, and the interior vertices."""
    n = cells.shape[1]
    opposite = np.sort(
        cells[:, list(combinations(range(n), n - 1))[::-1]].reshape(-1, n - 1), axis=1
    )
    facets, index, count = np.unique(opposite, axis=0, return_inverse=True, return_counts=True)
    return facets, index.reshape(-1, n), np.setdiff1d(cells, facets[count == 1])


def gradients(points, cells):
    g = np.linalg.inv(points[cells[:, 1:]] - points[cells[:, :1]]).transpose(0, 2, 1)
    return np.concatenate([-g.sum(axis=1, keepdims=True), g], axis=1)


def _scatter(local, rows, columns):
    n = rows.shape[1]
    return sp.csr_array(
        (local.ravel(), (np.repeat(rows, n, axis=1).ravel(), np.tile(columns, n).ravel()))
    )


def local_matrices(points, cells):
    """Sparse P1 Laplacian and mass matrix on all vertices."""
    g, volume, n = gradients(points, cells), measure(points[cells]), cells.shape[1]
    laplace = np.einsum("c,cid,cjd->cij", volume, g, g)
    mass = volume[:, None, None] * (1 + np.eye(n)) / (n * (n + 1))
    return _scatter(laplace, cells, cells), _scatter(mass, cells, cells)


def stiffness(points, cells, s, drop=4):
    """K on the interior vertices, and those vertices.

    In 3D the Gauss rules `drop` so many points. With 4, extruded layers are good to only 3e-5.
    """
    d = points.shape[1]
    facets, cell_facets, free = topology(cells)
    g = gradients(points, cells)
    inward = g / np.linalg.norm(g, axis=2, keepdims=True)
    J = _scatter(np.einsum("cid,cfd->cif", g, inward), cells, cell_facets)[free]
    used = np.unique(J.indices)
    corners = np.pad(points - points.mean(axis=0), ((0, 0), (0, 3 - d)))[facets[used]]
    J = J[:, used] @ sp.diags_array(measure(corners))
    E = _facet_means(corners, 4 - 2 * s - d, drop * (d == 3), _rules())
    K = gamma(d / 2 - 2 + s) / (2 ** (4 - 2 * s) * pi ** (d / 2) * gamma(2 - s)) * (J @ (J @ E).T)
    return (K + K.T) / 2, free


def spectral_error(K, exact):
    """The largest relative error in the energy v.Kv over all v."""
    return abs(eigvalsh((K + K.T) / 2 - exact, exact)).max()
