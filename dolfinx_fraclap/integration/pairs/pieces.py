"""Pieces of a simplex: boxes in collapsed coordinates.

The cube [0, 1]^a maps onto the simplex v₀ … vₐ by x = (1 − t₀) v₀ + t₀ ((1 − t₁) v₁ + t₁ (…)).
Halving a box along its longest direction cuts a needle into slices, whose number grows like the
aspect ratio. Bisecting into simplices would make it grow like the aspect ratio to the power 1.6.

A *box* is an array (direction, lower or upper end). A *needle* is a simplex whose last edge is its
shortest, as (vertex, barycentric coordinate in the face that it is a part of).
"""

from typing import Any

from ...runtime.jit import inline, inner
from ...runtime.records import Axes, Record, record_type
from ...runtime.simd import WIDTH
from ..quadrature.rules import POINTS, Rules, get_rule, hat, weight
from .clearance import squared_distance
from .records import Simplex

LOWER, UPPER = range(2)

# What is known of one face while it is being cut.
CUT = record_type(
    points=POINTS,  # of the rule on the present piece
    needles=("f8", 2, 4, 4),
    shares=("f8", 2),  # of the face's measure, for each needle
    hull=("f8", 8, 3),  # the corners of the present piece. Bit m of their number is direction m.
    orders=("i8", 3),  # the number of its Gauss rule in each direction
)
Cut = Record


@inner
def split_into_needles(axes: Axes, face: Simplex, needles: Any, shares: Any) -> int:
    """Write a face as one or two needles, and return how many.

    A flat, obtuse triangle has no short edge, so it is cut along its altitude.
    """
    for i in range(4):
        for j in range(4):
            needles[0, i, j] = needles[1, i, j] = 0.0
    shortest, short_edge = 1e300, (0, 0)
    longest, long_edge = 0.0, (0, 0)
    for j in range(face.dim + 1):
        for i in range(j):
            square = squared_distance(axes, face.corners, i, j)
            if square < shortest:
                shortest, short_edge = square, (i, j)
            if square > longest:
                longest, long_edge = square, (i, j)

    if face.dim == 2:
        u, v = long_edge
        apex = 3 - u - v
        leg = squared_distance(axes, face.corners, u, apex)
        other_leg = squared_distance(axes, face.corners, v, apex)
        foot = (longest + leg - other_leg) / (2 * longest)  # of the altitude, from u to v
        altitude2 = leg - foot * foot * longest
        if altitude2 < shortest / 4 and 0 < foot < 1:
            needles[0, 0, u] = needles[1, 0, v] = 1.0
            needles[0, 1, u] = needles[1, 1, u] = 1 - foot
            needles[0, 1, v] = needles[1, 1, v] = foot
            needles[0, 2, apex] = needles[1, 2, apex] = 1.0
            shares[0], shares[1] = foot, 1 - foot
            return 2

    row = 0
    for i in range(face.dim + 1):
        if i != short_edge[0] and i != short_edge[1]:
            needles[0, row, i] = 1.0
            row += 1
    needles[0, row, short_edge[0]] = 1.0
    needles[0, face.dim, short_edge[1]] = 1.0
    shares[0] = 1.0
    return 1


@inline
def find_hull(axes: Axes, face: Simplex, needle: Any, box: Any, hull: Any) -> None:
    """Put the 2^dim corners of a piece in ``hull``."""
    for k in range(len(axes)):
        for m in range(face.dim, -1, -1):
            vertex = 0.0
            for i in range(len(axes) + 1):
                vertex += needle[m, i] * face.corners[i, k]
            if m == face.dim:
                hull[0, k] = vertex
                continue
            for c in range((1 << (face.dim - 1 - m)) - 1, -1, -1):
                step = hull[c, k] - vertex
                hull[2 * c, k] = vertex + box[m, LOWER] * step
                hull[2 * c + 1, k] = vertex + box[m, UPPER] * step


@inner
def make_rule(
    axes: Axes, rules: Rules, dim: int, needle: Any, box: Any, orders: Any, points: Record
) -> int:
    """Write to ``points`` the product of Gauss rules on a piece, and return how many it has."""
    hats, weights, count = points.barycentric, points.weight, 1
    for i in range(len(axes) + 1):
        hats[i, 0] = needle[dim, i]
    weights[0] = 1.0
    for m in range(dim - 1, -1, -1):  # a cone over the rule so far
        gauss = get_rule(rules, 1, orders[m])
        length = box[m, UPPER] - box[m, LOWER]
        for g in range(gauss.size - 1, -1, -1):  # backwards: the first copy is written in place
            t = box[m, LOWER] + length * hat(gauss, 1, g)
            w = (dim - m) * length * weight(gauss, g)
            for _ in range(dim - m - 1):
                w *= t
            for q in range(count):
                for i in range(len(axes) + 1):
                    hats[i, q + g * count] = (1 - t) * needle[m, i] + t * hats[i, q]
                weights[q + g * count] = w * weights[q]
        count *= gauss.size
    for q in range(count, count + WIDTH - 1):  # the padding
        for i in range(len(axes) + 1):
            hats[i, q] = hats[i, 0]
        weights[q] = 0.0
    return count
