"""Chebyshev polynomials on a box, the basis of far blocks."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...runtime.arrays import Indices, Reals, distinct_rows
from ...runtime.jit import allocating
from ...runtime.jit.simd import padded
from .tree import Tree


class Basis(NamedTuple):
    """Products of Chebyshev polynomials on [−1, 1]^d, by increasing Euclidean degree.

    The coefficients of a radial kernel fall off with that degree, so each block can stop at the
    rank that it needs.
    """

    order: int  # nodes per direction
    degrees: Indices  # (polynomial, d)
    nodes: Reals  # (d, node), padded to whole vectors
    transform: Reals  # (polynomial, node): from values to coefficients
    parity: Reals  # (mirror, polynomial): the sign after mirroring those axes


@cache
def create_basis(dim: int, order: int) -> Basis:
    """The basis for interpolation at ``order`` points per direction."""
    grid = np.indices((order,) * dim).reshape(dim, -1).T
    norms = np.linalg.norm(grid, axis=1)
    by_norm = np.argsort(norms, kind="stable")
    degrees = grid[by_norm[norms[by_norm] < order]]
    angles = np.pi * (grid + 0.5) / order
    factors = np.cos(degrees[:, None] * angles) * np.where(degrees, 2, 1)[:, None] / order
    padding = ((0, 0), (0, padded(len(grid)) - len(grid)))
    mirrored = np.arange(1 << dim)[:, None] >> np.arange(dim) & 1
    return Basis(
        order,
        np.ascontiguousarray(degrees),
        np.ascontiguousarray(np.pad(np.cos(angles.T), padding)),
        np.ascontiguousarray(np.pad(factors.prod(axis=2), padding)),
        np.where(mirrored @ degrees.T % 2, -1.0, 1.0),
    )


@allocating
def evaluate_basis(basis: Basis, points: Reals) -> Reals:
    """Values (polynomial, point) at ``points``, (d, point)."""
    dim, count = points.shape
    single, values = np.empty((basis.order, count)), np.empty((len(basis.degrees), count))
    for k in range(dim):
        for q in range(count):
            single[0, q], single[1, q] = 1.0, points[k, q]
        for n in range(2, basis.order):
            new, last, before = single[n], single[n - 1], single[n - 2]
            for q in range(count):
                new[q] = 2 * points[k, q] * last[q] - before[q]
        for r in range(len(values)):
            row, factor = values[r], single[basis.degrees[r, k]]
            for q in range(count):
                row[q] = row[q] * factor[q] if k else factor[q]
    return values


class Transfers(NamedTuple):
    """The parent's polynomial r is Σ T[r, c] × the node's polynomial c, exactly."""

    matrices: Reals  # (kind, r, c): the few different T
    kind: Indices  # (node,)


def create_transfers(basis: Basis, tree: Tree) -> Transfers:
    """The change of basis from each node's box to its parent's."""
    parent = np.maximum(tree.parent, 0)
    maps = np.column_stack([tree.half, tree.centre - tree.centre[parent]]) / tree.half[parent, None]
    first, kind = distinct_rows(maps)
    scale, shifts = maps[first, :1], maps[first, 1:].T[:, :, None]  # the second is (axis, kind, 1)
    line = create_basis(1, basis.order)
    matrices = np.ones((len(first), len(basis.degrees), len(basis.degrees)))
    for shift, degrees in zip(shifts, basis.degrees.T, strict=True):
        single = line.transform @ chebvander(scale * line.nodes[0] + shift, basis.order - 1)
        matrices *= single.swapaxes(1, 2)[:, degrees[:, None], degrees]
    return Transfers(matrices, kind)
