"""A kernel as a function of r, with the transforms that integration needs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gamma as gamma_function
from scipy.special import poch

from ...kernels import Fractional, Kernel, Peridynamic, Radial, Tempered
from .sampled import Sampled
from .sampling import Span, sample

_Array = NDArray[np.float64]


@dataclass(frozen=True)
class PowerLaw:
    """``factor * r**-exponent`` in ``dim`` dimensions, for which all is known in closed form."""

    factor: float
    dim: int
    order: float  # the exponent is dim + order, kept apart because order may be tiny

    def __call__(self, r: _Array) -> _Array:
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


Profile = PowerLaw | Sampled


def singularity_of(kernel: Any, dim: int) -> float:
    """The power with which a kernel grows at zero."""
    return kernel.singularity if isinstance(kernel, Radial | Peridynamic) else dim + 2 * kernel.s


def create_profile(kernel: Any, dim: int, span: Span, error: float) -> Profile:
    """A kernel's profile. See `sample` for the other arguments."""
    beta, horizon = singularity_of(kernel, dim), kernel.horizon
    if isinstance(kernel, Radial):
        return sample(kernel.function, beta, dim, span, error, horizon)
    span = span._replace(trusted=2 * span.least)  # a formula of our own has no round-off to fear
    if isinstance(kernel, Peridynamic):
        constant = 2 * dim * (dim + 2 - beta) / (_sphere(dim) * horizon ** (dim + 2))
        return sample(lambda r: constant * (horizon / r) ** beta, beta, dim, span, error, horizon)
    s, decay = kernel.s, kernel.decay if isinstance(kernel, Tempered) else 0.0
    power = PowerLaw(float(fractional_constant(dim, s)), dim, 2 * s)
    if decay:  # it is sampled until it has died away
        span = span._replace(greatest=max(span.greatest, min(800 / decay, 1e30 * span.greatest)))
    elif horizon == math.inf:
        return power
    return sample(lambda r: power(r) * np.exp(-decay * r), beta, dim, span, error, horizon)


def fractional_constant(dim: int, s: Any) -> Any:
    """C(d, s), for one order or for an array of them."""
    return 4**s * s * gamma_function(s + dim / 2) / (math.pi ** (dim / 2) * gamma_function(1 - s))


def _sphere(dim: int) -> float:
    """The measure of the unit sphere."""
    return 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)


def symbol(kernel: Kernel, dim: int, eigenvalues: _Array, regional: bool) -> _Array:
    """The operator's Fourier symbol at |ξ|² = ``eigenvalues``, to within a modest factor."""
    if isinstance(kernel, Fractional) and kernel.horizon == math.inf:
        assert isinstance(kernel.s, float)
        return eigenvalues**kernel.s
    shortest = 1e-9 * min(1 / math.sqrt(eigenvalues.max()), kernel.horizon)
    # For a regional operator, the longest wave gives a distance that the mesh has.
    longest = min((0.9 if regional else 1e6) / math.sqrt(eigenvalues.min()), kernel.horizon)
    ends = np.geomspace(shortest, longest, 401)
    r = np.sqrt(ends[1:] * ends[:-1])
    span = Span(
        shortest / 4, 1e3 * shortest, min(longest, 1 / math.sqrt(eigenvalues.min())), longest
    )
    gamma = create_profile(kernel, dim, span, 1e-2)(r)
    weights = math.log(r[1] / r[0]) * gamma * r**dim * _sphere(dim)
    weights[0] /= -math.expm1((singularity_of(kernel, dim) - dim - 2) * math.log(r[1] / r[0]))
    z = np.outer(eigenvalues, r**2 / (2 * dim))  # 1 − cos(ξ·r) averages to about z / (1 + z)
    return z / (1 + z) @ weights
