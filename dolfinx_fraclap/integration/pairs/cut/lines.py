"""The moments along lines, of which each lane has one.

On a line, the point of the first face is fixed, and that of the second moves parallel to its first
edge. The line is clipped to the horizon, so that Gauss's rule meets a smooth function.
"""

from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import WIDTH, Lanes, accumulate, load, root, store, zero
from ...quadrature.rules import Rule, hat, weight
from ...radial.look_up import locate, look_up
from ...radial.table import Table, curve_of, is_bond
from .records import FACTORS, MAX_MOMENTS, ROW, Task, first_hat, packed

MAX_LINES = 408  # 49 points of a triangle times 8, and room for the padding
MAX_LINE_POINTS = 16
_TINY = 1e-100  # in place of the squared length of a line that is a point

# Lines between two faces.
LINES = record_type(
    hats=("f8", 3, MAX_LINES),  # the first face's, at the fixed point
    across=("f8", MAX_LINES),  # the second face's last hat function
    weight=("f8", MAX_LINES),
)
# The scratch space of `add_lines`, and its result.
LINE_SUMS = record_type(
    moments=("f8", MAX_MOMENTS, WIDTH),
    start=("f8", ROW, WIDTH),  # the state at t = 0
    step=("f8", ROW),  # its derivative in t
    powers=("f8", 3, 3, WIDTH),  # (m, j): ∫ tʲ R, for the m-th of the three R
    place=("f8", MAX_LINE_POINTS, 2, WIDTH),  # the rest is for each point of the rule
    t=("f8", MAX_LINE_POINTS, WIDTH),
    weight=("f8", MAX_LINE_POINTS, WIDTH),
    depth=("f8", MAX_LINE_POINTS, WIDTH),  # 1 − r², of which the table leaves out a power
)


@inner
def add_lines(
    axes: Axes,
    table: Table,
    task: Task,
    faces: Any,
    lines: Record,
    count: int,
    rule: Rule,
    is_cut: bool,
    scratch: Record,
) -> None:
    """Add ``count`` lines to scratch.moments. ``faces`` is (side, corner, entry of the row)."""
    for first in range(0, ROW, WIDTH):
        store(scratch.step, (first,), load(faces, (1, 1, first)) - load(faces, (1, 0, first)))
    for first in range(0, count, WIDTH):
        _find_start(axes, faces, lines, first, scratch.start)
        end = 1.0 - load(lines.across, (first,))
        ends = (zero(), zero(), end, end)
        if is_cut:
            enters, leaves = _clip(axes, scratch.start, scratch.step, end)
            ends = (zero(), enters, leaves, end)
        for m in range(task.skipped, 3):
            for j in range(3):
                store(scratch.powers, (m, j, 0), 0.0)
        # What the recursion makes of the R goes on beyond the horizon.
        outer = 1 if is_cut and task.curves else 0
        for part in range(1 - outer, 2 + outer):
            low, high = ends[part], ends[part + 1]
            _locate_points(axes, table, task, rule, low, high, lines.weight[first:], scratch)
            _sum_powers(table, task, rule.size, scratch)
        _add_products(axes, task.skipped, scratch)


@inline
def _count_factors(axes: Axes) -> int:
    return 2 * max(len(axes) - 1, 1)


@inline
def _find_start(axes: Axes, faces: Any, lines: Record, first: int, start: Any) -> None:
    for u in range(first_hat(axes, 2)):
        store(start, (u, 0), _interpolate(axes, faces, lines, first, u))
    for u in range(FACTORS, FACTORS + _count_factors(axes)):
        store(start, (u, 0), _interpolate(axes, faces, lines, first, u))


@inline
def _interpolate(axes: Axes, faces: Any, lines: Record, first: int, u: int) -> Lanes:
    value = zero() + faces[1, 0, u]
    for corner in range(max(len(axes), 2)):
        value = value + load(lines.hats, (corner, first)) * faces[0, corner, u]
    if len(axes) == 3:
        value = value + load(lines.across, (first,)) * (faces[1, 2, u] - faces[1, 0, u])
    return value


@inline
def _clip(axes: Axes, start: Any, step: Any, end: Lanes) -> tuple[Lanes, Lanes]:
    """The t in [0, end] at which each line enters the ball, and that at which it leaves."""
    length2, along = _TINY, zero()
    for k in range(len(axes)):
        length2 += step[k] * step[k]
        along = along + load(start, (k, 0)) * step[k]
    foot, chord2 = along * (-1 / length2), zero() + 1.0
    for k in range(len(axes)):
        offset = load(start, (k, 0)) + foot * step[k]
        chord2 = chord2 - offset * offset
    half = root(max(chord2, 0.0) * (1 / length2))
    return min(max(foot - half, 0.0), end), min(max(foot + half, 0.0), end)


@inline
def _locate_points(
    axes: Axes,
    table: Table,
    task: Task,
    rule: Rule,
    low: Lanes,
    high: Lanes,
    weights: Any,
    scratch: Record,
) -> None:
    """Fill in what is known of the rule's points on [low, high], but for the R."""
    curve, start, step = curve_of(table, 0, 0), scratch.start, scratch.step
    measure = (high - low) * load(weights, (0,))
    for q in range(rule.size):
        t = low + (high - low) * hat(rule, 1, q)
        r2, w = zero(), measure * weight(rule, q)
        for k in range(len(axes)):
            z = load(start, (k, 0)) + t * step[k]
            r2 = r2 + z * z
        for u in range(FACTORS, FACTORS + _count_factors(axes)):
            w = w * (load(start, (u, 0)) + t * step[u])
        if is_bond(curve):
            for axis in curve.bond:
                w = w * (load(start, (axis, 0)) + t * step[axis])
        depth = zero() + 1.0 if task.curves else max(1.0 - r2, 0.0)
        for _ in range(task.facets + task.skipped):
            w = w * depth
        locate(curve, r2, scratch.place[q])
        store(scratch.t, (q, 0), t)
        store(scratch.weight, (q, 0), w)
        store(scratch.depth, (q, 0), depth)


@inline
def _sum_powers(table: Table, task: Task, count: int, scratch: Record) -> None:
    for m in range(task.skipped, 3):
        curve = curve_of(table, task.facets + m, task.curves)
        sums = (zero(), zero(), zero())
        for q in range(count):
            t, w = load(scratch.t, (q, 0)), load(scratch.weight, (q, 0))
            term = look_up(curve, scratch.place[q]) * w
            store(scratch.weight, (q, 0), w * load(scratch.depth, (q, 0)))
            for j in range(3):
                sums = tuple_setitem(sums, j, sums[j] + term)
                term = term * t
        for j in range(3):
            accumulate(scratch.powers, (m, j, 0), sums[j])


@inline
def _add_products(axes: Axes, skipped: int, scratch: Record) -> None:
    d = len(axes)
    for v in range(d):
        _add_column(scratch, 2, 0, v + 1, v)
    if skipped < 2:
        for v in range(d, first_hat(axes, 2)):
            _add_column(scratch, 1, 0, d, v)
    if skipped < 1:
        for v in range(d, first_hat(axes, 2)):
            _add_column(scratch, 0, d, v + 1, v)


@inline
def _add_column(scratch: Record, m: int, first: int, stop: int, v: int) -> None:
    """Add the moments of the entry v with those from ``first`` to ``stop``, for the m-th R."""
    start, step, powers = scratch.start, scratch.step, scratch.powers
    with_start = load(powers, (m, 0, 0)) * load(start, (v, 0)) + load(powers, (m, 1, 0)) * step[v]
    with_step = load(powers, (m, 1, 0)) * load(start, (v, 0)) + load(powers, (m, 2, 0)) * step[v]
    for u in range(first, stop):
        term = with_start * load(start, (u, 0)) + with_step * step[u]
        accumulate(scratch.moments, (packed(0, v) + u, 0), term)
