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
from ...runtime.simd import LANES, VECTOR, WIDTH, Lanes, broadcast, load, shuffle, store
from ..integral import NO_BOND, Bond

_INTEGER = ir.IntType(64)
_MANTISSA_BITS = 52
_ONE = int(np.float64(1).view(np.int64))


class Curve(NamedTuple):
    """One radial function, over a range of r². Outside it, r² is clamped.

    For a bond it has been divided by r², and its reader multiplies by the bond's zₐ z_b. Where
    the order varies it has no cubics, and is r² to the power ``exponent`` − s. Otherwise that is 0.
    """

    cubics: NDArray[np.float64]  # (piece, 4): powers of 1 + the trailing mantissa bits
    trailing_bits: int
    lowest: float
    highest: float
    bond: Bond
    exponent: float


class Table(NamedTuple):
    """A kernel, and what the recursion of `pairs.singular` makes of it. All share their pieces."""

    cubics: NDArray[np.float64]  # (means, shared vertices, piece, 4)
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
    trailing = _MANTISSA_BITS - leading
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
    # First in powers of the position in the piece, since the Vandermonde matrix of 1 + δ·nodes is
    # nearly singular. That position is (t − 1) 2^leading, and the binomial theorem does the rest.
    local = values @ np.linalg.inv(np.vander(nodes, increasing=True)).T
    local[:, :, -1] = values[:, :, -1] @ np.linalg.inv(np.vander(nodes - overhang, 4, True)).T
    shift = [
        [math.comb(k, j) * (-1) ** (k + j) << (leading * k) for j in range(4)] for k in range(4)
    ]
    return Table(local @ np.array(shift, float), int(trailing), starts[0], longest**2, bond, 0.0)


@inline
def locate(curve: Curve, r2: Lanes, place: NDArray[np.float64]) -> None:
    """Find the cubics for the squared distances ``r2``, and note them in ``place``, (2, WIDTH)."""
    t, offsets = _split(curve.trailing_bits, curve.lowest, curve.highest, r2)
    store(place, (0, 0), t)
    store(place, (1, 0), offsets)


@inline
def look_up(curve: Curve, place: NDArray[np.float64]) -> Lanes:
    """The function's values at the distances that `locate` noted."""
    c0, c1, c2, c3 = _fetch(curve.cubics, curve.trailing_bits, curve.lowest, place[1])
    t = load(place, (0, 0))
    return c0 + t * (c1 + t * (c2 + t * c3))


@intrinsic
def _split(_: Any, trailing: Any, lowest: Any, highest: Any, r2: Any) -> Any:
    """Each lane's argument of its cubic, and 4 × its leading bits, stored as an integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shift, value = args[0], args[3]
        for comparison, bound in ((">", args[1]), ("<", args[2])):
            limit = broadcast(builder, bound)
            value = builder.select(builder.fcmp_ordered(comparison, value, limit), value, limit)
        bits = builder.bitcast(value, ir.VectorType(_INTEGER, WIDTH))
        mask = broadcast(builder, builder.sub(builder.shl(_INTEGER(1), shift), _INTEGER(1)))
        t = builder.or_(builder.and_(bits, mask), broadcast(builder, _INTEGER(_ONE)))
        offsets = builder.lshr(bits, broadcast(builder, shift))
        offsets = builder.shl(offsets, broadcast(builder, _INTEGER(2)))
        return cgutils.pack_array(builder, [builder.bitcast(x, VECTOR) for x in (t, offsets)])

    return UniTuple(LANES, 2)(trailing, lowest, highest, r2), generate


@intrinsic
def _fetch(_: Any, cubics: Any, trailing: Any, lowest: Any, offsets: Any) -> Any:
    """The four coefficients of each lane's cubic."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(cubics)(context, builder, args[0]).data
        first = builder.lshr(builder.bitcast(args[2], _INTEGER), args[1])
        origin = builder.gep(data, [builder.mul(first, _INTEGER(-4))])
        noted = context.make_array(offsets)(context, builder, args[3]).data
        rows = []
        for lane in range(WIDTH):
            address = builder.bitcast(builder.gep(noted, [_INTEGER(lane)]), _INTEGER.as_pointer())
            rows.append(builder.gep(origin, [builder.load(address, typ=_INTEGER)]))
        columns = [*_transpose(builder, rows, 0), *_transpose(builder, rows, 2)]
        return cgutils.pack_array(builder, columns)

    return UniTuple(LANES, 4)(cubics, trailing, lowest, offsets), generate


def _transpose(builder: Any, rows: list[Any], column: int) -> list[Any]:
    """IR for two neighbouring columns of the rows. Loading pairs is quicker than a gather."""
    pair = ir.VectorType(ir.DoubleType(), 2)

    def join(pointers: list[Any]) -> Any:
        if len(pointers) == 1:
            address = builder.gep(pointers[0], [_INTEGER(column)])
            return builder.load(builder.bitcast(address, pair.as_pointer()), align=8, typ=pair)
        half = len(pointers) // 2
        return shuffle(builder, join(pointers[:half]), join(pointers[half:]), list(range(4 * half)))

    even, odd = join(rows[::2]), join(rows[1::2])
    picks = [k // 2 * 2 + k % 2 * WIDTH for k in range(WIDTH)]
    return [shuffle(builder, even, odd, [k + offset for k in picks]) for offset in (0, 1)]
