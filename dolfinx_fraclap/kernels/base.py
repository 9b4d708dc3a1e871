"""What every kernel can say of itself."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from ufl.classes import Expr

from ..integration.radial import profiles
from ..integration.radial.sampling import Span, sample
from ..runtime.arrays import Reals
from ..runtime.constants import evaluate, is_constant_expression

_ASYMMETRY = 1e-12  # of a metric: the round-off of a product of matrices


class Kernel:
    """The base of the kernels. For your own use `Radial` or `General`, and not a subclass."""

    horizon: float
    metric: Any
    is_radial: ClassVar[bool] = True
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

    def probe(self, box: Reals) -> Reals:
        """Numbers that change when the kernel does, between the two corners of a ``box``."""
        return np.empty(0)

    def transposed(self) -> "Kernel":
        """The kernel with x and y exchanged."""
        return self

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
