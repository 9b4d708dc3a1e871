"""A simplex as a bundle of *fibres*: segments that run along it.

Its vertices form two groups. A fibre goes from a point of the first group's hull, at t = 0, to one
of the second's, at t = 1. The other coordinates σ, one fewer than the simplex's dimension, say
which fibre it is. A thin cell's fibres run along its length, so that σ moves a point very little.

    vertices          first group     second group
    segment           1               1
    triangle          1               1 − σ₀, σ₀
    tetrahedron       1               1 − σ₀, σ₀ (1 − σ₁), σ₀ σ₁
    or, as a join     1 − σ₀, σ₀      1 − σ₁, σ₁

A vertex's hat function is its entry here, times 1 − t in the first group and t in the second.
"""

import math
from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record, record_type
from ..clearance import squared_distance
from ..records import Simplex

BUNDLE = record_type(
    vertices=("f8", 4, 3),
    turned=("f8", 4, 3),  # the same, in the axes that `alignment` chooses for the rules
    hats=("f8", 4, 4),  # (vertex, corner): the hat functions of the face there
    height=("f8", 4),  # at the vertices: see SIMPLEX
    dim=("i8",),
    starts=("i8",),  # how many vertices the first group has
    share=("f8",),  # of the face's measure
    guide=("f8",),  # the σ of the fibre that comes closest to the other face
)
Bundle = Record
NO_EDGE = (-1, -1)


@inner
def make_bundles(
    axes: Axes, face: Simplex, contact: tuple[int, int], bundles: tuple[Bundle, Bundle]
) -> int:
    """Write a face as one or two bundles, and return how many.

    If the face lies against the other along the edge ``contact``, that is made a fibre.
    """
    bundle = bundles[0]
    bundle.dim, bundle.starts = face.dim, 1
    bundle.share, bundle.guide = 1.0, 0.5
    order = (0, 1, 2, 3)
    if face.dim == 2:
        if _split_flat_triangle(axes, face, contact, bundles):
            return 2
        order = _order_triangle(axes, face, contact)
        if contact != NO_EDGE:
            bundle.guide = 0.0
    elif face.dim == 3:
        order, bundle.starts = _order_tetrahedron(axes, face)
    for row in range(len(axes) + 1):
        corner = order[min(row, face.dim)]  # spare rows repeat the last
        _set_vertex(axes, face, corner, corner, 0.0, bundle, row)
    return 1


@inner
def _set_vertex(
    axes: Axes, face: Simplex, i: int, j: int, fraction: float, bundle: Bundle, row: int
) -> None:
    """Put a vertex at that fraction of the way from the face's corner i to its corner j."""
    for k in range(len(axes)):
        step = face.corners[j, k] - face.corners[i, k]
        bundle.vertices[row, k] = bundle.turned[row, k] = face.corners[i, k] + fraction * step
    for corner in range(len(axes) + 1):
        bundle.hats[row, corner] = 0.0
    bundle.hats[row, i] += 1 - fraction
    bundle.hats[row, j] += fraction
    bundle.height[row] = (1 - fraction) * face.height[i] + fraction * face.height[j]


@inline
def _opposite_squares(axes: Axes, face: Simplex) -> tuple[float, float, float]:
    """The squared length of the edge opposite each corner of a triangle."""
    return (
        squared_distance(axes, face.corners, 1, 2),
        squared_distance(axes, face.corners, 2, 0),
        squared_distance(axes, face.corners, 0, 1),
    )


@inline
def _split_flat_triangle(
    axes: Axes, face: Simplex, contact: tuple[int, int], bundles: tuple[Bundle, Bundle]
) -> bool:
    """A flat, obtuse triangle has no short edge, so cut it along its altitude. Say if it is one."""
    squares = _opposite_squares(axes, face)
    top = 0
    for corner in range(1, 3):
        if squares[corner] > squares[top]:
            top = corner
    left, right = (top + 1) % 3, (top + 2) % 3
    foot = (squares[top] + squares[right] - squares[left]) / (2 * squares[top])  # from left
    altitude2 = squares[right] - foot * foot * squares[top]
    if not (altitude2 < min(squares[left], squares[right]) / 4 and 0 < foot < 1):
        return False
    for part in range(2):
        bundle = bundles[part]
        bundle.dim, bundle.starts = 2, 1
        bundle.share = 1 - foot if part else foot
        bundle.guide = 0.5 if contact == NO_EDGE else 1.0 * (top in contact)
        apex = right if part else left
        _set_vertex(axes, face, apex, apex, 0.0, bundle, 0)
        _set_vertex(axes, face, left, right, foot, bundle, 1)
        for row in range(2, len(axes) + 1):
            _set_vertex(axes, face, top, top, 0.0, bundle, row)
    return True


@inline
def _order_triangle(axes: Axes, face: Simplex, contact: tuple[int, int]) -> tuple[int, ...]:
    """The apex is opposite the shortest edge that is not the contact."""
    squares = _opposite_squares(axes, face)
    if contact != NO_EDGE:
        i, j = contact
        return (i, j, 3 - i - j, 3) if squares[i] < squares[j] else (j, i, 3 - i - j, 3)
    apex = 0
    for corner in range(1, 3):
        if squares[corner] < squares[apex]:
            apex = corner
    return apex, (apex + 1) % 3, (apex + 2) % 3, 3


@inline
def _order_tetrahedron(axes: Axes, face: Simplex) -> tuple[tuple[int, ...], int]:
    """The order of the corners, and the size of the first group. The last edge is the shortest."""
    shortest, p, q = math.inf, 0, 0
    for j in range(4):
        for i in range(j):
            square = squared_distance(axes, face.corners, i, j)
            if square < shortest:
                shortest, p, q = square, i, j
    first = 0 if p > 0 else 1 if q > 1 else 2
    second = 6 - p - q - first
    to_first = squared_distance(axes, face.corners, p, first)
    to_second = squared_distance(axes, face.corners, p, second)
    if to_second > to_first:  # the apex is the farther one
        first, second = second, first
    is_join = 4 * squared_distance(axes, face.corners, first, second) < min(to_first, to_second)
    return (first, second, p, q), 2 if is_join else 1


@inline
def fibre_weights(bundle: Bundle, sigma0: float, sigma1: float) -> tuple[float, ...]:
    """The vertices' entries in the table above."""
    if bundle.dim == 2:
        return 1.0, 1 - sigma0, sigma0, 0.0
    if bundle.dim < 2:
        return 1.0, 1.0 * bundle.dim, 0.0, 0.0
    if bundle.starts == 2:
        return 1 - sigma0, sigma0, 1 - sigma1, sigma1
    return 1.0, 1 - sigma0, sigma0 * (1 - sigma1), sigma0 * sigma1


@inline
def fibre_of(axes: Axes, vertices: Any, starts: int, weights: Any) -> tuple[Any, Any]:
    """A fibre's start, and the step from there to its end, given those fields of its bundle."""
    start, step = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for k in range(len(axes)):
        origin = vertices[0, k]
        begin, end = 0.0, 0.0
        for i in range(1, len(axes) + 1):
            term = weights[i] * (vertices[i, k] - origin)
            if i < starts:
                begin += term
            else:
                end += term
        start = tuple_setitem(start, k, origin + begin)
        step = tuple_setitem(step, k, end - begin)
    return start, step


@inline
def along_density(bundle: Bundle, t: Any) -> Any:
    """The density of t in the simplex, for a vector of t."""
    if bundle.dim == 2:
        return t * 2.0
    if bundle.dim < 2:
        return t * 0.0 + 1.0
    if bundle.starts == 2:
        return t * (1.0 - t) * 6.0
    return t * t * 3.0


@inline
def across_density(bundle: Bundle, sigma0: float) -> float:
    """The density of σ."""
    return 2 * sigma0 if bundle.dim == 3 and bundle.starts == 1 else 1.0
