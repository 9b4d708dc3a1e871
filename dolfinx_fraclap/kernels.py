"""Radial kernels γ(r), for `nonlocal_form` and `product_form`. Each includes its constant.

A kernel with a *horizon* δ is zero from r = δ on: points that are farther apart do not interact.
An order, a decay and a horizon may each be a UFL expression of ``Constant``s. The kernel then
follows their values.

With a *metric* G, a constant positive definite matrix, r² is (x − y)ᵀ G (x − y). The kernel's
constant stays as it is, and its horizon becomes an ellipse.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Number, Real
from typing import Any, ClassVar

import numpy as np
from dolfinx import fem
from ufl.classes import Expr

from .integration.radial import profiles
from .integration.radial.sampling import Span, call_kernel, sample
from .pairwise import Pairwise, as_pairwise
from .runtime.arrays import Reals
from .runtime.constants import evaluate, is_constant_expression

__all__ = ["Fractional", "Kernel", "Peridynamic", "Radial", "Tempered"]

_DIED_AWAY = 800  # decay × r, from where exp underflows
_ASYMMETRY = 1e-12  # of a metric: the round-off of a product of matrices
# The distances, in units of the longest, at which a change to a user's function is noticed.
_PROBES = np.union1d(np.geomspace(1e-6, 0.01, 128), np.linspace(0.01, 0.999, 256))


class Kernel:
    """The base of the kernels. For one of your own use `Radial`, and not a subclass."""

    horizon: float
    metric: Any
    is_symmetric: ClassVar[bool] = True  # whether γ(x, y) = γ(y, x)
    is_known_everywhere: ClassVar[bool] = True  # whether it may be read beyond the mesh's diameter

    @property
    def order(self) -> Any:
        """The order s as the user has given it, or None for a kernel that has none."""
        return getattr(self, "s", None)

    @property
    def has_horizon(self) -> bool:
        """Whether the kernel is cut off."""
        return isinstance(self.horizon, Expr) or self.horizon < math.inf

    @property
    def reach(self) -> float:
        """The distance over which the kernel acts, or infinity."""
        return self.horizon

    def expressions(self) -> dict[str, Expr]:
        """The parameters that are expressions of ``Constant``s, by their names."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Expr)}

    def with_parameters(self, **parameters: Any) -> "Kernel":
        """The same kernel, with some other parameters."""
        return replace(self, **parameters) if parameters else self  # type: ignore[type-var]

    def with_values(self) -> "Kernel":
        """The same kernel, with the present values of its `expressions`."""
        values = {name: evaluate(value) for name, value in self.expressions().items()}
        if values.get("horizon") == math.inf:
            raise ValueError("A horizon that is a Constant must be finite. For none, leave it out.")
        return self.with_parameters(**{name: z if z.imag else z.real for name, z in values.items()})

    def singularity_in(self, dim: int) -> float:
        """The power with which the kernel grows at zero, or the least that its order allows."""
        return dim + 2 * float(self.order) if isinstance(self.order, Real) else dim

    def profile(self, dim: int, span: Span, error: float) -> profiles.Profile:
        """The kernel as a function of r on this ``span``, to the relative ``error``."""
        raise NotImplementedError

    def symbol(self, dim: int, eigenvalues: Reals, regional: bool) -> Reals:
        """The operator's Fourier symbol at |ξ|² = ``eigenvalues``, to within a modest factor."""
        return profiles.estimate_symbol(self, dim, eigenvalues, regional)

    def probe(self, longest: float) -> Reals:
        """Numbers that change when the kernel does, at distances up to ``longest``."""
        return np.empty(0)

    def _sample_formula(self, formula: Any, dim: int, span: Span, error: float) -> profiles.Profile:
        span = span._replace(trusted=2 * span.least)  # our own formulas have no round-off to fear
        return sample(formula, self.singularity_in(dim), dim, span, error, self.horizon)

    def _make_real(self, name: str) -> float:
        if not isinstance(value := getattr(self, name), Real):
            raise TypeError(f"{name} must be a real number, got {value!r}. Pass float({name}).")
        object.__setattr__(self, name, float(value))
        return float(value)

    def _is_expression(self, name: str) -> bool:
        """Whether a parameter follows ``Constant``s. Its value is checked when it is used."""
        return is_constant_expression(getattr(self, name))

    def _check_distances(self) -> None:
        if self.metric is not None:
            object.__setattr__(self, "metric", _check_metric(self.metric))
        if not self._is_expression("horizon") and not self._make_real("horizon") > 0:
            raise ValueError(f"horizon must be a positive length, got {self.horizon}.")

    def _check_singularity(self) -> None:
        if not math.isfinite(singularity := self._make_real("singularity")):
            raise ValueError(f"singularity must be a finite number, got {singularity}.")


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

    def probe(self, longest: float) -> Reals:
        """Values of the user's function, which may read parameters that change."""
        return call_kernel(self.function, min(longest, self.horizon) * _PROBES)


def _power_law(dim: int, s: float) -> profiles.PowerLaw:
    return profiles.PowerLaw(float(profiles.fractional_constant(dim, s)), dim, 2 * s)


def _check_metric(given: Any) -> tuple[tuple[float, ...], ...]:
    """A metric as nested tuples, which can be compared and cannot be changed."""
    if isinstance(given, Expr) or (matrix := np.asarray(given)).dtype.kind not in "iuf":
        raise TypeError(f"metric must be a matrix of real numbers, got {given!r}.")
    is_square = matrix.ndim == 2 and 0 < len(matrix) == matrix.shape[1]
    if not is_square or not abs(matrix - matrix.T).max() <= _ASYMMETRY * abs(matrix).max() < np.inf:
        raise ValueError(
            f"metric must be a finite, symmetric matrix, got {matrix.tolist()}. For the distance "
            "|A (x − y)|, pass A.T @ A."
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) <= 0:
        raise ValueError(f"metric must be positive definite, and has the eigenvalue {least:g}.")
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))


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
            f"{signature}. A kernel that depends on the points x and y themselves is not "
            "supported. Give any parameter its value, as in lambda r: function(r, 0.5)."
        ) from None
