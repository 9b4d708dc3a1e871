"""Vectors and distances, and how far apart two convex sets are, relative to their sizes.

Distances are taken along the line between the two centroids, which bounds them from below.
`quadrature.calibration` defines the clearance.
"""

import math
from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from ...runtime.jit import inline
from ...runtime.jit.records import Axes

_TINY = 1e-300  # keeps a division finite
_HUGE = 1e300


@inline
def dot(axes: Axes, a: Any, b: Any) -> Any:
    """The scalar product of two vectors, whose entries may be numbers or lanes."""
    product = a[0] * b[0]
    for k in range(1, len(axes)):
        product = product + a[k] * b[k]
    return product


@inline
def unit(a: Any) -> tuple[float, float, float]:
    """The direction of a vector with three entries, or 0."""
    scale = 1 / math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2] + _TINY)
    return a[0] * scale, a[1] * scale, a[2] * scale


@inline
def gap_between(axes: Axes, first: Any, count: int, second: Any, other_count: int) -> float:
    """The gap between two convex hulls, of that many rows of (corner, axis). It may be 0."""
    line = (0.0, 0.0, 0.0)
    for k in range(len(axes)):
        step = _mean(second, other_count, k, first[0, k]) - _mean(first, count, k, first[0, k])
        line = tuple_setitem(line, k, step)
    direction, front, back = unit(line), 0.0, _HUGE  # where the first ends, and the second begins
    for c in range(count):
        front = max(front, _project(axes, first[0], direction, first, c))
    for c in range(other_count):
        back = min(back, _project(axes, first[0], direction, second, c))
    return max(back - front, 0.0)


@inline
def farthest_squared(axes: Axes, first: Any, count: int, second: Any, other_count: int) -> float:
    """The greatest squared distance between two sets of corners. Their order does not round it."""
    farthest2 = 0.0
    for j in range(other_count):
        for i in range(count):
            square = 0.0
            for k in range(len(axes)):
                square += (first[i, k] - second[j, k]) ** 2
            farthest2 = max(farthest2, square)
    return farthest2


@inline
def _mean(corners: Any, count: int, k: int, origin: float) -> float:
    total = 0.0
    for c in range(count):
        total += corners[c, k] - origin
    return total * (1 / count)


@inline
def _project(axes: Axes, origin: Any, direction: Any, corners: Any, c: int) -> float:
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
