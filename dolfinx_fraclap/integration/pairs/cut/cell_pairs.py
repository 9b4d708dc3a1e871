"""The formula for a pair of cells, or for a cell and a boundary facet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....runtime.jit import inline
from ....runtime.jit.helpers import adding_entry
from ....runtime.jit.records import Axes, Record, record_type
from ...integral import Integrand
from ..records import Fault, NearField, add_entry
from .contact import add_own_volume
from .plan import choose_fans
from .side_pairs import CutCell, RecentPairs, Setup, sum_sides, whole_cell
from .sums import SUMS, apply_slopes
from .touching import TOUCHING

# The scratch space of `integrate_cut_pairs`.
CUT_PAIR = record_type(
    touching=TOUCHING,
    corners=("i8", 2, 3),  # of the cells, that the sides have
    sums=("f8", SUMS, SUMS),
    slope=("f8", 8, 3),  # see `apply_slopes`
    mixed=("f8", 8, 3),
    bent=("f8", 8, 3),
    block=("f8", 8, 8),
)


@adding_entry
def integrate_cut_pairs(
    setup: Setup, pairs: NDArray[np.void], memo: RecentPairs, scratch: Record, field: NearField
) -> tuple[int, int]:
    """Add ``pairs`` to ``field``. Returns a fault, and the cell that has it.

    A boundary facet is numbered as in `Outlines`.
    """
    cells, outlines, rules, tails, limits, integrand, _ = setup
    axes, n, scale = cells.axes, len(cells.axes) + 1, 1 / tails.horizon
    is_exterior, is_product = integrand == Integrand.EXTERIOR, integrand == Integrand.PRODUCT
    for pair in pairs:
        cell, other = pair.cell, pair.other // n if is_exterior else pair.other
        fan, other_fan, is_accurate = choose_fans(
            cells, outlines, limits, scale, (cell, other), is_exterior
        )
        if not is_accurate:
            return Fault.TOO_THIN.value, cell
        first = whole_cell(axes, rules, cell, fan)
        second = whole_cell(axes, rules, other, other_fan)
        if is_exterior:
            second = CutCell(other, other_fan, pair.other % n, pair.other % n + 1)
        fault = sum_sides(setup, (first, second), memo, scratch)
        if fault != Fault.NONE:
            return fault.value, cell

        own_slope = 0.0 if fan.points else -tails.horizon
        other_slope = 0.0 if other_fan.points or is_exterior else tails.horizon
        for i in range(n):
            for k in range(n - 1):
                scratch.slope[i, k] = own_slope * outlines.gradient[cell, i, k]
                scratch.slope[n + i, k] = other_slope * outlines.gradient[other, i, k]
        apply_slopes(axes, scratch.sums, scratch)
        factor = pair.weight * tails.horizon ** (2 * n - 2)
        if cell == other and not is_exterior:
            add_own_volume(axes, tails, is_product, cells.volume[cell] * scale ** (n - 1), scratch)
            factor /= 2  # so that every unordered pair counts once
        if integrand == Integrand.DIFFERENCE:
            _ignore_constants(axes, scratch.block)
        _add_block(axes, pair, is_exterior, factor, scratch.block, field)
    return Fault.NONE.value, 0


@inline
def _ignore_constants(axes: Axes, block: Any) -> None:
    """Set the diagonal so that a constant has no energy, whatever round-off the rest has."""
    n = len(axes) + 1
    for i in range(2 * n):
        rest = 0.0
        for j in range(2 * n):
            if j != i:
                rest += -block[i, j] if i // n == j // n else block[i, j]
        block[i, i] = rest


@inline
def _add_block(
    axes: Axes, pair: Record, is_exterior: bool, factor: float, block: Any, field: NearField
) -> None:
    n = len(axes) + 1
    for j in range(n):
        for i in range(n):
            field.local[pair.local, j, i] += factor * block[j, i]
    for j in range(0 if is_exterior else n):
        for i in range(n):
            field.local[pair.other_local, j, i] += factor * block[n + j, n + i]
            add_entry(field, pair, i, j, factor * block[i, n + j])
