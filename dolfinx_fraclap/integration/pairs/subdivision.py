"""Two faces that do not touch: one rule on each, or else bisection until rules are accurate."""

from typing import Any

from ...runtime.jit import inline, inner
from ...runtime.records import Axes, Record, record_type
from ..quadrature.rules import NO_RULE, PairKind, Rule, Rules, choose_rule, get_rule
from ..radial.table import Curve
from .clearance import choose_rules, clearance, project, separate, squared_distance, squared_radius
from .kernel_sums import SUMS, add_moments
from .pieces import CUT, LOWER, UPPER, Cut, find_hull, make_rule, split_into_needles
from .records import Fault, Moments, Simplex

# Pieces this small a fraction of their face, and still too close, touch to within round-off.
SMALLEST_PIECE = 2.0**-44
_MAX_DEPTH = 320  # more than 44 halvings in each of six directions
_MAX_BOXES = 30_000_000  # two parallel sides of length L at a distance δ take about 10 L / δ
_ACCURATE = (-1, -1)

# The scratch space of `integrate_faces`.
SUBDIVISION = record_type(
    sums=SUMS,
    first=CUT,
    second=CUT,
    stack=("f8", _MAX_DEPTH, 2, 3, 2),  # the pairs of boxes that are still to do
)


@inline
def integrate_faces(
    axes: Axes,
    rules: Rules,
    kind: PairKind,
    curve: Curve,
    faces: tuple[Simplex, Simplex],
    factor: float,
    scratch: Record,
    moments: Moments,
) -> Fault:
    """Add factor × the moments of two faces to ``moments``."""
    first, second = faces
    apart = separate(axes, first.corners, first.dim + 1, second.corners, second.dim + 1)
    radii2 = (
        squared_radius(axes, first.corners, first.dim + 1),
        squared_radius(axes, second.corners, second.dim + 1),
    )
    i, j = choose_rules(rules, kind, apart, (first.dim, second.dim), radii2)
    if i != NO_RULE and j != NO_RULE:
        chosen = get_rule(rules, first.dim, i), get_rule(rules, second.dim, j)
        add_moments(axes, curve, faces, chosen, factor, scratch.sums, moments)
        return Fault.NONE

    count = split_into_needles(axes, first, scratch.first.needles, scratch.first.shares)
    other_count = split_into_needles(axes, second, scratch.second.needles, scratch.second.shares)
    for i in range(count):
        for j in range(other_count):
            share = factor * scratch.first.shares[i] * scratch.second.shares[j]
            needles = scratch.first.needles[i], scratch.second.needles[j]
            fault = _bisect(axes, rules, kind, curve, faces, needles, share, scratch, moments)
            if fault != Fault.NONE:
                return fault
    return Fault.NONE


@inner
def _bisect(
    axes: Axes,
    rules: Rules,
    kind: PairKind,
    curve: Curve,
    faces: tuple[Simplex, Simplex],
    needles: tuple[Any, Any],
    factor: float,
    scratch: Record,
    moments: Moments,
) -> Fault:
    """Add the moments over a needle of each face, depth first."""
    stack, cuts = scratch.stack, (scratch.first, scratch.second)
    for side in range(2):
        for m in range(3):
            stack[0, side, m, LOWER], stack[0, side, m, UPPER] = 0.0, 1.0
    top = 0
    for _ in range(_MAX_BOXES):
        boxes = stack[top]
        for side in range(2):
            find_hull(axes, faces[side], needles[side], boxes[side], cuts[side].hull)
        side, m = _choose_orders(axes, rules, kind, faces, boxes, cuts)
        if (side, m) == _ACCURATE:
            size = _fill_rule(axes, rules, faces[0], needles[0], boxes[0], cuts[0])
            other_size = _fill_rule(axes, rules, faces[1], needles[1], boxes[1], cuts[1])
            chosen = Rule(cuts[0].points, 0, size), Rule(cuts[1].points, 0, other_size)
            add_moments(axes, curve, faces, chosen, factor, scratch.sums, moments)
            if top == 0:
                return Fault.NONE
            top -= 1
        elif boxes[side, m, UPPER] - boxes[side, m, LOWER] < SMALLEST_PIECE:
            return Fault.CONTACT
        else:
            top += 1
            _halve(boxes, side, m, stack[top])
    return Fault.TOO_CLOSE


@inline
def _fill_rule(axes: Axes, rules: Rules, face: Simplex, needle: Any, box: Any, cut: Cut) -> int:
    return make_rule(axes, rules, face.dim, needle, box, cut.orders, cut.points)


@inline
def _halve(boxes: Any, side: int, m: int, lower_half: Any) -> None:
    """Leave the upper half along one direction of one side in ``boxes``."""
    for other in range(2):
        for k in range(3):
            lower_half[other, k, LOWER] = boxes[other, k, LOWER]
            lower_half[other, k, UPPER] = boxes[other, k, UPPER]
    middle = (boxes[side, m, LOWER] + boxes[side, m, UPPER]) / 2
    boxes[side, m, LOWER] = middle
    lower_half[side, m, UPPER] = middle


@inner
def _choose_orders(
    axes: Axes,
    rules: Rules,
    kind: PairKind,
    faces: tuple[Simplex, Simplex],
    boxes: Any,
    cuts: tuple[Cut, Cut],
) -> tuple[int, int]:
    """From the cuts' hulls, fill their orders. Returns _ACCURATE, or (side, direction) to halve."""
    apart = separate(axes, cuts[0].hull, 1 << faces[0].dim, cuts[1].hull, 1 << faces[1].dim)
    longest, to_halve, accurate = -1.0, (0, 0), apart.gap > 0
    for side in range(2):
        hull, dim = cuts[side].hull, faces[side].dim
        for m in range(dim):
            length2, distance = 1e-300, 1e300  # of the hull's edges in this direction
            for c in range(1 << dim):
                if not c >> m & 1:
                    end = c + (1 << m)
                    length2 = max(length2, squared_distance(axes, hull, c, end))
                    middle = project(axes, apart.origin, apart.direction, hull, c) / 2
                    middle += project(axes, apart.origin, apart.direction, hull, end) / 2
                    distance = min(distance, middle - apart.front if side else apart.back - middle)
            order = choose_rule(rules, kind, 1, clearance(length2 / 4, distance, apart.gap))
            if order != NO_RULE and m < dim - 1 and boxes[side, m, LOWER] == 0:
                order += 1  # at the apex the Jacobian raises the degree
            accurate = accurate and order != NO_RULE and rules.count[1, order] > 0
            cuts[side].orders[m] = order
            if length2 > longest:
                longest, to_halve = length2, (side, m)
    return _ACCURATE if accurate else to_halve
