"""List the pairs of facets that some pairs of cells need. Each serves up to four of those."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....runtime.arrays import Indices, Reals
from ....runtime.jit import inline, inner
from ....runtime.jit.helpers import adding_entry
from ....runtime.jit.records import Axes, Record
from ....runtime.jit.simd import WIDTH
from ...quadrature.rules import Rules
from ...radial.tails import Tails
from ...simplices import Beside, Cells
from ..clearance import farthest_squared
from ..faces import FACES
from ..records import Fault
from .plan import choose_fans, measure_beside
from .records import MAX_MOMENTS, Limits, amplification, count_moments
from .sides import Outlines

PAIRS_AT_A_TIME = 2**13  # of cells. Their facets' moments then stay in the second-level cache.
_SLOTS = 2**14  # in which recent pairs of facets are found again
_STRIDE = 181  # between the slots of two facets. A leaf's facets have about as many numbers.

# How a pair of cells is integrated. Each `Fan` is given by its two numbers.
_PLAN = np.dtype([("places", "u4", (4, 4)), ("apex", "u1", (2,)), ("points", "u1", (2,))], True)
_FACET_PAIR = np.dtype(
    [
        ("facet", "u4", (2,)),
        ("start", "u4"),  # of its moments
        ("skipped", "u1"),  # see `Task`
        ("is_cut", "u1"),
        ("done", "u1"),  # for how many bonds its moments are written. Plain rules write all.
    ],
    align=True,
)
_MARGIN = 1 + 1e-9  # so that round-off cannot make a pair of facets differ from its pairs of cells


class Setup(NamedTuple):
    """What is the same for all pairs of one list."""

    cells: Cells
    outlines: Outlines
    rules: Rules
    tails: Tails
    limits: Limits
    is_exterior: bool
    is_product: bool
    has_means: bool


class Lists(NamedTuple):
    """The room for some pairs of cells."""

    plans: NDArray[np.void]  # (pair,), with the place of each facet's pair with each of the other's
    facet_pairs: NDArray[np.void]
    faces: NDArray[np.void]  # of the type FACES, to which the pairs of facets are reduced
    moments: Reals  # (bond, place)
    recent: Indices  # (slot, 2): two facets as one number, and their place


def create_lists(axes: Axes, bonds: int) -> Lists:
    """Room for PAIRS_AT_A_TIME pairs of cells, and so many ``bonds``."""
    most = PAIRS_AT_A_TIME * (len(axes) + 1) ** 2
    return Lists(
        np.zeros(PAIRS_AT_A_TIME, _PLAN),
        np.zeros(most + 1, _FACET_PAIR),
        np.zeros(most << len(axes) - 1, FACES),
        np.zeros((bonds, most * MAX_MOMENTS + WIDTH)),
        np.zeros((_SLOTS, 2), np.int64),
    )


@inline
def find_partner(setup: Setup, pair: Record) -> tuple[int, int, int]:
    """A pair's second cell, and the range of its facets that take part.

    For the exterior that is one boundary facet, which the pair numbers as `Outlines` does.
    """
    n = len(setup.cells.axes) + 1
    if setup.is_exterior:
        return pair.other // n, pair.other % n, pair.other % n + 1
    return pair.other, 0, n


@adding_entry
def list_facet_pairs(
    setup: Setup, pairs: NDArray[np.void], has_seams: bool, lists: Lists
) -> tuple[int, int, int]:
    """Write the plans, and the facets of their pairs.

    Returns the number of those, a fault, and the cell that has it.
    """
    count, fault, cell = _plan(setup, pairs, lists)
    _describe(setup, has_seams, lists.facet_pairs[:count], lists.moments)
    return count, fault, cell


@inner
def _plan(setup: Setup, pairs: NDArray[np.void], lists: Lists) -> tuple[int, int, int]:
    cells, outlines, _, tails, limits, is_exterior, _, _ = setup
    n, scale, count = len(cells.axes) + 1, 1 / tails.horizon, 0
    for slot in range(_SLOTS):
        lists.recent[slot, 0] = -1
    for p in range(len(pairs)):
        plan, cell = lists.plans[p], pairs[p].cell
        other, first, stop = find_partner(setup, pairs[p])
        fan, other_fan, is_accurate = choose_fans(
            cells, outlines, limits, scale, (cell, other), is_exterior
        )
        if not is_accurate:
            return count, Fault.TOO_THIN.value, cell
        if cell != other and _is_copy(cells, cell, other):
            return count, Fault.CONTACT.value, cell
        plan.apex[0], plan.points[0] = fan
        plan.apex[1], plan.points[1] = other_fan
        for j in range(first, first if fan.points or other_fan.points else stop):
            other_facet = outlines.facets[np.uintp(other * n + j)].original
            for i in range(n):
                facet = outlines.facets[np.uintp(cell * n + i)].original
                place = _find_place(np.intp(facet), np.intp(other_facet), count, lists)
                plan.places[i, np.uintp(j)] = place
                count += place == count
    return count, Fault.NONE.value, 0


@inner
def _describe(setup: Setup, has_seams: bool, facet_pairs: Any, moments: Reals) -> None:
    """Say what each pair of facets skips, and give it zeros for its moments."""
    axes, facets, scale, start = setup.cells.axes, setup.outlines.facets, 1 / setup.tails.horizon, 0
    for own in facet_pairs:
        first, second = facets[own.facet[0]], facets[own.facet[1]]
        farthest2 = farthest_squared(axes, first.points, len(axes), second.points, len(axes))
        own.is_cut = farthest2 * scale * scale > _MARGIN
        task, size = measure_beside(first.beside, second.beside, scale)
        has_no_fibres = amplification(task, size) * _MARGIN <= setup.limits.amplification
        seams = np.intp(first.beside[Beside.IS_SEAM.value] + second.beside[Beside.IS_SEAM.value])
        own.skipped = seams * (own.is_cut & has_no_fibres & has_seams)
        own.start, own.done = start, 0
        start += count_moments(axes, own.skipped)
    for row in moments:
        for place in range(start + WIDTH):
            row[place] = 0.0


@inline
def _find_place(facet: Any, other_facet: Any, count: int, lists: Lists) -> int:
    """The place of two facets among the ``count`` that are listed, or else the next one.

    It takes no branch, which would be hard to predict.
    """
    slot = np.uintp((facet + _STRIDE * other_facet) & (_SLOTS - 1))
    new = lists.facet_pairs[np.uintp(count)]
    new.facet[0], new.facet[1] = facet, other_facet
    name, known = facet << 32 | other_facet, lists.recent[slot]
    place = count + (known[1] - count) * (known[0] == name)
    known[0], known[1] = name, place
    return place


@inline
def _is_copy(cells: Cells, cell: int, other: int) -> bool:
    """Whether two cells have the same vertices."""
    for label in cells.labels[np.uintp(cell)]:
        is_shared = False
        for i in range(len(cells.axes) + 1):
            is_shared |= cells.labels[np.uintp(other), i] == label
        if not is_shared:
            return False
    return True
