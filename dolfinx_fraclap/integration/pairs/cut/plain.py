"""Faces that take a plain rule, which steps over the horizon: two faces in each lane.

They wait in a queue for their two rules, and are integrated when it fills a vector. Each R is
summed against the faces' hat functions, as `pairs.kernel_sums` sums a kernel. Since z is linear in
those, its moments follow.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ....runtime.arrays import Indices, Reals
from ....runtime.jit import inline, inner
from ....runtime.jit.helpers import adding_entry
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import WIDTH, Lanes, load, store, zero
from ...integral import Bond
from ...quadrature.rules import MAX_RULES, NO_RULE
from ...radial.look_up import locate, look_up
from ...radial.table import Curve, Table, curve_of
from ..faces import Faces
from ..kernel_sums import clear_kernel_sums, contract, place_points, weigh
from ..nearly_singular import place_at, points_of, take_turn
from ..records import MOMENTS
from .listing import Lists, Setup
from .plain_choice import MOST_POINTS, load_faces
from .records import MAX_MOMENTS, first_hat, packed

_CHUNK = 32  # vectors in one pass, which leave most of the first-level cache to the table
_MOST_BONDS = 6
_QUEUES = 3, 3, 3, MAX_RULES, MAX_RULES  # (skipped, shared, first face's dimension, the two rules)

# The scratch space of `integrate_plain`.
PLAIN = record_type(
    queues=("u4", *_QUEUES, WIDTH),  # of places in the list of faces
    waiting=("u1", *_QUEUES),
    corners=("f8", 2, 4, 3, WIDTH),  # see `load_faces`
    normal=("f8", 2, 3, WIDTH),
    factor=("f8", WIDTH),
    points=("f8", 2, MOST_POINTS + 1, 3, WIDTH),
    height=("f8", 2, MOST_POINTS + 1, WIDTH),  # the other facet's n·z, at each point
    values=("f8", 3, MOST_POINTS**2 + 1, WIDTH),  # of each R, with the heights, as (y, x)
    depth=("f8", _CHUNK + MOST_POINTS, WIDTH),  # of which the table leaves out a power
    row=("f8", MOST_POINTS, WIDTH),  # some of those, with the factor of a bond
    places=("f8", _CHUNK + MOST_POINTS, 2, WIDTH),  # from here to over_x as in `pairs.kernel_sums`
    xy=("f8", 3, 3, WIDTH),
    over_y=("f8", MOST_POINTS + 1, WIDTH),
    over_x=("f8", MOST_POINTS + 1, WIDTH),
    hats=MOMENTS,  # of one R
    moments=("f8", _MOST_BONDS, MAX_MOMENTS, WIDTH),
)


@adding_entry
def integrate_plain(
    setup: Setup,
    bonds: Indices,
    points: Reals,
    faces: NDArray[np.void],
    scratch: Record,
    lists: Lists,
) -> None:
    """Add the moments of ``faces`` to those of their pairs of facets, if those count as done."""
    _queue(setup, bonds, points, faces, scratch, lists)


@inner
def _queue(
    setup: Setup, bonds: Indices, points: Reals, faces: Any, scratch: Record, lists: Lists
) -> None:
    axes, scale = setup.cells.axes, 1 / setup.tails.horizon
    for step in range(2 * len(faces)):
        each = faces[place_at(step, faces)]
        own = lists.facet_pairs[each.pair]
        if each.rule[0] == NO_RULE or not own.done:
            continue
        key = own.skipped, each.shared, each.dim[0], np.uint8(each.rule[0]), np.uint8(each.rule[1])
        queue, count = scratch.queues[key], take_turn(step, faces, key, scratch)
        if not count:
            continue

        for lane in range(WIDTH):
            _load(setup, lists, faces[queue[min(lane, count - 1)]], scale, lane, scratch)
        rules = points_of(setup.rules, points, each, 0), points_of(setup.rules, points, each, 1)
        _place(axes, rules[0], rules[1], scratch)
        table, skipped = setup.tails.table, np.intp(own.skipped)
        _evaluate(
            axes, table, np.intp(each.shared), skipped, (len(rules[0]), len(rules[1])), scratch
        )
        for m in range(skipped, 3):
            for k in range(len(bonds)):
                _sum_values(axes, m, (bonds[k, 0], bonds[k, 1]), rules[0], rules[1], scratch)
                _write_moments(axes, m, scratch, scratch.moments[k])
        for lane in range(count):
            _unload(axes, faces[queue[lane]], np.uintp(lane), scratch.moments, lists)


@inline
def _load(
    setup: Setup, lists: Lists, faces: Faces, scale: float, lane: int, scratch: Record
) -> None:
    axes, own = setup.cells.axes, lists.facet_pairs[faces.pair]
    load_faces(axes, setup.outlines, own, faces, scale, lane, scratch.corners)
    scratch.factor[np.uintp(lane)] = faces.factor
    for side in range(2):
        for k in range(len(axes)):
            normal = setup.outlines.facets[own.facet[side]].normal[k] * scale
            scratch.normal[side, k, np.uintp(lane)] = normal * scale if len(axes) == 3 else normal


@inner
def _place(axes: Axes, first: Any, second: Any, scratch: Record) -> None:
    """Write the points and their heights. A facet's n·z depends on the other one's point alone."""
    for side in range(2):
        rule, sign = (second, 1.0) if side else (first, -1.0)
        place_points(axes, rule, scratch.corners[side], 1.0, scratch.points[side])
        for q in range(len(rule)):
            height = zero()
            for k in range(len(axes)):
                step = load(scratch.points, (side, q, k, 0))
                step = step - load(scratch.corners, (1 - side, 0, k, 0))
                height = height + step * load(scratch.normal, (1 - side, k, 0))
            store(scratch.height, (side, q, 0), height * sign)


@inner
def _evaluate(
    axes: Axes, table: Table, shared: int, skipped: int, sizes: tuple[int, int], scratch: Record
) -> None:
    """Write the values of the R that are not ``skipped``, for facets with ``shared`` vertices."""
    p, done = 0, 0
    while p < sizes[1]:
        count, factors = 0, scratch.values[2, np.uintp(done) :]
        while p < sizes[1] and count < _CHUNK:
            _measure(axes, curve_of(table, 0, 0), shared > 0, sizes[0], p, count, scratch, factors)
            p, count = p + 1, count + sizes[0]
        for m in range(skipped, 3):
            curve, values = curve_of(table, 2 + m, shared), scratch.values[m, np.uintp(done) :]
            for q in range(count):
                depth, factor = load(scratch.depth, (q, 0)), load(factors, (q, 0))
                square = depth * depth
                factor = factor * (square * square if m == 2 else square * depth if m else square)
                store(values, (q, 0), look_up(curve, scratch.places[q]) * factor)
        done += count


@inline
def _measure(
    axes: Axes,
    curve: Curve,
    touches: bool,
    size: int,
    p: int,
    offset: int,
    scratch: Record,
    factors: Any,
) -> None:
    """Note all but the table's values, from the point p of y to each x, from ``offset`` on."""
    y, height = scratch.points[1, np.uintp(p)], load(scratch.height, (1, p, 0))
    point = load(y, (0, 0)), load(y, (1, 0)), load(y, (2, 0))
    least = 1.0 if touches else 0.0  # since the recursion's tables leave nothing out
    for q in range(size):
        step = point[0] - load(scratch.points, (0, q, 0, 0))
        r2 = step * step
        for k in range(1, len(axes)):
            step = point[k] - load(scratch.points, (0, q, k, 0))
            r2 = r2 + step * step
        locate(curve, r2, scratch.places[np.uintp(offset + q)])
        store(scratch.depth, (offset + q, 0), max(1.0 - r2, least))
        store(factors, (offset + q, 0), height * load(scratch.height, (0, q, 0)))


@inner
def _sum_values(axes: Axes, m: int, bond: Bond, first: Any, second: Any, scratch: Record) -> None:
    """Write scratch.hats, from the values of the m-th R times the factor of a ``bond``."""
    on_facet, x, y = axes[1:], scratch.points[0], scratch.points[1]
    clear_kernel_sums(on_facet, len(first), scratch)
    for p in range(len(second)):
        values = scratch.values[np.uintp(m), np.uintp(p * len(first)) :]
        if bond[0] >= 0:
            a, b = load(y, (p, bond[0], 0)), load(y, (p, bond[1], 0))
            for q in range(len(first)):
                factor = (a - load(x, (q, bond[0], 0))) * (b - load(x, (q, bond[1], 0)))
                store(scratch.row, (q, 0), load(values, (q, 0)) * factor)
            values = scratch.row[np.uintp(0) :]
        contract(on_facet, first, second, p, values, scratch)

    factor = load(scratch.factor, (0,))
    weigh(on_facet, first, scratch.over_y, factor, scratch.hats.xx)
    weigh(on_facet, second, scratch.over_x, factor, scratch.hats.yy)
    for i in range(len(axes)):
        for j in range(len(axes)):
            store(scratch.hats.xy, (i, j, 0), load(scratch.xy, (i, j, 0)) * factor)


@inline
def _of_hats(axes: Axes, u: int, v: int, hats: Record) -> Lanes:
    """The moment of two hat functions, which are numbered through both faces."""
    d, low, high = len(axes), min(u, v), max(u, v)
    if high < d:
        return load(hats.xx, (low, high, 0))
    return load(hats.xy, (low, high - d, 0)) if low < d else load(hats.yy, (low - d, high - d, 0))


@inline
def _step_at(axes: Axes, u: int, k: int, corners: Any) -> Lanes:
    """The coefficient of a hat function in z = y − x."""
    d = len(axes)
    return 0.0 - load(corners, (0, u, k, 0)) if u < d else load(corners, (1, u - d, k, 0))


@inner
def _write_moments(axes: Axes, m: int, scratch: Record, moments: Any) -> None:
    """Write the moments that have the m-th R, from scratch.hats."""
    d = len(axes)
    if m == 0:
        for v in range(2 * d):
            for u in range(v + 1):
                store(moments, (packed(d + u, d + v), 0), _of_hats(axes, u, v, scratch.hats))
        return
    steps = (zero(), zero(), zero(), zero(), zero(), zero())
    for k in range(d):
        for v in range(2 * d):
            mixed = zero()
            for u in range(2 * d):
                step = _step_at(axes, u, k, scratch.corners)
                mixed = mixed + step * _of_hats(axes, u, v, scratch.hats)
            if m == 1:
                store(moments, (packed(k, d + v), 0), mixed)
            for j in range(k + 1):
                total = steps[packed(j, k)] + mixed * _step_at(axes, v, j, scratch.corners)
                steps = tuple_setitem(steps, packed(j, k), total)
    for place in range(packed(0, d)):
        store(moments, (place, 0), steps[place])


@inline
def _unload(axes: Axes, faces: Faces, lane: int, moments: Any, lists: Lists) -> None:
    """Add one lane of ``moments`` to those of its pair of facets."""
    d, own = len(axes), lists.facet_pairs[faces.pair]
    for bond in range(len(lists.moments)):
        for place in range(packed(0, d)):
            lists.moments[bond, np.uintp(own.start + place)] += moments[bond, place, lane]
    if own.skipped == 2:
        return
    places = (0, 0, 0, 0, 0, 0)  # of the faces' hat functions, in the facets' state
    for side in range(2):
        for i in range(d):
            places = tuple_setitem(
                places, side * d + i, first_hat(axes, side) + faces.corner[side, i]
            )
    for bond in range(len(lists.moments)):
        for v in range(2 * d):
            row = lists.moments[bond, np.uintp(own.start + packed(0, places[v])) :]
            for k in range(d):
                row[k] += moments[bond, packed(k, d + v), lane]
            for u in range(0 if own.skipped else v + 1):
                row[np.uintp(places[u])] += moments[bond, packed(d + u, d + v), lane]
