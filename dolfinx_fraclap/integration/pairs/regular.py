"""Pairs that are far enough apart for one low rule, which most pairs of a near block are.

The cells of a leaf are swept against a vector of `others`. Pairs that are too close for the rule,
or that a horizon may cut, are listed for the other integrators.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ...runtime.jit import allocating, entry, inline, inner
from ...runtime.records import Axes, Record
from ...runtime.simd import (
    WIDTH,
    Lanes,
    accumulate,
    like,
    load,
    positive_lanes,
    store,
    total,
    zero,
)
from ..radial.precision import Units, unit_of_values
from ..radial.table import Curve
from ..simplices import Cells
from .kernel_sums import HATS, WEIGHTED, place_points, sum_kernel
from .near_blocks import NearBlocks
from .others import load_medium, load_others, unload_others
from .records import NearField, Partners, are_facets


class Sweep(NamedTuple):
    """The rules on the leaf's cells and on the others, and the pairs that they serve."""

    points: NDArray[np.floating]  # see `kernel_sums`
    other_points: NDArray[np.floating]
    reach: float  # the least clearance
    other_reach: float
    horizon: float


class _Leaf(NamedTuple):
    """The cells of one leaf, and their sums."""

    first: int  # cell
    centroid: NDArray[np.float64]  # (cell, axis), from the first cell's first corner
    x: NDArray[np.floating]  # (cell, point, axis), from the centroid, in the table's units
    over_y: NDArray[np.float64]  # (cell, point, lane)
    cross: NDArray[np.float64]  # (vertex of the leaf, corner of the other, lane)
    medium: NDArray[np.float64]  # (cell, weight or order, lane), or none


@entry
def integrate_regular(
    cells: Cells,
    partners: Partners,
    sweep: Sweep,
    curve: Curve,
    units: Units,
    blocks: NearBlocks,
    others: Record,
    sums: Record,
    field: NearField,
    rest: NDArray[np.void],
) -> int:
    """Add to ``field`` the pairs of ``blocks`` for which the sweep's rules are accurate.

    The other pairs, but for those that lie well beyond the horizon, are written to ``rest``. Their
    number is returned. The points, the ``curve`` and the ``sums`` have one precision.
    """
    axes, count, p, listed, pairs = cells.axes, len(blocks.start), 0, 0, 0
    store(sums.order, (0,), 0.0)
    while p < count:
        leaf = _create_leaf(cells, sweep.points, units, blocks, p)
        filled = 0
        while p < count and blocks.first[p, 0] == leaf.first:
            is_last_block = p + 1 == count or blocks.first[p + 1, 0] != leaf.first
            for partner in range(blocks.second[p, 0], blocks.second[p, 1]):
                others.partner[filled] = partner
                others.block_start[filled] = blocks.start[p]
                others.first_pair[filled] = pairs
                filled, pairs = filled + 1, pairs + len(leaf.x)
                if filled < WIDTH and not (is_last_block and partner + 1 == blocks.second[p, 1]):
                    continue
                load_others(axes, partners, cells.corners[leaf.first, 0], filled, others)
                load_medium(blocks.weights, blocks.orders, filled, others, leaf.medium)
                place_points(axes, sweep.other_points, others.spokes, units.per_length, sums.y)
                scratch = others, sums
                is_exterior = are_facets(partners)
                listed += _sweep(
                    cells, sweep, curve, units, is_exterior, field, leaf, scratch, rest[listed:]
                )
                if not is_exterior:
                    unload_others(axes, sweep.other_points, filled, leaf.cross, others, field)
                filled = 0
            p += 1
        _unload_leaf(axes, sweep.points, leaf, field.local)
    return listed


@allocating
def _create_leaf(cells: Cells, points: Any, units: Units, blocks: NearBlocks, block: int) -> _Leaf:
    d, first = len(cells.axes), blocks.first[block, 0]
    size = blocks.first[block, 1] - first
    centroid = np.zeros((size, d))
    x = np.empty((size, len(points), d), points.dtype)
    for c in range(size):
        corners, origin = cells.corners[first + c], cells.corners[first, 0]
        for k in range(d):
            for i in range(d + 1):
                centroid[c, k] += (corners[i, k] - origin[k]) / (d + 1)
            for q in range(len(points)):
                spoke = 0.0
                for i in range(d + 1):
                    spoke += (corners[i, k] - origin[k] - centroid[c, k]) * points[q, HATS, i]
                x[c, q, k] = spoke * units.per_length
    over_y = np.zeros((size, len(points), WIDTH))
    cross = np.zeros((blocks.stride[block], d + 1, WIDTH))
    medium = np.zeros((size if len(blocks.weights) else 0, 2, WIDTH))
    return _Leaf(first, centroid, x, over_y, cross, medium)


@inline
def _unload_leaf(axes: Axes, points: Any, leaf: _Leaf, local: Any) -> None:
    for c in range(len(leaf.x)):
        for q in range(len(points)):
            value = total(load(leaf.over_y, (c, q, 0)))
            for i in range(len(axes) + 1):
                weighted = value * points[q, WEIGHTED, i]
                for j in range(len(axes) + 1):
                    local[leaf.first + c, i, j] += weighted * points[q, HATS, j]


@inner
def _sweep(
    cells: Cells,
    sweep: Sweep,
    curve: Curve,
    units: Units,
    is_exterior: bool,
    field: NearField,
    leaf: _Leaf,
    scratch: tuple[Record, Record],
    rest: Any,
) -> int:
    """Each cell of the leaf against the others that do not precede it.

    Adds to the sums of both, and returns how many pairs it has listed in ``rest``.
    """
    axes, (others, sums), listed = cells.axes, scratch, 0
    for c in range(len(leaf.x)):
        cell = leaf.first + c
        steps, distance2 = (zero(), zero(), zero()), zero()
        for k in range(len(axes)):
            steps = tuple_setitem(steps, k, load(others.centroid, (k, 0)) - leaf.centroid[c, k])
            distance2 = distance2 + steps[k] * steps[k]
        is_due, is_apart = _classify(sweep, cell, cells.radius[cell], distance2, others)
        weights = zero() + 1.0
        if len(leaf.medium):
            weights = load(leaf.medium, (c, 0, 0))
            is_due = is_due * (1.0 - (zero() >= weights))
            is_apart = is_apart * is_due
            store(sums.order, (0,), load(leaf.medium, (c, 1, 0)))

        if positive_lanes(is_apart):
            _place_cell(axes, leaf.x[c], steps, units, sums.x)
            sum_kernel(axes, curve, sweep.points, sweep.other_points, sums)
            factor = is_apart * load(others.volume, (0,)) * weights * cells.volume[cell]
            factor = factor * unit_of_values(units, curve, load(sums.order, (0,)))
            if is_exterior:
                _add_facets(axes, leaf, c, factor * (-1 / units.per_length), others, sums)
            else:
                _add_cells(axes, leaf, c, field.slot[cell], factor, others, sums)

        lanes = positive_lanes(is_due - is_apart)
        while lanes:
            lane, pair = trailing_zeros(lanes), rest[np.uintp(listed)]
            pair.cell, pair.other = cell, others.partner[lane]
            pair.start, pair.stride = others.block_start[lane], len(leaf.cross)
            pair.weight = leaf.medium[c, 0, lane] if len(leaf.medium) else 1.0
            pair.order = sums.order[lane]
            lanes, listed = lanes & (lanes - 1), listed + 1
    return listed


@inline
def _classify(
    sweep: Sweep, cell: int, radius: float, distance2: Lanes, others: Record
) -> tuple[Lanes, Lanes]:
    """Whether a cell may interact with each of the others, and whether the rules then serve."""
    # The least distances between centroids that give each simplex its clearance.
    their_radius = load(others.radius, (0,))
    least = max(their_radius + sweep.reach * radius, their_radius * sweep.other_reach + radius)
    # The greatest at which they may interact, and at which all their points do.
    for_any = their_radius + (sweep.horizon + radius)
    for_all = max((sweep.horizon - radius) - their_radius, 0.0)
    is_due = (load(others.number, (0,)) >= cell) * (for_any * for_any >= distance2)
    return is_due, is_due * (distance2 >= least * least) * (for_all * for_all >= distance2)


@inline
def _place_cell(axes: Axes, x: Any, steps: Any, units: Units, coordinates: Any) -> None:
    """Write a cell's points as seen from each other's centroid, which is ``steps`` from its own."""
    for k in range(len(axes)):
        step = like(x, steps[k] * units.per_length)
        for q in range(len(x)):
            store(coordinates, (q, k, 0), x[q, k] - step)


@inline
def _add_cells(
    axes: Axes, leaf: _Leaf, c: int, slots: Any, factor: Lanes, others: Record, sums: Record
) -> None:
    for i in range(len(axes) + 1):
        for j in range(len(axes) + 1):
            accumulate(leaf.cross, (slots[i], j, 0), load(sums.xy, (i, j, 0)) * factor)
    for q in range(leaf.over_y.shape[1]):
        accumulate(leaf.over_y, (c, q, 0), load(sums.over_y, (q, 0)) * factor)
        accumulate(others.over_x, (q, 0), load(sums.over_x, (q, 0)) * factor)


@inline
def _add_facets(
    axes: Axes, leaf: _Leaf, c: int, factor: Lanes, others: Record, sums: Record
) -> None:
    """The ``factor`` has the sign and the unit that make x·normal the height (y − x)·normal."""
    for q in range(leaf.over_y.shape[1]):
        depth = zero()
        for k in range(len(axes)):
            depth = depth + load(sums.x, (q, k, 0)) * load(others.normal, (k, 0))
        accumulate(leaf.over_y, (c, q, 0), load(sums.over_y, (q, 0)) * (depth * factor))
