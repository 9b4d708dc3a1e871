"""The kernel between two far boxes, expanded as γ̃(x, y) = Σ Pᵣ(x) S[r, c] P_c(y).

The coupling S is cut to the polynomials that matter, and kept as a product Lᵀ R of low rank.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import allocating, entry, inner
from ...runtime.simd import WIDTH, load, store, zero
from ..radial.table import Table, locate, look_up
from .chebyshev import Basis

_BATCH = 64  # blocks of one shape in one matrix product


class Couplings(NamedTuple):
    """The factors of several shapes' couplings."""

    values: NDArray[np.float64]  # L and R of each shape, flattened
    layout: NDArray[np.int64]  # (shape, side, 3): where the factor starts, its rows and its columns


@entry
def compute_couplings(
    basis: Basis, table: Table, shapes: NDArray[np.float64], errors: NDArray[np.float64]
) -> Couplings:
    """The coupling of each of the ``shapes`` of `FarBlocks`, to its absolute error."""
    (dim, count), size = basis.nodes.shape, len(basis.degrees)
    values = np.empty(len(shapes) * 2 * size * size)
    layout = np.empty((len(shapes), 2, 3), np.int64)
    samples, half, whole = np.empty((count, count)), np.empty((size, count)), np.empty((size, size))
    place, factors, used = np.empty((2, WIDTH)), np.empty((2, size, size)), 0
    for n in range(len(shapes)):
        for i in range(count):
            for j in range(0, count, WIDTH):
                r2 = zero()
                for k in range(dim):
                    shift = shapes[n, 2 + k] - shapes[n, 0] * basis.nodes[k, i]
                    step = load(basis.nodes, (k, j)) * shapes[n, 1] + shift
                    r2 = r2 + step * step
                locate(table, r2, place)
                store(samples, (i, j), look_up(table, 0, place))
        np.dot(np.dot(basis.transform, samples, half), basis.transform.T, whole)
        kept = _truncate(whole, 0, errors[n]), _truncate(whole, 1, errors[n])
        rank = _factor(whole, kept, errors[n], factors)
        for side in range(2):
            layout[n, side, 0], layout[n, side, 1], layout[n, side, 2] = used, rank, kept[side]
            for k in range(rank):
                for c in range(kept[side]):
                    values[used] = factors[side, k, c]
                    used += 1
    return Couplings(values[:used], layout)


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
def factor_of(couplings: Couplings, shape: int, side: int) -> NDArray[np.float64]:
    """L (side 0) or R, as (rank, polynomial)."""
    layout = couplings.layout[shape, side]
    start, rank, kept = layout[0], layout[1], layout[2]
    return couplings.values[start : start + rank * kept].reshape((rank, kept))


@entry
def apply_couplings(
    parity: NDArray[np.float64],
    blocks: NDArray[np.int32],
    couplings: Couplings,
    moments: NDArray[np.float64],
    field: NDArray[np.float64],
) -> None:
    """Add ∫ γ̃ f dy over each block's other node to ``field``, given each node's ∫ Pᵣ f.

    ``blocks`` are those of `FarBlocks`. Neighbours of one shape are taken together.
    """
    buffers, first = np.empty((2, _BATCH * parity.shape[1])), 0
    while first < len(blocks):
        shape, count = blocks[first, 3], 1
        while count < _BATCH and first + count < len(blocks) and blocks[first + count, 3] == shape:
            count += 1
        batch, first = blocks[first : first + count], first + count
        for side in range(2 if couplings.layout[shape, 0, 1] else 0):
            source = factor_of(couplings, shape, 1 - side)
            target = factor_of(couplings, shape, side)
            given = buffers[0, : count * source.shape[1]].reshape((count, source.shape[1]))
            for b in range(count):
                sign, values, row = parity[batch[b, 2]], moments[batch[b, 1 - side]], given[b]
                for c in range(len(row)):
                    row[c] = sign[c] * values[c]
            middle = buffers[1, : count * len(source)].reshape((count, len(source)))
            sums = buffers[0, : count * target.shape[1]].reshape((count, target.shape[1]))
            np.dot(np.dot(given, source.T, middle), target, sums)
            for b in range(count):
                sign, values, row = parity[batch[b, 2]], field[batch[b, side]], sums[b]
                for r in range(len(row)):
                    values[r] += sign[r] * row[r]
