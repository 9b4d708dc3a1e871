"""Tables in single precision, in which a SIMD instruction does twice the work.

Only the sums within one pair of cells are single. They have terms of one sign, so their round-off
acts as an error of 1e-7 in the kernel. Weights, volumes and all sums over pairs stay double.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...runtime.jit import inline
from ...runtime.simd import Lanes, zero
from ..integral import NO_BOND, Integral
from .power import raise_two
from .table import Curve, Table, is_power

_LEAST_TOL = 2e-6  # there round-off takes up to a tenth of tol
_WIDEST_RANGE = 1e40  # of the steepest kernel over a mesh. That leaves 1e17 for one that decays.
# Values are scaled to lie between these. Weighted and summed, they stay normal numbers.
_LARGEST, _SMALLEST = 2.0**90, 2.0**-100


class Units(NamedTuple):
    """Those of a table. Both are powers of 2, so that they cause no round-off."""

    octaves: float  # the unit of length is 2 to this power
    per_length: float  # its inverse
    value: float


def may_be_single(integral: Integral, dim: int) -> bool:
    """Whether single precision serves an integral, on a mesh of ordinary scales.

    A bond form needs double, to leave a rotation without energy. In 1D there is little to gain.
    """
    return dim > 1 and integral.tol >= _LEAST_TOL and integral.bond == NO_BOND


class Precision(NamedTuple):
    """The number type of the sums, and the range of distances that rules on whole faces meet."""

    number: type[np.floating]
    shortest: float
    longest: float

    def scale(self, table: Table) -> tuple[Table, Units]:
        """A table in this precision, and its units."""
        if self.number is np.double:
            return table, Units(0.0, 1.0, 1.0)
        octaves = round(math.log2(self.shortest * self.longest) / 2)
        lowest, area = max(self.shortest**2, table.lowest), 4.0**octaves
        if table.exponent:
            power = table._replace(cubics=table.cubics.astype(np.single), lowest=lowest / area)
            return power, Units(float(octaves), 2.0**-octaves, 1.0)

        ends = np.array([table.lowest, min(lowest, table.highest / 2)])
        first, kept = ends.view(np.int64) >> table.trailing_bits
        cubics = table.cubics[:, :, kept - first :]
        largest = max(abs(cubics).max(), np.finfo(float).tiny * _LARGEST)
        value = 2.0 ** math.ceil(math.log2(largest / _LARGEST))
        cubics = np.where(abs(cubics) < _SMALLEST * value, 0, cubics / value)
        single = table._replace(
            cubics=np.ascontiguousarray(cubics, np.single),
            trailing_bits=table.trailing_bits - np.finfo(float).nmant + np.finfo(np.single).nmant,
            lowest=float((kept << table.trailing_bits).view(np.double)) / area,
            highest=float(np.nextafter(np.single(table.highest / area), np.single(0))),
        )
        return single, Units(float(octaves), 2.0**-octaves, value)


def choose_precision(
    integral: Integral, dim: int, hardness: float, thinnest_cell: float, longest: float
) -> Precision:
    """The quickest that keeps tol. A hard kernel amplifies the round-off in a distance."""
    shortest = min(thinnest_cell, longest) / 64  # a face that is closer has no rule
    fits = longest / shortest <= _WIDEST_RANGE ** (1 / (dim + 2))
    is_enough = may_be_single(integral._replace(tol=integral.tol / hardness), dim)
    return Precision(np.single if fits and is_enough else np.double, shortest, longest)


@inline
def unit_of_values(units: Units, curve: Curve, orders: Any) -> Lanes:
    """That of each lane, given its order."""
    if is_power(curve):
        return raise_two((curve.exponent - orders) * (2 * units.octaves))
    return zero() + units.value
