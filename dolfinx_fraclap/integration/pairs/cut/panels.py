"""The lines of a rule on two faces.

Between two segments, the integral along a line has a kink wherever the horizon passes one of the
line's ends, and a square root where it is tangent to the line. So the first segment is cut into
*panels* at those points, and on each a quadratic map takes the square root away. Faces with more
dimensions take a plain rule, which steps over the kinks.
"""

import math
from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record
from ....runtime.jit.simd import WIDTH, load, store
from ...quadrature.rules import Rule, Rules, get_rule, hat, weight
from ..clearance import dot
from .lines import MAX_LINE_POINTS

MAX_CUTS = 9  # two ends, three pairs of crossings, and the middle of a chord
_TINY = 1e-200  # in place of the squared speed of a point that does not move
_STRONG_MAP = 0.15  # from this quadratic coefficient on, the map costs a point


@inline
def gauss_number(simplex_dim: int, points: int) -> int:
    """The stored rule that is as accurate as that many Gauss points, 2 or more, a direction."""
    if simplex_dim == 2:
        return max(2 * points - 4, 1)  # see the degrees in `calibration`
    return (points - 2) * simplex_dim


@inner
def list_lines(
    rules: Rules, dims: tuple[int, int], points: int, share: float, lines: Record
) -> int:
    """Fill ``lines`` with a plain rule, whose weights sum to ``share``. Says how many there are."""
    fixed = get_rule(rules, dims[0], gauss_number(dims[0], points))
    across_dim = max(dims[1] - 1, 0)
    across = get_rule(rules, across_dim, gauss_number(across_dim, points))
    count = 0
    for j in range(across.size):
        factor = share * weight(across, j) * (1 + across_dim)  # a triangle is half of its square
        for i in range(fixed.size):
            for corner in range(3):
                lines.hats[corner, count] = hat(fixed, corner, i)
            lines.across[count] = hat(across, 1, j)
            lines.weight[count] = factor * weight(fixed, i)
            count += 1
    _pad(lines, count)
    return count


@inner
def list_panel_lines(
    axes: Axes,
    rules: Rules,
    faces: Any,
    points: int,
    share: float,
    inside_only: bool,
    cuts: Any,
    lines: Record,
) -> int:
    """List the lines of quadrature points for two segments that the horizon cuts."""
    start, end, speed, step = _corners_of_offsets(axes, faces)
    scale = 1 / dot(axes, step, step)
    foot, foot_speed = -dot(axes, start, step) * scale, -dot(axes, speed, step) * scale
    # For which s the line's start is in the ball, its end, and any point of its continuation.
    has_start, has_end = _within_ball(axes, start, speed), _within_ball(axes, end, speed)
    has_chord = _within_ball(
        axes, _moved(axes, start, foot, step), _moved(axes, speed, foot_speed, step)
    )
    cuts[0], cuts[1], cut_count = 0.0, 1.0, 2
    for side in range(2):
        cut_count = _insert(cuts, cut_count, has_start[side])
        cut_count = _insert(cuts, cut_count, has_end[side])
        if 0 < foot + has_chord[side] * foot_speed < 1:
            cut_count = _insert(cuts, cut_count, has_chord[side])
    if has_chord[1] - has_chord[0] < 2:  # one map takes one square root
        cut_count = _insert(cuts, cut_count, (has_chord[0] + has_chord[1]) / 2)

    count = 0
    for panel in range(cut_count - 1):
        low, high = cuts[panel], cuts[panel + 1]
        middle = (low + high) / 2
        ends_inside = (has_start[0] < middle < has_start[1]) + (has_end[0] < middle < has_end[1])
        meets = has_chord[0] < middle < has_chord[1] and 0 < foot + middle * foot_speed < 1
        curvature = 0.0
        if ends_inside == 1 or (meets and not ends_inside):
            curvature = _curvature(low - has_chord[0], has_chord[1] - high, high - low)
        elif inside_only and not ends_inside:
            continue
        size = min(points + (abs(curvature) > _STRONG_MAP) * (points // 3), MAX_LINE_POINTS)
        _add_panel(get_rule(rules, 1, size - 2), low, high, curvature, share, lines, count)
        count += size
    _pad(lines, count)
    return count


@inline
def _corners_of_offsets(axes: Axes, faces: Any) -> tuple[Any, Any, Any, Any]:
    """The z at the ends of the first line, and its derivatives across the lines and along them."""
    start = end = speed = step = (0.0, 0.0, 0.0)
    for k in range(len(axes)):
        start = tuple_setitem(start, k, faces[0, 0, k] + faces[1, 0, k])
        end = tuple_setitem(end, k, faces[0, 0, k] + faces[1, 1, k])
        speed = tuple_setitem(speed, k, faces[0, 1, k] - faces[0, 0, k])
        step = tuple_setitem(step, k, faces[1, 1, k] - faces[1, 0, k])
    return start, end, speed, step


@inline
def _moved(axes: Axes, point: Any, t: float, step: Any) -> Any:
    for k in range(len(axes)):
        point = tuple_setitem(point, k, point[k] + t * step[k])
    return point


@inline
def _within_ball(axes: Axes, start: Any, speed: Any) -> tuple[float, float]:
    """The s between which |start + s × speed| < 1. Both are −1 if it never is."""
    scale = 1 / (dot(axes, speed, speed) + _TINY)
    nearest = -dot(axes, start, speed) * scale
    point = _moved(axes, start, nearest, speed)
    chord2 = 1 - dot(axes, point, point)
    if chord2 <= 0:
        return -1.0, -1.0
    half = math.sqrt(chord2 * scale)
    return nearest - half, nearest + half


@inline
def _insert(cuts: Any, count: int, value: float) -> int:
    """Keep the cuts sorted and within [0, 1], and say how many there now are."""
    if not 0 < value < 1:
        return count
    place = count
    while cuts[place - 1] > value:
        cuts[place] = cuts[place - 1]
        place -= 1
    cuts[place] = value
    return count + 1


@inline
def _curvature(below: float, above: float, length: float) -> float:
    """The κ for which t + κ t (t − 1) is a square about the nearer of two tangents.

    They lie these distances below and above a panel of this length.
    """
    distance = max(min(below, above), 0.0)
    size = length / (math.sqrt(distance) + math.sqrt(distance + length) + _TINY) ** 2
    return size if below < above else -size


@inline
def _add_panel(
    rule: Rule, low: float, high: float, curvature: float, share: float, lines: Record, first: int
) -> None:
    for q in range(0, rule.size, WIDTH):
        t = load(rule.points.barycentric, (1, rule.start + q))
        w = load(rule.points.weight, (rule.start + q,))
        s = (t + t * (t - 1.0) * curvature) * (high - low) + low
        slope = (t * 2.0 - 1.0) * curvature + 1.0
        store(lines.hats, (0, first + q), 1.0 - s)
        store(lines.hats, (1, first + q), s)
        store(lines.hats, (2, first + q), 0.0)
        store(lines.across, (first + q,), 0.0)
        store(lines.weight, (first + q,), w * slope * (share * (high - low)))


@inline
def _pad(lines: Record, count: int) -> None:
    """Fill the last vector with copies of the first line, of no weight."""
    for corner in range(3):
        store(lines.hats, (corner, count), lines.hats[corner, 0])
    store(lines.across, (count,), 0.0)
    store(lines.weight, (count,), 0.0)
