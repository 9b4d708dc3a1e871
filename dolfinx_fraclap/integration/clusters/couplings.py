"""The kernel between two far boxes, expanded as γ̃(x, y) = Σ Pᵣ(x) S[r, c] P_c(y).

The coupling S is cut to the polynomials that matter, and kept as a product Lᵀ R of low rank.
"""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Reals
from ...runtime.jit import allocating, entry, inline, inner
from ...runtime.jit.simd import WIDTH, load, store, zero
from ..radial.look_up import locate, look_up
from ..radial.table import Curve
from .blocks import Shapes
from .chebyshev import Basis


class Couplings(NamedTuple):
    """The factors of several shapes' couplings."""

    values: Reals  # L and R of each shape, flattened
    start: Indices  # (shape, side) in `values`
    rank: Indices  # (shape,) the rows of both factors
    kept: Indices  # (shape, side) the columns: the polynomials that matter


def compute_couplings(
    basis: Basis, curve: Curve, factor: float, shapes: Shapes, errors: Reals
) -> Couplings:
    """The coupling of factor × the kernel for each shape, to its absolute error."""
    count, size = len(errors), len(basis.transform)
    start, kept = np.empty((count, 2), np.int64), np.empty((count, 2), np.int64)
    couplings = Couplings(np.empty(count * 2 * size * size), start, np.empty(count, np.int64), kept)
    used = _fill_couplings(basis, curve, factor, shapes, errors, couplings)
    return couplings._replace(values=couplings.values[:used])


@entry
def _fill_couplings(
    basis: Basis, curve: Curve, factor: float, shapes: Shapes, errors: Reals, couplings: Couplings
) -> int:
    """Write the ``couplings``, and return how many of their values are used."""
    size, count = basis.transform.shape  # polynomials and nodes
    values, start, rank, kept = couplings
    samples = np.empty((count, count))
    half_transformed = np.empty((size, count))
    coupling = np.empty((size, size))
    factors = np.empty((2, size, size))
    located = np.empty((2, WIDTH))
    used = 0
    for n in range(len(errors)):
        _sample(basis, curve, factor, shapes.halves[n], shapes.offset[n], located, samples)
        np.dot(basis.transform, samples, half_transformed)
        np.dot(half_transformed, basis.transform.T, coupling)
        for side in range(2):
            kept[n, side] = _truncate(coupling, side, errors[n])
        rank[n] = _factor(coupling, (kept[n, 0], kept[n, 1]), errors[n], factors)
        for side in range(2):
            start[n, side] = used
            for k in range(rank[n]):
                for c in range(kept[n, side]):
                    values[used] = factors[side, k, c]
                    used += 1
    return used


@inline
def _sample(
    basis: Basis, curve: Curve, factor: float, halves: Any, offset: Any, located: Any, samples: Any
) -> None:
    """Write factor × the kernel between the Chebyshev nodes of two boxes to ``samples``."""
    for i in range(len(samples)):
        for j in range(0, len(samples), WIDTH):
            r2 = zero()
            for k in range(len(offset)):
                shift = offset[k] - halves[0] * basis.nodes[k, i]
                step = load(basis.nodes, (k, j)) * halves[1] + shift
                r2 = r2 + step * step
            locate(curve, r2, located)
            store(samples, (i, j), look_up(curve, located) * factor)


@inner
def _truncate(coupling: Any, side: int, error: float) -> int:
    """How many rows (side 0) or columns to keep."""
    dropped = 0.0
    for r in range(len(coupling) - 1, 0, -1):
        for c in range(len(coupling)):
            ratio = (coupling[c, r] if side else coupling[r, c]) / error
            dropped += ratio * ratio
        if dropped > 1:
            return r + 1
    return 1


@inner
def _factor(rest: Any, kept: tuple[int, int], error: float, factors: Any) -> int:
    """Gaussian elimination with complete pivoting, until the rest is small. Returns the rank.

    It needs a rank or two more than an SVD, in a tenth of the time.
    """
    for rank in range(min(kept[0], kept[1])):
        square, largest, i, j = 0.0, 0.0, 0, 0
        for r in range(kept[0]):
            for c in range(kept[1]):
                ratio = rest[r, c] * (1 / error)
                square += ratio * ratio
                if ratio * ratio > largest:
                    largest, i, j = ratio * ratio, r, c
        if square <= 1:
            return rank
        left, right = factors[0, rank], factors[1, rank]
        for c in range(kept[1]):
            right[c] = rest[i, c] / rest[i, j]
        for r in range(kept[0]):
            left[r], row = rest[r, j], rest[r]
            for c in range(kept[1]):
                row[c] -= left[r] * right[c]
    return min(kept[0], kept[1])


@allocating
def factor_of(couplings: Couplings, shape: int, side: int) -> Reals:
    """L (side 0) or R, as (rank, polynomial)."""
    start = couplings.start[shape, side]
    rank, kept = couplings.rank[shape], couplings.kept[shape, side]
    return couplings.values[start : start + rank * kept].reshape((rank, kept))
