"""Radial kernels γ(r), for `nonlocal_form` and `product_form`. Each includes its constant."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

__all__ = ["Fractional", "Kernel", "Radial", "Tempered"]


class Kernel:
    """The base of the kernels. For one of your own use `Radial`, and not a subclass."""

    def _make_real(self, name: str) -> float:
        if not isinstance(value := getattr(self, name), Real):
            raise TypeError(f"{name} must be a real number, got {value!r}. Pass float({name}).")
        object.__setattr__(self, name, float(value))
        return float(value)


@dataclass(frozen=True)
class Fractional(Kernel):
    """C(d, s) / r^(d + 2s), the kernel of the integral fractional Laplacian.

    Args:
        s: The order, in (0, 1).
    """

    s: float

    def __post_init__(self) -> None:
        if not 0 < self._make_real("s") < 1:
            raise ValueError(
                f"s must lie in (0, 1), got {self.s}. For s = 1, use "
                "ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, and for s = 0, u * v * ufl.dx."
            )


@dataclass(frozen=True)
class Tempered(Kernel):
    """C(d, s) exp(−decay r) / r^(d + 2s), with the constant of `Fractional`.

    Args:
        s: The order, in (0, 1).
        decay: The rate of decay, 0 or more, in the inverse of the mesh's unit of length.
    """

    s: float
    decay: float

    def __post_init__(self) -> None:
        Fractional(self._make_real("s"))
        if not 0 <= self._make_real("decay") < math.inf:
            raise ValueError(f"decay must be a finite number, 0 or more, got {self.decay}.")


@dataclass(frozen=True, eq=False)
class Radial(Kernel):
    """A kernel of your own. It is sampled into a table, and checked, when a form is assembled.

    Args:
        function: γ(r) for r > 0, where it must be smooth. It may take a float or a NumPy array.
        singularity: The power β with which γ grows at zero, like r^(−β). It is 0 for a bounded
            kernel, and d + 2s for one like the fractional Laplacian's.
    """

    function: Callable[[Any], Any]
    singularity: float = 0.0

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be a Python function of r, got {self.function!r}.")
        _check_takes_one_argument(self.function)
        if not math.isfinite(self._make_real("singularity")):
            raise ValueError(f"singularity must be a finite number, got {self.singularity}.")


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
