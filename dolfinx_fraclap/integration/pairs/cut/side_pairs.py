"""The sum over each side of one cell with each side of another. A side is a facet or a fibre."""

from typing import Any, NamedTuple

import numpy as np

from ....runtime.arrays import Indices, Mask, Reals
from ....runtime.jit import inline, inner, pasted
from ....runtime.jit.records import Axes, Record
from ...integral import Integrand
from ...quadrature.rules import Rules, get_rule
from ...radial.tails import Tails
from ...simplices import Cells
from ..records import Fault
from ..singular import find_shared
from .contact import add_shared_facet
from .panels import gauss_number
from .plan import Fan, create_task
from .records import Limits
from .sides import Outlines, add_heights, load_facet, load_fibre
from .sums import SPARE, SUMS, add_moments, share_fibre_end
from .touching import integrate_sides

_STRIDE = 181  # between the slots of two facets. A leaf's facets have about as many numbers.


class Setup(NamedTuple):
    """What is the same for all pairs of one list."""

    cells: Cells
    outlines: Outlines
    rules: Rules
    tails: Tails
    limits: Limits
    integrand: Integrand
    has_means: bool


class RecentPairs(NamedTuple):
    """The moments of recent pairs of facets, each of which serves up to four pairs of cells."""

    facets: Indices  # (slot, 2), or −1
    moments: Reals  # (slot, moment)
    is_zero: Mask  # (slot,), as for facets beyond each other's horizon


def create_memo(dim: int) -> RecentPairs:
    """An empty memo, with room for the facets of a leaf against those of a few dozen cells."""
    slots, entries = 2 ** (9 + 2 * dim), dim + 2 * max(dim, 2)
    moments = np.empty((slots, entries * (entries + 1) // 2))
    return RecentPairs(np.full((slots, 2), -1), moments, np.empty(slots, np.bool_))


class CutCell(NamedTuple):
    """One of the two cells of a cut pair."""

    cell: int
    fan: Fan
    first: int  # of its facets or fibres that take part
    stop: int


@inline
def whole_cell(axes: Axes, rules: Rules, cell: int, fan: Fan) -> CutCell:
    """A cell with all its facets, or with all the fibres of its ``fan``."""
    d = len(axes)
    count = rules.count[d - 1, gauss_number(d - 1, fan.points)] if fan.points else d + 1
    return CutCell(cell, fan, 0, count)


@pasted
def sum_sides(
    setup: Setup, parts: tuple[CutCell, CutCell], memo: RecentPairs, scratch: Record
) -> Fault:
    """Set scratch.sums to the sum over all pairs of sides."""
    cells, outlines, rules, tails, limits, integrand, has_means = setup
    axes, d, scale = cells.axes, len(cells.axes), 1 / tails.horizon
    first, second = parts
    is_exterior = integrand == Integrand.EXTERIOR
    for u in range(SUMS):
        for v in range(SUMS):
            scratch.sums[u, v] = 0.0
    shared = find_shared(axes, cells.labels[first.cell], cells.labels[second.cell]).number
    if shared == d + 1 and first.cell != second.cell:
        return Fault.CONTACT
    for i in range(first.first, first.stop):
        facet, sign = _describe(axes, outlines, first, i, scratch.corners[0])
        for j in range(second.first, second.stop):
            other_facet, other_sign = _describe(axes, outlines, second, j, scratch.corners[1])
            if shared >= d and _is_same_facet(cells, parts, scratch.corners):
                is_itself = first.cell == second.cell and not is_exterior
                own, origin = first.cell * (d + 1) + i, cells.corners[first.cell, 0]
                load_facet(cells, outlines, own, origin, scale, 0, scratch.touching.sides)
                add_shared_facet(axes, tails, has_means, -1.0 if is_itself else 1.0, scratch)
                continue

            slot = np.uintp((facet + _STRIDE * other_facet) & (len(memo.facets) - 1))
            is_known = memo.facets[slot, 0] == facet and memo.facets[slot, 1] == other_facet
            has_fibre = facet < 0 or other_facet < 0
            if has_fibre or not is_known:
                memo.facets[slot, 0], memo.facets[slot, 1] = facet, other_facet
                task, moments = _load_sides(setup, parts, (i, j), scratch), memo.moments[slot]
                fault = integrate_sides(
                    axes, rules, tails.table, task, limits, has_means, scratch.touching, moments
                )
                if fault != Fault.NONE:
                    return fault
                memo.is_zero[slot] = _is_zero(moments)
            if memo.is_zero[slot]:
                continue
            # The formula has the second cell's inward normal. The exterior's is our outward one.
            inward = 1.0 if is_exterior or other_facet < 0 else -1.0
            factor = sign * other_sign * inward
            add_moments(axes, memo.moments[slot], scratch.corners, factor, scratch.sums)
            for side in range(2 if has_fibre else 0):
                fan = parts[side].fan
                if fan.points:
                    rule = get_rule(rules, d - 1, gauss_number(d - 1, fan.points))
                    share_fibre_end(axes, side, fan.apex, rule, j if side else i, scratch.sums)
    return Fault.NONE


@inline
def _is_zero(moments: Any) -> bool:
    for moment in moments:  # noqa: SIM110  # numba has no generators
        if moment != 0:
            return False
    return True


@inline
def _describe(
    axes: Axes, outlines: Outlines, part: CutCell, number: int, corners: Any
) -> tuple[int, float]:
    """Write a side's ``corners``. Returns its original, or −1, and its normal's sign."""
    corners[1] = SPARE
    if part.fan.points:
        corners[0] = part.fan.apex
        return -1, 1.0
    facet = np.uintp(part.cell * (len(axes) + 1) + number)
    for i in range(len(axes)):
        corners[i] = outlines.corner[facet, i]
    original = outlines.original[facet]
    return original, 1.0 if np.uintp(original) == facet else -1.0


@inner
def _is_same_facet(cells: Cells, parts: tuple[CutCell, CutCell], corners: Any) -> bool:
    """Whether two facets are one. If so, the second's ``corners`` are put in the first's order."""
    labels, other_labels = cells.labels[parts[0].cell], cells.labels[parts[1].cell]
    d, count, matches = len(cells.axes), 0, 0
    for i in range(d):
        for j in range(d):
            if labels[corners[0, i]] == other_labels[corners[1, j]]:
                count, matches = count + 1, matches | corners[1, j] << (2 * i)
    for i in range(d if count == d else 0):
        corners[1, i] = matches >> (2 * i) & 3
    return count == d


@inline
def _load_sides(
    setup: Setup, parts: tuple[CutCell, CutCell], numbers: tuple[int, int], scratch: Record
) -> Any:
    """Load two sides, and return their task."""
    cells, outlines, rules, tails, _, _, _ = setup
    d, scale, sides = len(cells.axes), 1 / tails.horizon, scratch.touching.sides
    origin = cells.corners[parts[0].cell, scratch.corners[0, 0]]  # the same from either cell
    first, second = 0.0, 0.0  # their thicknesses
    for side in range(2):
        cell, fan, thickness = parts[side].cell, parts[side].fan, 0.0
        if fan.points:
            rule = get_rule(rules, d - 1, gauss_number(d - 1, fan.points))
            load_fibre(cells, cell, fan.apex, rule, numbers[side], origin, scale, side, sides)
        else:
            facet = outlines.original[cell * (d + 1) + numbers[side]]
            load_facet(cells, outlines, facet, origin, scale, side, sides)
            thickness = outlines.thinner[facet] * scale
        first, second = second, thickness
    add_heights(cells.axes, sides)
    return create_task(first, second)
