"""A power of r² whose exponent differs from lane to lane, in about the time of a table's value."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numba.types import UniTuple
from numpy.polynomial import Chebyshev, Polynomial

from ...runtime.jit import inline
from ...runtime.jit.simd import Lanes, LanesType, is_single, like


def _fit(
    function: Callable[[Any], Any], degree: int, ends: tuple[float, float]
) -> tuple[float, ...]:
    """The coefficients of Chebyshev's interpolant, lowest power first."""
    return tuple(
        Chebyshev.interpolate(function, degree, ends).convert(kind=Polynomial).coef.tolist()
    )


def _fit_logarithm(degree: int) -> tuple[float, ...]:
    """log₂(m) / z in the square of z = (m − 1) / (m + 1), for m between √½ and √2."""
    return _fit(lambda z2: 2 * np.arctanh(z2**0.5) / z2**0.5 / math.log(2), degree, (0, 0.0295))


# For double precision, to 1e-11, and for single precision, to its round-off.
_LOGARITHM, _EXPONENTIAL = _fit_logarithm(4), _fit(np.exp2, 8, (-0.5, 0.5))
_SINGLE_LOGARITHM, _SINGLE_EXPONENTIAL = _fit_logarithm(2), _fit(np.exp2, 5, (-0.5, 0.5))
# A sum with it has the nearest integer in its last bits.
_ROUNDER, _SINGLE_ROUNDER = (1.5 * 2.0 ** np.finfo(kind).nmant for kind in (np.double, np.single))


@inline
def take_logarithm(r2: Lanes) -> Lanes:
    """log₂ of a positive r2."""
    octave, mantissa = _split(r2)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    series = _series(_SINGLE_LOGARITHM, z * z) if is_single(z) else _series(_LOGARITHM, z * z)
    return octave + z * series


@inline
def raise_two(logarithm: Lanes) -> Lanes:
    """2^logarithm, for a result within the range of its precision."""
    rounder = _SINGLE_ROUNDER if is_single(logarithm) else _ROUNDER
    rounded = logarithm + rounder
    rest = logarithm - (rounded - rounder)
    series = _series(_SINGLE_EXPONENTIAL, rest) if is_single(rest) else _series(_EXPONENTIAL, rest)
    return _shift(series, rounded)


@inline
def _series(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """A polynomial, by Horner's rule."""
    value = like(x, coefficients[-1])
    for k in range(len(coefficients) - 2, -1, -1):
        value = value * x + coefficients[k]
    return value


@intrinsic
def _split(_: Any, value: LanesType) -> Any:
    """The k and the m for which value = 2ᵏ m, with m between √½ and √2."""
    width, each = value.limits.nmant, value.each
    rounder, least = 1.5 * 2.0**width, value.bits_of(math.sqrt(0.5))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], value.integers)
        bits = builder.add(bits, each(value.bits_of(1.0) - least))
        mantissa = builder.add(builder.and_(bits, each(2**width - 1)), each(least))
        biased = builder.or_(builder.lshr(bits, each(width)), each(value.bits_of(rounder)))
        bias = each(value.bits_of(rounder + value.limits.maxexp - 1))
        octave = builder.fsub(*(builder.bitcast(part, value.vector) for part in (biased, bias)))
        return cgutils.pack_array(builder, [octave, builder.bitcast(mantissa, value.vector)])

    return UniTuple(value, 2)(value), generate


@intrinsic
def _shift(_: Any, value: LanesType, rounded: LanesType) -> Any:
    """Value × 2ᵏ, where ``rounded`` is k plus the rounder."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, last_bits = (builder.bitcast(each, value.integers) for each in args)
        octaves = builder.shl(last_bits, value.each(value.limits.nmant))
        return builder.bitcast(builder.add(bits, octaves), value.vector)

    return value(value, rounded), generate
