"""How large the error is, and whether the rounds so far support that figure.

The change from one solution to the next is about the difference of their errors. Its quotient by
the fall of the indicator is the indicator's *scale*. If two such quotients in a row agree, the
error falls at the indicator's rate, and the scaled indicator is taken for it.

``python -m benchmarks.estimates`` compares the result with known errors. The numbers here are
chosen so that it is seldom too small.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Reals
from .settings import Settings

TOL_WEIGHT = 0.5  # the matrix's error stays below this part of tol: see `integration.budget`
_LEAST_FALL = 1.2  # of the indicator, below which the quotient is mostly noise
_AGREEMENT = 2.5  # the factor by which two scales in a row may differ
_SPILL = 2  # on a growth, so that a change which is mostly that is no evidence at all
_NEGLIGIBLE = 1e-2  # of tol: an indicator and a change that say nothing but that they are small


class Evidence(NamedTuple):
    """What one round shows. Each array has a relative error for each function."""

    indicated: Reals  # the sum of the indicator, which needs a scale
    direct: Reals  # the errors that need no scale: the polygon's and the data's
    missed: Reals  # the part of those that is in the next round's change
    change: Reals  # from the round before
    growth: Reals  # of the earlier solution's energy, in this round's medium
    tol: float  # the matrix's relative error in these energies


class Estimate(NamedTuple):
    """The error of the last round's worst function."""

    error: float
    scale: float  # of the indicator
    is_steady: bool


def estimate(rounds: list[Evidence], settings: Settings) -> Estimate:
    """Estimate the error from the last three rounds, or from as many as there are.

    A change that is small by chance does not lower the scale below its least value.
    """
    last, least_scale = rounds[-1], settings.least_scale
    found = [_find_scale(old, new) for old, new in pairwise(rounds[-3:])]
    scales = [max(settings.safety * scale, least_scale) for scale in found if scale is not None]
    is_steady = len(scales) == 2 and max(scales) <= _AGREEMENT * min(scales)
    scale = scales[-1] if scales else least_scale
    if is_steady:  # one that grows is taken to go on growing
        scale *= max(scales[1] / scales[0], 1)
    errors = scale * last.indicated + last.direct + TOL_WEIGHT * last.tol
    if found and found[-1] is None:  # there is no rate, so as much may be still to come
        errors = np.maximum(errors, _find_change(*rounds[-2:]))
    return Estimate(float(errors.max()), float(scale), bool(is_steady))


def _find_change(old: Evidence, new: Evidence) -> Reals:
    """The change, less what only comes of measuring it in the new medium.

    Where an interface has moved, the steep slope of a soft cell now lies in a stiff one. It gives
    the old solution an energy as large as the contrast, which says nothing about its error.
    """
    return np.maximum(new.change - _SPILL * np.maximum(new.growth - old.direct, 0), 0)


def _find_scale(old: Evidence, new: Evidence) -> float | None:
    before, after, change = old.indicated.sum(), new.indicated.sum(), _find_change(old, new).sum()
    if max(after, change) <= _NEGLIGIBLE * new.tol:
        return 0.0
    if not before > _LEAST_FALL * after:
        return None
    return float(max(change - old.missed.sum(), 0) / (before - after))
