"""The terms of the formula in which x = y: on a facet that two cells share, and within one cell.

There the R are replaced by the kernel's integrals Kₘ from 0 to the horizon, and z by a direction θ,
over which the mean is known. In a difference without a jump, u(x) − u(y) is 0, so only the terms
with two Z are left. The others could be infinite.
"""

import math
from typing import Any

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record
from ...radial.tails import Tails
from ..clearance import dot, unit
from .records import packed
from .sums import place_of

_SPHERE = (0.0, 2.0, 2 * math.pi, 4 * math.pi)  # its measure, by the dimension of the space
_SHADOW = (0.0, 1.0, 2.0, math.pi)  # ∫ n·θ over the half of it where that is positive


@inner
def add_shared_facet(
    axes: Axes, tails: Tails, has_means: bool, sign: float, scratch: Record
) -> None:
    """Add sign × the term of a facet to scratch.sums. The facet is loaded as the first side.

    Its normal points out of the first cell. scratch.corners has those of both cells, in one order.
    """
    d, at_zero, bond = len(axes), tails.at_zero, tails.table.bond
    normal, corners, sums = scratch.touching.sides.normal[0], scratch.corners, scratch.sums
    size, direction = sign * math.sqrt(dot(axes, normal, normal)), unit(normal)
    along = 0.0  # the mean of a bond's factor, with the weight |n·θ|
    for j in range(d):
        for k in range(j + 1):
            mean = _mean_of_directions(direction, d + 1, bond, j, k)
            sums.steps[packed(j, k)] += size * at_zero[4] * _SHADOW[d] * mean
            along += (j == k) * mean
    for corner in range(2 * d if has_means else 0):
        side, i = divmod(corner, d)
        own = place_of(axes, side, corners[side, i])
        for place in range(d * d):
            j, k = divmod(place, d)
            mean = direction[j] * _mean_of_directions((0.0, 0.0, 0.0), d, bond, j, k)
            sums.mixed[k, own] += size * at_zero[3] * _SPHERE[d] / (2 * d) * mean
        for place in range(2 * d):
            other_side, j = divmod(place, d)
            mass = (1 + (i == j)) / (d * (d + 1))
            other = place_of(axes, other_side, corners[other_side, j])
            sums.hats[own, other] += size * at_zero[2] * _SHADOW[d] * along * mass


@inner
def add_own_volume(axes: Axes, tails: Tails, is_product: bool, volume: float, sums: Record) -> None:
    """Add the term of a cell with itself to sums.hats, after `apply_slopes`."""
    d, n, at_zero, bond = len(axes), len(axes) + 1, tails.at_zero, tails.table.bond
    for i in range(n):
        for j in range(n):
            if is_product:
                mass = (1 + (i == j)) / (n * (n + 1))
                sums.hats[i, n + j] += volume * _SPHERE[d] * at_zero[1] * mass
            for k in range(d):
                for m in range(d):
                    mean = _mean_of_directions((0.0, 0.0, 0.0), d, bond, k, m)
                    slopes = sums.slope[k, i] * sums.slope[m, j]
                    sums.hats[i, j] += 2 * volume * _SPHERE[d] * at_zero[3] * mean * slopes


@inline
def _mean_of_directions(normal: Any, degree: int, bond: tuple[int, int], j: int, k: int) -> float:
    """The mean of θⱼ θₖ, times the bond's two factors if there is one.

    It is over the sphere for a ``normal`` of 0 and the ``degree`` d, and has the weight |n·θ| for a
    unit normal and the degree d + 1. Both follow from the moments of a Gaussian.
    """
    a, b = bond
    if a < 0:
        return _covariance(normal, j, k) / degree
    pairings = (
        _covariance(normal, j, k) * _covariance(normal, a, b)
        + _covariance(normal, j, a) * _covariance(normal, k, b)
        + _covariance(normal, j, b) * _covariance(normal, k, a)
    )
    return (pairings - 4 * normal[j] * normal[k] * normal[a] * normal[b]) / (degree * (degree + 2))


@inline
def _covariance(normal: Any, j: int, k: int) -> float:
    return (j == k) + normal[j] * normal[k]
