"""The sum over each side of one cell with each side of another. A side is a facet or a fibre."""

from typing import NamedTuple

import numpy as np

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record
from ....runtime.jit.simd import accumulate, load, store, zero
from ...quadrature.rules import get_rule, hat
from ...simplices import Beside
from ..records import Fault
from .contact import add_shared_facet
from .listing import Lists, Setup
from .panels import gauss_number
from .plan import Fan, create_task
from .records import count_moments
from .sides import Outlines, add_heights, load_facet, load_fibre
from .sums import add_moments, unit_vector
from .touching import integrate_sides


class CutCell(NamedTuple):
    """One of the two cells of a cut pair."""

    cell: int
    fan: Fan
    first: int  # of its facets that take part
    stop: int


Parts = tuple[CutCell, CutCell]


@inline
def sum_facets(
    setup: Setup, parts: Parts, plan: Record, bond: int, lists: Lists, scratch: Record
) -> Fault:
    """Add to scratch.sums the terms of two cells without fibres, for one ``bond``."""
    axes, outlines, sums, steps = setup.cells.axes, setup.outlines, scratch.sums, zero()
    first, second = parts
    for j in range(second.first, second.stop):
        other_sign = _sign(axes, outlines, second, j) * _inward(setup)
        for i in range(len(axes) + 1):
            own = lists.facet_pairs[plan.places[i, np.uintp(j)]]
            factor, moments = (
                _sign(axes, outlines, first, i) * other_sign,
                lists.moments[np.uintp(bond), own.start :],
            )
            if own.done <= bond:
                if _add_if_shared(setup, parts, (i, j), scratch):
                    continue
                fault = _integrate(setup, parts, (i, j), np.intp(own.skipped), scratch.touching)
                if fault != Fault.NONE:
                    return fault
                for place in range(count_moments(axes, own.skipped)):
                    moments[place] = scratch.touching.moments[place]
                own.done = bond + 1
            steps = steps + load(moments, (0,)) * factor
            if own.skipped < 2:
                _spread_facet(axes, outlines, first, i, 0, sums)
                _spread_facet(axes, outlines, second, j, 1, sums)
                add_moments(axes, moments, own.skipped, factor, sums)
    accumulate(sums.steps, (0,), steps)
    return Fault.NONE


@inner
def sum_fibres(setup: Setup, parts: Parts, scratch: Record) -> Fault:
    """Add to scratch.sums the terms of two cells that do not touch, of which one has fibres."""
    axes, (first, second) = setup.cells.axes, parts
    for i in range(*_list_sides(setup, first)):
        sign = _spread_side(setup, first, i, 0, scratch.sums)
        for j in range(*_list_sides(setup, second)):
            factor = sign * _spread_side(setup, second, j, 1, scratch.sums)
            fault = _integrate(setup, parts, (i, j), 0, scratch.touching)
            if fault != Fault.NONE:
                return fault
            accumulate(scratch.sums.steps, (0,), load(scratch.touching.moments, (0,)) * factor)
            add_moments(axes, scratch.touching.moments, 0, factor, scratch.sums)
    return Fault.NONE


@inline
def _sign(axes: Axes, outlines: Outlines, part: CutCell, number: int) -> float:
    """The sign that turns the normal of a facet's original into the cell's outward one."""
    facet = part.cell * (len(axes) + 1) + number
    return 2.0 * (outlines.facets[np.uintp(facet)].original == facet) - 1.0


@inline
def _inward(setup: Setup) -> float:
    """The formula has the second cell's inward normal. The exterior's is our outward one."""
    return 1.0 if setup.is_exterior else -1.0


@inline
def _list_sides(setup: Setup, part: CutCell) -> tuple[int, int]:
    """The range of a cell's fibres, or of its facets."""
    dim = len(setup.cells.axes) - 1
    if part.fan.points:
        return 0, setup.rules.count[dim, gauss_number(dim, part.fan.points)]
    return part.first, part.stop


@inline
def _spread_facet(
    axes: Axes, outlines: Outlines, part: CutCell, number: int, side: int, sums: Record
) -> None:
    corners = outlines.facets[np.uintp(part.cell * (len(axes) + 1) + number)].corner
    store(sums.spread, (side, 1, 0), 0.0)  # since a point has one corner
    for i in range(len(axes)):
        store(sums.spread, (side, i, 0), unit_vector(axes, side, corners[i]))


@inner
def _spread_side(setup: Setup, part: CutCell, number: int, side: int, sums: Record) -> float:
    """Write sums.spread for a facet or a fibre, and return its sign in the formula."""
    axes, d, fan = setup.cells.axes, len(setup.cells.axes), part.fan
    if not fan.points:
        _spread_facet(axes, setup.outlines, part, number, side, sums)
        return _sign(axes, setup.outlines, part, number) * (_inward(setup) if side else 1.0)
    rule, end = get_rule(setup.rules, d - 1, gauss_number(d - 1, fan.points)), zero()
    for i in range(d):
        end = end + unit_vector(axes, side, (fan.apex + 1 + i) % (d + 1)) * hat(rule, i, number)
    store(sums.spread, (side, 0, 0), unit_vector(axes, side, fan.apex))
    store(sums.spread, (side, 1, 0), end)
    store(sums.spread, (side, 2, 0), 0.0)
    return 1.0


@inner
def _add_if_shared(setup: Setup, parts: Parts, numbers: tuple[int, int], scratch: Record) -> bool:
    """Add the term of two facets if they are one and the same. Says whether they are."""
    cells, outlines, _, tails, _, is_exterior, _, has_means = setup
    d, (first, second) = len(cells.axes), parts
    facet = outlines.facets[first.cell * (d + 1) + numbers[0]]
    other_facet = outlines.facets[second.cell * (d + 1) + numbers[1]]
    count = 0
    for i in range(d):
        scratch.corners[0, i] = facet.corner[i]
        for j in range(d):
            if facet.labels[i] == other_facet.labels[j]:
                count, scratch.corners[1, i] = count + 1, other_facet.corner[j]
    if count < d:
        return False
    is_itself = first.cell == second.cell and not is_exterior
    origin, sides = cells.corners[first.cell, 0], scratch.touching.sides
    load_facet(cells.axes, facet, origin, 1 / tails.horizon, 0, sides)
    add_shared_facet(cells.axes, tails, has_means, -1.0 if is_itself else 1.0, scratch)
    return True


@inner
def _integrate(
    setup: Setup, parts: Parts, numbers: tuple[int, int], skipped: int, scratch: Record
) -> Fault:
    """Write scratch.moments for two sides, along lines that end at the horizon."""
    cells, outlines, rules, tails, limits, _, _, has_means = setup
    axes, d, scale, sides = cells.axes, len(cells.axes), 1 / tails.horizon, scratch.sides
    origin = outlines.facets[
        parts[0].cell * (d + 1) + numbers[0] * (not parts[0].fan.points)
    ].points[0]
    first, second = 0.0, 0.0  # their thicknesses
    for side in range(2):
        cell, fan, thickness = parts[side].cell, parts[side].fan, 0.0
        if fan.points:
            rule = get_rule(rules, d - 1, gauss_number(d - 1, fan.points))
            load_fibre(cells, cell, fan.apex, rule, numbers[side], origin, scale, side, sides)
        else:
            facet = outlines.facets[outlines.facets[cell * (d + 1) + numbers[side]].original]
            load_facet(axes, facet, origin, scale, side, sides)
            thickness = facet.beside[Beside.THICKNESS.value] * scale
        first, second = second, thickness
    add_heights(axes, sides)
    task = create_task(first, second, skipped)
    return integrate_sides(axes, rules, tails.table, task, limits, has_means, scratch)
