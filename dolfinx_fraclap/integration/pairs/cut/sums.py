"""The moments of two cells' sides, summed in the cells' own hat functions.

The *sums* are a square array that is added to its transpose. Its entries are z, and then each
cell's hat functions, with a spare one for the end of a fibre.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record
from ...quadrature.rules import Rule, hat
from .records import first_hat, hats_per_side, packed

SPARE = 4
SUMS = 3 + 2 * (SPARE + 1)  # the size of the square


@inline
def place_of(side: int, corner: int) -> int:
    """The place of a cell's hat function in the sums."""
    return 3 + side * (SPARE + 1) + corner


@inline
def add_moments(axes: Axes, moments: Any, corners: Any, factor: float, sums: Any) -> None:
    """Add factor × the moments of two sides, given the cells' ``corners`` that they have."""
    places = (0, 1, 2, 0, 0, 0, 0, 0, 0)
    for side in range(2):
        for i in range(hats_per_side(axes)):
            u = first_hat(axes, side) + i
            places = tuple_setitem(places, u, place_of(side, corners[side, i]))
    for v in range(first_hat(axes, 2)):
        row = sums[np.uintp(places[v])]
        row[np.uintp(places[v])] += factor / 2 * moments[packed(v, v)]
        for u in range(v):
            row[np.uintp(places[u])] += factor * moments[packed(u, v)]


@inner
def share_fibre_end(axes: Axes, side: int, apex: int, rule: Rule, q: int, sums: Any) -> None:
    """Give what the spare hat function has to the corners, as a fibre's end lies between them."""
    spare = place_of(side, SPARE)
    for is_row in (True, False):
        square = sums if is_row else sums.T
        for u in range(SUMS):
            for i in range(len(axes)):
                corner = place_of(side, (apex + 1 + i) % (len(axes) + 1))
                square[corner, u] += hat(rule, i, q) * square[spare, u]
            square[spare, u] = 0.0


@inline
def apply_slopes(axes: Axes, sums: Any, scratch: Record) -> None:
    """Write the formula's value for each product of two hat functions to scratch.block.

    scratch.slope has Z_y − Z_x of each, as the vector by which z is multiplied.
    """
    d, n = len(axes), len(axes) + 1
    slope, mixed, bent = scratch.slope, scratch.mixed, scratch.bent
    for i in range(2 * n):
        own = place_of(i // n, i % n)
        for k in range(d):
            mixed[i, k], bent[i, k] = sums[own, k] + sums[k, own], 0.0
            for m in range(d):
                bent[i, k] += (sums[k, m] + sums[m, k]) * slope[i, m]
    for j in range(2 * n):
        for i in range(j + 1):
            u, v = place_of(i // n, i % n), place_of(j // n, j % n)
            value = sums[u, v] + sums[v, u]
            second_order = 2.0 if i // n == j // n else 1.0
            for k in range(d):
                value += slope[i, k] * (mixed[j, k] + second_order * bent[j, k])
                value += slope[j, k] * mixed[i, k]
            scratch.block[i, j] = scratch.block[j, i] = value
