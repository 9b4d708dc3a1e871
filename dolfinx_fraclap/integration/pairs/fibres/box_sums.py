"""The kernel summed over a box of two bundles. The lanes hold positions (t, t′) along them."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import WIDTH, Lanes, accumulate, load, store, zero
from ...quadrature.graded import MAX_GRADED_POINTS
from ...radial.table import Curve
from ..kernel_sums import HATS, MAX_POINTS, WEIGHT, WEIGHTED, sum_kernel, sums_type
from ..records import Moments
from .box_rules import FIRST_SIGMA, SECOND_SIGMA, Lines, U, V
from .bundles import Bundle, across_density, along_density, fibre_of, fibre_weights
from .patches import area_factor, position

# The fibres through the points of a rule in σ.
_FIBRES = record_type(
    start=("f8", MAX_POINTS, 3),
    step=("f8", MAX_POINTS, 3),
    points=("f8", MAX_POINTS, 3, 4),  # as `kernel_sums` takes them, with `fibre_weights` as hats
)
# The scratch space of `add_box_moments`.
FIBRE_SUMS = record_type(
    first=_FIBRES,
    second=_FIBRES,
    along=("f8", 3, MAX_GRADED_POINTS**2 + WIDTH),  # t, t′ and their weight
    sums=sums_type(np.double),
)


@inner
def add_box_moments(
    axes: Axes,
    curve: Curve,
    bundles: tuple[Bundle, Bundle],
    patch: Any,
    lines: Lines,
    scratch: Record,
    moments: Moments,
) -> None:
    """Add a box's part of the moments, in the hat functions of the bundles' own vertices.

    The lanes hold partial sums. Only xx has the height in it.
    """
    n = len(axes) + 1
    first, second, sums = scratch.first, scratch.second, scratch.sums
    count = _list_fibres(axes, bundles[0], lines, FIRST_SIGMA, first)
    other_count = _list_fibres(axes, bundles[1], lines, SECOND_SIGMA, second)
    points, other_points = first.points[:count], second.points[:other_count]
    per_group = 0.5 if bundles[0].dim else 1.0  # the entries of each of two groups sum to 1
    for q in range(0, _list_positions(patch, lines, scratch.along), WIDTH):
        t, other_t = load(scratch.along, (0, q)), load(scratch.along, (1, q))
        w = load(scratch.along, (2, q))
        w = w * along_density(bundles[0], t) * along_density(bundles[1], other_t)
        shapes, other_shapes = _shapes(axes, bundles[0], t), _shapes(axes, bundles[1], other_t)
        _place(axes, first, count, t, sums.x)
        _place(axes, second, other_count, other_t, sums.y)
        sum_kernel(axes, curve, points, other_points, sums.y[:], sums)

        for b in range(n):
            for a in range(n):
                term = load(sums.xy, (a, b, 0)) * shapes[a] * (w * other_shapes[b])
                accumulate(moments.xy, (a, b, 0), term)
        for i in range(count):
            hats = _hats(axes, shapes, first, i)
            height = zero()
            for a in range(n):
                height = height + hats[a] * bundles[0].height[a]
            over_y = load(sums.over_y, (i, 0)) * height * (w * points[i, WEIGHT, 0])
            _add_products(axes, hats, over_y, moments.xx)
        for j in range(other_count):
            over_x = load(sums.over_x, (j, 0)) * (w * (per_group * other_points[j, WEIGHT, 0]))
            _add_products(axes, _hats(axes, other_shapes, second, j), over_x, moments.yy)


@inline
def _place(axes: Axes, fibres: Record, count: int, t: Lanes, coordinates: Any) -> None:
    for i in range(count):
        for k in range(len(axes)):
            store(coordinates, (i, k, 0), t * fibres.step[i, k] + fibres.start[i, k])


@inline
def _add_products(axes: Axes, hats: Any, factor: Lanes, moments: Any) -> None:
    for b in range(len(axes) + 1):
        for a in range(b + 1):
            accumulate(moments, (a, b, 0), factor * hats[b] * hats[a])


@inline
def _list_fibres(axes: Axes, bundle: Bundle, lines: Lines, m: int, fibres: Record) -> int:
    """Fill ``fibres`` from the rules of the directions m and m + 1, and return how many."""
    count = 0
    for a in range(lines.size[m]):
        for b in range(lines.size[m + 1]):
            sigma = lines.points[m, a]
            hats = fibre_weights(bundle, sigma, lines.points[m + 1, b])
            weight = lines.weights[m, a] * lines.weights[m + 1, b] * across_density(bundle, sigma)
            start, step = fibre_of(axes, bundle.vertices, bundle.starts, hats)
            for k in range(len(axes)):
                fibres.start[count, k], fibres.step[count, k] = start[k], step[k]
            for i in range(len(axes) + 1):
                fibres.points[count, HATS, i] = hats[i]
                fibres.points[count, WEIGHTED, i] = weight * hats[i]
            fibres.points[count, WEIGHT, 0] = weight
            count += 1
    return count


@inline
def _list_positions(patch: Any, lines: Lines, along: Any) -> int:
    """Fill ``along`` from the rules in u and v, and return how many points there are."""
    count = 0
    for b in range(lines.size[V]):
        v = lines.points[V, b]
        # On a line in u, all three are linear.
        t, t_slope = position(patch, 0, 0.0, v), position(patch, 0, 1.0, v)
        other, other_slope = position(patch, 1, 0.0, v), position(patch, 1, 1.0, v)
        area, area_slope = area_factor(patch, 0.0, v), area_factor(patch, 1.0, v)
        t_slope, other_slope, area_slope = t_slope - t, other_slope - other, area_slope - area
        for a in range(0, lines.size[U], WIDTH):
            u = load(lines.points, (U, a))
            weights = load(lines.weights, (U, a)) * lines.weights[V, b]
            store(along, (0, count + a), u * t_slope + t)
            store(along, (1, count + a), u * other_slope + other)
            store(along, (2, count + a), (u * area_slope + area) * weights)
        count += lines.size[U]
    store(along, (0, count), along[0, 0])  # the padding
    store(along, (1, count), along[1, 0])
    store(along, (2, count), 0.0)
    return count


@inline
def _shapes(axes: Axes, bundle: Bundle, t: Lanes) -> tuple[Lanes, ...]:
    """Each vertex's factor along the fibres."""
    falling = 1.0 - t * min(bundle.dim, 1)  # a point has no t
    return falling, falling if bundle.starts == 2 else t, t, t


@inline
def _hats(axes: Axes, shapes: Any, fibres: Record, i: int) -> tuple[Lanes, ...]:
    hats = (zero(), zero(), zero(), zero())
    for a in range(len(axes) + 1):
        hats = tuple_setitem(hats, a, shapes[a] * fibres.points[i, HATS, a])
    return hats
