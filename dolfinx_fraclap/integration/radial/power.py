"""A power of r² whose exponent differs from lane to lane, in about the time of a table's value."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numba.types import UniTuple
from numpy.polynomial import Chebyshev, Polynomial

from ...runtime.jit import inline
from ...runtime.simd import LANES, VECTOR, WIDTH, Lanes, zero

_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # a sum with it has the nearest integer in its last bits


def _fit(
    function: Callable[[Any], Any], degree: int, ends: tuple[float, float]
) -> tuple[float, ...]:
    """The coefficients of Chebyshev's interpolant, lowest power first."""
    return tuple(
        Chebyshev.interpolate(function, degree, ends).convert(kind=Polynomial).coef.tolist()
    )


# To 1e-11: log₂(m) / z in the square of z = (m − 1) / (m + 1), for m between √½ and √2, and 2^f.
_LOGARITHM = _fit(lambda z2: 2 * np.arctanh(z2**0.5) / z2**0.5 / math.log(2), 4, (0, 0.0295))
_EXPONENTIAL = _fit(np.exp2, 8, (-0.5, 0.5))


@inline
def power(r2: Lanes, exponent: Any) -> Lanes:
    """r2^exponent, for a positive r2 and a result within the range of a double."""
    octave, mantissa = _split(r2)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    logarithm = (octave + z * _series(_LOGARITHM, z * z)) * exponent
    rounded = logarithm + _ROUNDER
    return _shift(_series(_EXPONENTIAL, logarithm - (rounded - _ROUNDER)), rounded)


@inline
def _series(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """A polynomial of even degree, in pairs of terms, so that fewer steps wait for each other."""
    square, value = x * x, zero() + coefficients[-1]
    for k in range(len(coefficients) - 3, -1, -2):
        value = value * square + (x * coefficients[k + 1] + coefficients[k])
    return value


def _all(number: float | int) -> Any:
    """IR for an integer in every lane, or for the bits of a float."""
    bits = number if isinstance(number, int) else int(np.float64(number).view(np.int64))
    return ir.Constant(_INTEGERS, [bits] * WIDTH)


@intrinsic
def _split(_: Any, value: Any) -> Any:
    """The k and the m for which value = 2ᵏ m, with m between √½ and √2."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.add(builder.bitcast(args[0], _INTEGERS), _all(1.0))
        bits = builder.sub(bits, _all(math.sqrt(0.5)))
        mantissa = builder.add(
            builder.and_(bits, _all(2**_MANTISSA_BITS - 1)), _all(math.sqrt(0.5))
        )
        biased = builder.or_(builder.lshr(bits, _all(_MANTISSA_BITS)), _all(_ROUNDER))
        bias = builder.bitcast(_all(_ROUNDER + np.finfo(float).maxexp - 1), VECTOR)
        octave = builder.fsub(builder.bitcast(biased, VECTOR), bias)
        return cgutils.pack_array(builder, [octave, builder.bitcast(mantissa, VECTOR)])

    return UniTuple(LANES, 2)(value), generate


@intrinsic
def _shift(_: Any, value: Any, rounded: Any) -> Any:
    """Value × 2ᵏ, where ``rounded`` is k + _ROUNDER."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, last_bits = (builder.bitcast(each, _INTEGERS) for each in args)
        return builder.bitcast(
            builder.add(bits, builder.shl(last_bits, _all(_MANTISSA_BITS))), VECTOR
        )

    return LANES(value, rounded), generate
