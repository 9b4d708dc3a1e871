"""All that is known of a medium on one mesh, and the kernels that follow for each part."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Reals
from ..budget import Budget
from ..radial.profiles import PowerLaw, fractional_constant
from ..radial.table import Curve, tabulate
from ..radial.tables import Tables, tails_error
from ..radial.tails import Tails, create_tails
from .expansion import Expansion
from .medium import Medium, Sites
from .order_nodes import FEW_ORDERS, OrderNodes

_FAR_RADII = 10  # about the least distance of a far block
_EXTERIOR_NODES = 20  # at most, on a piece. Every node costs the same, so pieces should be few.
_CUT_NODES_PER_DIGIT = 0.7  # on a piece. A cut pair is integrated once for each.


class Varying(NamedTuple):
    """A medium on a mesh."""

    medium: Medium
    orders: Reals  # the different ones that the samples have
    own_orders: Reals  # those of a cell with itself: all, or the least and the greatest
    is_complete: bool  # whether the samples have all the cells' values
    expansion: Expansion | None  # if there may be far blocks
    budget: Budget  # with room for its contrast

    def few_orders(self) -> Reals:
        """The orders, if there are so few that each may have a table. Otherwise none."""
        has_few = self.medium.order and self.is_complete and len(self.orders) <= FEW_ORDERS
        return self.orders if has_few else self.orders[:0]


def far_contrast(medium: Medium, samples: Sites, radius: float) -> float:
    """How far a cell's distant pairs can outweigh those with its like, at this cell size."""
    weights, orders = medium.tabulate(samples, samples)
    own = weights.diagonal()
    if medium.order:  # by the integral of the kernel from a distance on
        tails = weights * fractional_constant(samples.points.shape[1], orders) / orders
        weights = tails * (_FAR_RADII * radius) ** (-2 * orders)
        own = tails.diagonal() * (2 * radius) ** (-2 * orders.diagonal())
    return float((weights.max(axis=1) / (own + 1e-100 * weights.max() + 1e-300)).max())


def far_exterior_kernels(
    varying: Varying, tables: Tables, sites: Sites
) -> Iterator[tuple[Curve, Reals]]:
    """Kernels κ of one order each, and their factors on some cells, that sum to each cell's own."""
    assert varying.expansion
    integral, distances, budget = tables.integral, tables.distances, varying.budget
    (weights, orders), dim = varying.medium.of_each(sites), sites.points.shape[1]
    horizon, known = integral.kernel.horizon, varying.own_orders
    shortest = max(2 * distances.smallest_cell, varying.expansion.distances[0] / 4)
    longest = max(
        min(distances.longest / 2, horizon, 4 * varying.expansion.distances[1]), 2 * shortest
    )
    # κ = C (r^(−2s) − δ^(−2s)) / (2s r^d), whose two parts cancel for a small s.
    margin = known[0] if integral.has_horizon else 1.0
    weights = weights * fractional_constant(dim, orders) / (2 * orders)

    def curve(order: float) -> Curve:
        power, error = PowerLaw(1.0, dim, 2 * order), budget.table * margin
        return tabulate([[power]], shortest / 8, 4 * longest, error, integral.bond).kernel()

    error = budget.medium * margin
    nodes = OrderNodes(known, varying.is_complete, (shortest, longest), error, _EXTERIOR_NODES)
    pieces, (first, last) = nodes.pieces(orders), nodes.pieces(known[[0, -1]])
    for piece in range(first, last + 1):
        for order, factors in nodes.factors(piece, orders):
            yield curve(order), np.where(pieces == piece, weights * factors, 0)
    if integral.has_horizon:
        yield curve(0.0), -weights * horizon ** (-2 * orders)


class CutOrders:
    """The tails for cut pairs whose order varies. Each is made when it is first needed."""

    def __init__(self, varying: Varying, tables: Tables, dim: int) -> None:
        integral, distances, budget = tables.integral, tables.distances, varying.budget
        self._integral, self._dim, self._widest = integral, dim, distances.widest_cell
        self._error = tails_error(integral, distances, budget.table, budget.cancellation)
        horizon, error = integral.kernel.horizon, 2 * budget.medium
        # Closer points of touching cells count by the integrals from 0.
        shortest = max(
            horizon - 2 * distances.widest_cell, min(distances.thinnest_cell, horizon) / 2
        )
        count = math.ceil(-_CUT_NODES_PER_DIGIT * math.log10(error))
        self._nodes = OrderNodes(
            varying.orders, varying.is_complete, (shortest, horizon), error, count
        )
        self._tails: dict[float, Tails] = {}

    def split(self, pairs: NDArray[np.void]) -> Iterator[tuple[Tails, NDArray[np.void]]]:
        """Tails for one order each, with the pairs that need them, and those pairs' weights."""
        pieces = self._nodes.pieces(pairs["order"])
        for piece in np.unique(pieces):
            some = pairs.compress(pieces == piece)
            weights = some["weight"].copy()
            for order, factors in self._nodes.factors(piece, some["order"]):
                if order not in self._tails:
                    power = PowerLaw(1.0, self._dim, 2 * order)
                    self._tails[order] = create_tails(
                        self._integral, power, self._dim, self._widest, self._error
                    )
                some["weight"] = weights * factors
                yield self._tails[order], some
