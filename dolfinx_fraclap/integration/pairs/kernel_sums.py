"""The innermost loops: the kernel summed over two sets of quadrature points, a pair in each lane.

The distances, the kernel's values and their sums each take a pass of their own. The chain from a
distance to a sum is too long for one loop to be pipelined. They work on wide vectors, which in
single precision hold two points y.

The *points* of a rule are an array (point, row, corner), with the rows HATS, WEIGHTED and WEIGHT.
All has the precision of the scratch record.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ...runtime.jit import inline, inner
from ...runtime.jit.records import Axes, Record, record_type
from ...runtime.jit.simd import (
    WIDTH,
    Lanes,
    accumulate,
    is_single,
    join,
    like,
    load,
    load_wide,
    store,
    wide_count,
)
from ..quadrature.rules import Rules
from ..radial.look_up import locate, look_up
from ..radial.power import raise_two, take_logarithm
from ..radial.table import Curve, is_bond, is_power

MAX_POINTS = 328  # 18 in each of two directions, and no power of two, to spread cache sets
HATS, WEIGHTED, WEIGHT = range(3)  # λ, weight × λ, and the weight in the first column
_CHUNK = 96  # vectors in one pass, which stay in the first-level cache


def sums_type(number: type[np.floating]) -> np.dtype:
    """The record that `sum_kernel` reads and writes."""
    wide = wide_count(number)
    return record_type(
        x=(number, MAX_POINTS + 1, 3, WIDTH),  # the first simplex's points
        y=(number, MAX_POINTS + 1, 3, WIDTH),  # the second's, perhaps for several rules
        order=("f8", WIDTH),  # which a power needs
        places=(number, _CHUNK + MAX_POINTS, 2, wide),  # see `locate`; then γ in the first row
        xy=(number, 4, 4, wide),  # the mean of λᵢ(x) λⱼ(y) γ
        over_y=(number, MAX_POINTS + 1, wide),  # the mean of γ over y, for each x
        over_x=(number, MAX_POINTS + 1, WIDTH),
    )


def list_points(rules: Rules, number: type[np.floating]) -> NDArray[np.floating]:
    """The points of all rules."""
    hats, weights = rules["points"]["barycentric"].T, rules["points"]["weight"][:, None]
    rows = np.broadcast_arrays(hats, weights * hats, weights)
    return np.ascontiguousarray(np.stack(rows, axis=1), number)


@inline
def _zeros(model: Any) -> tuple[Lanes, ...]:
    """A vector for each corner, in the precision of an array."""
    return like(model, 0.0), like(model, 0.0), like(model, 0.0), like(model, 0.0)


@inner
def place_points(axes: Axes, points: Any, corners: Any, scale: float, coordinates: Any) -> None:
    """Write the ``coordinates`` (point, axis, lane) on scale × (corner, axis, lane)."""
    for k in range(len(axes)):
        along = _zeros(points)
        for i in range(len(axes) + 1):
            along = tuple_setitem(along, i, like(points, load(corners, (i, k, 0)) * scale))
        for q in range(len(points)):
            coordinate = along[0] * points[q, HATS, 0]
            for i in range(1, len(axes) + 1):
                coordinate = coordinate + along[i] * points[q, HATS, i]
            store(coordinates, (q, k, 0), coordinate)


@inner
def sum_kernel(axes: Axes, curve: Curve, first: Any, second: Any, y: Any, sums: Record) -> None:
    """Write xy, over_y and over_x, given the points of two rules, x, the order, and ``y``."""
    clear_kernel_sums(axes, len(first), sums)
    stop, step = 0, 1 + is_single(y)
    while stop < len(second):
        start, count = stop, 0
        while stop < len(second) and count < _CHUNK:
            _measure(axes, curve, len(first), _load_point(y, stop, len(second)), count, sums)
            stop, count = stop + step, count + len(first)
        _evaluate(curve, count, sums)
        offset = 0
        for p in range(start, stop, step):
            if not is_single(y) and is_bond(curve):
                _multiply_by_bond(curve, len(first), y[p], offset, sums)
            contract(axes, first, second, p, sums.places[np.uintp(offset) :, 0], sums)
            offset += len(first)
    if is_single(y):
        _add_halves(axes, len(first), sums)


@inline
def clear_kernel_sums(axes: Axes, count: int, sums: Record) -> None:
    """Set to zero what `contract` adds to, for so many points x."""
    nothing = join(like(sums.xy, 0.0), like(sums.xy, 0.0))
    for q in range(count):
        store(sums.over_y, (q, 0), nothing)
    for i in range(len(axes) + 1):
        for j in range(len(axes) + 1):
            store(sums.xy, (i, j, 0), nothing)


@inline
def _add_halves(axes: Axes, count: int, sums: Record) -> None:
    """Add the sums for the second points of the wide vectors to those for the first."""
    for q in range(count):
        accumulate(sums.over_y, (q, 0), load(sums.over_y, (q, WIDTH)))
    for i in range(len(axes) + 1):
        for j in range(len(axes) + 1):
            accumulate(sums.xy, (i, j, 0), load(sums.xy, (i, j, WIDTH)))


@inline
def _load_point(y: Any, p: int, count: int) -> tuple[Lanes, Lanes, Lanes]:
    """The coordinates of the point p, joined with those of the next of so many, or again."""
    after = min(p + 1, count - 1)
    return (
        join(load(y, (p, 0, 0)), load(y, (after, 0, 0))),
        join(load(y, (p, 1, 0)), load(y, (after, 1, 0))),
        join(load(y, (p, 2, 0)), load(y, (after, 2, 0))),
    )


@inline
def _load_weights(points: Any, p: int, row: int, corner: int) -> Lanes:
    """A weight of the point p, joined with that of the next point, or with 0."""
    other = like(points, points[np.uintp(p + 1), row, corner] if p + 1 < len(points) else 0.0)
    return join(like(points, points[np.uintp(p), row, corner]), other)


@inline
def _measure(axes: Axes, curve: Curve, count: int, y: Any, offset: int, sums: Record) -> None:
    """Note the distances from ``y`` to each x, in the places from ``offset`` on."""
    for q in range(count):
        step = y[0] - load(sums.x, (q, 0, 0))
        r2 = step * step
        for k in range(1, len(axes)):
            step = y[k] - load(sums.x, (q, k, 0))
            r2 = r2 + step * step
        if is_power(curve):
            store(sums.places, (offset + q, 0, 0), max(r2, curve.lowest))
        else:
            locate(curve, r2, sums.places[np.uintp(offset + q)])


@inline
def _evaluate(curve: Curve, count: int, sums: Record) -> None:
    """Replace the first ``count`` places by the curve's values there."""
    places = sums.places
    if not is_power(curve):
        for q in range(count):
            store(places, (q, 0, 0), look_up(curve, places[q]))
        return
    exponent = like(places, curve.exponent - load(sums.order, (0,)))
    for q in range(count):
        store(places, (q, 0, 0), take_logarithm(load_wide(places, (q, 0, 0))) * exponent)
    for q in range(count):
        store(places, (q, 0, 0), raise_two(load_wide(places, (q, 0, 0))))


@inline
def _multiply_by_bond(curve: Curve, count: int, point: Any, offset: int, sums: Record) -> None:
    for q in range(count):
        gamma = load(sums.places, (offset + q, 0, 0))
        for k in curve.bond:
            gamma = gamma * (load(point, (k, 0)) - load(sums.x, (q, k, 0)))
        store(sums.places, (offset + q, 0, 0), gamma)


@inline
def contract(axes: Axes, first: Any, second: Any, p: int, values: Any, sums: Record) -> None:
    """Add the terms of the point p of y, given the kernel's ``values`` between it and each x."""
    n, weight = len(axes) + 1, _load_weights(second, p, WEIGHT, 0)
    means = _zeros(weight)
    for q in range(len(first)):
        gamma = load_wide(values, (q, 0))
        for i in range(n):
            means = tuple_setitem(means, i, means[i] + gamma * first[q, WEIGHTED, i])
        accumulate(sums.over_y, (q, 0), gamma * weight)

    over_x = means[0]
    for i in range(1, n):  # the hat functions sum to 1
        over_x = over_x + means[i]
    store(sums.over_x, (p, 0), over_x)
    for j in range(n):
        weighted = _load_weights(second, p, WEIGHTED, j)
        for i in range(n):
            accumulate(sums.xy, (i, j, 0), means[i] * weighted)


@inner
def weigh(axes: Axes, points: Any, values: Any, factor: Lanes, moments: Any) -> None:
    """Set the upper triangle of ``moments`` to factor × the means of λᵢ λⱼ × ``values``.

    The values are (point, lane), and the means are summed in their precision.
    """
    for j in range(len(axes) + 1):
        means = _zeros(values)
        for q in range(len(points)):
            term = load(values, (q, 0)) * points[q, WEIGHTED, j]
            for i in range(len(axes) + 1):  # the compiler drops those that are not stored
                means = tuple_setitem(means, i, means[i] + term * points[q, HATS, i])
        for i in range(j + 1):
            store(moments, (i, j, 0), means[i] * factor)
