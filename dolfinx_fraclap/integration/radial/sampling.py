"""Sample a user's kernel, and check that it is what it is said to be."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Reals
from .sampled import OVERHANG, Sampled

_PER_OCTAVE = (16, 48, 144, 432)  # samples, tried in turn
_BELOW_HORIZON = 1 - 1e-13  # the last sample, so that it does not see a jump there
# Toward a root at the horizon, the gaps between samples shrink by this ratio. Beyond the least one
# a formula such as √(1 − r²) is mostly round-off, and holds nothing of the integral.
_ROOT_RATIO, _LEAST_GAP = 1.08, 1e-9
_ROOT_SAMPLES = 16  # at the end, where the spline of degree 7 has too few neighbours to be checked
_SAME_POWER = 1e-3  # a stated singularity may have only three digits
_NOISE = 1e-6  # of a power that is measured between two values, from round-off in the formula
# A bounded kernel that falls toward r = 0 is needed only to this share of its values further out.
_FLOOR = 0.01
SMOOTH = (
    "The kernel must be smooth for r > 0, up to its horizon. If it drops to zero there, pass that "
    "r as horizon. Any other jump or kink is not supported, but a sum of forms with different "
    "horizons can have one. If it is smooth and only varies quickly there, try a larger tol."
)


class Span(NamedTuple):
    """The distances at which a kernel is needed."""

    least: float
    trusted: float  # below it a formula may be all round-off, so its power is continued
    typical: float  # pairs this far apart are many, and bound the energy of all closer ones
    greatest: float


def sample(
    function: Callable[[Any], Any],
    stated: float,
    dim: int,
    span: Span,
    error: float,
    horizon: float,
) -> Sampled:
    """Sample a function that grows like r^(−stated) at zero, to the relative ``error``."""
    is_cut = horizon <= span.greatest * OVERHANG
    end = horizon * _BELOW_HORIZON if is_cut else span.greatest
    for count in _PER_OCTAVE:
        for has_root in (False, True)[: 1 + is_cut]:
            # Every other sample checks the spline through the rest.
            logs = _place_samples(math.log(span.trusted), math.log(end), 2 * count, has_root)
            r = np.exp(logs)
            values = _evaluate(function, r, dim)
            floor = _find_floor(r, values, span.typical) if stated <= 0 else np.zeros(len(r))
            power, doubt = 0.0, 0.0
            if abs(values[0]) > floor[0] or stated > 0:
                power, doubt = _measure_singularity(values[:: 2 * count], stated, r[0])
            step = logs[2] - logs[0]
            below = step * np.arange(math.ceil((logs[0] - math.log(span.least)) / step), 0, -1)
            spline = Sampled(
                np.append(logs[0] - below, logs[::2]),
                np.append(values[0] * np.exp(power * below), values[::2]),
                power,
                dim,
                is_cut,
                np.pad(floor[::2], (len(below), 0), "edge") + 1e-300,
            )
            spline.has_root, spline.doubt = has_root, doubt
            # The first octave still feels the continuation.
            checked = slice(2 * count + 1, -_ROOT_SAMPLES if has_root else None, 2)
            misfit = abs(spline(r[checked]) - values[checked]) / spline.envelope(r[checked])
            if misfit.max() <= error:
                return spline
    where = r[checked][misfit.argmax()]
    raise ValueError(f"The kernel is not smooth enough for tol near r = {where:.3g}. {SMOOTH}")


def _place_samples(first: float, last: float, per_octave: int, has_root: bool) -> Reals:
    """An odd number of evenly spaced log r, which toward a root draw closer and closer together."""
    step = math.log(2) / per_octave
    gaps = np.zeros(1)  # below the last
    if has_root:
        start = step / (_ROOT_RATIO - 1)  # where the two spacings agree
        gaps = np.geomspace(
            _LEAST_GAP, start, 2 * math.ceil(math.log(start / _LEAST_GAP, _ROOT_RATIO) / 2) + 1
        )
    even = gaps[-1] + step * np.arange(1, 2 * math.ceil((last - first) / step / 2) + 1)
    return last - np.append(gaps, even)[::-1]


def _find_floor(r: Reals, values: Reals, typical: float) -> Reals:
    """For each sample, a share of the greatest value between it and the ``typical`` distance."""
    return _FLOOR * np.maximum.accumulate((abs(values) * (r <= typical))[::-1])[::-1]


def call_kernel(function: Callable[[Any], Any], r: Reals) -> Reals:
    """The values of a user's function, which may take an array or only one float."""

    def one(x: float) -> Any:
        try:
            return function(x)
        except OverflowError:
            return math.nan

    with np.errstate(all="ignore"):
        try:
            values = np.array(np.broadcast_to(function(r.copy()), r.shape))
        except (TypeError, ValueError):  # it takes floats only
            values = np.array([one(x) for x in r.tolist()])
    if values.dtype.kind not in "biuf" or values.shape != r.shape:
        raise ValueError(f"The kernel must return a real number for each r, got {values[0]!r}.")
    return values.astype(float)


def _evaluate(function: Callable[[Any], Any], r: Reals, dim: int) -> Reals:
    """The values at increasing r. An overflow after the function has died away counts as zero."""
    values = call_kernel(function, r)
    if not (finite := np.isfinite(values)).all():
        first = int(finite.argmin())
        weights = abs(values[:first]) * (r[:first] / r[first]) ** (dim + 3)
        if first == 0 or weights[-1] > 1e-14 * weights.max():
            raise ValueError(
                f"The kernel is {values[first]} at r = {r[first]:.3g}. It must be finite for r > 0."
            )
        values[first:] = 0
    return values


def _measure_singularity(octaves: Reals, stated: float, r: float) -> tuple[float, float]:
    """The power that the values at r, 2r, 4r, … show at first, and what it has yet to change by.

    For r^−β (1 + c r^α), the power's drift from octave to octave is a geometric series, whose sum
    leads to β. For a logarithm, that sum goes only half of the way.
    """
    with np.errstate(all="ignore"):
        observed = np.log2(octaves[:3] / octaves[1:4])
        drift = np.diff(observed)
        growth = drift[1] / drift[0]
    is_drifting = abs(drift[0]) > _NOISE and growth > 1
    rest = float(drift[0] / (growth - 1)) if is_drifting else 0.0
    miss = abs(observed[0] - stated)
    if miss < _SAME_POWER or abs(observed[0] - rest - stated) < max(miss / 3, _SAME_POWER):
        return float(observed[0]), abs(rest)
    if stated == 0 and observed[0] < 0:  # it is bounded, and falls toward r = 0
        return float(observed[0]), abs(rest)
    if is_drifting and growth < 1.3 and abs(observed[0] - 2 * rest - stated) < miss / 3:
        return float(observed[0]), abs(2 * rest)  # the stated power, times a logarithm
    raise ValueError(
        f"The kernel's singularity is stated as {stated:g}, but near r = {r:.1e} it behaves "
        f"like r^{rest - observed[0] + 0:.4g}. Pass the power with which it grows at zero as "
        "singularity."
    )
