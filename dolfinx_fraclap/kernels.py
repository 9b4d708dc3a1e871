"""Radial kernels γ(r): what is integrated."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class PowerLaw:
    """The radial function ``factor * r**-exponent``, with the transforms that integration needs."""

    factor: float
    exponent: float

    def __call__(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        """Values at the distances ``r``."""
        return self.factor * r**-self.exponent

    def contracted(self, power: int) -> "PowerLaw":
        """R ↦ ∫₀¹ t^power γ(t r) dt, the radial integral of one Duffy step."""
        return PowerLaw(self.factor / (power + 1 - self.exponent), self.exponent)


@dataclass(frozen=True)
class Fractional:
    """The kernel C(d, s) / r^(d + 2s) of the integral fractional Laplacian.

    Args:
        s: The order, in (0, 1).
    """

    s: float

    def __post_init__(self) -> None:
        if not isinstance(self.s, Real):
            raise TypeError(f"s must be a real number, got {self.s!r}. Pass float(s).")
        if not 0 < self.s < 1:
            raise ValueError(
                f"s must lie in (0, 1), got {self.s}. For s = 1, use "
                "ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, and for s = 0, u * v * ufl.dx."
            )
        object.__setattr__(self, "s", float(self.s))

    def profile(self, dim: int) -> PowerLaw:
        """γ(r) in ``dim`` dimensions, its constant included."""
        s = self.s
        constant = 4**s * s * math.gamma(s + dim / 2) / (math.pi ** (dim / 2) * math.gamma(1 - s))
        return PowerLaw(constant, dim + 2 * s)

    def symbol(self, eigenvalues: NDArray[np.float64]) -> NDArray[np.float64]:
        """The operator's Fourier symbol, as a function of |ξ|²."""
        return eigenvalues**self.s

    def tail(self, dim: int) -> PowerLaw:
        """κ(r) = r^(−d) ∫ᵣ^∞ γ(t) t^(d − 1) dt, the kernel of the boundary integral."""
        gamma = self.profile(dim)
        return PowerLaw(gamma.factor / (2 * self.s), gamma.exponent)
