"""Read a table, a wide vector of distances at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numba.types import UniTuple
from numpy.typing import NDArray

from ...runtime.jit import inline
from ...runtime.jit.simd import (
    WIDTH,
    Lanes,
    LanesType,
    broadcast,
    is_single,
    load_wide,
    shuffle,
    store,
    wide_type,
)
from .table import Curve

_INDEX = ir.IntType(64)
_WORD = ir.DoubleType()  # offsets count in these: a line is one, and a cubic four


@inline
def locate(curve: Curve, r2: Lanes, place: NDArray[np.floating]) -> None:
    """Find the pieces for the squared distances ``r2``, and note them in ``place``, (2, lane)."""
    r2 = min(max(r2, curve.lowest), curve.highest)
    mantissa, offsets = _split(curve.trailing_bits, r2)
    store(place, (0, 0), r2 if is_single(r2) else mantissa - 1.0)
    store(place, (1, 0), offsets)


@inline
def look_up(curve: Curve, place: NDArray[np.floating]) -> Lanes:
    """The function's values at the distances that `locate` noted."""
    coefficients = _fetch(curve.pieces, curve.trailing_bits, curve.lowest, place[1])
    value = coefficients[-1]
    for power in range(len(coefficients) - 2, -1, -1):
        value = coefficients[power] + load_wide(place, (0, 0)) * value
    return value


@intrinsic
def _split(_: Any, trailing: Any, r2: LanesType) -> Any:
    """1 + each lane's trailing bits, and the offset of its leading bits, stored as an integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shift = broadcast(builder, builder.trunc(args[0], r2.integer), r2.count)
        bits = builder.bitcast(args[1], r2.integers)
        mask = builder.sub(builder.shl(r2.each(1), shift), r2.each(1))
        mantissa = builder.or_(builder.and_(bits, mask), r2.each(r2.bits_of(1.0)))
        offsets = builder.mul(builder.lshr(bits, shift), r2.each(_count_words(r2)))
        parts = [builder.bitcast(part, r2.vector) for part in (mantissa, offsets)]
        return cgutils.pack_array(builder, parts)

    return UniTuple(r2, 2)(trailing, r2), generate


def _count_words(lanes: LanesType) -> int:
    return 4 if lanes.element == _WORD else 1


@intrinsic
def _fetch(_: Any, pieces: Any, trailing: Any, lowest: Any, offsets: Any) -> Any:
    """The coefficients of each lane's piece. Loads and shuffles are quicker than a gather."""
    lanes = wide_type(pieces.dtype)
    count, transpose = (4, _transpose_cubics) if lanes.element == _WORD else (2, _transpose_lines)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(pieces)(context, builder, args[0]).data
        bits = builder.bitcast(context.cast(builder, args[2], lowest, lanes.dtype), lanes.integer)
        first = builder.lshr(builder.zext(bits, _INDEX), args[1])
        before = builder.mul(first, _INDEX(-_count_words(lanes)))
        origin = builder.gep(builder.bitcast(data, _WORD.as_pointer()), [before])
        noted = context.make_array(offsets)(context, builder, args[3]).data
        noted = builder.bitcast(noted, lanes.integer.as_pointer())
        rows = []
        for lane in range(lanes.count):
            offset = builder.load(builder.gep(noted, [_INDEX(lane)]), typ=lanes.integer)
            rows.append(builder.gep(origin, [builder.zext(offset, _INDEX)]))
        return cgutils.pack_array(builder, transpose(builder, rows))

    return UniTuple(lanes, count)(pieces, trailing, lowest, offsets), generate


def _join(builder: Any, rows: list[Any], first: int, count: int) -> Any:
    """IR for ``count`` words of each of the rows, from the ``first`` on, laid end to end."""
    if len(rows) == 1:
        part = ir.VectorType(_WORD, count)
        address = builder.bitcast(builder.gep(rows[0], [_INDEX(first)]), part.as_pointer())
        return builder.load(address, align=4, typ=part)
    half = len(rows) // 2
    low, high = (_join(builder, some, first, count) for some in (rows[:half], rows[half:]))
    return shuffle(builder, low, high, list(range(len(rows) * count)))


def _transpose_cubics(builder: Any, rows: list[Any]) -> list[Any]:
    """IR for the columns. No number crosses from one 16 bytes of a vector to another."""
    picks, columns = [k // 2 * 2 + k % 2 * WIDTH for k in range(WIDTH)], []
    for first in (0, 2):
        even, odd = _join(builder, rows[::2], first, 2), _join(builder, rows[1::2], first, 2)
        columns += [shuffle(builder, even, odd, [k + shift for k in picks]) for shift in (0, 1)]
    return columns


def _transpose_lines(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose the lines of a table that is in single precision."""
    count, halves = len(rows), []
    for first in (0, 2):
        words = _join(builder, [rows[k // 2 * 4 + k % 2 + first] for k in range(count // 2)], 0, 1)
        halves.append(builder.bitcast(words, ir.VectorType(ir.FloatType(), count)))
    picks = [k // 4 * 4 + k % 2 * 2 + k // 2 % 2 * count for k in range(count)]
    return [shuffle(builder, halves[0], halves[1], [k + shift for k in picks]) for shift in (0, 1)]
