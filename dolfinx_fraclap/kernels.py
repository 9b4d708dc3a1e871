"""Radial kernels γ(r), for `nonlocal_form` and `product_form`. Each includes its constant.

A kernel with a *horizon* δ is zero from r = δ on: points that are farther apart do not interact.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Number, Real
from typing import Any

from dolfinx import fem

from .pairwise import Pairwise, as_pairwise
from .runtime.constants import is_constant_expression

__all__ = ["Fractional", "Kernel", "Peridynamic", "Radial", "Tempered"]


class Kernel:
    """The base of the kernels. For one of your own use `Radial`, and not a subclass."""

    horizon: float

    def _make_real(self, name: str) -> float:
        if not isinstance(value := getattr(self, name), Real):
            raise TypeError(f"{name} must be a real number, got {value!r}. Pass float({name}).")
        object.__setattr__(self, name, float(value))
        return float(value)

    def _check_horizon(self) -> None:
        if self.horizon is None:
            object.__setattr__(self, "horizon", math.inf)
        if not self._make_real("horizon") > 0:
            raise ValueError(f"horizon must be a positive length, got {self.horizon}.")

    def _check_singularity(self) -> None:
        if not math.isfinite(singularity := self._make_real("singularity")):
            raise ValueError(f"singularity must be a finite number, got {singularity}.")


@dataclass(frozen=True)
class Fractional(Kernel):
    """C(d, s) / r^(d + 2s), the kernel of the integral fractional Laplacian.

    Args:
        s: The order, in (0, 1). It is a number, an expression in any ``Constant``, or a `Pairwise`
            for an order that varies. A DG0 ``Function`` stands for the mean of its values on two
            cells.
        horizon: The distance at which the kernel is cut off, with its constant unchanged. By
            default it has none.
    """

    s: float | fem.Constant | fem.Function | Pairwise
    horizon: float = math.inf

    def __post_init__(self) -> None:
        self._check_horizon()
        if is_constant_expression(self.s):
            return  # it is checked when it is used
        if not isinstance(self.s, Number | str):
            object.__setattr__(self, "s", as_pairwise(self.s, "s", "a real number, a Constant, "))
        elif not 0 < self._make_real("s") < 1:
            raise ValueError(
                f"s must lie in (0, 1), got {self.s}. For s = 1, use "
                "ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, and for s = 0, u * v * ufl.dx."
            )


@dataclass(frozen=True)
class Tempered(Kernel):
    """C(d, s) exp(−decay r) / r^(d + 2s), with the constant of `Fractional`.

    Args:
        s: The order, in (0, 1): a number, or an expression in any ``Constant``.
        decay: The rate of decay, 0 or more, in the inverse of the mesh's unit of length.
        horizon: As for `Fractional`.
    """

    s: float | fem.Constant
    decay: float
    horizon: float = math.inf

    def __post_init__(self) -> None:
        self._check_horizon()
        object.__setattr__(self, "s", Fractional(self.s).s)
        if isinstance(self.s, Pairwise):
            raise TypeError(
                "Tempered does not take an order that varies. Use Fractional, or a weight."
            )
        if not 0 <= self._make_real("decay") < math.inf:
            raise ValueError(f"decay must be a finite number, 0 or more, got {self.decay}.")


@dataclass(frozen=True)
class Peridynamic(Kernel):
    """c r^(−β) below the horizon δ, with the c for which the form tends to that of −Δ as δ → 0.

    That is c = 2d (d + 2 − β) / (|S| δ^(d + 2 − β)), where |S| is 2, 2π or 4π for d = 1, 2 or 3.

    Args:
        horizon: δ, in the mesh's unit of length.
        singularity: β, which must be below d + 2. The default, 0, gives the constant kernel.
    """

    horizon: float
    singularity: float = 0.0

    def __post_init__(self) -> None:
        self._check_horizon()
        self._check_singularity()
        if self.horizon == math.inf:
            raise ValueError(
                "A Peridynamic kernel needs a finite horizon. For none, use Fractional."
            )


@dataclass(frozen=True, eq=False)
class Radial(Kernel):
    """A kernel of your own. It is sampled into a table, and checked, when a form is assembled.

    Args:
        function: γ(r) for r between 0 and the horizon, where it must be smooth. It may take a float
            or a NumPy array.
        singularity: The power β with which γ grows at zero, like r^(−β). It is 0 for a bounded
            kernel, and d + 2s for one like the fractional Laplacian's.
        horizon: As for `Fractional`. The function is never called at or beyond it.
    """

    function: Callable[[Any], Any]
    singularity: float = 0.0
    horizon: float = math.inf

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be a Python function of r, got {self.function!r}.")
        _check_takes_one_argument(self.function)
        self._check_singularity()
        self._check_horizon()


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
