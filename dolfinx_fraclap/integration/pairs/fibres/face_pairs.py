"""Two faces that do not touch, at a cost that in 2D grows like the logarithm of their closeness.

Faces that are too close for one rule each, or thin, are written as `bundles` of fibres, and the
positions along both are cut into `patches`. Each patch is a box with a rule for each direction
(`box_rules`), which is split if some direction has none.
"""

from typing import Any

import numpy as np

from ....runtime.jit import inline, inner, pasted
from ....runtime.jit.helpers import adding_entry
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import load, total
from ...quadrature.rules import NO_RULE, PairKind, Rules, best_rule
from ...radial.table import Curve, Table, curve_of, with_order
from ...simplices import Cells, Partners
from ..faces import Batch, Faces, add_moments, find_height
from ..kernel_sums import MAX_POINTS
from ..records import MOMENTS, SIMPLEX, Fault, Moments, NearField, Simplex, are_facets, clear
from .alignment import align, find_contact
from .box_rules import (
    DIRECTIONS,
    FIRST_SIGMA,
    LINES,
    LOWER,
    SECOND_SIGMA,
    UPPER,
    Lines,
    choose_line_rules,
    fill_line_rules,
)
from .box_sums import FIBRE_SUMS, add_box_moments
from .bundles import BUNDLE, NO_EDGE, Bundle, make_bundles
from .patches import MAX_PATCHES, cut_square, set_square

# Boxes this small a fraction of their faces, and still too close, touch to within round-off.
SMALLEST_PIECE = 2.0**-44
_MAX_DEPTH = 320  # more than 44 halvings in each of six directions
_MAX_BOXES = 30_000_000  # in 3D, two plates of length L at a distance δ take about (L / δ)²

_PARTS = record_type(first=BUNDLE, second=BUNDLE)
# The scratch space of `_integrate_fibres`.
_FIBRES = record_type(
    fibre_sums=FIBRE_SUMS,
    lines=LINES,
    first=_PARTS,
    second=_PARTS,
    moments=MOMENTS,  # of two bundles
    half_converted=("f8", 4, 4),
    patches=("f8", MAX_PATCHES, 2, 2, 2),
    stack=("f8", _MAX_DEPTH, DIRECTIONS, 2),  # the boxes that are still to do
)
# The scratch space of `integrate_close`.
CLOSE = record_type(fibres=_FIBRES, moments=MOMENTS, first=SIMPLEX, second=SIMPLEX)


@adding_entry
def integrate_close(
    batch: Batch, rules: Rules, table: Table, scratch: Record, field: NearField
) -> tuple[int, int]:
    """Add the faces that have no rule to ``field``. Returns a fault, and its pair's place."""
    cells, partners, pairs, faces = batch
    axes, moments = cells.axes, scratch.moments
    for own in faces:
        if own.rule[0] != NO_RULE:
            continue
        pair, simplices = pairs[own.pair], (scratch.first, scratch.second)
        _load(cells, partners, pair, own, simplices)
        for means in range(len(table.pieces) if own.shared else 1):
            curve = with_order(curve_of(table, np.intp(own.shared), means), pair.order)
            clear(axes, moments)
            fault = _integrate_fibres(
                axes, rules, curve, simplices, own.factor, scratch.fibres, moments
            )
            if fault != Fault.NONE:
                return fault.value, int(np.intp(own.pair))
            add_moments(cells, partners, pair, own, means, moments, 0, field)
    return Fault.NONE.value, 0


@inline
def _load(cells: Cells, partners: Partners, pair: Record, faces: Faces, simplices: Any) -> None:
    first, second = simplices
    first.dim, second.dim = faces.dim[0], faces.dim[1]
    origin = cells.corners[pair.cell, faces.corner[0, 0]]
    for row in range(len(cells.axes) + 1):
        i, j = faces.corner[0, row], faces.corner[1, row]
        first.height[row] = find_height(cells, partners, pair, i) if are_facets(partners) else 1.0
        for k in range(len(cells.axes)):
            first.corners[row, k] = cells.corners[pair.cell, i, k] - origin[k]
            second.corners[row, k] = partners.corners[pair.other, j, k] - origin[k]


@pasted
def _integrate_fibres(
    axes: Axes,
    rules: Rules,
    curve: Curve,
    faces: tuple[Simplex, Simplex],
    factor: float,
    scratch: Record,
    moments: Moments,
) -> Fault:
    """Add factor × the moments of two faces to the first lane of ``moments``."""
    contact = (NO_EDGE, NO_EDGE)
    if len(axes) == 2:
        contact = find_contact(faces)
    parts = scratch.first.first, scratch.first.second
    other_parts = scratch.second.first, scratch.second.second
    count, other_count = 1, 1
    for choice in range(4):  # of a part of each face
        i, j = choice & 1, choice >> 1
        if i >= count or j >= other_count:
            continue
        count = make_bundles(axes, faces[0], contact[0], parts)  # anew, since `align` turns them
        other_count = make_bundles(axes, faces[1], contact[1], other_parts)
        bundles = parts[i], other_parts[j]
        runs_along = align(axes, bundles) or contact[0] != NO_EDGE
        clear(axes, scratch.moments)
        fault = _integrate_bundles(axes, rules, curve, bundles, runs_along, scratch)
        if fault != Fault.NONE:
            return fault
        share = factor * bundles[0].share * bundles[1].share
        _convert(axes, bundles, share, scratch.moments, scratch.half_converted, moments)
    return Fault.NONE


@pasted
def _integrate_bundles(
    axes: Axes,
    rules: Rules,
    curve: Curve,
    bundles: tuple[Bundle, Bundle],
    runs_along: bool,
    scratch: Record,
) -> Fault:
    """Add the moments of two aligned bundles to scratch.moments, box by box, depth first."""
    stack, lines = scratch.stack, scratch.lines
    degrees = max(bundles[0].dim - 1, 0), max(bundles[1].dim - 1, 0)  # of their densities in t
    if runs_along:
        count = cut_square(axes, bundles, scratch.patches)
        both = degrees[0] + degrees[1]
        extra_points = (both + 2) // 2, (both + 1) // 2  # a patch's Jacobian is linear in u
    else:
        set_square(scratch.patches[0])
        count, extra_points = 1, ((degrees[0] + 1) // 2, (degrees[1] + 1) // 2)
    # A box with more points than two with a clearance of 2 in every direction is better split.
    ordinary = rules.count[1, best_rule(rules, PairKind.FIBRES, 1, 2.0)] + 2
    most_points = 2 * ordinary ** (2 + degrees[0] + degrees[1])

    boxes = 0
    for p in range(count):
        patch, top, whole = scratch.patches[p], 0, 0.0
        for m in range(DIRECTIONS):
            stack[0, m, LOWER], stack[0, m, UPPER] = 0.0, 1.0
        while top >= 0:
            box = stack[top]
            choose_line_rules(axes, rules, bundles, patch, box, extra_points, lines)
            boxes += 1
            if _is_affordable(lines, most_points):
                fill_line_rules(rules, box, lines)
                add_box_moments(
                    axes, curve, bundles, patch, lines, scratch.fibre_sums, scratch.moments
                )
                top -= 1
                continue
            m, fraction = _choose_split(lines)
            whole = max(whole, lines.length[m])
            if lines.length[m] <= SMALLEST_PIECE * whole or top + 1 == _MAX_DEPTH:
                return Fault.CONTACT
            if boxes > _MAX_BOXES:
                return Fault.TOO_CLOSE
            top += 1
            _split(box, m, fraction, lines.near_end[m], stack[top])
    return Fault.NONE


@inline
def _is_affordable(lines: Lines, most_points: int) -> bool:
    points = 1
    for m in range(DIRECTIONS):
        points *= lines.size[m]
    first = lines.size[FIRST_SIGMA] * lines.size[FIRST_SIGMA + 1]
    second = lines.size[SECOND_SIGMA] * lines.size[SECOND_SIGMA + 1]
    return 0 < points <= most_points and max(first, second) <= MAX_POINTS


@inline
def _choose_split(lines: Lines) -> tuple[int, float]:
    """The longest direction, and the fraction to cut off at its near end.

    If it is far longer than the others, only the part near the singularity needs more work.
    """
    longest, next_length = 0, 0.0
    for m in range(1, DIRECTIONS):
        next_length = max(next_length, min(lines.length[m], lines.length[longest]))
        if lines.length[m] > lines.length[longest]:
            longest = m
    fraction = 2 * max(next_length / lines.length[longest], lines.nearness[longest])
    return longest, fraction if 0 < fraction < 0.25 else 0.5


@inline
def _split(box: Any, m: int, fraction: float, near_end: int, near_part: Any) -> None:
    """Leave the far part in ``box``."""
    for other in range(DIRECTIONS):
        near_part[other, LOWER], near_part[other, UPPER] = box[other, LOWER], box[other, UPPER]
    cut = box[m, near_end] + fraction * (box[m, 1 - near_end] - box[m, near_end])
    box[m, near_end] = cut
    near_part[m, 1 - near_end] = cut


@inner
def _convert(
    axes: Axes, bundles: Any, factor: float, own: Moments, half: Any, moments: Moments
) -> None:
    """Add factor × the moments of two bundles to ``moments``, in the hat functions of the faces."""
    n = len(axes) + 1
    for part in range(3):
        source = (own.xx, own.xy, own.yy)[part]
        target = (moments.xx, moments.xy, moments.yy)[part]
        left, right = bundles[part // 2].hats, bundles[(part + 1) // 2].hats
        is_triangle = part != 1
        for a in range(n):
            for j in range(n):
                half[a, j] = 0.0
            for b in range(n):
                place = (min(a, b), max(a, b), 0) if is_triangle else (a, b, 0)
                value = factor * total(load(source, place))
                for j in range(n):
                    half[a, j] += value * right[b, j]
        for j in range(n):
            for i in range(j + 1 if is_triangle else n):
                for a in range(n):
                    target[i, j, 0] += left[a, i] * half[a, j]
