"""The kernels that depend on the distance alone."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Number
from typing import Any, ClassVar

import numpy as np
from dolfinx import fem

from ..integration.radial import profiles
from ..integration.radial.sampling import Span, call_kernel, sample
from ..pairwise import Pairwise, as_pairwise
from ..runtime.arrays import Reals
from .base import Kernel

_DIED_AWAY = 800  # decay × r, from where exp underflows
# The distances, in units of the longest, at which a change to a user's function is noticed.
_PROBES = np.union1d(np.geomspace(1e-6, 0.01, 128), np.linspace(0.01, 0.999, 256))


@dataclass(frozen=True)
class Fractional(Kernel):
    """C(d, s) / r^(d + 2s), the kernel of the integral fractional Laplacian.

    Args:
        s: The order, in (0, 1). For an order that varies it is a `Pairwise`, or a DG0 ``Function``,
            which stands for the mean of its values on two cells.
        horizon: The distance at which the kernel is cut off, with its constant unchanged. By
            default it has none.
        metric: The d × d matrix that measures r. By default the identity.
    """

    s: float | fem.Constant | fem.Function | Pairwise
    horizon: float = math.inf
    metric: Any = None

    def __post_init__(self) -> None:
        self._check_distances()
        if self._is_expression("s"):
            return
        if not isinstance(self.s, Number | str):
            object.__setattr__(self, "s", as_pairwise(self.s, "s", "a real number, a Constant, "))
        elif not 0 < self._make_real("s") < 1:
            raise ValueError(
                f"s must lie in (0, 1), got {self.s}. For s = 1, use "
                "ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx with a DirichletBC on the boundary, "
                "and for s = 0, u * v * ufl.dx."
            )

    def profile(self, dim: int, span: Span, error: float) -> profiles.Profile:
        """The power law, which is sampled only if a horizon cuts it."""
        power = _power_law(dim, self.order)
        return power if self.horizon == math.inf else self._sample_formula(power, dim, span, error)

    def symbol(self, dim: int, eigenvalues: Reals, regional: bool) -> Reals:
        """|ξ|^(2s), unless there is a horizon."""
        if self.horizon == math.inf:
            return eigenvalues**self.order
        return super().symbol(dim, eigenvalues, regional)


@dataclass(frozen=True)
class Tempered(Kernel):
    """C(d, s) exp(−decay r) / r^(d + 2s), with the constant of `Fractional`.

    Args:
        s: The order, in (0, 1).
        decay: The rate of decay, 0 or more, in the inverse of the mesh's unit of length.
        horizon: As for `Fractional`.
        metric: As for `Fractional`.
    """

    s: float | fem.Constant
    decay: float
    horizon: float = math.inf
    metric: Any = None

    def __post_init__(self) -> None:
        self._check_distances()
        object.__setattr__(self, "s", Fractional(self.s).s)
        if isinstance(self.s, Pairwise):
            raise TypeError(
                "Tempered does not take an order that varies. Use Fractional, or a weight."
            )
        if not self._is_expression("decay") and not 0 <= self._make_real("decay") < math.inf:
            raise ValueError(f"decay must be a finite number, 0 or more, got {self.decay}.")

    @property
    def reach(self) -> float:
        """The horizon, or the length of the decay if that is shorter."""
        return min(self.horizon, 1 / self.decay if self.decay else math.inf)

    def profile(self, dim: int, span: Span, error: float) -> profiles.Profile:
        """The formula, sampled until it has died away."""
        if not self.decay:
            return Fractional(self.s, self.horizon).profile(dim, span, error)
        power, end = _power_law(dim, self.order), min(_DIED_AWAY / self.decay, 1e30 * span.greatest)
        span = span._replace(greatest=max(span.greatest, end))
        return self._sample_formula(lambda r: power(r) * np.exp(-self.decay * r), dim, span, error)


@dataclass(frozen=True)
class Peridynamic(Kernel):
    """c r^(−β) below the horizon δ, with the c for which the form tends to that of −Δ as δ → 0.

    That is c = 2d (d + 2 − β) / (|S| δ^(d + 2 − β)), where |S| is 2, 2π or 4π for d = 1, 2 or 3.

    Args:
        horizon: δ, in the mesh's unit of length.
        singularity: β, which must be below d + 2. The default, 0, gives the constant kernel.
        metric: As for `Fractional`.
    """

    horizon: float
    singularity: float = 0.0
    metric: Any = None

    def __post_init__(self) -> None:
        self._check_distances()
        self._check_singularity()
        if not self.has_horizon:
            raise ValueError(
                "A Peridynamic kernel needs a finite horizon. For none, use Fractional."
            )

    def singularity_in(self, dim: int) -> float:
        """β, in any dimension."""
        return self.singularity

    def profile(self, dim: int, span: Span, error: float) -> profiles.Profile:
        """The formula, sampled."""
        beta, delta = self.singularity, self.horizon
        constant = 2 * dim * (dim + 2 - beta) / (profiles.sphere_measure(dim) * delta ** (dim + 2))
        return self._sample_formula(lambda r: constant * (delta / r) ** beta, dim, span, error)


@dataclass(frozen=True, eq=False)
class Radial(Kernel):
    """A kernel of your own. It is sampled into a table, and checked, when a form is assembled.

    Args:
        function: γ(r) for r between 0 and the horizon, where it must be smooth. It may take a float
            or a NumPy array.
        singularity: The power β with which γ grows at zero, like r^(−β). It is 0 for a bounded
            kernel or a logarithm, and d + 2s for one like the fractional Laplacian's.
        horizon: As for `Fractional`. The function is never called at or beyond it.
        metric: As for `Fractional`.
    """

    function: Callable[[Any], Any]
    singularity: float = 0.0
    horizon: float = math.inf
    metric: Any = None
    is_known_everywhere: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be a Python function of r, got {self.function!r}.")
        _check_takes_one_argument(self.function)
        self._check_singularity()
        self._check_distances()

    def singularity_in(self, dim: int) -> float:
        """The stated power, in any dimension."""
        return self.singularity

    def profile(self, dim: int, span: Span, error: float) -> profiles.Profile:
        """The user's function, sampled and checked."""
        return sample(self.function, self.singularity, dim, span, error, self.horizon)

    def probe(self, box: Reals) -> Reals:
        """Values of the user's function, which may read parameters that change."""
        return call_kernel(self.function, min(np.ptp(box, axis=0).max(), self.horizon) * _PROBES)


def _power_law(dim: int, s: float) -> profiles.PowerLaw:
    return profiles.PowerLaw(float(profiles.fractional_constant(dim, s)), dim, 2 * s)


def _check_takes_one_argument(function: Callable[..., Any]) -> None:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # some compiled functions show no signature
        return
    try:
        signature.bind(1.0)
    except TypeError:
        raise TypeError(
            f"A Radial function takes one argument, the distance r = |x − y|, and this one takes "
            f"{signature}. For a kernel of the points x and y themselves, use General. "
            "Give any parameter its value, as in lambda r: function(r, 0.5)."
        ) from None
