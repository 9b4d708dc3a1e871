"""Near blocks: every pair of cells of two neighbouring leaves.

Most pairs are far enough apart for one low rule. A *sweep* applies it to one cell against a vector
of others, and lists the pairs that are too close for it.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ...runtime.jit import allocating, entry, inline, inner
from ...runtime.simd import WIDTH, Lanes, accumulate, load, store, total, zero
from ..clusters.tree import NodeVertices, Tree
from ..quadrature.rules import SEPARATE, WEIGHT, Axes, Work
from ..radial.table import Table
from ..simplices import Cells
from .kernel_sums import interact

# Rows of _Sweep.about, before those of the centroid.
_CELL, _MINE, _VOLUME, _RADIUS, _CENTROID = range(5)


class _Sweep(NamedTuple):
    """A leaf's cells against a vector of other cells. The origin is a vertex of the leaf."""

    first: int  # the leaf's first cell
    column: int  # where the rule starts in work.rule
    reach: float
    mine: NDArray[np.bool_]  # (cell of the mesh,)
    x: NDArray[np.float64]  # (cell, axis, point + 1): the centroid is last
    wx: NDArray[np.float64]  # (corner, point)
    over_y: NDArray[np.float64]  # (cell, point, lane)
    y: NDArray[np.float64]  # (point, axis, lane)
    over_x: NDArray[np.float64]  # (point, lane)
    about: NDArray[np.float64]  # (4 + d, lane)
    cross: NDArray[np.float64]  # (vertex of the leaf, corner, lane)
    spare: NDArray[np.float64]  # (1, lane)


@entry
def sweep_blocks(
    cells: Cells,
    tree: Tree,
    vertices: NodeVertices,
    workspace: NDArray[np.void],
    table: Table,
    rule: int,
    mine: NDArray[np.bool_],
    blocks: NDArray[np.int64],
    local: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Apply ``rule`` to the pairs of cells in ``blocks`` for which it is accurate.

    Pairs are left out if neither cell is ``mine``.

    Adds ∬ φᵢ(x) φⱼ(x) γ to ``local``, (cell, corner, corner). Returns ∬ φᵢ(x) φⱼ(y) γ, block after
    block, each of shape (vertices of its second leaf, vertices of its first), and the pairs that
    are too close for it.
    """
    starts, pairs = np.empty(len(blocks) + 1, np.int64), 0
    starts[0] = 0
    for p in range(len(blocks)):
        a, b = blocks[p, 0], blocks[p, 1]
        rows = vertices.start[a + 1] - vertices.start[a]
        starts[p + 1] = starts[p] + rows * (vertices.start[b + 1] - vertices.start[b])
        pairs += (tree.stop[a] - tree.start[a]) * (tree.stop[b] - tree.start[b])
    values, close, left = np.zeros(starts[-1]), np.empty((pairs + 1, 4), np.int64), 0
    work, lanes, p = workspace[0], np.empty((2, WIDTH), np.int64), 0
    while p < len(blocks):
        leaf, filled = blocks[p, 0], 0
        sweep = _begin(cells, tree, vertices, work, rule, mine, leaf)
        while p < len(blocks) and blocks[p, 0] == leaf:
            last_block = p + 1 == len(blocks) or blocks[p + 1, 0] != leaf
            for cell in range(tree.start[blocks[p, 1]], tree.stop[blocks[p, 1]]):
                lanes[0, filled], lanes[1, filled] = cell, starts[p]
                filled += 1
                if filled == WIDTH or (last_block and cell + 1 == tree.stop[blocks[p, 1]]):
                    _load_others(cells, work, sweep, lanes, filled)
                    left += _sweep(cells, vertices.slot, work, table, sweep, lanes, close[left:])
                    _unload_others(cells, vertices.slot, work, sweep, lanes, filled, local, values)
                    filled = 0
            p += 1
        for c in range(len(sweep.x)):
            for q in range(len(sweep.y)):
                value = total(load(sweep.over_y, (c, q, 0))) * cells.volume[sweep.first + c]
                add_point(cells.axes, work, sweep.column + q, value, local[sweep.first + c])
    return values, close[:left]


@inline
def add_point(axes: Axes, work: Work, column: int, value: float, matrix: Any) -> None:
    """Add value × weight × λᵢ λⱼ at one point of a rule to a cell's matrix."""
    for i in range(len(axes) + 1):
        weighted = value * work.rule[WEIGHT, column] * work.rule[i, column]
        for j in range(len(axes) + 1):
            matrix[i, j] += weighted * work.rule[j, column]


@allocating
def _begin(
    cells: Cells, tree: Tree, vertices: NodeVertices, work: Work, rule: int, mine: Any, leaf: int
) -> _Sweep:
    d = len(cells.axes)
    first, size = tree.start[leaf], tree.stop[leaf] - tree.start[leaf]
    column, points = work.start[d, rule], work.count[d, rule]
    x, wx = np.zeros((size, d, points + 1)), np.zeros((d + 1, points))
    for i in range(d + 1):
        for q in range(points):
            wx[i, q] = work.rule[WEIGHT, column + q] * work.rule[i, column + q]
        for c in range(size):
            for k in range(d):
                coordinate = cells.corners[first + c, i, k] - cells.corners[first, 0, k]
                x[c, k, points] += coordinate / (d + 1)
                for q in range(points):
                    x[c, k, q] += coordinate * work.rule[i, column + q]
    return _Sweep(
        first,
        column,
        work.reach[SEPARATE, d, rule],
        mine,
        x,
        wx,
        np.zeros((size, points, WIDTH)),
        np.zeros((points, d, WIDTH)),
        np.zeros((points, WIDTH)),
        np.zeros((_CENTROID + d, WIDTH)),
        np.zeros((vertices.start[leaf + 1] - vertices.start[leaf], d + 1, WIDTH)),
        np.zeros((1, WIDTH)),
    )


@inner
def _load_others(cells: Cells, work: Work, sweep: _Sweep, lanes: Any, filled: int) -> None:
    """Put the cells lanes[0] side by side. Lanes from ``filled`` on get the number −1."""
    d = len(cells.axes)
    for lane in range(WIDTH):
        lanes[0, lane] = lanes[0, min(lane, filled - 1)]
        sweep.about[_CELL, lane] = lanes[0, lane] if lane < filled else -1
        sweep.about[_MINE, lane] = sweep.mine[lanes[0, lane]]
        sweep.about[_VOLUME, lane] = cells.volume[lanes[0, lane]]
        sweep.about[_RADIUS, lane] = cells.radius[lanes[0, lane]]
    for k in range(d):
        corners, centroid = (zero(), zero(), zero(), zero()), zero()
        for i in range(d + 1):
            for lane in range(WIDTH):
                sweep.spare[0, lane] = cells.corners[lanes[0, lane], i, k]
            corner = load(sweep.spare, (0, 0)) - cells.corners[sweep.first, 0, k]
            corners, centroid = tuple_setitem(corners, i, corner), centroid + corner
        store(sweep.about, (_CENTROID + k, 0), centroid * (1 / (d + 1)))
        for q in range(len(sweep.y)):
            y = zero()
            for i in range(d + 1):
                y = y + corners[i] * work.rule[i, sweep.column + q]
            store(sweep.y, (q, k, 0), y)


@inner
def _sweep(
    cells: Cells, slot: Any, work: Work, table: Table, sweep: _Sweep, lanes: Any, close: Any
) -> int:
    """Each cell of the leaf against those of the vector that do not precede it.

    Returns how many pairs it has listed in ``close``.
    """
    points, left = len(sweep.y), 0
    for c in range(len(sweep.x)):
        cell, distance2 = sweep.first + c, zero()
        for k in range(len(cells.axes)):
            step = load(sweep.about, (_CENTROID + k, 0)) - sweep.x[c, k, points]
            distance2 = distance2 + step * step
        own, theirs = cells.radius[cell], load(sweep.about, (_RADIUS, 0))
        for_own, for_theirs = theirs + sweep.reach * own, theirs * sweep.reach + own
        needed = load(sweep.about, (_MINE, 0)) >= 1 - sweep.mine[cell]
        due = needed * (load(sweep.about, (_CELL, 0)) >= cell)
        apart = due * (distance2 >= for_own * for_own) * (distance2 >= for_theirs * for_theirs)
        if total(apart) > 0:
            _apply_rule(cells, slot, work, table, sweep, c, apart)
        if total(due - apart) > 0:
            store(sweep.spare, (0, 0), due - apart)
            for lane in range(WIDTH):
                close[left, 0], close[left, 1] = cell, lanes[0, lane]
                close[left, 2], close[left, 3] = lanes[1, lane], len(sweep.cross)
                left += sweep.spare[0, lane] > 0  # a branch here would be hard to predict
    return left


@inline
def _apply_rule(
    cells: Cells, slot: Any, work: Work, table: Table, sweep: _Sweep, c: int, apart: Lanes
) -> None:
    n, cell = len(cells.axes) + 1, sweep.first + c
    volumes = apart * load(sweep.about, (_VOLUME, 0))
    x = (sweep.x[c], sweep.wx, sweep.over_y[c])
    for q in range(len(sweep.y)):
        y = (zero(), zero(), zero())
        for k in range(n - 1):
            y = tuple_setitem(y, k, load(sweep.y, (q, k, 0)))
        wy = volumes * work.rule[WEIGHT, sweep.column + q]
        sums, over_x = interact(cells.axes, work, table, 0, x, len(sweep.y), y, wy), zero()
        for i in range(n):
            over_x = over_x + sums[i]
            term, row = sums[i] * (wy * cells.volume[cell]), np.uintp(slot[cell, i])
            for j in range(n):
                accumulate(sweep.cross, (row, j, 0), term * work.rule[j, sweep.column + q])
        accumulate(sweep.over_x, (q, 0), over_x * (volumes * cells.volume[cell]))


@inner
def _unload_others(
    cells: Cells,
    slot: Any,
    work: Work,
    sweep: _Sweep,
    lanes: Any,
    filled: int,
    local: Any,
    values: Any,
) -> None:
    """Move the sums of a vector of cells to their blocks, at lanes[1], and clear them."""
    rows = len(sweep.cross)
    for lane in range(filled):
        cell = lanes[0, lane]
        for q in range(len(sweep.y)):
            add_point(cells.axes, work, sweep.column + q, sweep.over_x[q, lane], local[cell])
        for j in range(len(cells.axes) + 1):
            target = values[lanes[1, lane] + slot[cell, j] * rows :]
            for row in range(rows):
                target[row] += sweep.cross[row, j, lane]
    for q in range(len(sweep.y)):
        store(sweep.over_x, (q, 0), 0.0)
    for row in range(rows):
        for j in range(len(cells.axes) + 1):
            store(sweep.cross, (row, j, 0), 0.0)
