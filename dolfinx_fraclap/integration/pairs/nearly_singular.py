"""Close pairs of cells that need neither the Duffy recursion nor bisection, a pair in each lane.

Pairs wait in a queue for their two rules, and are integrated when it fills a vector.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ...runtime.jit import entry, inline, inner
from ...runtime.simd import WIDTH, accumulate, load, store, zero
from ..quadrature.rules import MAX_RULES, SEPARATE, WEIGHT, XX, XY, YY, Axes, Work, choose_rule
from ..radial.table import Table
from ..simplices import Cells
from .kernel_sums import interact
from .subdivision import clearance


class _Batch(NamedTuple):
    """A vector of pairs. The origin of each is a vertex of its first cell."""

    corners: NDArray[np.float64]  # (side, corner, axis, lane)
    x: NDArray[np.float64]  # (axis, point, lane)
    over_x: NDArray[np.float64]  # (point, lane)


@entry
def integrate_batches(
    cells: Cells,
    slot: NDArray[np.int64],
    workspace: NDArray[np.void],
    table: Table,
    pairs: NDArray[np.int64],
    local: NDArray[np.float64],
    values: NDArray[np.float64],
) -> NDArray[np.bool_]:
    """Do as `integrate_close` for most ``pairs`` of cells. Returns which of them are done."""
    work, d, most = workspace[0], len(cells.axes), 0
    for rule in range(MAX_RULES):
        most = max(most, work.count[d, rule])
    batch = _Batch(
        np.empty((2, d + 1, d, WIDTH)), np.empty((d, most, WIDTH)), np.empty((most, WIDTH))
    )
    queues = np.zeros((MAX_RULES, MAX_RULES, WIDTH + 1), np.int64)  # the last entry counts
    done = np.zeros(len(pairs), np.bool_)
    for p in range(len(pairs)):
        i, j = _choose_rules(cells, work, pairs[p, 0], pairs[p, 1])
        if i < 0 or j < 0:
            continue
        queue = queues[i, j]
        queue[queue[WIDTH]] = p
        queue[WIDTH] = (queue[WIDTH] + 1) % WIDTH
        if queue[WIDTH] == 0:
            for lane in range(WIDTH):
                _load_pair(cells, batch, lane, pairs[queue[lane]])
            _integrate(cells.axes, work, table, batch, i, j)
            for lane in range(WIDTH):
                _unload_pair(cells, slot, work, lane, pairs[queue[lane]], local, values)
                done[queue[lane]] = True
    return done


@inline
def _choose_rules(cells: Cells, work: Work, cell: int, other: int) -> tuple[int, int]:
    """The rules of two cells, or −1, from distances along the line between their centroids."""
    d, own, theirs = len(cells.axes), cells.corners[cell], cells.corners[other]
    line, length2 = (0.0, 0.0, 0.0), 1e-300
    for k in range(d):
        step = 0.0
        for i in range(d + 1):
            step += theirs[i, k] - own[i, k]
        line, length2 = tuple_setitem(line, k, step), length2 + step * step
    front, back, centre, other_centre = 0.0, 1e300, 0.0, 0.0
    for i in range(d + 1):
        x, y = 0.0, 0.0
        for k in range(d):
            x += (own[i, k] - own[0, k]) * line[k]
            y += (theirs[i, k] - own[0, k]) * line[k]
        front, back = max(front, x), min(back, y)
        centre, other_centre = centre + x * (1 / (d + 1)), other_centre + y * (1 / (d + 1))
    scale = 1 / math.sqrt(length2)
    gap = (back - front) * scale
    if not gap > 0:
        return -1, -1
    first = clearance(cells.radius[cell] * cells.radius[cell], (back - centre) * scale, gap)
    second = clearance(
        cells.radius[other] * cells.radius[other], (other_centre - front) * scale, gap
    )
    return choose_rule(work, SEPARATE, d, first), choose_rule(work, SEPARATE, d, second)


@inline
def _load_pair(cells: Cells, batch: _Batch, lane: int, pair: Any) -> None:
    for side in range(2):
        for i in range(len(cells.axes) + 1):
            for k in range(len(cells.axes)):
                coordinate = cells.corners[pair[side], i, k] - cells.corners[pair[0], 0, k]
                batch.corners[side, i, k, lane] = coordinate


@inline
def _place(axes: Axes, work: Work, corners: Any, column: int) -> Any:
    """The coordinates of one rule point in each lane's cell."""
    point = (zero(), zero(), zero())
    for k in range(len(axes)):
        for i in range(len(axes) + 1):
            term = load(corners, (i, k, 0)) * work.rule[i, column]
            point = tuple_setitem(point, k, point[k] + term)
    return point


@inner
def _integrate(axes: Axes, work: Work, table: Table, batch: _Batch, i: int, j: int) -> None:
    """Set work.moments to each lane's means, by the rules i and j."""
    d = len(axes)
    start, count = work.start[d, i], work.count[d, i]
    for q in range(count):
        point = _place(axes, work, batch.corners[0], start + q)
        for k in range(d):
            store(batch.x, (k, q, 0), point[k])
        for m in range(d + 1):
            work.wx[m, q] = work.rule[WEIGHT, start + q] * work.rule[m, start + q]
        store(work.over_y, (q, 0), 0.0)
    for m in range(d + 1):
        for n in range(d + 1):
            store(work.moments, (XY, m, n, 0), 0.0)
    for q in range(work.count[d, j]):
        column, x = work.start[d, j] + q, (batch.x, work.wx, work.over_y)
        y, wy = _place(axes, work, batch.corners[1], column), zero() + work.rule[WEIGHT, column]
        sums, over_x = interact(axes, work, table, 0, x, count, y, wy), zero()
        for m in range(d + 1):
            over_x = over_x + sums[m]
            for n in range(d + 1):
                accumulate(work.moments, (XY, m, n, 0), sums[m] * wy * work.rule[n, column])
        store(batch.over_x, (q, 0), over_x)
    _weigh(axes, work, XX, i, work.over_y)
    _weigh(axes, work, YY, j, batch.over_x)


@inline
def _weigh(axes: Axes, work: Work, part: int, rule: int, sums: Any) -> None:
    """Set the moments XX or YY to the mean of λᵢ λⱼ × ``sums``, (point, lane)."""
    start = work.start[len(axes), rule]
    for j in range(len(axes) + 1):
        means = (zero(), zero(), zero(), zero())
        for q in range(work.count[len(axes), rule]):
            term = load(sums, (q, 0)) * (work.rule[WEIGHT, start + q] * work.rule[j, start + q])
            for i in range(len(axes) + 1):
                means = tuple_setitem(means, i, means[i] + term * work.rule[i, start + q])
        for i in range(len(axes) + 1):
            store(work.moments, (part, i, j, 0), means[i])


@inline
def _unload_pair(
    cells: Cells, slot: Any, work: Work, lane: int, pair: Any, local: Any, values: Any
) -> None:
    cell, other = np.uintp(pair[0]), np.uintp(pair[1])
    weight = cells.volume[cell] * cells.volume[other]
    for j in range(len(cells.axes) + 1):
        row = pair[2] + slot[other, j] * pair[3]
        for i in range(len(cells.axes) + 1):
            local[cell, j, i] += weight * work.moments[XX, j, i, lane]
            local[other, j, i] += weight * work.moments[YY, j, i, lane]
            values[np.uintp(row + slot[cell, i])] += weight * work.moments[XY, i, j, lane]
