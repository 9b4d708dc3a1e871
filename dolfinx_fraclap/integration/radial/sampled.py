"""A radial function that is known by its values: sampled, checked, and integrated numerically."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray
from scipy.special import roots_sh_legendre

_Array = NDArray[np.float64]
_PER_OCTAVE = (16, 48, 144)  # samples, tried in turn
_HARDNESS = 1.2 ** np.arange(9)
_SMOOTH = (
    "The kernel must be smooth for r > 0, up to its horizon. If it drops to zero there, pass that "
    "r as horizon. Any other jump or kink is not supported, but a sum of forms with different "
    "horizons can have one. If it is smooth and only varies quickly there, try a larger tol."
)
_BELOW_HORIZON = 1 - 1e-13  # the last sample, so that it does not see a jump there


class Sampled:
    """A spline in log r through f(r) r^power, which tends to a constant as r → 0.

    A function that ``is_cut`` has its horizon at the last sample. Errors count against at least the
    ``floor``, which has a value for each sample.
    """

    def __init__(
        self,
        logs: _Array,
        values: _Array,
        power: float,
        dim: int,
        is_cut: bool = False,
        floor: _Array | float = 1e-300,
    ) -> None:
        from scipy.interpolate import make_interp_spline

        self._logs, self._values, self._power, self._dim = logs, values, power, dim
        self._is_cut, self._floor = is_cut, floor
        self._spline = make_interp_spline(logs, values * np.exp(power * logs), k=7)

    def __call__(self, r: _Array) -> _Array:
        """Values at the distances ``r``."""
        logs = np.log(r)
        return self._spline(np.clip(logs, self._logs[0], self._logs[-1])) * np.exp(
            -self._power * logs
        )

    def envelope(self, r: _Array) -> _Array:
        """The size against which an error at the distance r counts.

        By the triangle inequality, the pairs at a distance r hold at most (r/t)^(d + 2) times the
        squared differences of those at t < r. So where the kernel has fallen faster than that, an
        error is measured against its value at t. One more power makes the sum over r converge.
        """
        steepest = self._dim + 3
        logs = np.log(np.maximum(abs(self._values), self._floor)) + steepest * self._logs
        return np.exp(
            np.interp(np.log(r), self._logs, np.maximum.accumulate(logs)) - steepest * np.log(r)
        )

    @cached_property
    def _panels(self) -> tuple[_Array, _Array]:
        """Gauss points between the samples, as log r, and their weights times f."""
        nodes, weights = roots_sh_legendre(5)
        step = self._logs[1] - self._logs[0]
        logs = self._logs[:-1, None] + step * nodes
        return logs, step * weights * self(np.exp(logs))

    def contracted(self, p: int, q: int) -> "Sampled":
        """See `PowerLaw.contracted`."""
        logs, weighted = self._panels
        total = np.zeros(len(self._logs))
        for j in range(q + 1):
            m, origin = p + j + 1, self._logs.mean()  # the origin keeps r^m within range
            if m <= self._power:
                raise ValueError(
                    f"The kernel grows like r^-{self._power:.6g} at zero, so its integral is "
                    f"infinite."
                )
            start = self._values[0] * math.exp(m * (self._logs[0] - origin)) / (m - self._power)
            sums = np.cumsum(np.append(start, (weighted * np.exp(m * (logs - origin))).sum(axis=1)))
            total += (-1) ** j * math.comb(q, j) * sums * np.exp(-m * (self._logs - origin))
        return Sampled(self._logs, total / math.factorial(q), self._power, self._dim)

    def tail(self) -> "Sampled":
        """See `PowerLaw.tail`."""
        logs, weighted = self._panels
        panels = (weighted * np.exp(self._dim * logs)).sum(axis=1)
        rest, ratio = 0.0, abs(panels[-1] / (panels[-2] or 1))
        goes_on = abs(panels[-1]) > 1e-18 * np.median(abs(panels)) and self._values[-1]
        if goes_on and not self._is_cut:
            if ratio > 1 - 1e-6:
                raise ValueError(
                    f"The kernel falls no faster than r^-{self._dim}, so its integral over the "
                    'exterior is infinite. Use exterior="none", or a kernel that falls faster.'
                )
            rest = panels[-1] * ratio / (1 - ratio)  # as a power of r
        sums = np.cumsum(np.append(rest, panels[::-1]))[::-1]
        return Sampled(
            self._logs,
            sums * np.exp(-self._dim * self._logs),
            max(self._power, self._dim),
            self._dim,
            # κ falls to zero at a horizon. Without one it would be at least γ / 2 for any s.
            floor=abs(self._values) / 2 * self._is_cut + 1e-300,
        )

    def hardness(self, shortest: float, longest: float, tol: float) -> float:
        """By what factor clearances must grow, for polynomials to fit as they fit r^(−d − 2).

        Quadrature orders and far blocks are calibrated for that power.
        """
        nodes = np.cos(np.pi * (np.arange(24) + 0.5) / 24)
        transform = np.linalg.inv(chebvander(nodes, len(nodes) - 1)).T

        def misfits(values: _Array) -> _Array:
            return np.cumsum(abs(values @ transform)[..., :0:-1], axis=-1)

        count = int(5 * math.log2(longest / shortest)) + 2
        alphas = np.array([1.5, 3, 8])[:, None, None]
        allowed = np.maximum(1.5 * misfits((1 + nodes / alphas) ** -(self._dim + 2.0)), tol)
        distances = np.geomspace(shortest, longest, count)[:, None]
        for factor in _HARDNESS:
            spread = 1 / (factor * alphas)
            centres = np.minimum(distances, math.exp(self._logs[-1]) / (1 + spread))
            values = self(centres * (1 + spread * nodes)) / self.envelope(centres)
            excess = (misfits(values) / allowed).max(axis=(0, 2))
            if excess.max() <= 1:
                return float(factor)
        raise ValueError(
            "The kernel is not smooth enough for tol near r = "
            f"{distances[excess.argmax(), 0]:.3g}. {_SMOOTH}"
        )


def sample(
    function: Callable[[Any], Any],
    stated: float,
    dim: int,
    span: tuple[float, float, float],
    error: float,
    horizon: float,
) -> Sampled:
    """Sample a function that grows like r^(−stated) at zero, to the relative ``error``.

    ``span`` is (least, trusted, greatest) r. Below the trusted one, where a formula may be all
    round-off, the power is continued. A finite ``horizon`` takes the place of the greatest.
    """
    is_cut = horizon < math.inf
    least, trusted, greatest = np.log([*span[:2], horizon * _BELOW_HORIZON if is_cut else span[2]])
    for count in _PER_OCTAVE:
        step = math.log(2) / count / 2  # every other sample checks the spline through the rest
        below = math.ceil((trusted - least) / step / 2)
        above = math.ceil((greatest - trusted) / step / 2)
        first = greatest - 2 * above * step if is_cut else trusted
        logs = first + step * np.arange(-2 * below, 2 * above + 1)
        values = _evaluate(function, np.exp(logs[2 * below :]), dim)
        power = _measure_singularity(values[:: 2 * count], stated, span[1])
        values = np.append(values[0] * np.exp(power * (first - logs[: 2 * below])), values)
        coarse = Sampled(logs[::2], values[::2], power, dim, is_cut)
        r = np.exp(logs[2 * (below + count) + 1 :: 2])
        misfit = abs(coarse(r) - values[2 * (below + count) + 1 :: 2]) / coarse.envelope(r)
        if misfit.max() <= error:
            return coarse
    raise ValueError(
        f"The kernel is not smooth enough for tol near r = {r[misfit.argmax()]:.3g}. {_SMOOTH}"
    )


def _evaluate(function: Callable[[Any], Any], r: _Array, dim: int) -> _Array:
    """The values at increasing r. An overflow after the function has died away counts as zero."""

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
    values = values.astype(float)
    if not (finite := np.isfinite(values)).all():
        first = int(finite.argmin())
        weights = abs(values[:first]) * (r[:first] / r[first]) ** (dim + 3)
        if first == 0 or weights[-1] > 1e-14 * weights.max():
            raise ValueError(
                f"The kernel is {values[first]} at r = {r[first]:.3g}. It must be finite for r > 0."
            )
        values[first:] = 0
    return values


def _measure_singularity(octaves: _Array, power: float, r: float) -> float:
    """The power that the values at r, 2r, 4r, … show at first. It must be the stated one."""
    with np.errstate(all="ignore"):
        observed = np.log2(octaves[:-1] / octaves[1:])
    if abs(observed[0] - power) < 1e-3:
        return float(observed[0])
    if _has_logarithm(observed):
        raise ValueError(
            f"Near r = {r:.1e} the kernel behaves like a logarithm of r, or a power times one. "
            "No value of singularity describes that, and such kernels are not supported. Use a "
            "power in its place: −log r is close to (r^−ε − 1)/ε for a small ε, which is the "
            "difference of two forms."
        )
    raise ValueError(
        f"The kernel's singularity is stated as {power:g}, but near r = {r:.1e} it behaves "
        f"like r^{-observed[0] + 0:.4g}. Pass the power with which it grows at zero as "
        "singularity."
    )


def _has_logarithm(observed: _Array) -> bool:
    """Whether the powers that successive octaves show drift as those of r^−β |log r|^k do.

    That power is β + k / |log r|. Its drift is k / log² r, which changes by a few per cent an
    octave, where that of a smooth factor doubles.
    """
    drift = np.diff(observed[:3])
    # Below 1e-5, the drift may be round-off in the user's formula.
    return bool(abs(drift[0]) > 1e-5 and 1.02 < drift[1] / drift[0] < 1.3)
