"""Find the direction in which two faces run along each other, and turn it into the first axis."""

import math
from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes
from ..clearance import dot, squared_distance, unit
from ..records import Simplex
from .bundles import NO_EDGE, Bundle, fibre_of, fibre_weights

# Two edges are in contact if they overlap by this many times their distance, and the tangent of
# their angle is below its inverse.
_CONTACT = 4.0
_NEEDLE = 3.0  # a bundle this many times as long as wide


@inner
def find_contact(faces: tuple[Simplex, Simplex]) -> tuple[tuple[int, int], tuple[int, int]]:
    """The edge of each face in the plane that lies close along one of the other, or NO_EDGE."""
    gap, side, edge = 0.0, -1, NO_EDGE  # of the edge that separates the faces best
    for own in range(2):
        face, other = faces[own], faces[1 - own]
        for j in range(face.dim + 1):
            for i in range(j):
                distance = _clearing(face, i, j, other)
                if distance > gap:
                    gap, side, edge = distance, own, (i, j)
    if side < 0 or faces[1 - side].dim == 0:
        return NO_EDGE, NO_EDGE

    face, other = faces[side], faces[1 - side]
    length = math.sqrt(squared_distance((0, 1), face.corners, edge[0], edge[1]))
    along, across, nearest = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0
    for c in range(other.dim + 1):
        x, y = _in_edge_frame(face, edge[0], edge[1], other, c)
        along = tuple_setitem(along, c, x / length)
        across = tuple_setitem(across, c, abs(y) / length)
        if across[c] < across[nearest]:
            nearest = c
    least_slope, partner = 1 / _CONTACT, -1
    for c in range(other.dim + 1):
        slope = (across[c] - across[nearest]) / abs(along[c] - along[nearest])
        if c != nearest and slope < least_slope:
            least_slope, partner = slope, c
    if partner < 0:
        return NO_EDGE, NO_EDGE
    begin = max(min(along[nearest], along[partner]), 0.0)
    end = min(max(along[nearest], along[partner]), length)
    if end - begin < _CONTACT * gap:
        return NO_EDGE, NO_EDGE
    return ((nearest, partner), edge) if side else (edge, (nearest, partner))


@inline
def _in_edge_frame(face: Simplex, i: int, j: int, other: Simplex, c: int) -> tuple[float, float]:
    """The other's corner c along the edge from i to j and to its left, times the edge's length."""
    ex, ey = face.corners[j, 0] - face.corners[i, 0], face.corners[j, 1] - face.corners[i, 1]
    x, y = other.corners[c, 0] - face.corners[i, 0], other.corners[c, 1] - face.corners[i, 1]
    return ex * x + ey * y, ex * y - ey * x


@inline
def _clearing(face: Simplex, i: int, j: int, other: Simplex) -> float:
    """How far the other face stays outside the line through an edge. Negative if it does not."""
    if face.dim == 2:
        outward = -math.copysign(1.0, _in_edge_frame(face, i, j, face, 3 - i - j)[1])
    else:
        outward = math.copysign(1.0, _in_edge_frame(face, i, j, other, 0)[1])
    least = math.inf
    for c in range(other.dim + 1):
        least = min(least, outward * _in_edge_frame(face, i, j, other, c)[1])
    return least / math.sqrt(squared_distance((0, 1), face.corners, i, j))


@inline
def guide_of(axes: Axes, bundle: Bundle) -> tuple[Any, Any]:
    """The start and the step of the fibre that stands for a bundle."""
    weights = fibre_weights(bundle, bundle.guide, bundle.guide)
    return fibre_of(axes, bundle.turned, bundle.starts, weights)


@inner
def align(axes: Axes, bundles: tuple[Bundle, Bundle]) -> bool:
    """Turn two bundles so that the longer guide is along the first axis. Says if that is a needle.

    In 3D the second axis follows that bundle's width, so that the third is normal to a plate.
    """
    step, other_step = guide_of(axes, bundles[0])[1], guide_of(axes, bundles[1])[1]
    longer = bundles[0]
    if dot(axes, other_step, other_step) > dot(axes, step, step):
        longer, step = bundles[1], other_step
    length2 = dot(axes, step, step)
    first = unit(step)

    width2, wide = 0.0, (0.0, 0.0, 0.0)  # the longest edge within a group
    for j in range(longer.dim + 1):
        for i in range(j):
            square = squared_distance(axes, longer.vertices, i, j)
            if (i < longer.starts) == (j < longer.starts) and square > width2:
                width2 = square
                for k in range(len(axes)):
                    wide = tuple_setitem(wide, k, longer.vertices[j, k] - longer.vertices[i, k])
    frame = _complete_frame(axes, first, wide)
    for bundle in bundles:
        for row in range(len(axes) + 1):
            vertex = (0.0, 0.0, 0.0)
            for k in range(len(axes)):
                vertex = tuple_setitem(vertex, k, bundle.vertices[row, k])
            for k in range(len(axes)):
                bundle.turned[row, k] = dot(axes, frame[k], vertex)
    return length2 > _NEEDLE**2 * width2


@inline
def _complete_frame(axes: Axes, first: Any, wide: Any) -> tuple[Any, Any, Any]:
    """Orthonormal axes, of which the first two span ``first`` and ``wide`` if they can."""
    if len(axes) < 3:
        return first, (-first[1], first[0], 0.0), (0.0, 0.0, 1.0)
    third = _cross(first, wide)
    if dot(axes, third, third) <= 1e-8 * dot(axes, wide, wide):  # parallel, or there is no width
        third = _cross(first, (1.0, 0.0, 0.0) if abs(first[0]) < 0.5 else (0.0, 1.0, 0.0))
    second = unit(_cross(third, first))
    return first, second, _cross(first, second)


@inline
def _cross(a: Any, b: Any) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
