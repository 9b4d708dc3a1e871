"""Interpolation in the order s, among kernels that each have one order.

What is interpolated is r^(−2s), for r about a typical distance, and its integrals from 0. Those
have a pole at s = 1, which the variable y = −log(1 − s) removes.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import iv

from ...runtime.arrays import Indices, Reals

FEW_ORDERS = 6  # up to so many, each has its own kernel: those of three materials


def find_nearest(known: Reals, orders: Reals) -> Indices:
    """The place of each order among the sorted ``known`` ones, which another rank has rounded."""
    return np.searchsorted((known[:-1] + known[1:]) / 2, orders)


class OrderNodes:
    """Chebyshev nodes on equal pieces in y, or just the ``known`` orders if there are no others.

    Args:
        known: Sorted orders that occur. Others may lie between and a little beyond them.
        is_complete: Whether no others do.
        distances: The least and the greatest r.
        error: The relative error allowed.
        most: The number of nodes on a piece. Fewer are used if one piece needs no more.
    """

    def __init__(
        self,
        known: Reals,
        is_complete: bool,
        distances: tuple[float, float],
        error: float,
        most: int,
    ) -> None:
        self._known = known if is_complete and len(known) <= FEW_ORDERS else None
        self._typical = math.sqrt(distances[0] * distances[1])
        self._start, stop = -np.log1p(-known[[0, -1]]) + [-1e-9, 1e-9]
        # The rate of the exponent in y.
        rate = max(math.log(distances[1] / distances[0]) * (1 - known[0]), 1)
        self._width, self._count = stop - self._start, 1
        while _bound(self._count, rate * self._width / 2) > error:
            if self._count < most:
                self._count += 1
            else:
                self._width /= 1.25

    def pieces(self, orders: Reals) -> Indices:
        """The piece of each of the ``orders``."""
        if self._known is not None:
            return find_nearest(self._known, orders)
        return np.floor((-np.log1p(-orders) - self._start) / self._width).astype(np.int64)

    def factors(self, piece: int, orders: Reals) -> Iterator[tuple[float, Reals]]:
        """Each node σ of a piece, and the factor of r^(−2σ) in r^(−2s) for its ``orders``."""
        if self._known is not None:
            yield self._known[piece], np.ones(len(orders))
            return
        nodes = (1 - np.cos(np.pi * (np.arange(self._count) + 0.5) / self._count)) / 2
        positions = (-np.log1p(-orders) - self._start) / self._width - piece
        for k, node in enumerate(nodes):
            order = -math.expm1(-self._start - (piece + node) * self._width)
            factor = np.exp(2 * (order - orders) * math.log(self._typical))
            for other in np.delete(nodes, k):
                factor *= (positions - other) / (node - other)
            yield order, factor


def _bound(count: int, rate: float) -> float:
    """Bound the relative error of exp(rate × t), interpolated at so many points of [−1, 1]."""
    return 4 * iv(count, rate) * math.exp(rate) if rate < 100 else math.inf
