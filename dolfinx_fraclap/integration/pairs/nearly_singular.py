"""Faces that each take one rule of their own: two faces in each lane.

They wait in a queue for their two rules, and are integrated when it fills a vector.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import inline, inner, pasted
from ...runtime.jit.helpers import adding_entry
from ...runtime.jit.records import Axes, Record, record_type
from ...runtime.jit.simd import WIDTH, Lanes, like, load, store, zero
from ..quadrature.rules import MAX_RULES, NO_RULE, Rules
from ..radial.precision import Units, unit_of_values
from ..radial.table import Curve, Table, curve_of
from ..simplices import Cells, Partners
from .faces import Batch, add_moments, find_height, load_corners
from .kernel_sums import HATS, place_points, sum_kernel, sums_type, weigh
from .records import MOMENTS, NearField, are_facets

_TINY = 1e-300  # in place of the height of a face in the facet's own plane
_QUEUES = 5, 4, MAX_RULES, MAX_RULES  # (shared vertices, first face's dimension, its rule, other's)


def nearly_singular_type(number: type[np.floating]) -> np.dtype:
    """The scratch space of `integrate_nearly_singular`."""
    return record_type(
        queues=("u4", *_QUEUES, WIDTH),  # of places in the list of faces
        waiting=("u1", *_QUEUES),
        corners=("f8", 2, 4, 3, WIDTH),  # see `load_corners`
        height=("f8", 4, WIDTH),  # see `find_height`
        factor=("f8", WIDTH),
        sums=sums_type(number),
        moments=MOMENTS,
    )


@adding_entry
def integrate_nearly_singular(
    batch: Batch,
    rules: Rules,
    points: NDArray[np.floating],
    table: Table,
    units: Units,
    scratch: Record,
    field: NearField,
) -> None:
    """Add the integrals over those faces that have rules to ``field``.

    The ``points`` of the rules and the ``table`` have the precision of the scratch space.
    """
    cells, partners, pairs, faces = batch
    for step in range(2 * len(faces)):
        own = faces[place_at(step, faces)]
        if own.rule[0] == NO_RULE:
            continue
        key = own.shared, own.dim[0], np.uint8(own.rule[0]), np.uint8(own.rule[1])
        queue, count = scratch.queues[key], take_turn(step, faces, key, scratch)
        if not count:
            continue

        for lane in range(WIDTH):
            _load(cells, partners, pairs, faces[queue[min(lane, count - 1)]], lane, scratch)
        first, second = points_of(rules, points, own, 0), points_of(rules, points, own, 1)
        place_points(cells.axes, first, scratch.corners[0], units.per_length, scratch.sums.x)
        place_points(cells.axes, second, scratch.corners[1], units.per_length, scratch.sums.y)
        for means in range(len(table.pieces) if own.shared else 1):
            curve = curve_of(table, np.intp(own.shared), means)
            _integrate(cells.axes, curve, units, first, second, are_facets(partners), scratch)
            for lane in range(count):
                each = faces[queue[lane]]
                pair = pairs[each.pair]
                add_moments(cells, partners, pair, each, means, scratch.moments, lane, field)


@inline
def place_at(step: int, faces: Any) -> Any:
    """The place of the faces whose turn it is. There are two rounds through the list."""
    return np.uintp(step if step < len(faces) else step - len(faces))


@inline
def take_turn(step: int, faces: Any, key: tuple[Any, ...], scratch: Record) -> int:
    """How many faces of one queue are now due. They no longer count as waiting.

    In the first round faces join their queue, which is due once it is full. In the second, any is.
    """
    count = int(np.intp(scratch.waiting[key]))
    if step < len(faces):
        scratch.queues[key][count] = step
        count += 1
    is_due = count == WIDTH or step >= len(faces)
    scratch.waiting[key] = 0 if is_due else count
    return count if is_due else 0


@pasted
def points_of(rules: Rules, points: Any, faces: Record, side: int) -> Any:
    """The ``points`` of the rule that one of two faces takes."""
    rule = faces.dim[side], faces.rule[side]
    return points[rules.start[rule] : rules.start[rule] + rules.count[rule]]


@inline
def _load(
    cells: Cells, partners: Partners, pairs: Any, faces: Record, lane: int, scratch: Record
) -> None:
    pair = pairs[faces.pair]
    load_corners(cells, partners, pair, faces, lane, scratch.corners)
    scratch.factor[lane], scratch.sums.order[lane] = faces.factor, pair.order
    for i in range(len(cells.axes) + 1 if are_facets(partners) else 0):
        scratch.height[i, lane] = find_height(cells, partners, pair, faces.corner[0, i])


@inner
def _integrate(
    axes: Axes,
    curve: Curve,
    units: Units,
    first: Any,
    second: Any,
    has_heights: bool,
    scratch: Record,
) -> None:
    """Set each lane of the moments to those of its faces, times their factor."""
    sums, moments = scratch.sums, scratch.moments
    sum_kernel(axes, curve, first, second, sums.y[:], sums)
    factor = load(scratch.factor, (0,)) * unit_of_values(units, curve, load(sums.order, (0,)))
    if has_heights:
        weigh(axes, first, sums.over_y, factor * _apply_heights(axes, first, scratch), moments.xx)
        return
    weigh(axes, first, sums.over_y, factor, moments.xx)
    weigh(axes, second, sums.over_x, factor, moments.yy)
    for i in range(len(axes) + 1):
        for j in range(len(axes) + 1):
            store(moments.xy, (i, j, 0), load(sums.xy, (i, j, 0)) * factor)


@inline
def _apply_heights(axes: Axes, points: Any, scratch: Record) -> Lanes:
    """Multiply over_y by the height at each point over the greatest, and return that."""
    greatest, over_y = zero() + _TINY, scratch.sums.over_y
    for i in range(len(axes) + 1):
        height = load(scratch.height, (i, 0))
        greatest = max(greatest, max(height, 0.0 - height))
    inverse = 1.0 / greatest
    for q in range(len(points)):
        height = zero()
        for i in range(len(axes) + 1):
            height = height + load(scratch.height, (i, 0)) * points[q, HATS, i]
        store(over_y, (q, 0), load(over_y, (q, 0)) * like(over_y, height * inverse))
    return greatest
