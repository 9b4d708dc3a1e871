"""The derivative of a pair's weight by the value of one of its cells."""

from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np

from ...runtime.arrays import Indices, Reals
from .medium import WEIGHT, Combine, Medium, Sites

_STEP = (
    1e-5  # of a value. A difference then errs by about 1e-10, from round-off and from curvature.
)
_NOISE = 1e-8  # of a slope: where round-off takes more, the step is too short
_MARK = 2  # the column of a cell's values that says whether it is a twin
_ROOM = 4  # for slopes that are greater than those between the samples


class Slopes:
    """The slopes of ``combine``, on values like some ``samples``.

    Attributes:
        unit: A bound on their size.
    """

    def __init__(self, combine: Combine, samples: Reals) -> None:
        self._combine, self._scale = combine, abs(samples).max() or 1.0
        a, b = (each.ravel() for each in np.meshgrid(samples, samples))
        changes = self._scale * abs(self.of_first(a, b))
        if (changes <= _STEP * abs(self._call(a, b))).all():  # as for exp(a + b) near 0
            self._scale = max(self._scale, 1.0)
        self.unit = _ROOM * abs(self.of_first(a, b)).max() or 1.0

    def _call(self, a: Reals, b: Reals) -> Reals:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._combine(a, b), a.shape).astype(float)

    def of_first(self, a: Reals, b: Reals) -> Reals:
        """The derivative of combine(a, b) by a. At a kink it is the mean of the two slopes."""
        return self._differentiate(lambda values, some: self._call(values, b[some]), a)

    def of_both(self, a: Reals) -> Reals:
        """The derivative of combine(a, a)."""
        return self._differentiate(lambda values, _: self._call(values, values), a)

    def _differentiate(self, function: Callable[[Reals, Any], Reals], a: Reals) -> Reals:
        step, every = _STEP * a, slice(None)
        above, below = function(a + step, every), function(a - step, every)
        is_short = np.finfo(float).eps * abs(above) > _NOISE * abs(above - below)
        is_short = (is_short & (abs(a) < self._scale * _NOISE / _STEP)) | (a == 0)
        slopes = (above - below) / np.where(is_short, 1, 2 * step)
        if len(some := np.flatnonzero(is_short)):  # take a longer one, away from zero
            step = np.copysign(_NOISE * self._scale, a[some])
            values = [function(a[some] + k * step, some) for k in (0, 1, 2, 4)]
            slopes[some] = (4 * values[1] - 3 * values[0] - values[2]) / (2 * step)
            longer = (4 * values[2] - 3 * values[0] - values[3]) / (4 * step)
            is_steep = abs(longer - slopes[some]) > 0.01 * abs(longer) + abs(
                values[0] / self._scale
            )
            slopes[some[is_steep]] = np.nan
        for value in a[~np.isfinite(slopes)]:
            raise ValueError(
                f"combine has no finite derivative at the value {value:g}, so the form has none by "
                "its weight."
            )
        return slopes


class SlopeMedium(Medium):
    """A medium with the weight 1, whose `Expansion` holds some `Slopes` too.

    Those take the place of its ``weight``. Each cell gets a marked twin, which adds its slope, over
    the unit, to the weight of each of its pairs. That is symmetric and positive, as any weight.
    """

    def evaluate(
        self, first: Sites, rows: Indices, second: Sites, columns: Indices
    ) -> tuple[Reals, Reals]:
        """The weights and the orders of the pairs (rows[k], columns[k])."""
        weights, orders = Medium(None, self.order).evaluate(first, rows, second, columns)
        slopes: Any = self.weight
        for (a, own), (b, theirs) in permutations([(first, rows), (second, columns)]):
            if a.values.shape[1] > _MARK:
                twins = np.flatnonzero(a.values[own, _MARK])
                found = slopes.of_first(
                    a.values[own[twins], WEIGHT], b.values[theirs[twins], WEIGHT]
                )
                weights[twins] += found / slopes.unit
        return weights, orders

    def with_twins(self, sites: Sites) -> Sites:
        """The cells, and after them their twins."""
        marks = np.arange(2).repeat(len(sites.values))
        return Sites(
            np.column_stack([np.tile(sites.values, (2, 1)), marks]), np.tile(sites.points, (2, 1))
        )
