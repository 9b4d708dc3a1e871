"""The formula for a pair of cells, or for a cell and a boundary facet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....runtime.jit import inline, inner
from ....runtime.jit.helpers import adding_entry
from ....runtime.jit.records import Axes, Record, record_type
from ..records import Fault, NearField, add_entry
from .contact import add_own_volume
from .listing import Lists, Setup, find_partner
from .plan import Fan
from .side_pairs import CutCell, sum_facets, sum_fibres
from .sums import SUMS, apply_slopes, clear_sums
from .touching import TOUCHING

# The scratch space of `integrate_cut_pairs`.
CUT_PAIR = record_type(
    touching=TOUCHING,
    corners=("i8", 2, 3),  # of the cells, that a shared facet has
    sums=SUMS,
)


@adding_entry
def integrate_cut_pairs(
    setup: Setup,
    pairs: NDArray[np.void],
    bond: int,
    lists: Lists,
    scratch: Record,
    field: NearField,
) -> tuple[int, int]:
    """Add ``pairs`` to the field of the bond with this number. Returns a fault, and its cell."""
    return _add_pairs(setup, pairs, bond, lists, scratch, field)


@inner
def _add_pairs(
    setup: Setup,
    pairs: NDArray[np.void],
    bond: int,
    lists: Lists,
    scratch: Record,
    field: NearField,
) -> tuple[int, int]:
    cells, outlines, _, tails, _, is_exterior, is_product, _ = setup
    axes, n, sums = cells.axes, len(cells.axes) + 1, scratch.sums
    for p in range(len(pairs)):
        pair, plan, cell = pairs[p], lists.plans[p], pairs[p].cell
        other, first, stop = find_partner(setup, pair)
        fan, other_fan = _fan_of(plan, 0), _fan_of(plan, 1)
        own_slope = 0.0 if fan.points else -tails.horizon
        other_slope = 0.0 if other_fan.points or is_exterior else tails.horizon
        for i in range(n):
            for k in range(n - 1):
                sums.slope[k, i] = own_slope * outlines.gradient[np.uintp(cell), i, k]
                sums.slope[k, n + i] = other_slope * outlines.gradient[np.uintp(other), i, k]

        clear_sums(axes, sums)
        parts = CutCell(cell, fan, 0, n), CutCell(other, other_fan, first, stop)
        if fan.points or other_fan.points:
            fault = sum_fibres(setup, parts, scratch)
        else:
            fault = sum_facets(setup, parts, plan, bond, lists, scratch)
        if fault != Fault.NONE:
            return fault.value, cell

        apply_slopes(axes, sums)
        factor = pair.weight * tails.horizon ** (2 * n - 2)
        if cell == other and not is_exterior:
            add_own_volume(
                axes, tails, is_product, cells.volume[cell] / tails.horizon ** (n - 1), sums
            )
            factor /= 2  # so that every unordered pair counts once
        if not (is_exterior or is_product):
            _ignore_constants(axes, sums.hats)
        _add_block(axes, pair, is_exterior, factor, sums.hats, field)
    return Fault.NONE.value, 0


@inline
def _fan_of(plan: Record, side: int) -> Fan:
    return Fan(int(np.intp(plan.apex[side])), int(np.intp(plan.points[side])))


@inline
def _ignore_constants(axes: Axes, block: Any) -> None:
    """Set the diagonal so that a constant has no energy, whatever round-off the rest has."""
    n = len(axes) + 1
    for i in range(2 * n):
        rest = 0.0
        for j in range(2 * n):
            if j != i:
                value = block[min(i, j), max(i, j)]
                rest += -value if i // n == j // n else value
        block[i, i] = rest


@inline
def _add_block(
    axes: Axes, pair: Record, is_exterior: bool, factor: float, block: Any, field: NearField
) -> None:
    """Add a symmetric ``block``, of which only the upper triangle is read."""
    n = len(axes) + 1
    for side in range(1 if is_exterior else 2):
        local = field.local[pair.other_local if side else pair.local]
        for j in range(n):
            for i in range(j + 1):
                local[i, j] += (factor if i == j else 2 * factor) * block[
                    side * n + i, side * n + j
                ]
    for j in range(0 if is_exterior else n):
        for i in range(n):
            add_entry(field, pair, i, j, factor * block[i, n + j])
