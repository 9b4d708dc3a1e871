"""A rule for each direction of a box of pairs of points.

The directions are u and v of a patch, then σ₀ and σ₁ of the first bundle, then those of the second.
A box is an array (direction, lower or upper end). The offset z = x − y is linear in each direction,
so the box's edges in one direction are straight lines, and its other lines lie between them.

On a line z(τ), τ in [0, 1], the distance from τ to the kernel's complex singularity is |z(τ)| over
the line's length. So each edge is scaled to length 1, and then a lower bound on |z(τ)| over all of
them says which rule is accurate: Gauss's, or one that is graded toward an end.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import WIDTH, greatest, least, load, root, store, total, zero
from ...quadrature.graded import MAX_GRADED_POINTS, OCTAVES, OPENINGS
from ...quadrature.rules import NO_RULE, PairKind, Rules, choose_rule, get_rule, hat, weight
from ..clearance import unit
from .bundles import Bundle, fibre_of, fibre_weights
from .patches import position

U, V, FIRST_SIGMA, SECOND_SIGMA, DIRECTIONS = 0, 1, 2, 4, 6
LOWER, UPPER = range(2)
_PLAIN = -1  # in place of an opening
_FEW_POINTS = 5  # no graded rule does better
_TINY = 1e-200  # keeps the scale of an edge of no length finite

# What `choose_line_rules` finds for each direction.
LINES = record_type(
    offsets=("f8", 64, 3),  # z at the box's corners, with a bit for each direction that it has
    edges=("f8", 2, 3, 32),  # the same as (end, axis, edge), for the edges in one direction
    length=("f8", DIRECTIONS),  # of its longest edge
    size=("i8", DIRECTIONS),  # of its rule, or 0 if there is none
    opening=("i8", DIRECTIONS),  # of a graded rule, or _PLAIN
    octave=("i8", DIRECTIONS),
    near_end=("i8", DIRECTIONS),  # the end that is closer to the singularity
    nearness=("f8", DIRECTIONS),  # its distance there, over the edge's length
    points=("f8", DIRECTIONS, MAX_GRADED_POINTS),  # filled by `fill_line_rules`
    weights=("f8", DIRECTIONS, MAX_GRADED_POINTS),
)
Lines = Record


class _Bounds(NamedTuple):
    """Bounds on each coordinate of the scaled z, and on one projection, at the edges' end."""

    low: tuple[float, float, float]
    high: tuple[float, float, float]
    projection: float


@inner
def choose_line_rules(
    axes: Axes,
    rules: Rules,
    bundles: tuple[Bundle, Bundle],
    patch: Any,
    box: Any,
    extra_points: tuple[int, int],
    lines: Lines,
) -> None:
    """Choose each direction's rule. Gauss's gets ``extra_points`` in u and v, for the Jacobian."""
    corners = _find_offsets(axes, bundles, patch, box, lines.offsets)
    kind = PairKind.SHARP if bundles[0].dim + bundles[1].dim <= len(axes) else PairKind.FIBRES
    stride = 1
    for m in range(DIRECTIONS):
        extra = extra_points[m] if m < FIRST_SIGMA else 0
        if m >= FIRST_SIGMA:
            side, number = divmod(m - FIRST_SIGMA, 2)
            if number >= bundles[side].dim - 1:  # the bundle has no such σ
                lines.size[m], lines.length[m], lines.opening[m] = 1, 0.0, _PLAIN
                continue
            has_density = number == 0 and bundles[side].dim == 3 and bundles[side].starts == 1
            extra = 1 if has_density and box[m, LOWER] == 0 else 0
        count = _list_edges(axes, lines.offsets, corners, stride, lines.edges)
        start, end, length = _bound_edges(axes, lines.edges, count)
        lines.length[m] = length
        _choose(axes, rules, kind, start, end, extra, lines, m)
        stride *= 2


@inline
def _find_offsets(axes: Axes, bundles: Any, patch: Any, box: Any, offsets: Any) -> int:
    """Write z at the corners of the box, and return how many it has."""
    t, other_t = (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
    for c in range(4):
        u, v = box[U, c & 1], box[V, c >> 1]
        t = tuple_setitem(t, c, position(patch, 0, u, v))
        other_t = tuple_setitem(other_t, c, position(patch, 1, u, v))
    count = 0
    for j in range(1 << max(bundles[1].dim - 1, 0)):
        weights = fibre_weights(bundles[1], box[SECOND_SIGMA, j & 1], box[SECOND_SIGMA + 1, j >> 1])
        other_start, other_step = fibre_of(axes, bundles[1].turned, bundles[1].starts, weights)
        for i in range(1 << max(bundles[0].dim - 1, 0)):
            weights = fibre_weights(
                bundles[0], box[FIRST_SIGMA, i & 1], box[FIRST_SIGMA + 1, i >> 1]
            )
            start, step = fibre_of(axes, bundles[0].turned, bundles[0].starts, weights)
            for c in range(4):
                for k in range(len(axes)):
                    x = start[k] + t[c] * step[k]
                    offsets[count + c, k] = x - (other_start[k] + other_t[c] * other_step[k])
            count += 4
    return count


@inline
def _list_edges(axes: Axes, offsets: Any, corners: int, stride: int, edges: Any) -> int:
    """Write the edges between corners ``stride`` apart, to fill whole vectors. Says how many."""
    count = max(corners // 2, WIDTH)
    for place in range(count):
        edge = place & (corners // 2 - 1)
        first = np.uintp(edge + (edge & -stride))
        for k in range(len(axes)):
            edges[0, k, place] = offsets[first, k]
            edges[1, k, place] = offsets[first + np.uintp(stride), k]
    return count


@inline
def _bound_edges(axes: Axes, edges: Any, count: int) -> tuple[_Bounds, _Bounds, float]:
    """Bounds at both ends of the edges, which are scaled here to length 1, and the longest."""
    start, end = _mean_direction(axes, edges[0], count), _mean_direction(axes, edges[1], count)
    halfway = unit((start[0] + end[0], start[1] + end[1], start[2] + end[2]))
    longest = zero()
    for q in range(0, count, WIDTH):
        length2 = zero() + _TINY
        for k in range(len(axes)):
            step = load(edges, (1, k, q)) - load(edges, (0, k, q))
            length2 = length2 + step * step
        longest = max(longest, length2)
        scale = 1.0 / root(length2)
        for k in range(len(axes)):
            store(edges, (0, k, q), load(edges, (0, k, q)) * scale)
            store(edges, (1, k, q), load(edges, (1, k, q)) * scale)
    bounds = _bound(axes, edges[0], count, halfway), _bound(axes, edges[1], count, halfway)
    return bounds[0], bounds[1], math.sqrt(greatest(longest))


@inline
def _mean_direction(axes: Axes, ends: Any, count: int) -> Any:
    direction = (0.0, 0.0, 0.0)
    for k in range(len(axes)):
        sums = zero()
        for q in range(0, count, WIDTH):
            sums = sums + load(ends, (k, q))
        direction = tuple_setitem(direction, k, total(sums))
    return unit(direction)


@inline
def _bound(axes: Axes, ends: Any, count: int, direction: Any) -> _Bounds:
    low, high, projection = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), zero() + math.inf
    for k in range(len(axes)):
        lower = upper = load(ends, (k, 0))
        for q in range(WIDTH, count, WIDTH):
            lower, upper = min(lower, load(ends, (k, q))), max(upper, load(ends, (k, q)))
        low, high = tuple_setitem(low, k, least(lower)), tuple_setitem(high, k, greatest(upper))
    for q in range(0, count, WIDTH):
        along = zero()
        for k in range(len(axes)):
            along = along + load(ends, (k, q)) * direction[k]
        projection = min(projection, along)
    return _Bounds(low, high, least(projection))


@inline
def _distance(axes: Axes, start: _Bounds, end: _Bounds, tau: float) -> float:
    """A lower bound on the distance from τ to the singularity of any line."""
    square = 0.0
    for k in range(len(axes)):
        low = (1 - tau) * start.low[k] + tau * end.low[k]
        high = (1 - tau) * start.high[k] + tau * end.high[k]
        square += max(low, -high, 0.0) ** 2
    return max(math.sqrt(square), (1 - tau) * start.projection + tau * end.projection)


@inline
def _least_distance(axes: Axes, start: _Bounds, end: _Bounds) -> float:
    """A lower bound on the scaled distance, for all τ at once."""
    square = 0.0
    for k in range(len(axes)):
        low, high = min(start.low[k], end.low[k]), max(start.high[k], end.high[k])
        square += max(low, -high, 0.0) ** 2
    return max(math.sqrt(square), min(start.projection, end.projection))


@inline
def _choose(
    axes: Axes,
    rules: Rules,
    kind: PairKind,
    start: _Bounds,
    end: _Bounds,
    extra: int,
    lines: Lines,
    m: int,
) -> None:
    """Note in ``lines`` the rule with the fewest points for the direction m."""
    to_start, to_end = _distance(axes, start, end, 0.0), _distance(axes, start, end, 1.0)
    gap = _least_distance(axes, start, end)
    # The semi-major axis of the Bernstein ellipse is the sum of the distances to its foci.
    number = choose_rule(
        rules, False, kind.value, 1, max(to_start + to_end, math.sqrt(1 + 4 * gap * gap))
    )
    size = rules.count[1, number + extra] if number != NO_RULE else 0
    nearness = min(to_start, to_end)
    lines.size[m], lines.opening[m] = size, _PLAIN
    lines.near_end[m], lines.nearness[m] = to_end < to_start, nearness
    if 0 < size <= _FEW_POINTS or not 0.5 ** (OCTAVES - 1) <= nearness < 0.5:
        return

    if to_end < to_start:
        start, end = end, start
    octave, epsilon = 1, 0.5
    while epsilon > nearness:
        octave, epsilon = octave + 1, epsilon / 2
    # The quotient falls and then rises, since the distance is convex. So follow it to its least.
    opening, tau = math.inf, nearness / 2
    while tau < 2:
        quotient = _distance(axes, start, end, min(tau, 1.0)) / (nearness + min(tau, 1.0))
        if quotient > opening:
            break
        opening, tau = quotient, 2 * tau
    for k in range(len(OPENINGS)):
        if opening >= OPENINGS[k]:
            graded = rules.graded_size[k, octave]
            if graded and (graded < size or not size):
                lines.size[m], lines.opening[m], lines.octave[m] = graded, k, octave
            return


@inner
def fill_line_rules(rules: Rules, box: Any, lines: Lines) -> None:
    """Write the points and weights of the chosen rules, on the box."""
    for m in range(DIRECTIONS):
        size, lower = lines.size[m], box[m, LOWER]
        width = box[m, UPPER] - lower
        if size == 1:
            lines.points[m, 0], lines.weights[m, 0] = 0.0, 1.0
        elif lines.opening[m] == _PLAIN:
            gauss = get_rule(rules, 1, size - rules.count[1, 0])  # each has one point more
            for q in range(size):
                lines.points[m, q] = lower + width * hat(gauss, 1, q)
                lines.weights[m, q] = width * weight(gauss, q)
        else:
            place = lines.opening[m], lines.octave[m]
            points, weights = rules.graded_points[place], rules.graded_weights[place]
            near = box[m, lines.near_end[m]]
            step = -width if lines.near_end[m] == UPPER else width
            for q in range(size):
                lines.points[m, q] = near + step * points[q]
                lines.weights[m, q] = width * weights[q]
