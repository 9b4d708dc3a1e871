"""The Matérn covariances."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gamma, kv

from ..integration.radial import profiles
from ..integration.radial.sampling import Span
from ..runtime.arrays import Reals
from .base import Kernel

_DIED_AWAY = 800  # the argument of the formula, or r / length, from where it underflows
_LARGE_NU = 30  # from which on Bessel's function overflows before the kernel has come to 1
_DEVIATIONS = np.arange(-12, 12, 0.5)  # for the trapezoidal rule, which is then exact to round-off


@dataclass(frozen=True)
class Matern(Kernel):
    """The covariance ``variance`` × 2^(1 − ν) / Γ(ν) × t^ν K_ν(t), with t = √(2ν) r / length.

    For ν = ½ it is exp(−r / length), and for ν = ∞ it is exp(−r² / (2 length²)).

    Args:
        nu: The smoothness ν > 0, or ``np.inf``. A field has fewer than ν derivatives.
        length: The distance over which values are correlated.
        variance: The value at r = 0.
        metric: As for `Fractional`.
    """

    nu: float
    length: float
    variance: float = 1.0
    metric: Any = None
    horizon = math.inf

    def __post_init__(self) -> None:
        self._check_distances()
        if not self._is_expression("nu") and not self._make_real("nu") > 0:
            raise ValueError(f"nu must be a positive number or np.inf, got {self.nu}.")
        for name in ("length", "variance"):
            if not self._is_expression(name) and not 0 < self._make_real(name) < math.inf:
                raise ValueError(f"{name} must be positive and finite, got {getattr(self, name)}.")

    @property
    def reach(self) -> float:
        """The length."""
        return self.length

    def singularity_in(self, dim: int) -> float:
        """No power, since the kernel is bounded."""
        return 0.0

    def profile(self, dim: int, span: Span, error: float) -> profiles.Profile:
        """The formula, sampled until it has died away."""
        end = min(_DIED_AWAY * self.length / min(math.sqrt(2 * self.nu), 1), 1e30 * span.greatest)
        span = span._replace(greatest=max(span.greatest, end))
        return self._sample_formula(self._evaluate, dim, span, error)

    def _evaluate(self, r: Reals) -> Reals:
        nu, distances = self.nu, r / self.length
        if nu >= _LARGE_NU:
            return self.variance * _mix_gaussians(nu, distances)
        t = math.sqrt(2 * nu) * distances
        bessel = kv(nu, t)
        return self.variance * np.where(
            bessel < math.inf, 2 / gamma(nu) * (t / 2) ** nu * bessel, 1
        )


def _mix_gaussians(nu: float, r: Reals) -> Reals:
    """The mean of exp(−r² / (2g)), where g has the gamma distribution of shape ν and mean 1."""
    logs = _DEVIATIONS / math.sqrt(nu)
    weights = np.exp(min(nu, 1e300) * (logs - np.expm1(logs)))
    return np.exp(-np.outer(r**2 / 2, np.exp(-logs))) @ weights / weights.sum()
