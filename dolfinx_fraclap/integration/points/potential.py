"""The function G whose Laplacian is the kernel, for r > 0.

It is G(r) = ∫ᵣ t κ(t) dt, with κ the kernel's tail, up to some distance that does not matter.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_sh_legendre

from ...runtime.arrays import Mask, Reals
from ..integral import Integral
from ..radial.sampled import Sampled
from ..radial.sampling import Span
from ..radial.smoothness import Smoothness, measure_smoothness
from ..radial.tables import BEYOND, require_positive

_PER_OCTAVE = 32  # samples, at which a spline of degree 7 holds r⁻³ to 1e-12
_SHARE = 0.01  # of tol, for each rule, since the facets' terms cancel in part
_CLEARANCE = 3  # from a point to the centre of what a rule integrates over, in its radii
_GAIN = _CLEARANCE + math.sqrt(_CLEARANCE**2 - 1)  # of a rule with each degree, by Bernstein
_KINK_SHARE = 0.1  # of the horizon × ∛error: the radius on which a rule may step over it


class Demand(NamedTuple):
    """What a rule needs, to integrate a kernel's potential to the ``error``."""

    smoothness: Smoothness
    horizon: float
    error: float

    @property
    def degree(self) -> int:
        """That of the rules, and the number of Chebyshev points in each direction."""
        return math.ceil(math.log(1 / self.error, _GAIN))

    def is_met(self, distances: Reals, radii: Reals) -> Mask:
        """Whether a rule serves on a set of this radius, whose centre is at this distance."""
        hardness, length, has_root, _ = self.smoothness
        room = _CLEARANCE * radii
        to_horizon = self.horizon - distances >= (hardness * room if has_root else radii)
        is_tiny = radii <= _KINK_SHARE * self.horizon * self.error ** (1 / 3)
        return (distances >= hardness * room) & (room <= length) & (to_horizon | is_tiny)

    def is_within(self, distances: Reals, radii: Reals) -> Mask:
        """Whether any part of such a set lies within the horizon."""
        return distances - radii < self.horizon


class Potential:
    """G for an ``integral``, between two distances, on cells whose least size is ``smallest``.

    Attributes:
        kappa: The tail.
        ends: The distances between which both are known.
    """

    def __init__(
        self, integral: Integral, dim: int, ends: tuple[float, float], smallest: float
    ) -> None:
        from scipy.interpolate import make_interp_spline

        kernel, error, self._dim = integral.kernel, _SHARE * integral.tol, dim
        self.ends = shortest, longest = ends[0], min(ends[1], kernel.horizon)
        trusted = max(min(smallest, longest) * min(integral.tol, 1e-5) / 100, shortest)
        farthest = longest * (BEYOND if integral.has_exterior else 1)
        gamma = kernel.profile(dim, Span(shortest / 2, trusted, longest / 8, farthest), error)
        require_positive(gamma, np.geomspace(trusted, longest, 1000), error)
        smoothness = Smoothness()
        if isinstance(gamma, Sampled):
            radius = min(smallest, longest) / 100
            smoothness = measure_smoothness(
                [gamma], dim, (8 * trusted, longest), radius, integral.tol
            )
            self.kappa: Any = gamma.tail(is_cut=not integral.has_exterior)
        else:
            self.kappa = gamma.tail()
        self.demand = Demand(smoothness, kernel.horizon, error)
        count = math.ceil(_PER_OCTAVE * math.log2(longest / shortest))
        logs = np.linspace(math.log(shortest), math.log(longest), count + 1)
        nodes, weights = roots_sh_legendre(5)
        r = np.exp(logs[:-1, None] + (logs[1] - logs[0]) * nodes)
        panels = (logs[1] - logs[0]) * (r**2 * self.kappa(r)) @ weights
        self._spline = make_interp_spline(logs, np.cumsum(np.append(0, panels[::-1]))[::-1], k=7)

    def __call__(self, r: Reals) -> Reals:
        """G at the distances r."""
        return self._spline(np.log(np.clip(r, *self.ends)))

    def tail(self, r: Reals) -> Reals:
        """κ at the distances r."""
        return self.kappa(np.clip(r, *self.ends))

    def over_cone(self, r: Reals) -> Reals:
        """The mean of G over a thin cone in a facet, from r = 0 to these distances."""
        within = np.minimum(r, self.ends[1])
        means = self(within) + within**2 * self.kappa.contracted(self._dim, 0)(within)
        return means * (within / r) ** (self._dim - 1)
