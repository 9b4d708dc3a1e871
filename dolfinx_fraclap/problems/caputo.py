"""The Caputo derivative of order α ≤ 1 on equal steps, with a history of fixed size.

With δ the BDF2 difference, ∂^α w ≈ δ^α w (convolution quadrature), and

    δ^α = sin(πα)/π ∫₀^∞ μ^(α − 1) δ / (δ + μ) dμ.

The trapezoidal rule in log μ turns this into *modes* vₖ with (δ + μₖ) vₖ = δw, each of which needs
its last two values only. Slower modes act as 1 and faster ones as δ/μ, and those two tails are
summed in closed form. For α = 1 only δ remains. Time is in steps here.
"""

import math

import numpy as np
from scipy.special import zetac

from ..runtime.arrays import Array, Reals

_SPACING = 0.6  # in log μ: the rule's error is exp(−π² / spacing), about 1e-7
_SLOWEST, _FASTEST = 1e-12, 1e7  # the tails then add no more, for up to 1e5 steps at any α


class CaputoHistory:
    """∂^α w at the next step as leading × w + `memory`, for a w that starts at zero."""

    def __init__(self, alpha: float, like: Array) -> None:
        logarithms = np.arange(math.log(_SLOWEST), math.log(_FASTEST), _SPACING)
        self._rates = np.exp(logarithms) if alpha < 1 else np.empty(0)
        self._weights = _SPACING * math.sin(math.pi * alpha) / math.pi * self._rates**alpha
        self._slow, self._fast = 0.0, 1.0
        if alpha < 1:
            self._slow = self._weights[0] / math.expm1(_SPACING * alpha)
            self._fast = self._weights[-1] / self._rates[-1] / math.expm1(_SPACING * (1 - alpha))
        self._gains = self._weights / (1.5 + self._rates)
        self.leading = self._slow + 1.5 * (self._fast + self._gains.sum())
        # The values of the last step and the one before it.
        self._w = np.zeros((2, len(like)), like.dtype)
        self._modes = np.zeros((2, len(self._rates), len(like)), like.dtype)

    def memory(self) -> Array:
        """The part of the next derivative that the past fixes."""
        own = (self._fast + self._gains.sum()) * _past(self._w)
        return _past(self._gains @ self._modes) - own

    def advance(self, w: Array) -> None:
        """Record the value of the next step."""
        difference = 1.5 * w - _past(self._w)
        for mode, rate in zip(self._modes.swapaxes(0, 1), self._rates, strict=True):
            new = (difference + _past(mode)) / (1.5 + rate)
            mode[1] = mode[0]
            mode[0] = new
        self._w[1] = self._w[0]
        self._w[0] = w

    def amend(self, change: Array) -> None:
        """Add to the value of the last step."""
        self._modes[0] += np.outer(1.5 / (1.5 + self._rates), change)
        self._w[0] += change


def starting_weights(alpha: float) -> Reals:
    """The shares of the first three steps' sources that must be added again, for second order.

    The steps sum a source t^γ with the defect ζ(−γ) τ^(1 + γ). These weights cancel that for a
    constant source, and for those of the solutions t^α and t, which have γ = α and γ = 1 − α.
    """
    powers = np.array([0, alpha, 1 - alpha])
    sources = np.arange(1.0, 4.0) ** powers[:, None]
    return np.linalg.lstsq(sources, -1 - zetac(-powers), rcond=1e-9)[0]  # two powers may be equal


def _past(values: Array) -> Array:
    """What δw subtracts from 1.5 w, given the last two values."""
    return 2 * values[0] - 0.5 * values[1]
