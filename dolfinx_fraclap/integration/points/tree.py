"""Sum a radial function over the facets that are far from a point, by boxes of those.

The facets are halved in number from level to level. A box stands for its facets by *charges* at its
Chebyshev points, and a single facet by charges at its quadrature points.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...runtime.arrays import Indices, Reals
from ...runtime.jit import entry
from ...runtime.jit.simd import WIDTH, load, padded, total, zero
from ..clusters.chebyshev import create_basis
from ..general.rules import simplex_rule
from ..radial.look_up import locate, look_up
from ..radial.table import Curve
from ..simplices import measure_radii
from .potential import Demand

_POINTS_AT_A_TIME = 256  # whose pairs with boxes then take a few megabytes
_BOXES_AT_A_TIME = 64


class _Level(NamedTuple):
    """Some boxes or facets. Each has as many children as the others, which follow each other."""

    centre: Reals  # (box, axis)
    radius: Reals
    places: Reals  # (box, axis, point), padded to whole vectors
    charges: Reals  # (box, column, point)


class FacetTree:
    """Facets with these ``corners``, and the ``densities`` there, as (facet, corner, column).

    A density has its facet's measure in it. No facet is taken from closer than the ``slack``.
    """

    def __init__(self, corners: Reals, densities: Reals, demand: Demand, slack: float) -> None:
        count, dim = len(corners), corners.shape[2]
        hats, weights = simplex_rule(dim - 1, demand.degree + 1)
        # A leaf has about as many Chebyshev points as its facets have points.
        least = max(demand.degree**dim / padded(len(weights)), 2)
        depth = max(math.floor(math.log2(count / least)), 0)
        self._demand, self._count = demand, count
        self._order = _sort_into_halves(corners.mean(axis=1), depth)
        corners = corners[self._order % count]
        densities = densities[self._order % count] * (self._order < count)[:, None, None]
        radii = np.maximum(measure_radii(corners), slack)
        places, charges = corners.swapaxes(1, 2) @ hats, densities.swapaxes(1, 2) @ hats * weights
        self._levels = [_Level(corners.mean(axis=1), radii, *_pad(places, charges))]
        for halvings in [*range(depth, 0, -dim), 0]:
            self._levels.insert(0, self._gather(corners.reshape(2**halvings, -1, dim), slack))

    def _gather(self, corners: Reals, slack: float) -> _Level:
        """The level above the highest so far, given all corners in each of its boxes."""
        (count, _, dim), below, order = corners.shape, self._levels[0], self._demand.degree
        low, high = corners.min(axis=1), corners.max(axis=1)
        centre, radius = (low + high) / 2, np.maximum(np.linalg.norm(high - low, axis=1) / 2, slack)
        half, line = np.maximum((high - low) / 2, radius[:, None] / 100), create_basis(1, order)
        places, given = (
            each.reshape(count, -1, *each.shape[1:])
            .swapaxes(1, 2)
            .reshape(count, each.shape[1], -1)
            for each in below[2:]
        )
        charges = np.empty((count, given.shape[1], order**dim))
        for start in range(0, count, _BOXES_AT_A_TIME):
            some = slice(start, start + _BOXES_AT_A_TIME)
            within = (places[some] - centre[some, :, None]) / half[some, :, None]
            *others, last = (chebvander(within, order - 1) @ line.transform[:, :order]).swapaxes(
                0, 1
            )
            spread = given[some]
            for shares in others:
                spread = spread[:, :, None] * shares.swapaxes(1, 2)[:, None]
                spread = spread.reshape(len(shares), -1, shares.shape[1])
            charges[some] = (spread @ last).reshape(charges[some].shape)
        nodes = create_basis(dim, order).nodes[:, : order**dim]
        return _Level(centre, radius, *_pad(centre[:, :, None] + half[:, :, None] * nodes, charges))

    def sum_far(
        self, curve: Curve, points: Reals, sums: Reals
    ) -> Iterator[tuple[Indices, Indices]]:
        """Add to ``sums``, (point, column). Yields the points and facets that are too close."""
        for start in range(0, len(points), _POINTS_AT_A_TIME):
            point = np.arange(start, min(start + _POINTS_AT_A_TIME, len(points)))
            box, count = np.zeros_like(point), 1
            for level in self._levels:
                children, count = len(level.radius) // count, len(level.radius)
                point, box = (
                    point.repeat(children),
                    (children * box[:, None] + np.arange(children)).ravel(),
                )
                steps, radii = points[point] - level.centre[box], level.radius[box]
                distances = np.sqrt(np.einsum("pk,pk->p", steps, steps))
                is_within = self._demand.is_within(distances, radii)
                is_far = self._demand.is_met(distances, radii) & is_within
                _add_charges(curve, level, points, point[is_far], box[is_far], sums)
                point, box = point[is_within & ~is_far], box[is_within & ~is_far]
            is_real = self._order[box] < self._count
            yield point[is_real], self._order[box[is_real]]


def _sort_into_halves(middles: Reals, depth: int) -> Indices:
    """An order in which each half lies apart from the other, so many times over.

    To make the halves equal, numbers beyond the last stand for the first facets again.
    """
    order: Indices = np.arange(-(-len(middles) >> depth) << depth)
    for halvings in range(depth):
        order = order.reshape(2**halvings, -1)
        places = middles[order % len(middles)]
        widest = np.ptp(places, axis=1).argmax(axis=1)
        along = places[np.arange(len(order)), :, widest]
        order = np.take_along_axis(order, along.argpartition(order.shape[1] // 2, axis=1), axis=1)
    return order.ravel()


def _pad(places: Reals, charges: Reals) -> tuple[Reals, Reals]:
    widths = [(0, 0), (0, 0), (0, padded(places.shape[2]) - places.shape[2])]
    return np.ascontiguousarray(np.pad(places, widths, "edge")), np.ascontiguousarray(
        np.pad(charges, widths)
    )


@entry
def _add_charges(
    curve: Curve, level: _Level, points: Reals, point: Indices, box: Indices, sums: Reals
) -> None:
    """Add the charges of each listed ``box`` times the curve, as the listed ``point`` sees them."""
    vectors = level.places.shape[2] // WIDTH
    located = np.empty((vectors, 2, WIDTH))
    for p in range(len(point)):
        x, places, charges = points[point[p]], level.places[box[p]], level.charges[box[p]]
        for v in range(vectors):
            r2 = zero()
            for k in range(len(x)):
                step = load(places, (k, v * WIDTH)) - x[k]
                r2 = r2 + step * step
            locate(curve, r2, located[v])
        for column in range(len(charges)):
            found = zero()
            for v in range(vectors):
                found = found + look_up(curve, located[v]) * load(charges, (column, v * WIDTH))
            sums[point[p], column] += total(found)
