"""Pairs of cells that are far enough apart for one low rule, which most pairs of a near block are.

The cells of a leaf are swept against a vector of *others*, from the leaves near it. Pairs that are
too close for the rule, or that a horizon may cut, are listed for the other integrators.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ...runtime.arrays import offsets
from ...runtime.jit import allocating, entry, inline, inner
from ...runtime.records import Record, record_type
from ...runtime.simd import WIDTH, Lanes, accumulate, load, store, total, zero
from ..quadrature.rules import (
    MAX_RULE_POINTS,
    PairKind,
    Rule,
    Rules,
    add_point,
    get_rule,
    hat,
    hats_at_point,
    place,
    weight,
)
from ..radial.table import Curve
from ..simplices import Cells
from .kernel_sums import locate_shared, located_type, sum_kernel, sum_of_corners
from .records import NearField

# A cell in each lane. Coordinates have their origin at a vertex of the leaf.
OTHERS = record_type(
    cell=("i8", WIDTH),
    block_start=("i8", WIDTH),  # in `NearField.values`
    first_pair=("i8", WIDTH),  # in `NearBlocks.weights`
    weight=("f8", WIDTH),  # with the present cell of the leaf
    order=("f8", WIDTH),
    number=("f8", WIDTH),  # the cell's, or −1 in a lane that is not in use
    volume=("f8", WIDTH),
    radius=("f8", WIDTH),
    centroid=("f8", 3, WIDTH),
    corners=("f8", 4, 3, WIDTH),
    too_close=("f8", WIDTH),  # to the present cell of the leaf
    y=("f8", MAX_RULE_POINTS + 1, 3, WIDTH),
    over_x=("f8", MAX_RULE_POINTS + 1, WIDTH),  # ∬ γ for each point y
    located=located_type(MAX_RULE_POINTS + 1),
)


class NearBlocks(NamedTuple):
    """Pairs of leaves, sorted by the first."""

    first: NDArray[np.int64]  # (block, 2): the first leaf's range of cells
    second: NDArray[np.int64]
    start: NDArray[np.int64]  # (block,) in `NearField.values`
    stride: NDArray[np.int64]  # (block,): the number of the first leaf's vertices
    # Of each pair, or none in a uniform medium. A block has them as (second's cell, first's cell).
    weights: NDArray[np.float64]
    orders: NDArray[np.float64]

    def count_pairs(self) -> NDArray[np.int64]:
        """Those of each block."""
        return (np.diff(self.first) * np.diff(self.second)).ravel()

    def reduce(self, operation: np.ufunc, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The ``operation`` over each block, of a value for each pair."""
        return operation.reduceat(values, offsets(self.count_pairs())[:-1])

    def where(self, is_chosen: NDArray[np.bool_]) -> "NearBlocks":
        """Some of the blocks of a medium."""
        if is_chosen.all():
            return self
        of_pairs = np.repeat(is_chosen, self.count_pairs())
        first, second, start, stride = (array[is_chosen] for array in self[:4])
        return NearBlocks(
            first, second, start, stride, self.weights[of_pairs], self.orders[of_pairs]
        )


class _Leaf(NamedTuple):
    """The cells of one leaf, and their sums."""

    first: int  # cell
    x: NDArray[np.float64]  # (cell, axis, point)
    centroid: NDArray[np.float64]  # (cell, axis)
    wx: NDArray[np.float64]  # (corner, point): weight × λ
    over_y: NDArray[np.float64]  # (cell, point, lane)
    cross: NDArray[np.float64]  # (vertex of the leaf, corner of the other, lane)
    medium: NDArray[np.float64]  # (cell, weight or order, lane), or none


@entry
def integrate_regular(
    cells: Cells,
    rules: Rules,
    rule_number: int,
    curve: Curve,
    horizon: float,
    blocks: NearBlocks,
    others: Record,
    field: NearField,
    rest: NDArray[np.void],
) -> int:
    """Add to ``field`` the pairs of ``blocks`` for which a rule is accurate.

    The other pairs, but for those that lie well beyond the ``horizon``, are written to ``rest``. It
    needs room for one more. Their number is returned.
    """
    d = len(cells.axes)
    rule = get_rule(rules, d, rule_number)
    reach = rules.reach[PairKind.SEPARATE.value, d, rule_number]
    count, p, listed, pairs = len(blocks.start), 0, 0, 0
    store(others.weight, (0,), 1.0)
    while p < count:
        leaf = _create_leaf(cells, rule, blocks, p)
        filled = 0
        while p < count and blocks.first[p, 0] == leaf.first:
            is_last_block = p + 1 == count or blocks.first[p + 1, 0] != leaf.first
            for cell in range(blocks.second[p, 0], blocks.second[p, 1]):
                others.cell[filled] = cell
                others.block_start[filled] = blocks.start[p]
                others.first_pair[filled] = pairs
                filled, pairs = filled + 1, pairs + len(leaf.x)
                if filled == WIDTH or (is_last_block and cell + 1 == blocks.second[p, 1]):
                    _load_others(cells, rule, leaf.first, filled, others)
                    _load_medium(blocks.weights, blocks.orders, filled, others, leaf.medium)
                    listed += _sweep(
                        cells, rule, reach, horizon, curve, field.slot, leaf, others, rest[listed:]
                    )
                    _unload_others(cells, rule, filled, leaf.cross, others, field)
                    filled = 0
            p += 1
        for c in range(len(leaf.x)):
            cell = leaf.first + c
            for q in range(rule.size):
                value = total(load(leaf.over_y, (c, q, 0))) * cells.volume[cell]
                add_point(cells.axes, rule, q, value, field.local[cell])
    return listed


@allocating
def _create_leaf(cells: Cells, rule: Rule, blocks: NearBlocks, block: int) -> _Leaf:
    d, first = len(cells.axes), blocks.first[block, 0]
    size = blocks.first[block, 1] - first
    x = np.zeros((size, d, rule.size))
    centroid = np.zeros((size, d))
    wx = np.zeros((d + 1, rule.size))
    for i in range(d + 1):
        for q in range(rule.size):
            wx[i, q] = weight(rule, q) * hat(rule, i, q)
        for c in range(size):
            for k in range(d):
                coordinate = cells.corners[first + c, i, k] - cells.corners[first, 0, k]
                centroid[c, k] += coordinate / (d + 1)
                for q in range(rule.size):
                    x[c, k, q] += coordinate * hat(rule, i, q)
    over_y = np.zeros((size, rule.size, WIDTH))
    cross = np.zeros((blocks.stride[block], d + 1, WIDTH))
    medium = np.zeros((size if len(blocks.weights) else 0, 2, WIDTH))
    return _Leaf(first, x, centroid, wx, over_y, cross, medium)


@inner
def _load_medium(weights: Any, orders: Any, filled: int, others: Record, medium: Any) -> None:
    """Fill in the weights and orders of the leaf's cells with the first ``filled`` others."""
    for lane in range(filled):
        first = np.uintp(others.first_pair[lane])
        for c in range(len(medium)):
            medium[c, 0, lane] = weights[first + np.uintp(c)]
            medium[c, 1, lane] = orders[first + np.uintp(c)]


@inner
def _load_others(cells: Cells, rule: Rule, origin_cell: int, filled: int, others: Record) -> None:
    """Fill in what is known of the first ``filled`` of others.cell."""
    d = len(cells.axes)
    origin = cells.corners[origin_cell, 0]
    for lane in range(WIDTH):
        cell = np.uintp(others.cell[min(lane, filled - 1)])
        others.number[lane] = others.cell[lane] if lane < filled else -1
        others.volume[lane] = cells.volume[cell]
        others.radius[lane] = cells.radius[cell]
        for i in range(d + 1):
            for k in range(d):
                others.corners[i, k, lane] = cells.corners[cell, i, k] - origin[k]
    share = 1 / (d + 1)
    centroid = place(cells.axes, (share, share, share, share), others.corners)
    for k in range(d):
        store(others.centroid, (k, 0), centroid[k])
    for q in range(rule.size):
        y = place(cells.axes, hats_at_point(rule, q), others.corners)
        for k in range(d):
            store(others.y, (q, k, 0), y[k])


@inner
def _sweep(
    cells: Cells,
    rule: Rule,
    reach: float,
    horizon: float,
    curve: Curve,
    slot: Any,
    leaf: _Leaf,
    others: Record,
    rest: Any,
) -> int:
    """Each cell of the leaf against the others that do not precede it.

    Adds to the sums of both, and returns how many pairs it has listed in ``rest``.
    """
    listed = 0
    for c in range(len(leaf.x)):
        cell = leaf.first + c
        distance2 = zero()
        for k in range(len(cells.axes)):
            step = load(others.centroid, (k, 0)) - leaf.centroid[c, k]
            distance2 = distance2 + step * step
        # The least distances between centroids that give each cell its clearance.
        own_radius, their_radius = cells.radius[cell], load(others.radius, (0,))
        for_own = their_radius + reach * own_radius
        for_theirs = their_radius * reach + own_radius
        # The greatest at which they may interact, and at which all their points do.
        for_any = their_radius + (horizon + own_radius)
        for_all = max((horizon - own_radius) - their_radius, 0.0)
        is_due = (load(others.number, (0,)) >= cell) * (for_any * for_any >= distance2)
        if len(leaf.medium):
            weights = load(leaf.medium, (c, 0, 0))
            is_due = is_due * (1.0 - (zero() >= weights))
            store(others.weight, (0,), weights)
            store(others.order, (0,), load(leaf.medium, (c, 1, 0)))
        is_apart = is_due * (distance2 >= for_own * for_own) * (for_all * for_all >= distance2)
        is_apart = is_apart * (distance2 >= for_theirs * for_theirs)
        if total(is_apart) > 0:
            _apply_rule(cells, rule, curve, slot, leaf, c, others, is_apart)
        if total(is_due - is_apart) > 0:
            store(others.too_close, (0,), is_due - is_apart)
            for lane in range(WIDTH):
                pair = rest[np.uintp(listed)]
                pair.cell, pair.other = cell, others.cell[lane]
                pair.start, pair.stride = others.block_start[lane], len(leaf.cross)
                pair.weight, pair.order = others.weight[lane], others.order[lane]
                listed += others.too_close[lane] > 0  # a branch here would be hard to predict
    return listed


@inline
def _apply_rule(
    cells: Cells,
    rule: Rule,
    curve: Curve,
    slot: Any,
    leaf: _Leaf,
    c: int,
    others: Record,
    is_apart: Lanes,
) -> None:
    axes, cell = cells.axes, leaf.first + c
    volumes = is_apart * load(others.volume, (0,)) * load(others.weight, (0,))
    for q in range(rule.size):
        y = (zero(), zero(), zero())
        for k in range(len(axes)):
            y = tuple_setitem(y, k, load(others.y, (q, k, 0)))
        wy = volumes * weight(rule, q)
        locate_shared(
            axes, curve, load(others.order, (0,)), leaf.x[c], rule.size, y, others.located
        )
        sums = sum_kernel(axes, curve, others.located, rule.size, leaf.wx, wy, leaf.over_y[c])
        for i in range(len(axes) + 1):
            term = sums[i] * (wy * cells.volume[cell])
            row = np.uintp(slot[cell, i])
            for j in range(len(axes) + 1):
                accumulate(leaf.cross, (row, j, 0), term * hat(rule, j, q))
        over_x = sum_of_corners(axes, sums) * (volumes * cells.volume[cell])
        accumulate(others.over_x, (q, 0), over_x)


@inner
def _unload_others(
    cells: Cells, rule: Rule, filled: int, cross: Any, others: Record, field: NearField
) -> None:
    """Move ``cross`` and others.over_x to the field, and clear them."""
    rows = len(cross)
    for lane in range(filled):
        cell = others.cell[lane]
        for q in range(rule.size):
            add_point(cells.axes, rule, q, others.over_x[q, lane], field.local[cell])
        for j in range(len(cells.axes) + 1):
            target = field.values[others.block_start[lane] + field.slot[cell, j] * rows :]
            for row in range(rows):
                target[row] += cross[row, j, lane]
    for q in range(rule.size):
        store(others.over_x, (q, 0), 0.0)
    for row in range(rows):
        for j in range(len(cells.axes) + 1):
            store(cross, (row, j, 0), 0.0)
