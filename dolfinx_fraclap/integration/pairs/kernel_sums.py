"""The innermost loops: the kernel summed over two sets of quadrature points.

A vector of points y meets each point x in two passes, `locate_*` and then `sum_kernel`. The chain
from a distance to its kernel value is too long for one loop to be pipelined.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from ...runtime.jit import inline, inner
from ...runtime.records import Axes, Record, record_type
from ...runtime.simd import WIDTH, Lanes, accumulate, load, store, total, zero
from ..quadrature.rules import MAX_RULE_POINTS, Rule, hats_at_points, place, weights_at_points
from ..radial.power import power
from ..radial.table import Curve, is_bond, is_power, locate, look_up
from .records import Moments, Simplex


def located_type(points: int) -> np.dtype:
    """The record that the first pass fills, for so many points x."""
    return record_type(place=("f8", points, 2, WIDTH), bond=("f8", points, WIDTH))


_POINTS = MAX_RULE_POINTS + WIDTH  # no power of two, to spread cache sets
# The scratch space of `add_moments`. Points are those of the first simplex.
SUMS = record_type(
    x=("f8", 3, _POINTS),
    wx=("f8", 4, _POINTS),  # (corner, point): weight × λ
    over_y=("f8", _POINTS, WIDTH),  # the sum of γ × weight over each lane's points y
    over_all_y=("f8", _POINTS),
    located=located_type(_POINTS),
    corners=("f8", 4, 3, WIDTH),  # of a simplex, the same in every lane
)


@inline
def locate_shared(
    axes: Axes, curve: Curve, s: Any, x: Any, count: int, y: Any, located: Any
) -> None:
    """Look for the distances from y to the points x, (axis, point), which all lanes share.

    ``s`` is the order of each lane, which a power needs.
    """
    for q in range(count):
        step = y[0] - x[0, q]
        r2 = step * step
        for k in range(1, len(axes)):
            step = y[k] - x[k, q]
            r2 = r2 + step * step
        _note(curve, s, r2, located.place[q])
    if is_bond(curve):
        a, b = curve.bond
        ya, yb = _coordinate(axes, y, a), _coordinate(axes, y, b)
        for q in range(count):
            store(located.bond, (q, 0), (ya - x[a, q]) * (yb - x[b, q]))


@inline
def locate_by_lane(
    axes: Axes, curve: Curve, s: Any, x: Any, count: int, y: Any, located: Any
) -> None:
    """As `locate_shared`, for points x of each lane's own, (axis, point, lane)."""
    for q in range(count):
        r2 = zero()
        for k in range(len(axes)):
            step = y[k] - load(x, (k, q, 0))
            r2 = r2 + step * step
        _note(curve, s, r2, located.place[q])
    if is_bond(curve):
        a, b = curve.bond
        ya, yb = _coordinate(axes, y, a), _coordinate(axes, y, b)
        for q in range(count):
            store(located.bond, (q, 0), (ya - load(x, (a, q, 0))) * (yb - load(x, (b, q, 0))))


@inline
def _note(curve: Curve, s: Any, r2: Lanes, place: Any) -> None:
    if is_power(curve):
        store(place, (0, 0), power(max(r2, curve.lowest), curve.exponent - s))
    else:
        locate(curve, r2, place)


@inline
def _coordinate(axes: Axes, point: Any, axis: int) -> Lanes:
    value = point[0]
    for k in range(1, len(axes)):
        if k == axis:
            value = point[k]
    return value


@inline
def sum_kernel(
    axes: Axes, curve: Curve, located: Any, count: int, wx: Any, wy: Lanes, over_y: Any
) -> tuple[Lanes, ...]:
    """Σₓ wx[i] γ for each corner i, at the ``located`` distances. Adds γ wy to ``over_y``."""
    sums = (zero(), zero(), zero(), zero())
    for q in range(count):
        place = located.place[q]
        gamma = load(place, (0, 0)) if is_power(curve) else look_up(curve, place)
        if is_bond(curve):
            gamma = gamma * load(located.bond, (q, 0))
        for i in range(len(axes) + 1):
            sums = tuple_setitem(sums, i, sums[i] + gamma * wx[i, q])
        accumulate(over_y, (q, 0), gamma * wy)
    return sums


@inline
def sum_of_corners(axes: Axes, sums: tuple[Lanes, ...]) -> Lanes:
    """Σₓ weight × γ, from the result of `sum_kernel`: the hat functions sum to 1."""
    result = sums[0]
    for i in range(1, len(axes) + 1):
        result = result + sums[i]
    return result


@inner
def add_moments(
    axes: Axes,
    curve: Curve,
    faces: tuple[Simplex, Simplex],
    rules: tuple[Rule, Rule],
    factor: float,
    scratch: Record,
    moments: Moments,
) -> None:
    """Add factor × the moments of two faces, by a rule on each, with the first's height in them.

    The lanes hold partial sums. Of xx and yy, only the upper triangle is filled.
    """
    n = len(axes) + 1
    first, second = faces
    rule_x, rule_y = rules
    _load_points(axes, first, rule_x, factor, scratch)

    _spread(axes, second, scratch.corners)
    for q in range(0, rule_y.size, WIDTH):
        hats = hats_at_points(rule_y, q)
        wy = weights_at_points(rule_y, q)
        y = place(axes, hats, scratch.corners)
        locate_shared(axes, curve, 0.0, scratch.x, rule_x.size, y, scratch.located)
        sums = sum_kernel(axes, curve, scratch.located, rule_x.size, scratch.wx, wy, scratch.over_y)
        over_x = sum_of_corners(axes, sums)
        for j in range(n):
            w = wy * hats[j]
            for i in range(n):
                accumulate(moments.xy, (first.corner[i], second.corner[j], 0), sums[i] * w)
            for i in range(j + 1):
                term = over_x * w * hats[i]
                accumulate(moments.yy, (second.corner[i], second.corner[j], 0), term)

    for q in range(rule_x.size):
        scratch.over_all_y[q] = total(load(scratch.over_y, (q, 0)))
    for q in range(0, rule_x.size, WIDTH):
        hats = hats_at_points(rule_x, q)
        for j in range(n):
            w = load(scratch.over_all_y, (q,)) * load(scratch.wx, (j, q))
            for i in range(j + 1):
                accumulate(moments.xx, (first.corner[i], first.corner[j], 0), w * hats[i])


@inline
def _load_points(axes: Axes, face: Simplex, rule: Rule, factor: float, scratch: Record) -> None:
    """Fill scratch.x and scratch.wx, and clear scratch.over_y."""
    n = len(axes) + 1
    _spread(axes, face, scratch.corners)
    for q in range(0, rule.size, WIDTH):
        hats = hats_at_points(rule, q)
        x = place(axes, hats, scratch.corners)
        for k in range(n - 1):
            store(scratch.x, (k, q), x[k])
        height = zero()
        for i in range(n):
            height = height + hats[i] * face.height[i]
        w = weights_at_points(rule, q) * height * factor
        for i in range(n):
            store(scratch.wx, (i, q), w * hats[i])
    for q in range(rule.size):
        store(scratch.over_y, (q, 0), 0.0)


@inline
def _spread(axes: Axes, face: Simplex, corners: Any) -> None:
    for i in range(len(axes) + 1):
        for k in range(len(axes)):
            store(corners, (i, k, 0), face.corners[i, k])
