"""The moments of two cells' sides, summed in the cells' own hat functions.

Those hat functions, first of one cell and then of the other, are the lanes of a vector.
"""

from typing import Any

import numpy as np

from ....runtime.jit import inline
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import WIDTH, Lanes, accumulate, load, store, zero
from .records import first_hat, hats_per_side, packed

SUMS = record_type(
    steps=("f8", WIDTH),  # of z with z, as a packed triangle
    mixed=("f8", 3, WIDTH),  # of z with the hat functions
    hats=("f8", WIDTH, WIDTH),
    # (side, corner of the side): the values of the hat functions there. See `add_moments`.
    spread=("f8", 2, 3, WIDTH),
    slope=("f8", 3, WIDTH),  # see `apply_slopes`
    bent=("f8", 3, WIDTH),
)
_UNITS = np.eye(WIDTH)


@inline
def place_of(axes: Axes, side: int, corner: int) -> int:
    """The lane of a cell's hat function."""
    return side * (len(axes) + 1) + corner


@inline
def unit_vector(axes: Axes, side: int, corner: int) -> Lanes:
    """The values of the hat functions at a corner of one of the cells."""
    return load(_UNITS, (place_of(axes, side, corner), 0))


@inline
def clear_sums(axes: Axes, sums: Record) -> None:
    """Set the sums to zero."""
    store(sums.steps, (0,), 0.0)
    for k in range(len(axes)):
        store(sums.mixed, (k, 0), 0.0)
    for i in range(2 * len(axes) + 2):
        store(sums.hats, (i, 0), 0.0)


@inline
def add_moments(axes: Axes, moments: Any, skipped: int, factor: float, sums: Record) -> None:
    """Add factor × those moments of two sides that have a hat function, given sums.spread.

    If one R is ``skipped``, it is the one for two hat functions.
    """
    for k in range(len(axes)):
        accumulate(sums.mixed, (k, 0), _spread_row(axes, moments, k, sums) * factor)
    for side in range(0 if skipped else 2):
        for i in range(hats_per_side(axes)):
            row = _spread_row(axes, moments, first_hat(axes, side) + i, sums) * factor
            for corner in range(len(axes) + 1):
                place = place_of(axes, side, corner)
                accumulate(sums.hats, (place, 0), row * sums.spread[side, i, place])


@inline
def _spread_row(axes: Axes, moments: Any, u: int, sums: Record) -> Lanes:
    """The moments of the state's entry u with the hat functions of the cells."""
    row = zero()
    for side in range(2):
        for i in range(hats_per_side(axes)):
            moment = moments[packed(u, first_hat(axes, side) + i)]
            row = row + load(sums.spread, (side, i, 0)) * moment
    return row


@inline
def apply_slopes(axes: Axes, sums: Record) -> None:
    """Turn sums.hats into the formula's value for each product of two hat functions.

    sums.slope has Z_y − Z_x of each, as the vector by which z is multiplied.
    """
    d = len(axes)
    for k in range(d):
        bent = zero()
        for m in range(d):
            bent = bent + load(sums.slope, (m, 0)) * sums.steps[packed(k, m)]
        store(sums.bent, (k, 0), bent)
    for side in range(2):
        second_order = zero() + 1.0  # Z_x² and Z_y² each give two terms, and Z_x Z_y gives one
        for corner in range(d + 1):
            second_order = second_order + unit_vector(axes, side, corner)
        for j in range(place_of(axes, side, 0), place_of(axes, side + 1, 0)):
            row = load(sums.hats, (j, 0))
            for k in range(d):
                mixed = load(sums.mixed, (k, 0)) + load(sums.bent, (k, 0)) * second_order
                row = row + mixed * sums.slope[k, j] + load(sums.slope, (k, 0)) * sums.mixed[k, j]
            store(sums.hats, (j, 0), row)
