"""The far blocks times a vector.

Their factors are so small that BLAS would spend a third of its time on copying them. So the
products are written out, for a few blocks of one shape at a time.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from ...runtime.arrays import Reals
from ...runtime.jit import inline, inner
from ...runtime.jit.helpers import adding_entry
from ...runtime.jit.simd import WIDTH, load, store, zero
from .blocks import FarBlocks
from .couplings import Couplings

BATCH = 4  # blocks, whose sums then fill half of the registers of AVX2


@adding_entry
def apply_couplings(
    parity: Reals, blocks: FarBlocks, couplings: Couplings, moments: Reals, field: Reals
) -> None:
    """Add ±∫ γ̃ f dy over each block's other node to ``field``, given each node's ∫ Pᵣ f."""
    size = parity.shape[1]
    for rank in couplings.rank:  # that of a bond can be the greater
        size = max(size, rank)
    factors, rows = np.zeros((2, size, size + WIDTH)), np.zeros((2, BATCH, size + WIDTH))
    stop = 0
    while stop < len(blocks.shape):
        start, shape = stop, blocks.shape[stop]
        while stop < len(blocks.shape) and blocks.shape[stop] == shape:
            stop += 1
        rank = couplings.rank[shape]
        for side in range(2 if rank else 0):
            given, found = couplings.kept[shape, 1 - side], couplings.kept[shape, side]
            source = couplings.values[couplings.start[shape, 1 - side] :]
            target = couplings.values[couplings.start[shape, side] :]
            for k in range(rank):
                for c in range(given):
                    factors[0, c, k] = source[np.uintp(k * given + c)]
                for r in range(found):
                    factors[1, k, r] = target[np.uintp(k * found + r)]

            for first in range(start, stop, BATCH):
                count = min(BATCH, stop - first)
                for b in range(BATCH):
                    block = first + min(b, count - 1)
                    sign, node = parity[blocks.mirror[block]], blocks.nodes[block, 1 - side]
                    _gather(given, sign, moments[node], rows[0, b])
                multiply_batch(rows[0], factors[0], given, rank, rows[1])
                multiply_batch(rows[1], factors[1], rank, found, rows[0])
                for b in range(count):
                    sign, node = parity[blocks.mirror[first + b]], blocks.nodes[first + b, side]
                    _scatter(found, sign, rows[0, b], field[node])


@inline
def _gather(count: int, sign: Any, source: Any, target: Any) -> None:
    for c in range(0, count - WIDTH + 1, WIDTH):
        store(target, (c,), load(sign, (c,)) * load(source, (c,)))
    for c in range(count - count % WIDTH, count):
        target[np.uintp(c)] = sign[np.uintp(c)] * source[np.uintp(c)]


@inline
def _scatter(count: int, sign: Any, source: Any, target: Any) -> None:
    for r in range(0, count - WIDTH + 1, WIDTH):
        store(target, (r,), load(target, (r,)) + load(sign, (r,)) * load(source, (r,)))
    for r in range(count - count % WIDTH, count):
        target[np.uintp(r)] += sign[np.uintp(r)] * source[np.uintp(r)]


@inner
def multiply_batch(rows: Any, matrix: Any, height: int, width: int, result: Any) -> None:
    """BATCH rows times a corner of the matrix. Columns beyond that get old values' products."""
    for column in range(0, width, WIDTH):
        sums = (zero(), zero(), zero(), zero())
        for k in range(height):
            entries = load(matrix, (k, column))
            for b in range(BATCH):
                sums = tuple_setitem(sums, b, sums[b] + entries * rows[b, k])
        for b in range(BATCH):
            store(result, (b, column), sums[b])
