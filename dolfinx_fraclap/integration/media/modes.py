"""A kernel that varies, as a sum of *modes*: a function of r times a number for each pair of cells.

For a weight there is one mode, and for a few orders one each. For a smooth order s = s̄ + Δ t, on
blocks whose distance is about a *scale* r₀, and with ρ = r / r₀,

    C(s) r^(−d − 2s) = C(s) r₀^(−d − 2s) Σ T_q(t) ρ^(−d − 2s̄) c_q I_q(−2Δ log ρ),

with Chebyshev polynomials T, Bessel functions I, c₀ = 1 and otherwise c_q = 2. A few terms will do.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import eval_chebyt, iv

from ...runtime.arrays import Reals
from ..radial.profiles import fractional_constant
from .order_nodes import FEW_ORDERS, find_nearest

_TYPICAL_LOG = 0.7  # |log ρ| is below 1 on a far block, and below this on nearly all of it


class Modes(NamedTuple):
    """The modes for one set of orders."""

    functions: list[Callable[[Reals], Reals]]  # of ρ, or none if the kernel itself is the mode
    steepest: Reals  # (mode,) the power of ρ against which each one's error counts
    errors: Reals  # (mode,) relative, that its number may have
    factors: Callable[[Reals], Reals]  # from orders to each mode's factor, along a first axis
    has_scales: bool

    def numbers(self, weights: Reals, orders: Reals, scale: float, dim: int) -> Reals:
        """The pairs' numbers, but for the `factors`."""
        if not self.functions:
            return weights
        return weights * fractional_constant(dim, orders) * scale ** -(dim + 2 * orders)


def create_modes(
    orders: Reals | None, is_complete: bool, dim: int, error: float, truncation: float
) -> Modes:
    """The modes for these ``orders``, and for those between unless the list ``is_complete``.

    The ``error`` of a number is the same all over a block. The ``truncation`` may be larger, since
    what it leaves out changes its sign within a block.
    """
    if orders is None:
        return Modes([], np.zeros(1), np.array([error]), partial(_indicators, np.zeros(1)), False)
    if is_complete and len(orders) <= FEW_ORDERS:
        powers = dim + 2 * orders
        functions = [partial(_mode, 0, power, 0.0) for power in powers]
        errors = np.full(len(orders), error)
        return Modes([*functions], powers, errors, partial(_indicators, orders), False)

    middle, spread = (orders[0] + orders[-1]) / 2, (orders[-1] - orders[0]) / 2 + 1e-12
    sizes = 2 * iv(np.arange(30), 2 * spread * _TYPICAL_LOG)
    degrees = np.arange(np.argmax(sizes < truncation / 2))
    errors = np.append(error, truncation / (2 * len(degrees) * sizes[degrees[1:]]))
    functions = [partial(_mode, int(degree), dim + 2 * middle, spread) for degree in degrees]
    factors = partial(_polynomials, len(degrees), middle, spread)
    return Modes([*functions], np.full(len(degrees), dim + 2 * middle), errors, factors, True)


def _indicators(known: Reals, orders: Reals) -> Reals:
    return np.equal.outer(np.arange(len(known)), find_nearest(known, orders)).astype(float)


def _polynomials(count: int, middle: float, spread: float, orders: Reals) -> Reals:
    return np.array([eval_chebyt(degree, (orders - middle) / spread) for degree in range(count)])


def _mode(degree: int, power: float, spread: float, rho: Reals) -> Reals:
    return rho**-power * (2 if degree else 1) * iv(degree, -2 * spread * np.log(rho))
