"""A radial function that is known by its values, and is integrated numerically."""

import math
from functools import cached_property

import numpy as np
from scipy.special import roots_sh_legendre

from ...runtime.arrays import Reals

OVERHANG = 1.005  # by this factor the spline goes on beyond its last sample. Then it is constant.


class Sampled:
    """A spline in log r through f(r) r^power, which tends to a constant as r → 0.

    A function that ``is_cut`` has its horizon at the last sample. Errors count against at least the
    ``floor``, which has a value for each sample.

    Attributes:
        power: The one with which the function grows below its first sample.
        end: The distance of the last sample.
        has_root: Whether it ends at its horizon in a fractional power of the distance from there.
        doubt: By how much the power may still change below the first sample.
    """

    has_root, doubt = False, 0.0

    def __init__(
        self,
        logs: Reals,
        values: Reals,
        power: float,
        dim: int,
        is_cut: bool = False,
        floor: Reals | float = 1e-300,
    ) -> None:
        from scipy.interpolate import make_interp_spline

        self._logs, self._values, self.power, self._dim = logs, values, power, dim
        self._is_cut, self._floor, self.end = is_cut, floor, math.exp(logs[-1])
        self._spline = make_interp_spline(logs, values * np.exp(power * logs), k=7)
        self._last = logs[-1] + (0 if is_cut else min(math.log(OVERHANG), logs[-1] - logs[-2]))

    def __call__(self, r: Reals) -> Reals:
        """Values at the distances ``r``."""
        logs = np.log(r)
        return self._spline(np.clip(logs, self._logs[0], self._last)) * np.exp(-self.power * logs)

    def envelope(self, r: Reals) -> Reals:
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
    def _panels(self) -> tuple[Reals, Reals]:
        """Gauss points between the samples, as log r, and their weights times f."""
        nodes, weights = roots_sh_legendre(5)
        steps = np.diff(self._logs)[:, None]
        logs = self._logs[:-1, None] + steps * nodes
        return logs, steps * weights * self(np.exp(logs))

    def contracted(self, p: int, q: int) -> "Sampled":
        """The function ∫₀¹ tᵖ (1 − t)^q γ(t r) dt / q!, by quadrature."""
        logs, weighted = self._panels
        total = np.zeros(len(self._logs))
        for j in range(q + 1):
            m, origin = p + j + 1, self._logs.mean()  # the origin keeps r^m within range
            if m <= self.power:
                raise ValueError(
                    f"The kernel grows like r^-{self.power:.6g} at zero, so its integral is "
                    f"infinite."
                )
            start = self._values[0] * math.exp(m * (self._logs[0] - origin)) / (m - self.power)
            sums = np.cumsum(np.append(start, (weighted * np.exp(m * (logs - origin))).sum(axis=1)))
            total += (-1) ** j * math.comb(q, j) * sums * np.exp(-m * (self._logs - origin))
        return Sampled(self._logs, total / math.factorial(q), self.power, self._dim)

    def tail(self, is_cut: bool = False) -> "Sampled":
        """The function κ(r) = r^(−d) ∫ᵣ^∞ γ(t) t^(d − 1) dt, by quadrature.

        If it ``is_cut``, γ counts as zero beyond its last sample, even without a horizon.
        """
        is_cut |= self._is_cut
        logs, weighted = self._panels
        panels = (weighted * np.exp(self._dim * logs)).sum(axis=1)
        rest, ratio = 0.0, abs(panels[-1] / (panels[-2] or 1))
        goes_on = abs(panels[-1]) > 1e-18 * np.median(abs(panels)) and self._values[-1]
        if goes_on and not is_cut:
            if ratio > 1 - 1e-6:
                raise ValueError(
                    f"The kernel falls no faster than r^-{self._dim}, so its integral over the "
                    'exterior is infinite. Use exterior="none", or a kernel that falls faster.'
                )
            rest = panels[-1] * ratio / (1 - ratio)  # as a power of r
        sums = np.cumsum(np.append(rest, panels[::-1]))[::-1]
        kappa = Sampled(
            self._logs,
            sums * np.exp(-self._dim * self._logs),
            max(self.power, self._dim),
            self._dim,
            # κ falls to zero at a horizon. Without one it would be at least γ / 2 for any s.
            floor=abs(self._values) / 2 * is_cut + 1e-300,
        )
        kappa.has_root = self.has_root
        return kappa
