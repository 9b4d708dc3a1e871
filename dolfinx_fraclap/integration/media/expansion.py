"""The numbers of `modes` as short sums of products, for far blocks.

All are interpolated through the same few *channels*, which are functions of a cell's values. A node
has moments for each channel. On each scale, each mode's number is then Σ sign × f(a) f(b), where
each *term* f is a mix of the channels.

This is fitted to some *samples* of the cells' values. With few materials those are all the values,
and the channels are the materials' indicators.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Reals
from ..budget import Budget
from .medium import Medium, Sites
from .modes import create_modes

_MOST_CHANNELS = 48  # beyond which pairs of cells are the cheaper
_SCALES_PER_OCTAVE = 2
_SHARE = 0.05  # of a number's error, for the channels. Interpolating in both cells amplifies it.
_ZERO = 1e-13  # what a number of 0 may become, relative to the sizes of its row and its column
_PROBES = 6  # samples against which every cell is checked


class Mixing(NamedTuple):
    """The terms of all modes on one scale."""

    mix: Reals  # (term, channel)
    sign: Reals  # (term,)
    mode: Indices  # (term,)


class Expansion:
    """The medium of the ``samples`` as a sum of products, between two ``distances``.

    Attributes:
        modes: The kernel's modes.
        mixings: The terms on each scale, by its number.
        distances: The range in which the expansion holds. It is empty if there is no short one.
    """

    def __init__(
        self,
        medium: Medium,
        samples: Sites,
        is_complete: bool,
        distances: tuple[float, float],
        budget: Budget,
    ) -> None:
        self._medium, self._samples, self._dim = medium, samples, samples.points.shape[1]
        weights, orders = medium.tabulate(samples, samples)
        known = np.unique(orders) if medium.order else None
        self.modes = create_modes(known, is_complete, self._dim, budget.medium, budget.truncation)
        self.distances, self.mixings = (math.inf, math.inf), dict[int, Mixing]()
        first, last = self.scale_numbers(np.array(distances))
        numbers = list(range(first, last + 1))
        if distances[0] >= distances[1] or not weights.any():
            return

        # As (scale, mode, sample, sample).
        sizes = np.array([self._numbers(weights, orders, number) for number in numbers])[:, None]
        factors = self.modes.factors(orders)
        tables = sizes * factors
        if not self.modes.has_scales:  # each mode has its own power of r, and must be 0 elsewhere
            sizes = tables
        allowed = np.maximum(sizes * self.modes.errors[:, None, None], _ZERO * _outer_sizes(sizes))
        if not self._find_channels(tables, allowed, numbers):
            return
        channels = self.channels(samples)
        for number, *each in zip(numbers, tables, allowed, strict=True):
            by_mode = zip(*each, strict=True)
            terms = [_find_terms(table, limit, channels, self._rows) for table, limit in by_mode]
            if (mixing := _join(terms)) is None:
                return
            self.mixings[number] = mixing
        self.distances = distances if self.modes.has_scales else (0.0, math.inf)

    def with_medium(self, medium: Any) -> "Expansion":
        """A copy that calls this medium. One with None can be sent to other ranks."""
        other = copy.copy(self)
        other._medium = medium
        return other

    @property
    def holds(self) -> bool:
        """Whether there is an expansion at all."""
        return self.distances[0] < math.inf

    def scale_numbers(self, distances: Reals) -> Indices:
        """The number of the scale of each distance."""
        octaves = np.log2(distances) * self.modes.has_scales
        return np.rint(_SCALES_PER_OCTAVE * octaves).astype(np.int64)

    def scale(self, number: int) -> float:
        """The distance that a scale stands for."""
        return 2.0 ** (number / _SCALES_PER_OCTAVE)

    def _numbers(self, weights: Reals, orders: Reals, number: int) -> Reals:
        return self.modes.numbers(weights, orders, self.scale(number), self._dim)

    def _find_channels(self, tables: Reals, allowed: Reals, numbers: list[int]) -> bool:
        count = tables.shape[-1]
        # Each sample's size, as the geometric mean over the scales.
        row_sizes = np.exp(np.log(allowed[:, 0].max(axis=2)).mean(axis=0))[:, None]
        matrix, allowed = (
            np.moveaxis(each, 2, 0).reshape(count, -1) / row_sizes for each in (tables, allowed)
        )
        skeleton = _find_skeleton(matrix, _SHARE * allowed, _MOST_CHANNELS)
        if skeleton is None:
            return False
        self._rows, columns = skeleton
        scale, mode, sample = np.unravel_index(columns, tables.shape[:3])
        self._columns = [(numbers[k], *rest) for k, *rest in zip(scale, mode, sample, strict=True)]
        self._row_sizes = row_sizes[self._rows]
        self._pivots = matrix[np.ix_(self._rows, columns)]
        return True

    def _column(self, sites: Sites, number: int, mode: int, sample: int) -> Reals:
        """One mode's number on one scale, between some cells and one sample."""
        weights, orders = self._medium.tabulate(sites, self._samples.take(np.array([sample])))
        return (self._numbers(weights, orders, number) * self.modes.factors(orders)[mode])[:, 0]

    def channels(self, sites: Sites) -> Reals:
        """The channels' values on some cells, (channel, cell)."""
        columns = np.array([self._column(sites, *column) for column in self._columns])
        return np.linalg.solve(self._pivots.T, columns) / self._row_sizes

    def misses(self, sites: Sites) -> Reals:
        """For each cell, the worst error of the first mode's number over that which is allowed.

        The cell is tried with itself and with a few samples, on the first scale and the last.
        """
        count = len(self._samples.values)
        probes = self._samples.take(np.unique(np.linspace(0, count - 1, _PROBES).astype(int)))
        channels, worst = self.channels(sites), np.zeros(len(sites.values))
        pairs = zip(self._medium.tabulate(sites, probes), self._medium.of_each(sites), strict=True)
        weights, orders = (np.column_stack(both) for both in pairs)
        for number in {min(self.mixings), max(self.mixings)}:
            mix, sign, mode = self.mixings[number]
            terms, others = mix[mode == 0] @ channels, mix[mode == 0] @ self.channels(probes)
            signed = sign[mode == 0, None] * terms
            found = np.column_stack([signed.T @ others, (signed * terms).sum(axis=0)])
            lengths = np.linalg.norm(terms, axis=0)[:, None]
            noise = lengths * np.maximum(lengths, np.linalg.norm(others, axis=0).max(initial=0))
            exact = self._numbers(weights, orders, number)
            allowed = np.maximum(exact * self.modes.errors[0], 10 * _ZERO * noise) + 1e-300
            worst = np.maximum(worst, (abs(found - exact) / allowed).max(axis=1))
        return worst


def _find_skeleton(matrix: Reals, allowed: Reals, most: int) -> Indices | None:
    """The rows and columns through which a matrix is interpolated, or None if ``most`` are too few.

    Gaussian elimination goes on until each entry's rest is ``allowed``. The pivot is the largest
    entry of the column that misses by most, so rows should be of one size.
    """
    rest, inverse, pivots = matrix.copy(), 1 / allowed, list[tuple[int, int]]()
    for _ in range(most + 1):
        misses = abs(rest * inverse).max(axis=0)
        column = int(misses.argmax())
        if misses[column] <= 1 and pivots:
            return np.array(pivots).T
        row = int(abs(rest[:, column]).argmax())
        if rest[row, column] == 0:
            break
        rest -= np.outer(rest[:, column] / rest[row, column], rest[row])
        rest[:, column] = 0
        pivots.append((row, column))
    return None


def _find_terms(
    table: Reals, allowed: Reals, channels: Reals, rows: Indices
) -> tuple[Reals, Reals] | None:
    """The fewest terms for which Σ sign × f fᵀ is within ``allowed`` of a table, or None.

    Each f is a combination of the ``channels``, (channel, row), which are 1 on one of the ``rows``
    and 0 on the others. Returns those combinations, (term, channel), and the signs.
    """
    size = np.sqrt(np.sqrt(allowed.diagonal() * allowed.max(axis=1)))
    # In these scaled and orthonormal channels, the least eigenvalues add least to any entry.
    _, triangle = np.linalg.qr((channels * size[rows, None] / size).T)
    core = table[np.ix_(rows, rows)] / np.outer(size[rows], size[rows])
    values, vectors = np.linalg.eigh(triangle @ core @ triangle.T)
    by_size = np.argsort(-abs(values))
    mixes = (np.linalg.solve(triangle, vectors) * np.sqrt(abs(values))).T[by_size] * size[rows]
    signs, rest = np.sign(values[by_size]), table.copy()
    for count, term in enumerate(mixes @ channels):
        if (abs(rest) <= allowed).all():
            return mixes[:count], signs[:count]
        rest -= signs[count] * np.outer(term, term)
    return (mixes, signs) if (abs(rest) <= allowed).all() else None


def _outer_sizes(sizes: Reals) -> Reals:
    """For each entry, the geometric mean of the largest in its row and its column."""
    largest = sizes.max(axis=-1)
    whole = largest.max(axis=-1, keepdims=True)
    roots = np.sqrt(np.where(largest > 0, largest, np.where(whole > 0, whole, 1)))
    return roots[..., None] * roots[..., None, :]


def _join(terms: list[tuple[Reals, Reals] | None]) -> Mixing | None:
    """The terms of each mode as one list, unless some mode has none that will do."""
    found = [each for each in terms if each is not None]
    if len(found) < len(terms):
        return None
    mixes, signs = zip(*found, strict=True)
    modes = np.repeat(np.arange(len(found)), [len(sign) for sign in signs])
    return Mixing(np.concatenate(mixes), np.concatenate(signs), modes)
