"""Pairs that are far enough apart for a low rule, which most pairs of a near block are.

The cells of a leaf are swept against a vector of `partner_lanes`. Pairs that are too close for the
sweep's rules, or that a horizon may cut, are listed for the other integrators.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ...runtime.arrays import Indices, Reals
from ...runtime.jit import allocating, inline, inner
from ...runtime.jit.helpers import adding_entry
from ...runtime.jit.records import Axes, Record
from ...runtime.jit.simd import (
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
from ..simplices import Cells, Partners
from .kernel_sums import HATS, WEIGHTED, place_points, sum_kernel
from .partner_lanes import load_medium, load_others, unload_others
from .records import NearBlocks, NearField, are_facets

_FAR = 1e30  # a clearance that no pair has, and that is still 0 times 0


class Sweep(NamedTuple):
    """One or two *levels*, the cheapest first. Each has a rule for either side."""

    points: NDArray[np.floating]  # of the cells' rules, one after the other: see `kernel_sums`
    other_points: NDArray[np.floating]
    start: Indices  # (level + 1, side) in those points
    reach: Reals  # (level, side, whether it is large): the least clearance
    size_jump: float  # see `quadrature.rules`
    horizon: float


class _Leaf(NamedTuple):
    """The cells of one leaf, and their sums."""

    first: int  # cell
    centroid: Reals  # (cell, axis), from the first cell's first corner
    x: NDArray[np.floating]  # (cell, point, axis), from the centroid, in the table's units
    over_y: Reals  # (cell, point, lane)
    cross: Reals  # (vertex of the leaf, corner of the other, lane)
    medium: Reals  # (cell, weight or order, lane), or none


@adding_entry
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
        is_left, is_within = _find_reach(sweep.horizon, cell, cells.radius[cell], distance2, others)
        factor = load(others.volume, (0,)) * cells.volume[cell]
        if len(leaf.medium):
            weights = load(leaf.medium, (c, 0, 0))
            is_left, factor = is_left * (1.0 - (zero() >= weights)), factor * weights
            store(sums.order, (0,), load(leaf.medium, (c, 1, 0)))
        factor = factor * unit_of_values(units, curve, load(sums.order, (0,)))

        for level in range(len(sweep.reach)):
            least = _least_distance(axes, sweep, level, cells.radius[cell], others)
            is_served = is_left * is_within * (distance2 >= least * least)
            if not positive_lanes(is_served):
                continue
            is_left = is_left - is_served
            start, stop = np.uintp(sweep.start[level, 0]), np.uintp(sweep.start[level + 1, 0])
            first, last = np.uintp(sweep.start[level, 1]), np.uintp(sweep.start[level + 1, 1])
            _place_cell(axes, leaf.x[c, start:stop], steps, units, sums.x)
            points, other_points = sweep.points[start:stop], sweep.other_points[first:last]
            sum_kernel(axes, curve, points, other_points, sums.y[first:last], sums)
            over_y, served = leaf.over_y[c, start:stop], factor * is_served
            if is_exterior:
                _add_facets(axes, served * (-1 / units.per_length), others, sums, over_y)
            else:
                _add_cells(served, sums, over_y, others.over_x[first:last])
                _add_cross(axes, served, sums, field.slot[cell], leaf.cross)

        lanes = positive_lanes(is_left)
        while lanes:
            lane, pair = trailing_zeros(lanes), rest[np.uintp(listed)]
            pair.cell, pair.other = cell, others.partner[lane]
            pair.local, pair.other_local = cell, others.partner[lane]
            pair.start, pair.stride = others.block_start[lane], len(leaf.cross)
            pair.weight = leaf.medium[c, 0, lane] if len(leaf.medium) else 1.0
            pair.order = sums.order[lane]
            lanes, listed = lanes & (lanes - 1), listed + 1
    return listed


@inline
def _find_reach(
    horizon: float, cell: int, radius: float, distance2: Lanes, others: Record
) -> tuple[Lanes, Lanes]:
    """Whether a cell is due to meet each of the others, and whether all their points interact."""
    for_any = load(others.radius, (0,)) + (horizon + radius)  # distances between the centroids
    for_all = max((horizon - radius) - load(others.radius, (0,)), 0.0)
    is_due = (load(others.number, (0,)) >= cell) * (for_any * for_any >= distance2)
    return is_due, for_all * for_all >= distance2


@inline
def _least_distance(axes: Axes, sweep: Sweep, level: int, radius: float, others: Record) -> Lanes:
    """The least distance of centroids that gives a cell and its partners their clearances."""
    reach, their_radius = sweep.reach[level], load(others.radius, (0,))
    least = max(their_radius + reach[0, 0] * radius, their_radius * reach[1, 0] + radius)
    if len(axes) < 3:  # then no cell is large
        return least
    is_large = zero() + radius >= their_radius * sweep.size_jump
    are_large = their_radius >= radius * sweep.size_jump
    least = max(least, (their_radius + min(reach[0, 1], _FAR) * radius) * is_large)
    return max(least, (their_radius * min(reach[1, 1], _FAR) + radius) * are_large)


@inline
def _place_cell(axes: Axes, x: Any, steps: Any, units: Units, coordinates: Any) -> None:
    """Write a cell's points as seen from each other's centroid, which is ``steps`` from its own."""
    for k in range(len(axes)):
        step = like(x, steps[k] * units.per_length)
        for q in range(len(x)):
            store(coordinates, (q, k, 0), x[q, k] - step)


@inline
def _add_cells(factor: Lanes, sums: Record, over_y: Any, over_x: Any) -> None:
    for q in range(len(over_y)):
        accumulate(over_y, (q, 0), load(sums.over_y, (q, 0)) * factor)
        accumulate(over_x, (q, 0), load(sums.over_x, (q, 0)) * factor)


@inline
def _add_cross(axes: Axes, factor: Lanes, sums: Record, slots: Any, cross: Any) -> None:
    for i in range(len(axes) + 1):
        for j in range(len(axes) + 1):
            accumulate(cross, (slots[i], j, 0), load(sums.xy, (i, j, 0)) * factor)


@inline
def _add_facets(axes: Axes, factor: Lanes, others: Record, sums: Record, over_y: Any) -> None:
    """The ``factor`` has the sign and the unit that make x·normal the height (y − x)·normal."""
    for q in range(len(over_y)):
        depth = zero()
        for k in range(len(axes)):
            depth = depth + load(sums.x, (q, k, 0)) * load(others.normal, (k, 0))
        accumulate(over_y, (q, 0), load(sums.over_y, (q, 0)) * (depth * factor))
