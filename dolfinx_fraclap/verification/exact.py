"""Exact solutions on the unit ball (Dyda, Kuznetsov and Kwaśnicki), as the paper quotes them."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import ufl
from scipy.special import poch

from ..integration.exterior.sphere_quadrature import depth_below
from ..kernels import Fractional


@dataclass(frozen=True)
class JacobiSolution:
    """u = (1 − |x|²)₊^s P(2|x|² − 1), with P the Jacobi polynomial P_k^(s, dim/2 − 1).

    In the unit ball (−Δ)^s u = λ P. Call the object for u, and `load` for λ P. Both take an array
    of points, as ``Function.interpolate`` passes, or a ``ufl.SpatialCoordinate``.

    Args:
        s: The order, in (0, 1).
        k: The polynomial's degree. For k = 0 the load is the constant λ.
        dim: The dimension of the ball.
    """

    s: float
    k: int = 0
    dim: int = 2

    def __post_init__(self) -> None:
        Fractional(self.s)
        for name, value, least in (("k", self.k, 0), ("dim", self.dim, 1)):
            if not isinstance(value, Integral) or value < least:
                raise ValueError(f"{name} must be a whole number from {least} on, got {value!r}.")

    @property
    def factor(self) -> float:
        """The factor λ. The solution for f = 1 is u / λ, with k = 0."""
        return float(4**self.s * poch(self.k + 1, self.s) * poch(self.k + self.dim / 2, self.s))

    @property
    def energy(self) -> float:
        """a(u, u) = ∫fu."""
        s, k, half = self.s, self.k, self.dim / 2
        norm = poch(k + 1, s) / poch(k + half, s) / (2 * k + s + half)
        return float(self.factor * math.pi**half / math.gamma(half) * norm)

    def __call__(self, x: Any) -> Any:
        """The solution, which is zero outside the ball."""
        depth = self._depth(x)
        if isinstance(depth, np.ndarray):
            inside = np.maximum(depth, 0)
        else:
            inside = ufl.max_value(ufl.real(depth), 0)
        return inside**self.s * polynomial(self, inside)

    def load(self, x: Any) -> Any:
        """(−Δ)^s u in the ball."""
        return self.factor * polynomial(self, self._depth(x))

    def _depth(self, x: Any) -> Any:
        """1 − |x|². Round-off on the sphere is removed, since (1e-16)^0.1 is not small."""
        if isinstance(x, ufl.core.expr.Expr):
            if x.ufl_shape != (self.dim,):
                raise ValueError(
                    f"x has the shape {x.ufl_shape}, but the solution's dim is {self.dim}."
                )
            return 1 - ufl.dot(x, x)
        x = np.asarray(x, float)
        if len(x) < self.dim or x[self.dim :].any():
            raise ValueError(f"x must have one row for each of {self.dim} coordinates. Check dim.")
        return depth_below(np.moveaxis(x, 0, -1), 1.0)


def polynomial(solution: JacobiSolution, depth: Any) -> Any:
    """P at 1 − |x|² = ``depth``, by the three-term recurrence, which UFL can follow too."""
    a, b, z = solution.s, solution.dim / 2 - 1, 1 - 2 * depth
    before, last = 0, 1 + 0 * z
    for n in range(1, solution.k + 1):
        c = 2 * n + a + b
        if n == 1:
            before, last = last, (c * z + a - b) / 2
            continue
        new = (c - 1) * (c * (c - 2) * z + a * a - b * b) * last
        new = new - 2 * (n + a - 1) * (n + b - 1) * c * before
        before, last = last, new / (2 * n * (n + a + b) * (c - 2))
    return last
