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

from .jit import inline
from .lanes import LANES, VECTOR, WIDTH, Lanes, broadcast, shuffle

_MANTISSA_BITS = 52
_ONE = int(np.float64(1).view(np.int64))


class Table(NamedTuple):
    """Several radial functions over one range of r². Outside it, r² is clamped."""

    cubics: NDArray[np.float64]  # (function, piece, 4): powers of 1 + the trailing mantissa bits
    trailing_bits: int
    lowest: float
    highest: float


def tabulate(
    functions: Sequence[Callable[[NDArray[np.float64]], NDArray[np.float64]]],
    shortest: float,
    longest: float,
    error: float,
) -> Table:
    """Interpolate functions of r on [shortest, longest], to the relative ``error``."""
    # At Chebyshev points a cubic misses (r²)^−2.5, the steepest kernel, by 0.07 δ⁴ on [1, 1 + δ].
    leading = math.ceil(math.log2(0.07 / error) / 4)
    trailing = _MANTISSA_BITS - leading
    first, last = np.array([shortest**2, longest**2]).view(np.int64) >> trailing
    starts = (np.arange(first, last + 2) << trailing).view(np.float64)
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    r = np.sqrt(starts[:-1, None] + np.diff(starts)[:, None] * nodes)
    # Two steps, since the Vandermonde matrix of 1 + δ·nodes is nearly singular.
    local = np.stack([f(r) for f in functions]) @ np.linalg.inv(np.vander(nodes, increasing=True)).T
    shift = [
        [math.comb(k, j) * (-1) ** (k + j) << (leading * k) for j in range(4)] for k in range(4)
    ]
    return Table(local @ np.array(shift, float), int(trailing), starts[0], starts[-2])


@inline
def evaluate(table: Table, function: int, r2: Lanes) -> Lanes:
    """One of the table's functions at the squared distances ``r2``."""
    cubics = table.cubics[function]
    t, c0, c1, c2, c3 = _fetch(cubics, table.trailing_bits, table.lowest, table.highest, r2)
    return c0 + t * (c1 + t * (c2 + t * c3))


@intrinsic
def _fetch(_: Any, cubics: Any, trailing: Any, lowest: Any, highest: Any, r2: Any) -> Any:
    """The argument and the four coefficients of each lane's cubic."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integer = ir.IntType(64)
        data = context.make_array(cubics)(context, builder, args[0]).data
        shift, value = args[1], args[4]
        for comparison, bound in ((">", args[2]), ("<", args[3])):
            limit = broadcast(builder, bound)
            value = builder.select(builder.fcmp_ordered(comparison, value, limit), value, limit)
        bits = builder.bitcast(value, ir.VectorType(integer, WIDTH))
        mask = builder.sub(builder.shl(integer(1), shift), integer(1))
        t = builder.or_(
            builder.and_(bits, broadcast(builder, mask)), broadcast(builder, integer(_ONE))
        )
        first = builder.lshr(builder.bitcast(args[2], integer), shift)
        origin = builder.gep(data, [builder.mul(first, integer(-4))])
        offsets = builder.lshr(bits, broadcast(builder, shift))
        offsets = builder.shl(offsets, broadcast(builder, integer(2)))
        rows = [
            builder.gep(origin, [builder.extract_element(offsets, integer(k))])
            for k in range(WIDTH)
        ]
        columns = [*_transpose(builder, rows, 0), *_transpose(builder, rows, 2)]
        return cgutils.pack_array(builder, [builder.bitcast(t, VECTOR), *columns])

    return UniTuple(LANES, 5)(cubics, trailing, lowest, highest, r2), generate


def _transpose(builder: Any, rows: list[Any], column: int) -> list[Any]:
    """IR for two neighbouring columns of the rows. Loading pairs is quicker than a gather."""
    pair = ir.VectorType(ir.DoubleType(), 2)

    def join(pointers: list[Any]) -> Any:
        if len(pointers) == 1:
            address = builder.gep(pointers[0], [ir.IntType(64)(column)])
            return builder.load(builder.bitcast(address, pair.as_pointer()), align=8, typ=pair)
        half = len(pointers) // 2
        return shuffle(builder, join(pointers[:half]), join(pointers[half:]), list(range(4 * half)))

    even, odd = join(rows[::2]), join(rows[1::2])
    picks = [k // 2 * 2 + k % 2 * WIDTH for k in range(WIDTH)]
    return [shuffle(builder, even, odd, [k + offset for k in picks]) for offset in (0, 1)]
