"""The weights and orders of near pairs, as the integrators take them."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ...runtime.arrays import Indices, Reals
from ...runtime.jit import entry
from ..pairs.records import NearBlocks, list_members
from ..radial.profiles import fractional_constant
from ..simplices import Region
from .medium import Medium, Sites

_NEAR_RADII = 5  # about the distance of a near pair
_CHUNK = 512  # pairs that stay in the first-level cache
_DEGREE = 19  # at which C(d, s) / (s (1 − s)) is interpolated to 1e-11, even in 1D


def sites_of(region: Region) -> Sites:
    """The cells of a region."""
    return Sites(region.values, region.cells.corners.mean(axis=1))


class MediumOnCells:
    """A medium, or None for a uniform one, on the cells of a ``region``.

    Where the order varies, the weights that it gives have the kernel's constant in them.
    """

    def __init__(self, medium: Medium | None, region: Region) -> None:
        self._medium, self._dim = medium, len(region.cells.axes)
        self._radii = region.cells.radius
        self.sites = sites_of(region) if medium else Sites(region.values, region.values)

    @cached_property
    def of_each(self) -> tuple[Reals, Reals]:
        """The weight and the order of each cell with the space beyond the mesh."""
        each = np.arange(len(self._radii))
        return self._of_pairs(each, each)

    def of_blocks(self, first: Indices, second: Indices) -> tuple[Reals, Reals]:
        """The weight and the order of each pair of some `NearBlocks`, given their cells."""
        if not self._medium:
            return np.empty(0), np.empty(0)
        return self._of_pairs(*list_members(first, second))

    def of_exterior(self, cells: Indices, facets: Indices) -> tuple[Reals, Reals]:
        """The weight and the order of each pair of a range of cells and a range of facets."""
        if not self._medium:
            return np.empty(0), np.empty(0)
        own, (weights, orders) = list_members(cells, facets)[0], self.of_each
        return weights[own], orders[own]

    def heaviest_pairs(self, blocks: NearBlocks) -> Reals:
        """The size of the greatest kernel in each block, at a near pair's distance."""
        heaviest = blocks.reduce(np.maximum, blocks.weights)
        if self._medium and self._medium.order:
            radii = np.minimum(self._radii[blocks.first[:, 0]], self._radii[blocks.second[:, 0]])
            extremes = [blocks.reduce(each, blocks.orders) for each in (np.minimum, np.maximum)]
            heaviest *= np.maximum(*((_NEAR_RADII * radii) ** (-2 * order) for order in extremes))
        return heaviest

    def sizes_with(self, partners: Indices) -> Reals:
        """The size of each cell's kernel with one partner, at a near pair's distance."""
        weights, orders = self._of_pairs(np.arange(len(partners)), partners)
        return weights * (_NEAR_RADII * self._radii) ** (-2 * orders)

    def _of_pairs(self, cells: Indices, others: Indices) -> tuple[Reals, Reals]:
        medium = self._medium or Medium(None, None)
        weights, orders = medium.evaluate(self.sites, cells, self.sites, others)
        if medium.order:
            _multiply_by_constant(_fit_constant(self._dim), orders, weights)
        return weights, orders


@cache
def _fit_constant(dim: int) -> tuple[float, ...]:
    """The coefficients in 2s − 1, highest first. Two gamma functions a pair would be too slow."""
    series = Chebyshev.interpolate(
        lambda s: fractional_constant(dim, s) / (s * (1 - s)), _DEGREE, (0, 1)
    )
    return tuple(series.convert(kind=Polynomial, domain=(0, 1)).coef[::-1].tolist())


@entry
def _multiply_by_constant(coefficients: tuple[float, ...], orders: Reals, weights: Reals) -> None:
    values = np.empty(_CHUNK)
    for start in range(0, len(orders), _CHUNK):
        s, target = orders[start : start + _CHUNK], weights[start : start + _CHUNK]
        for k in range(len(s)):
            values[k] = 0.0
        for coefficient in coefficients:
            for k in range(len(s)):
                values[k] = values[k] * (2 * s[k] - 1) + coefficient
        for k in range(len(s)):
            target[k] *= values[k] * s[k] * (1 - s[k])
