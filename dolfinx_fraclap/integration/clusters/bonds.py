"""The far blocks of a bond form, whose kernel is zₐ z_b × γ / r² with z = y − x.

Only γ / r² is expanded. The polynomial zₐ z_b multiplies that exactly, in a larger basis. So every
pair of points still counts ((u(x) − u(y))·z)², and a rigid motion has no energy.
"""

import numpy as np

from ...runtime.arrays import Reals, offsets, ranges
from ..integral import Bond
from .blocks import FarBlocks, Shapes
from .chebyshev import Basis
from .couplings import Couplings

BOND_DEGREE = 2  # by which the basis is larger


def multiply_by_bond(
    basis: Basis, bond: Bond, shapes: Shapes, blocks: FarBlocks, couplings: Couplings
) -> tuple[FarBlocks, Couplings]:
    """The blocks and couplings in the larger ``basis``, which starts with the smaller one."""
    shape = np.repeat(np.arange(len(couplings.rank)), couplings.rank)  # of each row of a factor
    left, right = (_rows(couplings, side, len(basis.degrees))[:, None] for side in range(2))
    halves, offset = shapes.halves[shape, :, None, None], shapes.offset[shape, :, None, None]
    for axis in bond:  # z is a part in x plus a part in y, so each factor doubles the rank
        times = _times_coordinate(basis, axis)
        left = np.hstack([offset[:, axis] * left - halves[:, 0] * (left @ times), left])
        right = np.hstack([right, halves[:, 1] * (right @ times)])

    rank = couplings.rank * left.shape[1]
    start = offsets(rank)[:-1] * len(basis.degrees)
    starts = np.column_stack([start, start + left.size])
    values = [left.ravel(), right.ravel()]
    if bond[0] != bond[1]:  # mirroring one of the two axes changes the sign: a second set of shapes
        values.append(-values[0])
        starts, rank = np.vstack([starts, starts + np.array([2 * left.size, 0])]), np.tile(rank, 2)
        is_negative = (blocks.mirror >> bond[0] ^ blocks.mirror >> bond[1]) & 1
        blocks = blocks._replace(shape=blocks.shape + is_negative * np.int32(len(start)))
        blocks = blocks.take(np.argsort(blocks.shape, kind="stable"))
    kept = np.full_like(starts, len(basis.degrees))
    return blocks, Couplings(np.concatenate(values), starts, rank, kept)


def _rows(couplings: Couplings, side: int, size: int) -> Reals:
    """The rows of one factor of all shapes, padded with zeros to this many polynomials."""
    kept = couplings.kept[:, side]
    rows = np.zeros((couplings.rank.sum(), size))
    is_kept = np.arange(size) < np.repeat(kept, couplings.rank)[:, None]
    rows[is_kept] = couplings.values[ranges(couplings.start[:, side], couplings.rank * kept)]
    return rows


def _times_coordinate(basis: Basis, axis: int) -> Reals:
    """The matrix that multiplies a row of coefficients by ξ, since ξ Tₙ = (Tₙ₊₁ + T|ₙ₋₁|) / 2."""
    degrees, others = basis.degrees[:, axis], np.delete(basis.degrees, axis, axis=1)
    same_others = (others[:, None] == others).all(axis=2)
    raised, lowered = degrees[:, None] + 1 == degrees, abs(degrees[:, None] - 1) == degrees
    return same_others * (0.5 * raised + 0.5 * lowered)
