"""The repeated integrals of a kernel from its horizon inward, which `pairs.cut` needs.

With r in units of the horizon,

    Kₘ(r) = ∫ᵣ¹ (t − r)^(m − 1) / (m − 1)! γ(t) t^(d − 1) dt,    Rₘ = Kₘ / r^(m + d − 1),

and R₀ = γ. The terms of a pair cancel, so the R must agree with each other far better than with the
user's kernel. They are all integrated exactly from one piecewise polynomial.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Reals
from ..integral import Integral
from .profiles import Profile
from .table import Table, tabulate

_Function = Callable[[Reals], Reals]

ROUND_OFF = 1e-14  # the least relative error that a table can have
CLOSEST = 2.0**-36  # facets that come closer, and share no vertex, are in contact
_STEEPER = 3  # R₄ is like r^−6, which a cubic misses by this much more than any kernel
# Polynomials of this degree, on this many pieces an octave, fit a power to round-off.
_DEGREE, _PIECES = 10, 8
_KNOTS = 2.0 ** (np.arange(-46 * _PIECES, 1) / _PIECES)  # from far below CLOSEST
# For a root at the horizon, the last piece is halved again and again.
_ROOT_KNOTS = np.union1d(_KNOTS, 1 - (1 - _KNOTS[-2]) * 2.0 ** -np.arange(1, 24))
_ORDERS = 5


class Tails(NamedTuple):
    """A kernel's integrals.

    Row 0 of the table has Rₘ / (1 − r²)^m for each m. The next rows have what the recursion makes
    of the R, for one shared vertex and then for two, and for each number of means if it has any.
    """

    horizon: float
    table: Table
    at_zero: Reals  # Kₘ(0), or 0 where the integrand has no need of it


def create_tails(
    integral: Integral, gamma: Profile, dim: int, widest: float, error: float
) -> Tails:
    """The tails to the relative ``error``, for cells whose diameters are at most ``widest``."""
    horizon = integral.kernel.horizon
    knots = _ROOT_KNOTS if getattr(gamma, "has_root", False) else _KNOTS
    line_kernel = _fit(lambda r: gamma(horizon * r) * r ** (dim - 1), knots[::-1])
    integrals = [line_kernel.antiderivative(m) for m in range(_ORDERS)]
    tails = [_divided(each, (-1) ** m, m + dim - 1) for m, each in enumerate(integrals)]

    rows = [[_without_depth(tail, m) for m, tail in enumerate(tails)]]
    for shared in range(1, dim):
        for means in range(3 if integral.has_means else 1):
            powers = 2 * dim + 2 - shared - means, shared - 1 + means
            needed = range(2, _ORDERS - means)  # each mean takes the place of a z or a hat function
            row = [
                _contract(tails[m], knots, *powers) if m in needed else None for m in range(_ORDERS)
            ]
            rows.append([function or np.zeros_like for function in row])
    reach = 2 * widest / horizon  # of a pair that touches
    shortest, longest = max(1 - 1.01 * reach, CLOSEST), max(reach, 1.5)
    error = max(error / _STEEPER, ROUND_OFF)
    table = tabulate(rows, shortest, longest, error, integral.bond)

    at_zero, first = np.zeros(_ORDERS), _KNOTS[0]
    for m in range(integral.singularity_limit(dim) - dim + 1, _ORDERS):
        below = gamma.contracted(m + dim - 2, 0)(np.array(horizon * first)) * first ** (m + dim - 1)
        at_zero[m] = below / math.factorial(m - 1)
        for j in range(m):  # by Taylor's formula about the first knot
            at_zero[m] += (-1) ** (m - j) * integrals[m - j](first) * first**j / math.factorial(j)
    return Tails(horizon, table, at_zero)


def _fit(function: _Function, knots: Reals) -> Any:
    """A piecewise polynomial through a function. Its antiderivatives start at the first knot."""
    from scipy.interpolate import PPoly

    nodes = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2
    widths = np.diff(knots)
    values = function(knots[:-1] + widths * nodes[:, None])
    scaled = np.linalg.solve(np.vander(nodes), values)
    return PPoly(scaled / widths ** np.arange(_DEGREE, -1, -1)[:, None], knots)


def _divided(function: _Function, sign: int, power: int) -> _Function:
    return lambda r: sign * function(r) / r**power


def _without_depth(tail: _Function, m: int) -> _Function:
    """Rₘ / (1 − r²)^m, which is smooth up to the horizon. Beyond, any finite value will do."""

    def evaluate(r: Reals) -> Reals:
        r = np.minimum(r, 1 - 1e-12)
        return tail(r) / ((1 - r) * (1 + r)) ** m

    return evaluate


def _contract(tail: _Function, knots: Reals, p: int, q: int) -> _Function:
    """Contract a tail R: the (q + 1)-th antiderivative of rᵖ R, over r^(p + q + 1)."""
    inside = _fit(lambda r: r**p * tail(r), knots)
    constant = np.zeros((_DEGREE + 1, 1))
    inside.extend(constant.copy(), np.array([2.0]))  # 0 beyond the horizon
    constant[-1] = inside(_KNOTS[0])
    inside.extend(constant, np.array([0.0]))
    whole = inside.antiderivative(q + 1)
    # Far out, the spline's powers that have no coefficient would overflow.
    beyond = np.polynomial.Polynomial([whole(1.5, k) / math.factorial(k) for k in range(q + 1)])
    return _divided(
        lambda r: np.where(r < 1.5, whole(np.minimum(r, 1.5)), beyond(r - 1.5)), 1, p + q + 1
    )
