"""Pairs of cells that are apart, but need rules of their own: a pair in each lane.

Pairs wait in a queue for their two rules, and are integrated when it fills a vector.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ...runtime.jit import entry, inline, inner
from ...runtime.records import Axes, Record, record_type
from ...runtime.simd import WIDTH, accumulate, load, store, zero
from ..quadrature.rules import (
    MAX_RULE_POINTS,
    MAX_RULES,
    NO_RULE,
    PairKind,
    Rule,
    Rules,
    get_rule,
    hat,
    hats_at_point,
    place,
    weight,
)
from ..radial.table import Curve
from ..simplices import Cells
from .clearance import choose_rules, most_direct_values, separate
from .kernel_sums import locate_by_lane, located_type, sum_kernel, sum_of_corners
from .records import MOMENTS, Moments, NearField, add_entry

# The scratch space of `_integrate`. Points are those of the first cell, but for over_x.
_SUMS = record_type(
    x=("f8", 3, MAX_RULE_POINTS + 1, WIDTH),
    wx=("f8", 4, MAX_RULE_POINTS + WIDTH),
    located=located_type(MAX_RULE_POINTS + 1),
    over_y=("f8", MAX_RULE_POINTS + 1, WIDTH),
    over_x=("f8", MAX_RULE_POINTS + 1, WIDTH),
    order=("f8", WIDTH),
)
# The scratch space of `integrate_nearly_singular`.
NEARLY_SINGULAR = record_type(
    sums=_SUMS,
    corners=("f8", 2, 4, 3, WIDTH),  # (side, corner, axis, lane), from a vertex of the first cell
    moments=MOMENTS,
)


@entry
def integrate_nearly_singular(
    cells: Cells,
    rules: Rules,
    curve: Curve,
    pairs: NDArray[np.void],
    scratch: Record,
    field: NearField,
) -> NDArray[np.bool_]:
    """Add the integrals over those ``pairs`` that it can take to ``field``, and say which."""
    d = len(cells.axes)
    queues = np.zeros((MAX_RULES, MAX_RULES, WIDTH), np.int64)
    waiting = np.zeros((MAX_RULES, MAX_RULES), np.int64)
    done = np.zeros(len(pairs), np.bool_)
    for p in range(len(pairs)):
        i, j = _choose_rules(cells, rules, pairs[p])
        if i == NO_RULE or j == NO_RULE:
            continue
        queue = queues[i, j]
        queue[waiting[i, j]] = p
        waiting[i, j] += 1
        if waiting[i, j] < WIDTH:
            continue
        waiting[i, j] = 0
        for lane in range(WIDTH):
            _load_pair(cells, pairs[queue[lane]], lane, scratch.corners)
            scratch.sums.order[lane] = pairs[queue[lane]].order
        chosen = get_rule(rules, d, i), get_rule(rules, d, j)
        _integrate(cells.axes, curve, scratch.corners, chosen, scratch.sums, scratch.moments)
        for lane in range(WIDTH):
            _unload_pair(cells, pairs[queue[lane]], scratch.moments, lane, field)
            done[queue[lane]] = True
    return done


@inline
def _choose_rules(cells: Cells, rules: Rules, pair: Record) -> tuple[int, int]:
    d = len(cells.axes)
    cell, other = np.uintp(pair.cell), np.uintp(pair.other)
    apart = separate(cells.axes, cells.corners[cell], d + 1, cells.corners[other], d + 1)
    if apart.gap == 0:
        return NO_RULE, NO_RULE
    radii2 = cells.radius[cell] * cells.radius[cell], cells.radius[other] * cells.radius[other]
    i, j = choose_rules(rules, PairKind.SEPARATE, apart, (d, d), radii2)
    most_values = min(most_direct_values(cells, cell), most_direct_values(cells, other))
    if rules.count[d, i] * rules.count[d, j] > most_values:
        return NO_RULE, NO_RULE
    return i, j


@inline
def _load_pair(cells: Cells, pair: Record, lane: int, corners: Any) -> None:
    first, second = cells.corners[np.uintp(pair.cell)], cells.corners[np.uintp(pair.other)]
    for i in range(len(cells.axes) + 1):
        for k in range(len(cells.axes)):
            corners[0, i, k, lane] = first[i, k] - first[0, k]
            corners[1, i, k, lane] = second[i, k] - first[0, k]


@inner
def _integrate(
    axes: Axes,
    curve: Curve,
    corners: Any,
    rules: tuple[Rule, Rule],
    scratch: Record,
    moments: Moments,
) -> None:
    """Set each lane of ``moments`` to those of its pair."""
    n = len(axes) + 1
    rule_x, rule_y = rules
    for q in range(rule_x.size):
        x = place(axes, hats_at_point(rule_x, q), corners[0])
        for k in range(n - 1):
            store(scratch.x, (k, q, 0), x[k])
        for i in range(n):
            scratch.wx[i, q] = weight(rule_x, q) * hat(rule_x, i, q)
        store(scratch.over_y, (q, 0), 0.0)
    for i in range(n):
        for j in range(n):
            store(moments.xy, (i, j, 0), 0.0)
    for q in range(rule_y.size):
        y = place(axes, hats_at_point(rule_y, q), corners[1])
        wy = zero() + weight(rule_y, q)
        locate_by_lane(
            axes, curve, load(scratch.order, (0,)), scratch.x, rule_x.size, y, scratch.located
        )
        sums = sum_kernel(axes, curve, scratch.located, rule_x.size, scratch.wx, wy, scratch.over_y)
        for i in range(n):
            for j in range(n):
                accumulate(moments.xy, (i, j, 0), sums[i] * wy * hat(rule_y, j, q))
        store(scratch.over_x, (q, 0), sum_of_corners(axes, sums))
    _weigh(axes, rule_x, scratch.over_y, moments.xx)
    _weigh(axes, rule_y, scratch.over_x, moments.yy)


@inline
def _weigh(axes: Axes, rule: Rule, sums: Any, moments: Any) -> None:
    """Set ``moments`` to the means of λᵢ λⱼ × ``sums``, which is (point, lane)."""
    for j in range(len(axes) + 1):
        means = (zero(), zero(), zero(), zero())
        for q in range(rule.size):
            term = load(sums, (q, 0)) * (weight(rule, q) * hat(rule, j, q))
            for i in range(len(axes) + 1):
                means = tuple_setitem(means, i, means[i] + term * hat(rule, i, q))
        for i in range(len(axes) + 1):
            store(moments, (i, j, 0), means[i])


@inline
def _unload_pair(cells: Cells, pair: Record, moments: Moments, lane: int, field: NearField) -> None:
    cell, other = np.uintp(pair.cell), np.uintp(pair.other)
    volumes = cells.volume[cell] * cells.volume[other] * pair.weight
    for j in range(len(cells.axes) + 1):
        for i in range(len(cells.axes) + 1):
            field.local[cell, j, i] += volumes * moments.xx[j, i, lane]
            field.local[other, j, i] += volumes * moments.yy[j, i, lane]
            add_entry(field, pair, i, j, volumes * moments.xy[i, j, lane])
