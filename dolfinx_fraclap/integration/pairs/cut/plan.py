"""Whether each cell of a pair is integrated over its facets or along fibres, and how many."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....runtime.jit import inline, inner
from ...simplices import Beside, Cells
from ..clearance import gap_between
from .records import Limits, Task, amplification
from .sides import Outlines, choose_apex

_MOST_FIBRES = 10  # a direction
_ACROSS_ERROR = 0.1  # about that of one point across the fibres, for a cell as wide as its partner


class Fan(NamedTuple):
    """The fibres of a cell."""

    apex: int
    points: int  # in each direction across them, or 0 if the facets are used


@inline
def create_task(first: float, second: float, skipped: int) -> Task:
    """The task for cells of these thicknesses. That of one which has fibres is given as 0."""
    facets = (first > 0) + (second > 0)
    first = min(first, 1.0) if first > 0 else 1.0
    second = min(second, 1.0) if second > 0 else 1.0
    return Task(0, facets, first * second, min(first, second), skipped)


@inline
def measure_beside(first: Any, second: Any, scale: float) -> tuple[Task, float]:
    """The task of two facets and the size of their cells, given what lies `Beside` each."""
    thickness, radius = Beside.THICKNESS.value, Beside.RADIUS.value
    one, other = min(first[thickness] * scale, 1.0), min(second[thickness] * scale, 1.0)
    task = Task(0, 2, one * other, min(one, other), 0)
    return task, min(2 * max(first[radius], second[radius]) * scale, 1.0)


@inline
def choose_fans(
    cells: Cells,
    outlines: Outlines,
    limits: Limits,
    scale: float,
    pair: tuple[int, int],
    is_exterior: bool,
) -> tuple[Fan, Fan, bool]:
    """The fans of two cells, and whether round-off then stays within its limit.

    For the exterior, the second cell is the one that has the boundary facet, and gets no fan.
    """
    cell, other = np.uintp(pair[0]), np.uintp(pair[1])
    first = outlines.thickness[cell] * scale
    second = 1.0 if is_exterior else outlines.thickness[other] * scale
    size = min(2 * max(cells.radius[cell], cells.radius[other]) * scale, 1.0)
    if amplification(create_task(first, second, 0), size) <= limits.amplification:
        return Fan(0, 0), Fan(0, 0), True
    return _choose_for_thin(cells, limits, scale, pair, is_exterior, (first, second), size)


@inner
def _choose_for_thin(
    cells: Cells,
    limits: Limits,
    scale: float,
    pair: tuple[int, int],
    is_exterior: bool,
    thicknesses: tuple[float, float],
    size: float,
) -> tuple[Fan, Fan, bool]:
    d, (cell, other), (first, second) = len(cells.axes), pair, thicknesses
    fan = other_fan = Fan(0, 0)
    gap = gap_between(cells.axes, cells.corners[cell], d + 1, cells.corners[other], d + 1) * scale
    for is_first in (first <= second, first > second):  # the thinner one first
        if amplification(create_task(first, second, 0), size) <= limits.amplification:
            break
        if is_first:
            fan = _choose_fan(cells, cell, limits, scale, gap, size)
            first = 0.0 if fan.points else first
        elif not is_exterior:
            other_fan = _choose_fan(cells, other, limits, scale, gap, size)
            second = 0.0 if other_fan.points else second
    # Round-off differs from pair to pair, so it counts against all of the thinner cell's energy.
    task = create_task(first, second, 0)
    against_all = amplification(task, size) * task.thickness / task.thinnest
    return fan, other_fan, against_all <= limits.most_amplification


@inner
def _choose_fan(
    cells: Cells, cell: int, limits: Limits, scale: float, gap: float, size: float
) -> Fan:
    """The fewest fibres that will do, if any will, at this ``gap`` from a partner of this size."""
    apex, width = choose_apex(cells.axes, cells.corners[cell])
    width *= scale
    if gap <= width * limits.hardness + 1e-9 * size:  # which may be the round-off of a contact
        return Fan(apex, 0)
    gain = width / (4 * min(gap / limits.hardness, limits.length))
    for points in range(2, _MOST_FIBRES + 1):
        # Across the fibres, the integral has terms like the power 1.5 of the distance.
        kinks = _ACROSS_ERROR * math.sqrt(width / (size * points)) ** 3 / points
        if max(kinks, gain ** (2 * points - 2)) <= limits.smooth:
            return Fan(apex, points)
    return Fan(apex, 0)
