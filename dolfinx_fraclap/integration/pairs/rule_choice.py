"""The rule for each of two faces, from their clearance. Each lane has its own two faces.

Distances are taken along a direction, which bounds them from below. The first direction joins the
centroids. For close faces, steps of Gilbert's algorithm turn it toward their shortest connection.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from ...runtime.arrays import Indices
from ...runtime.jit import entry, inline
from ...runtime.jit.records import Axes, Record, record_type
from ...runtime.jit.simd import WIDTH, Lanes, load, positive_lanes, root, store, zero
from ..quadrature.rules import NO_RULE, PairKind, Rules, choose_rule
from .clearance import dot
from .faces import Batch, load_corners
from .records import are_facets

_TINY = 1e-300  # keeps a division finite
_STEPS = 3  # of Gilbert's algorithm: they leave the gaps of a mesh about 4% short

# The scratch space of `choose_rules`.
RULE_CHOICE = record_type(
    corners=("f8", 2, 4, 3, WIDTH),  # see `load_corners`
    dim=("f8", 2, WIDTH),
    clearance=("f8", 2, WIDTH),
)


class _Hull(NamedTuple):
    """A face in each lane."""

    centroid: tuple[Lanes, Lanes, Lanes]
    radius2: Lanes


@entry
def choose_rules(batch: Batch, rules: Rules, most_values: Indices, scratch: Record) -> None:
    """Write the rules of a batch's faces. The first is NO_RULE where there are none.

    That is also so where they would take more than the ``most_values`` of the kernel that either
    cell allows.
    """
    cells, partners, pairs, faces = batch
    for start in range(0, len(faces), WIDTH):
        some = faces[start : start + WIDTH]
        for lane in range(len(some)):
            own = some[lane]
            load_corners(cells, partners, pairs[own.pair], own, lane, scratch.corners)
            scratch.dim[0, lane], scratch.dim[1, lane] = own.dim[0], own.dim[1]
        find_clearances(cells.axes, scratch)

        for lane in range(len(some)):
            own = some[lane]
            kind = int(np.intp(own.shared))
            if are_facets(partners):
                kind = kind + 1 if kind else PairKind.EXTERIOR.value
            a, b = np.intp(own.dim[0]), np.intp(own.dim[1])
            cell, other = np.uintp(pairs[own.pair].cell), np.uintp(pairs[own.pair].other)
            radius, other_radius = cells.radius[cell], partners.radius[other]
            is_large = (
                radius > rules.size_jump * other_radius,
                other_radius > rules.size_jump * radius,
            )
            i = choose_rule(rules, is_large[0], kind, a, scratch.clearance[0, lane])
            j = choose_rule(rules, is_large[1], kind, b, scratch.clearance[1, lane])
            most = most_values[cell]
            if not are_facets(partners):
                most = min(most, most_values[other])
            if j == NO_RULE or rules.count[a, i] * rules.count[b, j] > most:
                i = NO_RULE
            own.rule[0], own.rule[1] = i, j


@inline
def find_clearances(axes: Axes, scratch: Record) -> tuple[Lanes, Lanes]:
    """Write the clearances of the faces. Returns their gap and the greater radius."""
    first, second = scratch.corners[0], scratch.corners[1]
    hull = _measure(axes, first, load(scratch.dim, (0, 0)))
    other_hull = _measure(axes, second, load(scratch.dim, (1, 0)))
    line = _difference(other_hull.centroid, hull.centroid)
    gap, to_second, to_first = zero(), zero(), zero()  # the last two are from the centroids
    for _ in range(_STEPS + 1):
        per_length = 1.0 / root(dot(axes, line, line) + _TINY)
        front, foremost = _support(axes, first, line, 1.0)
        back, hindmost = _support(axes, second, line, -1.0)
        gap = max(gap, (back - front) * per_length)
        to_second = max(to_second, (back - dot(axes, hull.centroid, line)) * per_length)
        to_first = max(to_first, (dot(axes, other_hull.centroid, line) - front) * per_length)

        is_close = max(hull.radius2, other_hull.radius2) >= gap * gap
        if not positive_lanes(is_close):
            break
        step = _difference(line, _difference(hindmost, foremost))
        fraction = dot(axes, line, step) / (dot(axes, step, step) + _TINY)
        fraction = min(max(fraction, 0.0), 1.0) * is_close
        line = _difference(line, (step[0] * fraction, step[1] * fraction, step[2] * fraction))

    for side, radius2, distance in (
        (0, hull.radius2, to_second),
        (1, other_hull.radius2, to_first),
    ):
        square = max(distance * distance, radius2 + gap * gap) / max(radius2, _TINY)
        store(scratch.clearance, (side, 0), root(square))
    return gap, root(max(hull.radius2, other_hull.radius2))


@inline
def _measure(axes: Axes, corners: Any, dim: Lanes) -> _Hull:
    centroid, share = (zero(), zero(), zero()), 1.0 / (dim + 1.0)
    for i in range(len(axes) + 1):
        weight = (dim >= i) * share
        for k in range(len(axes)):
            centroid = tuple_setitem(centroid, k, centroid[k] + load(corners, (i, k, 0)) * weight)
    radius2 = zero()
    for i in range(len(axes) + 1):
        spoke = _difference(_corner(corners, i), centroid)
        radius2 = max(radius2, dot(axes, spoke, spoke))
    return _Hull(centroid, radius2)


@inline
def _support(axes: Axes, corners: Any, line: Any, sign: float) -> tuple[Lanes, Any]:
    """The corner that lies furthest along sign × line, and before it its product with the line."""
    furthest, point = zero() - math.inf, (zero(), zero(), zero())
    for i in range(len(axes) + 1):
        corner = _corner(corners, i)
        position = dot(axes, corner, line) * sign
        is_further = position >= furthest
        furthest = max(furthest, position)
        for k in range(len(axes)):
            point = tuple_setitem(point, k, point[k] + is_further * (corner[k] - point[k]))
    return furthest * sign, point


@inline
def _corner(corners: Any, i: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(corners, (i, 0, 0)), load(corners, (i, 1, 0)), load(corners, (i, 2, 0))


@inline
def _difference(a: Any, b: Any) -> tuple[Lanes, Lanes, Lanes]:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]
