"""Radial functions as piecewise cubics in r², evaluated a vector at a time.

The exponent and the leading mantissa bits of r² select the cubic, so the pieces grow in proportion
to r and the relative error is the same at every scale. The kernel is data: one compilation serves
every s and tol.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numba.types import UniTuple
from numpy.typing import NDArray

from ...runtime.jit import inline, pasted
from ...runtime.simd import WIDTH, Lanes, LanesType, broadcast, load, shuffle, store
from ..integral import NO_BOND, Bond

_INDEX = ir.IntType(64)


class Curve(NamedTuple):
    """One radial function, over a range of r². Outside it, r² is clamped.

    For a bond it has been divided by r², and its reader multiplies by the bond's zₐ z_b. Where
    the order varies it has no cubics, and is r² to the power ``exponent`` − s. Otherwise that is 0.
    """

    cubics: NDArray[np.floating]  # (piece, 4): powers of the fraction that the trailing bits make
    trailing_bits: int
    lowest: float
    highest: float
    bond: Bond
    exponent: float


class Table(NamedTuple):
    """A kernel, and what the recursion of `pairs.singular` makes of it. All share their pieces."""

    cubics: NDArray[np.floating]  # (means, shared vertices, piece, 4)
    trailing_bits: int
    lowest: float
    highest: float
    bond: Bond
    exponent: float

    def kernel(self) -> Curve:
        """The kernel itself."""
        return curve_of.py_func(self, 0, 0)


@pasted
def curve_of(table: Table, shared: int, means: int) -> Curve:
    """The function for a pair that has ``shared`` vertices, in the term with that many means."""
    cubics = table.cubics[means, shared]
    return Curve(
        cubics, table.trailing_bits, table.lowest, table.highest, table.bond, table.exponent
    )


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
    cubics, trailing_bits, lowest, highest, bond, exponent = curve
    return Curve(cubics, trailing_bits, lowest, highest, bond, exponent - s)


def create_power(dim: int, shortest: float, bond: Bond) -> Table:
    """The table for orders that vary, with no constant, and before the recursion's factor."""
    exponent = -dim / 2 - (bond != NO_BOND)
    return Table(np.zeros((1, dim + 2, 1, 4)), 0, shortest**2, math.inf, bond, exponent)


def tabulate(
    functions: Sequence[Sequence[Callable[[NDArray[np.float64]], NDArray[np.float64]]]],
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


@inline
def locate(curve: Curve, r2: Lanes, place: NDArray[np.floating]) -> None:
    """Find the cubics for the squared distances ``r2``, and note them in ``place``, (2, WIDTH)."""
    mantissa, offsets = _split(curve.trailing_bits, min(max(r2, curve.lowest), curve.highest))
    store(place, (0, 0), mantissa - 1.0)
    store(place, (1, 0), offsets)


@inline
def look_up(curve: Curve, place: NDArray[np.floating]) -> Lanes:
    """The function's values at the distances that `locate` noted."""
    c0, c1, c2, c3 = _fetch(curve.cubics, curve.trailing_bits, curve.lowest, place[1])
    t = load(place, (0, 0))
    return c0 + t * (c1 + t * (c2 + t * c3))


@intrinsic
def _split(_: Any, trailing: Any, r2: LanesType) -> Any:
    """1 + each lane's trailing bits, and 4 × its leading bits, stored as an integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shift = broadcast(builder, builder.trunc(args[0], r2.integer))
        bits = builder.bitcast(args[1], r2.integers)
        mask = builder.sub(builder.shl(r2.each(1), shift), r2.each(1))
        mantissa = builder.or_(builder.and_(bits, mask), r2.each(r2.bits_of(1.0)))
        offsets = builder.shl(builder.lshr(bits, shift), r2.each(2))
        parts = [builder.bitcast(part, r2.vector) for part in (mantissa, offsets)]
        return cgutils.pack_array(builder, parts)

    return UniTuple(r2, 2)(trailing, r2), generate


@intrinsic
def _fetch(_: Any, cubics: Any, trailing: Any, lowest: Any, offsets: Any) -> Any:
    """The four coefficients of each lane's cubic. Loads and shuffles are quicker than a gather."""
    lanes = LanesType(cubics.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(cubics)(context, builder, args[0]).data
        bits = builder.bitcast(context.cast(builder, args[2], lowest, lanes.dtype), lanes.integer)
        first = builder.lshr(builder.zext(bits, _INDEX), args[1])
        origin = builder.gep(data, [builder.mul(first, _INDEX(-4))])
        noted = context.make_array(offsets)(context, builder, args[3]).data
        rows = []
        for lane in range(WIDTH):
            address = builder.gep(noted, [_INDEX(lane)])
            address = builder.bitcast(address, lanes.integer.as_pointer())
            offset = builder.zext(builder.load(address, typ=lanes.integer), _INDEX)
            rows.append(builder.gep(origin, [offset]))
        transpose = _transpose_doubles if lanes.dtype.bitwidth == 64 else _transpose_singles
        return cgutils.pack_array(builder, transpose(builder, rows))

    return UniTuple(lanes, 4)(cubics, trailing, lowest, offsets), generate


def _join(builder: Any, rows: list[Any], column: int, part: ir.VectorType) -> Any:
    """IR for a ``part`` of each of the rows, from a column on, laid end to end."""
    if len(rows) == 1:
        address = builder.bitcast(builder.gep(rows[0], [_INDEX(column)]), part.as_pointer())
        return builder.load(address, align=4, typ=part)
    half = len(rows) // 2
    first, second = (_join(builder, some, column, part) for some in (rows[:half], rows[half:]))
    return shuffle(builder, first, second, list(range(len(rows) * part.count)))


def _transpose_doubles(builder: Any, rows: list[Any]) -> list[Any]:
    """IR for the four columns. No number crosses from one 16 bytes of a vector to another."""
    pair, columns = ir.VectorType(ir.DoubleType(), 2), []
    picks = [k // 2 * 2 + k % 2 * WIDTH for k in range(WIDTH)]
    for column in (0, 2):
        even, odd = (_join(builder, rows[first::2], column, pair) for first in (0, 1))
        columns += [shuffle(builder, even, odd, [k + shift for k in picks]) for shift in (0, 1)]
    return columns


def _transpose_singles(builder: Any, rows: list[Any]) -> list[Any]:
    """The same in single precision."""
    row, columns = ir.VectorType(ir.FloatType(), 4), []
    a, b, c, d = (_join(builder, rows[first::4], 0, row) for first in range(4))
    in_turn, in_twos = [0, 8, 1, 9, 4, 12, 5, 13], [0, 1, 8, 9, 4, 5, 12, 13]
    for column in (0, 2):
        picks = [k + column for k in in_turn]
        low, high = shuffle(builder, a, b, picks), shuffle(builder, c, d, picks)
        columns += [shuffle(builder, low, high, [k + shift for k in in_twos]) for shift in (0, 2)]
    return columns
