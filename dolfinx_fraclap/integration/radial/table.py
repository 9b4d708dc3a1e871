"""Radial functions as piecewise cubics in r², which `look_up` evaluates a vector at a time.

The exponent and the leading mantissa bits of r² select the cubic, so the pieces grow in proportion
to r and the relative error is the same at every scale. The kernel is data: one compilation serves
every s and tol.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Reals
from ...runtime.jit import inline, pasted
from ..integral import NO_BOND, Bond


class Table(NamedTuple):
    """A kernel over a range of r², and what the recursion of `pairs.singular` makes of it.

    Outside that range, r² is clamped. For a bond the functions have been divided by r², and their
    reader multiplies by the bond's zₐ z_b. A *power* has one piece, which is a
    factor on r² to the power ``exponent`` − s, with s the order of a pair. Otherwise the exponent
    is 0.
    """

    # (means, shared vertices, piece, power). In double precision they are cubics in the fraction
    # that the trailing bits make. In single precision (`precision`) they are straight lines in r².
    pieces: NDArray[np.floating]
    trailing_bits: int
    lowest: float
    highest: float
    bond: Bond
    exponent: float

    def kernel(self) -> "Curve":
        """The kernel itself."""
        return curve_of.py_func(self, 0, 0)


Curve = Table  # one of its functions, whose pieces are (piece, power)


@pasted
def curve_of(table: Table, shared: int, means: int) -> Curve:
    """The function for a pair that has ``shared`` vertices, in the term with that many means."""
    pieces, trailing_bits, lowest, highest, bond, exponent = table
    return Curve(pieces[means, shared], trailing_bits, lowest, highest, bond, exponent)


@inline
def is_bond(curve: Curve) -> bool:
    """Whether the function has a bond's factor."""
    return curve.bond[0] >= 0


@inline
def is_power(curve: Curve) -> bool:
    """Whether the function is a power that has yet to be given each pair's order."""
    return curve.exponent != 0


@pasted
def with_order(curve: Curve, s: float) -> Curve:
    """The power for one pair. Any other function must be given the order 0."""
    pieces, trailing_bits, lowest, highest, bond, exponent = curve
    return Curve(pieces, trailing_bits, lowest, highest, bond, exponent - s)


def create_power(dim: int, shortest: float, bond: Bond) -> Table:
    """The table for orders that vary, with no constant, and before the recursion's factor."""
    exponent = -dim / 2 - (bond != NO_BOND)
    return Table(np.ones((1, dim + 2, 1, 4)), 0, shortest**2, math.inf, bond, exponent)


def tabulate(
    functions: Sequence[Sequence[Callable[[Reals], Reals]]],
    shortest: float,
    longest: float,
    error: float,
    bond: Bond = NO_BOND,
) -> Table:
    """Interpolate functions of r on [shortest, longest], to the relative ``error``."""
    # At Chebyshev points a cubic misses (r²)^−2.5, the steepest kernel, by 0.07 δ⁴ on [1, 1 + δ].
    # It misses (r²)^−3.5, a bond's, by 0.33 δ⁴.
    leading = math.ceil(math.log2((0.07 if bond == NO_BOND else 0.33) / error) / 4)
    trailing = np.finfo(float).nmant - leading
    first, last = np.array([shortest**2, longest**2]).view(np.int64) >> trailing
    starts = (np.arange(first, last + 2) << trailing).view(np.float64)
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    widths = np.diff(starts)[:, None]
    r2 = starts[:-1, None] + widths * nodes
    overhang = (starts[-1] - longest**2) / widths[-1]
    r2[-1] -= overhang * widths[-1]  # since a kernel may end at the longest r
    values = np.array([[function(np.sqrt(r2)) for function in row] for row in functions])
    if bond != NO_BOND:
        values /= r2
    # First in powers of the position in the piece, which is that fraction times 2^leading.
    local = values @ np.linalg.inv(np.vander(nodes, increasing=True)).T
    local[:, :, -1] = values[:, :, -1] @ np.linalg.inv(np.vander(nodes - overhang, 4, True)).T
    cubics = local * 2.0 ** (leading * np.arange(4))
    return Table(cubics, int(trailing), starts[0], longest**2, bond, 0.0)
