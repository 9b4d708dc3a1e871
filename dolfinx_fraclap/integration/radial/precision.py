"""Tables in single precision, in which a SIMD instruction does twice the work.

Only the sums within one pair of cells are single. Their round-off acts as a relative error of
about 1e-7 in the kernel. Weights, volumes and all sums over pairs stay double.

Such a table has straight lines, which are quicker to read than cubics. Each meets the kernel at
the two Gauss points of its piece, so that its errors cancel over many distances. A pure power is
quicker still to compute.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Reals
from ...runtime.jit import inline
from ...runtime.jit.simd import Lanes, zero
from ..integral import NO_BOND, Bond, Integral
from .power import raise_two
from .table import Curve, Table, is_power

_LEAST_TOL = 2e-6  # there round-off takes up to a tenth of tol
_LINE_ERROR = 0.25  # of tol, at the worst distance. A power has the same.
_EXPONENT_ERROR = {1: 1e-7, 2: 1e-7, 3: 2e-7}  # by dimension: about its last digit
_GAUSS = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2
# Of a power's values or the lines' slopes, over a mesh. That leaves 1e12 for a kernel that decays.
_WIDEST_RANGE = 1e52
# Coefficients are scaled to lie between these. Weighted and summed, values stay normal numbers.
_LARGEST, _SMALLEST = 2.0**115, 2.0**-100


class Units(NamedTuple):
    """The units of a table. Both are powers of 2, so that they cause no round-off."""

    octaves: float  # the unit of length is 2 to this power
    per_length: float  # its inverse
    value: float


def may_be_single(integral: Integral, dim: int) -> bool:
    """Whether single precision serves an integral, on a mesh of ordinary scales.

    Some need double: a bond form, to leave a rotation without energy; a horizon, whose exterior may
    be a difference of two sums; a product, which rules can get exactly. 1D has little to gain.
    """
    is_plain = integral.bond == NO_BOND and not integral.has_horizon and not integral.is_product
    return is_plain and dim > 1 and integral.tol >= _LEAST_TOL


class ScaledTable(NamedTuple):
    """A table, and its copy for the sums over a pair of cells."""

    original: Table
    copy: Table
    units: Units  # of the copy

    def with_bond(self, bond: Bond) -> "ScaledTable":
        """The same tables, for another entry of a bond form."""
        original, copy = (table._replace(bond=bond) for table in (self.original, self.copy))
        return ScaledTable(original, copy, self.units)


class Precision(NamedTuple):
    """The precision of the sums over a pair of cells."""

    number: type[np.floating]
    # The range of distances that rules on whole faces meet.
    shortest: float
    longest: float
    leading_bits: int  # of the mantissa of r², which select a line
    computes_powers: bool = False

    def scale(self, table: Table, power: Table | None = None) -> ScaledTable:
        """A table with its copy in this precision. It may also be given as a ``power``."""
        if self.number is np.double:
            return ScaledTable(table, table, Units(0.0, 1.0, 1.0))
        octaves = round(math.log2(self.shortest * self.longest) / 2)
        lowest, area = max(self.shortest**2, table.lowest), 4.0**octaves
        if power is not None and self.computes_powers:
            value = 2.0 ** math.ceil(math.log2(power.pieces.max()))
            factors = (power.pieces / value).astype(np.single)
            copy = power._replace(pieces=factors, lowest=lowest / area)
            return ScaledTable(table, copy, Units(float(octaves), 2.0**-octaves, value))

        lowest, lines, leading = _fit_lines(table, lowest, self.leading_bits, area)
        largest = max(abs(lines).max(), np.finfo(float).tiny * _LARGEST)
        value = 2.0 ** math.ceil(math.log2(largest / _LARGEST))
        lines /= value
        lines[np.maximum(abs(lines[..., 0]), abs(lines[..., 1])) < _SMALLEST] = 0
        highest = float(np.nextafter(np.single(table.highest / area), np.single(0)))
        trailing = np.finfo(np.single).nmant - leading
        copy = Table(lines.astype(np.single), trailing, lowest, highest, table.bond, 0.0)
        return ScaledTable(table, copy, Units(float(octaves), 2.0**-octaves, value))


def _fit_lines(table: Table, lowest: float, leading: int, area: float) -> tuple[float, Reals, int]:
    """Lines in r² / ``area``, from the cubic that holds ``lowest`` on.

    Returns where they begin, their coefficients, and how many leading bits select one.
    """
    mantissa, trailing = np.finfo(float).nmant, table.trailing_bits
    leading = max(leading, mantissa - trailing)
    count = 2 ** (leading - mantissa + trailing)  # for each cubic
    first, kept = (
        np.array([table.lowest, min(lowest, table.highest / 2)]).view(np.int64) >> trailing
    )
    cubics = table.pieces[:, :, kept - first :]
    fractions = (np.arange(count)[:, None] + _GAUSS) / 2**leading
    values = cubics @ np.vander(fractions.ravel(), 4, increasing=True).T
    values = values.reshape(*cubics.shape[:2], -1, 2)

    numbers = kept * count + np.arange(values.shape[2] + 1)
    starts = (numbers << mantissa - leading).view(np.double) / area
    points = starts[:-1, None] + np.diff(starts)[:, None] * _GAUSS
    slopes = (values[..., 1] - values[..., 0]) / (points[:, 1] - points[:, 0])
    lines = np.stack([values[..., 0] - slopes * points[:, 0], slopes], axis=-1)
    return float(starts[0]), lines, leading


def choose_precision(
    integral: Integral, dim: int, hardness: float, lengths: tuple[float, float], is_power: bool
) -> Precision:
    """The quickest that keeps tol, given the ``lengths`` of the thinnest cell and of the mesh.

    A hard kernel amplifies the round-off in a distance.
    """
    shortest, longest = min(lengths) / 256, lengths[1]  # no points of two rules are closer
    span, widest = math.log(longest / shortest), math.log(_WIDEST_RANGE)
    is_accurate = _EXPONENT_ERROR[dim] * span <= _LINE_ERROR * integral.tol
    has_powers = is_power and is_accurate and (dim + 2) * span <= widest
    has_lines = not integral.has_orders and (dim + 4) * span <= widest
    is_enough = may_be_single(integral._replace(tol=integral.tol / hardness), dim)
    # On [1, 1 + δ] a line misses (r²)^−p by p (p + 1) δ² / 12.
    steepest = (dim / 2 + 1) * hardness
    bits = math.log2(steepest * (steepest + 1) / 12 / (_LINE_ERROR * integral.tol)) / 2
    number = np.single if is_enough and (has_powers or has_lines) else np.double
    return Precision(number, shortest, longest, math.ceil(bits), has_powers)


@inline
def unit_of_values(units: Units, curve: Curve, orders: Any) -> Lanes:
    """The unit of the kernel's values in each lane, given its order."""
    if is_power(curve):
        factor = units.value * curve.pieces[0, 0]
        return raise_two((curve.exponent - orders) * (2 * units.octaves)) * factor
    return zero() + units.value
