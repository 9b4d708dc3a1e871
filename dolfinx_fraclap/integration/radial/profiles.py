"""A kernel as a function of r, with the transforms that integration needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gamma as gamma_function
from scipy.special import poch

from ...runtime.arrays import Reals
from ..integral import RadialKernel
from .sampled import Sampled
from .sampling import Span


@dataclass(frozen=True)
class PowerLaw:
    """``factor * r**-exponent`` in ``dim`` dimensions, for which all is known in closed form."""

    factor: float
    dim: int
    order: float  # the exponent is dim + order, kept apart because order may be tiny

    def __call__(self, r: Reals) -> Reals:
        """Values at the distances ``r``."""
        return self.factor * r ** -(self.dim + self.order)

    envelope = __call__

    def contracted(self, p: int, q: int) -> "PowerLaw":
        """The function ∫₀¹ tᵖ (1 − t)^q γ(t r) dt / q!, the radial part of the Duffy recursion."""
        return PowerLaw(
            self.factor / poch(p + 1 - self.dim - self.order, q + 1), self.dim, self.order
        )

    def tail(self) -> "PowerLaw":
        """κ(r) = r^(−d) ∫ᵣ^∞ γ(t) t^(d − 1) dt, the kernel of the boundary integral."""
        return PowerLaw(self.factor / self.order, self.dim, self.order)


@dataclass(frozen=True)
class Slope:
    """The derivative of a ``base`` profile by a parameter, from those a ``step`` to either side.

    The base changes by about itself when the parameter does by the ``scale``.
    """

    below: Any
    base: Any
    above: Any
    step: float
    scale: float

    def __call__(self, r: Reals) -> Reals:
        """Values at the distances ``r``."""
        return (self.above(r) - self.below(r)) / (2 * self.step)

    def envelope(self, r: Reals) -> Reals:
        """The size against which an error at the distance r counts."""
        return self.base.envelope(r) / self.scale

    def contracted(self, p: int, q: int) -> "Slope":
        """The derivative of the base's."""
        return self._map(lambda each: each.contracted(p, q))

    def tail(self) -> "Slope":
        """The derivative of the base's."""
        return self._map(lambda each: each.tail())

    def _map(self, change: Callable[[Any], Any]) -> "Slope":
        below, base, above = map(change, (self.below, self.base, self.above))
        return Slope(below, base, above, self.step, self.scale)


Profile = PowerLaw | Sampled | Slope


def base_of(profile: Any) -> Any:
    """A profile itself, or the one that it is the derivative of."""
    return profile.base if isinstance(profile, Slope) else profile


def fractional_constant(dim: int, s: Any) -> Any:
    """C(d, s), for one order or for an array of them."""
    return 4**s * s * gamma_function(s + dim / 2) / (math.pi ** (dim / 2) * gamma_function(1 - s))


def sphere_measure(dim: int) -> float:
    """The measure of the unit sphere."""
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


def estimate_symbol(kernel: RadialKernel, dim: int, eigenvalues: Reals, regional: bool) -> Reals:
    """A kernel's Fourier symbol at |ξ|² = ``eigenvalues``, to within a modest factor."""
    shortest = 1e-9 * min(1 / math.sqrt(eigenvalues.max()), kernel.horizon)
    # For a regional operator, the longest wave gives a distance that the mesh has.
    longest = min((0.9 if regional else 1e6) / math.sqrt(eigenvalues.min()), kernel.horizon)
    ends = np.geomspace(shortest, longest, 401)
    r = np.sqrt(ends[1:] * ends[:-1])
    typical = min(longest, 1 / math.sqrt(eigenvalues.min()))
    gamma = kernel.profile(dim, Span(shortest / 4, 1e3 * shortest, typical, longest), 1e-2)(r)
    weights = math.log(r[1] / r[0]) * gamma * r**dim * sphere_measure(dim)
    weights[0] /= -math.expm1((kernel.singularity_in(dim) - dim - 2) * math.log(r[1] / r[0]))
    z = np.outer(eigenvalues, r**2 / (2 * dim))  # 1 − cos(ξ·r) averages to about z / (1 + z)
    return z / (1 + z) @ weights
