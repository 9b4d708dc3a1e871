"""The Caputo derivative of order α ≤ 1 on steps of any length, with a history of fixed size.

With δ the BDF2 difference, ∂^α w ≈ δ^α w, which on equal steps is convolution quadrature. And

    δ^α = sin(πα)/π ∫₀^∞ μ^(α − 1) δ / (δ + μ) dμ.

The trapezoidal rule in log μ turns this into *modes* vₖ with (δ + μₖ) vₖ = δw, each of which needs
only its value and its last slope. Slower modes are w itself and faster ones δw / μ, and those two
tails are summed in closed form. As the steps change, modes pass into and out of the tails. For
α = 1 only δ remains.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import zetac

from ..runtime.arrays import Array, Reals

_SPACING = 0.6  # in log μ: the rule's error is exp(−π² / spacing), about 1e-7
_TAIL_ERROR = 1e-7  # the greatest μ t of the slow tail, and the greatest 1 / (μ dt) of the fast one
_LOOK_AHEAD = 1e5  # steps, for which the slow tail holds, so that equal steps keep their modes
# Of the time so far. Over a shorter step, such as what a sum of steps leaves to the end of a run,
# the change in w is largely round-off. So the slopes of the step before it are kept.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class History:
    """The past of a function w that has started at zero. It is a value, which nothing changes.

    Attributes:
        alpha: The order.
        values: w, and then each mode, as rows.
        slopes: Their changes over the last step, divided by its length.
        gap: That length.
        age: The time since the start.
        first: The number k of the slowest mode, whose rate is exp(k × spacing).
    """

    alpha: float
    values: Array
    slopes: Array
    gap: float
    age: float = 0.0
    first: int = 0

    @property
    def rates(self) -> Reals:
        """The μ of w, which is 0, and of each mode."""
        return np.append(0, np.exp(_SPACING * (self.first + np.arange(len(self.values) - 1))))

    def for_step(self, dt: float) -> "History":
        """The same past, with the modes that a step of this length needs."""
        if self.alpha == 1:
            return self
        span = max(_LOOK_AHEAD * dt, self.age + dt)
        first = math.floor(math.log(_TAIL_ERROR / span) / _SPACING)
        numbers = np.arange(first, math.ceil(-math.log(_TAIL_ERROR * dt) / _SPACING))
        rows = np.append(0, np.maximum(numbers - self.first + 1, 0))  # a slower mode is w
        if np.array_equal(rows, range(len(self.values))):
            return self
        known = rows[rows < len(self.values)]
        faster = np.outer(np.exp(-_SPACING * numbers[len(known) - 1 :]), self.slopes[0])
        values, slopes = np.vstack([self.values[known], faster]), self.slopes[known]
        return replace(self, values=values, slopes=np.vstack([slopes, 0 * faster]), first=first)

    def _difference(self, dt: float) -> tuple[float, float]:
        """The c and e for which δw = c × the next change of w − e × its last slope."""
        share = dt / (dt + self.gap)
        return (1 + share) / dt, share

    def derivative(self, dt: float) -> tuple[float, Array]:
        """∂^α w after the next step, as a factor times w's change, and what is added to that."""
        (c, e), rates, alpha = self._difference(dt), self.rates, self.alpha
        if alpha == 1:
            return c, -e * self.slopes[0]
        weights = _SPACING * math.sin(math.pi * alpha) / math.pi * rates**alpha
        weights[0] = weights[1] / math.expm1(_SPACING * alpha)
        fast = weights[-1] / rates[-1] / math.expm1(_SPACING * (1 - alpha))
        gains = weights / (c + rates)
        past = c * gains @ self.values + e * (
            gains @ self.slopes - (gains.sum() + fast) * self.slopes[0]
        )
        return c * (gains.sum() + fast), past

    def advanced(self, dt: float, change: Array) -> "History":
        """The history after a step in which w has changed by so much."""
        (c, e), rates = self._difference(dt), self.rates[:, None]
        changes = e * (self.slopes - self.slopes[0]) - rates * self.values
        changes += c * change
        changes /= c + rates
        later = replace(self, values=self.values + changes, age=self.age + dt)
        return later if dt < _NEGLIGIBLE * self.age else replace(later, slopes=changes / dt, gap=dt)

    def amended(self, change: Array) -> "History":
        """The history in which the last of some equal steps has changed w by so much more."""
        changes = np.outer(1.5 / (1.5 + self.gap * self.rates), change)
        return replace(self, values=self.values + changes, slopes=self.slopes + changes / self.gap)


def begin_history(alpha: float, like: Array, dt: float) -> History:
    """The history of a function that has been zero so far, for a first step of this length."""
    zeros = np.zeros((1, len(like)), like.dtype)
    return History(alpha, zeros, zeros, dt).for_step(dt)


def starting_weights(alpha: float) -> Reals:
    """The shares of three equal first steps' sources that must be added again, for second order.

    The steps sum a source t^γ with the defect ζ(−γ) τ^(1 + γ). These weights cancel that for a
    constant source, and for those of the solutions t^α and t, which have γ = α and γ = 1 − α.
    """
    powers = np.array([0, alpha, 1 - alpha])
    sources = np.arange(1.0, 4.0) ** powers[:, None]
    return np.linalg.lstsq(sources, -1 - zetac(-powers), rcond=1e-9)[0]  # two powers may be equal
