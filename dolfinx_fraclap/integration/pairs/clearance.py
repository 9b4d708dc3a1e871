"""How far apart two convex sets are, relative to their sizes.

Distances are taken along the line between the two centroids, which bounds them from below.
`quadrature.calibration` defines the clearance.
"""

import math
from typing import Any, NamedTuple

from numba.cpython.unsafe.tuple import tuple_setitem

from ...runtime.jit import inline
from ...runtime.jit.records import Axes

_TINY = 1e-300  # keeps a division finite
_HUGE = 1e300


class Separation(NamedTuple):
    """Positions on the line from the first set to the second."""

    origin: tuple[float, float, float]
    direction: tuple[float, float, float]  # of length 1
    centre: float  # of the first set
    front: float  # where the first set ends
    back: float  # where the second begins
    other_centre: float
    gap: float  # between front and back, or 0 if they overlap


@inline
def separate(axes: Axes, first: Any, count: int, second: Any, other_count: int) -> Separation:
    """The separation of two convex hulls, of that many rows of (corner, axis)."""
    origin, line, length2 = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), _TINY
    for k in range(len(axes)):
        origin = tuple_setitem(origin, k, first[0, k])
        step = _mean(second, other_count, k, origin[k]) - _mean(first, count, k, origin[k])
        line = tuple_setitem(line, k, step)
        length2 += step * step
    scale = 1 / math.sqrt(length2)
    direction = (line[0] * scale, line[1] * scale, line[2] * scale)

    centre, front = 0.0, 0.0
    for c in range(count):
        position = project(axes, origin, direction, first, c)
        centre += position
        front = max(front, position)
    other_centre, back = 0.0, _HUGE
    for c in range(other_count):
        position = project(axes, origin, direction, second, c)
        other_centre += position
        back = min(back, position)
    centre *= 1 / count
    other_centre *= 1 / other_count
    return Separation(origin, direction, centre, front, back, other_centre, max(back - front, 0.0))


@inline
def _mean(corners: Any, count: int, k: int, origin: float) -> float:
    total = 0.0
    for c in range(count):
        total += corners[c, k] - origin
    return total * (1 / count)


@inline
def project(axes: Axes, origin: Any, direction: Any, corners: Any, c: int) -> float:
    """The position of the corner c on a line."""
    position = 0.0
    for k in range(len(axes)):
        position += (corners[c, k] - origin[k]) * direction[k]
    return position


@inline
def clearance(radius2: float, distance: float, gap: float) -> float:
    """A simplex's clearance, given its squared radius, its centroid's distance and its own."""
    if radius2 == 0:  # a point
        return _HUGE
    return math.sqrt(max(distance * abs(distance), radius2 + gap * gap) / radius2)


@inline
def squared_distance(axes: Axes, points: Any, i: int, j: int) -> float:
    """|points[i] − points[j]|²."""
    square = 0.0
    for k in range(len(axes)):
        step = points[i, k] - points[j, k]
        square += step * step
    return square


@inline
def longest_edge(axes: Axes, corners: Any, dim: int) -> tuple[float, int, int]:
    """The squared length of a simplex's longest edge, and that edge's two corners."""
    longest, first, second = 0.0, 0, 0
    for j in range(dim + 1):
        for i in range(j):
            square = squared_distance(axes, corners, i, j)
            if square > longest:
                longest, first, second = square, i, j
    return longest, first, second
