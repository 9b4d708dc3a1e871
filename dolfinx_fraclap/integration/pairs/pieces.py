"""Pieces of a simplex: boxes in collapsed coordinates.

The cube [0, 1]^a maps onto the simplex v₀ … vₐ by x = (1 − t₀) v₀ + t₀ ((1 − t₁) v₁ + t₁ (…)).
Halving a box along its longest direction cuts a needle into slices, whose number grows like the
aspect ratio. Bisecting into simplices would make it grow like the aspect ratio to the power 1.6.
"""

from typing import Any

from ...runtime.jit import inline, inner
from ...runtime.simd import WIDTH
from ..quadrature.rules import MAX_POINTS, WEIGHT, Axes, Work


@inline
def square_distance(axes: Axes, points: Any, i: int, j: int) -> float:
    """|points[i] − points[j]|²."""
    square = 0.0
    for k in range(len(axes)):
        square += (points[i, k] - points[j, k]) * (points[i, k] - points[j, k])
    return square


@inner
def split_into_needles(axes: Axes, work: Work, side: int, a: int) -> int:
    """Write a face as one or two parts whose last edge is their shortest. Returns how many.

    A flat, obtuse triangle has no short edge, so it is cut along its altitude.
    """
    face, part = work.face[side], work.part[side]
    for i in range(4):
        for j in range(4):
            part[0, i, j] = part[1, i, j] = 0.0
    work.share[side, 0] = 1.0
    shortest, longest, p, q, u, v = 1e300, 0.0, 0, 0, 0, 0
    for j in range(a + 1):
        for i in range(j):
            square = square_distance(axes, face, i, j)
            if square < shortest:
                shortest, p, q = square, i, j
            if square > longest:
                longest, u, v = square, i, j
    if a == 2:
        apex = 3 - u - v
        leg = square_distance(axes, face, u, apex)
        foot = (longest + leg - square_distance(axes, face, v, apex)) / (2 * longest)
        if leg - foot * foot * longest < shortest / 4 and 0 < foot < 1:
            part[0, 0, u] = part[1, 0, v] = part[0, 2, apex] = part[1, 2, apex] = 1.0
            part[0, 1, u] = part[1, 1, u] = 1 - foot
            part[0, 1, v] = part[1, 1, v] = foot
            work.share[side, 0], work.share[side, 1] = foot, 1 - foot
            return 2
    row = 0
    for i in range(a + 1):
        if i != p and i != q:
            part[0, row, i] = 1.0
            row += 1
    part[0, row, p] = part[0, a, q] = 1.0
    return 1


@inline
def find_hull(axes: Axes, work: Work, side: int, a: int, part: Any, box: Any) -> None:
    """Put the 2^a corners of a piece in work.hull. Bit m of a corner's number is direction m."""
    hull = work.hull[side]
    for k in range(len(axes)):
        for m in range(a, -1, -1):
            vertex = 0.0
            for i in range(len(axes) + 1):
                vertex += part[m, i] * work.face[side, i, k]
            if m == a:
                hull[0, k] = vertex
                continue
            for c in range((1 << (a - 1 - m)) - 1, -1, -1):
                step = hull[c, k] - vertex
                hull[2 * c, k] = vertex + box[m, 0] * step
                hull[2 * c + 1, k] = vertex + box[m, 1] * step


@inner
def make_rule(axes: Axes, work: Work, side: int, a: int, part: Any, box: Any) -> tuple[int, int]:
    """The product of the Gauss rules work.order on a piece, as (first column, points)."""
    rule, start, count = work.rule, side * MAX_POINTS, 1
    for i in range(len(axes) + 1):
        rule[i, start] = part[a, i]
    rule[WEIGHT, start] = 1.0
    for m in range(a - 1, -1, -1):
        gauss, size = work.start[1, work.order[side, m]], work.count[1, work.order[side, m]]
        length = box[m, 1] - box[m, 0]
        for g in range(size - 1, -1, -1):  # backwards, since the first copy is written in place
            t = box[m, 0] + length * rule[1, gauss + g]
            w = (a - m) * length * rule[WEIGHT, gauss + g]
            for _ in range(a - m - 1):
                w *= t
            for q in range(start, start + count):
                for i in range(len(axes) + 1):
                    rule[i, q + g * count] = (1 - t) * part[m, i] + t * rule[i, q]
                rule[WEIGHT, q + g * count] = w * rule[WEIGHT, q]
        count *= size
    for q in range(start + count, start + count + WIDTH - 1):
        for i in range(len(axes) + 1):
            rule[i, q] = rule[i, start]
        rule[WEIGHT, q] = 0.0
    return start, count
