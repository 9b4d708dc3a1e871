"""The derivative of a kernel by one of its parameters, which is a kernel too."""

from dataclasses import dataclass
from typing import Any

from ufl.classes import Expr

from ..integration.radial import profiles
from ..integration.radial.sampling import Span
from ..runtime.arrays import Reals
from .base import Kernel

# Times the root of the error that is allowed. A central difference misses r^(−2s) by the square of
# step × 2 log r, over 6. The profiles are smooth in the parameter, and so are their own errors.
_STEP = 0.3


@dataclass(frozen=True)
class KernelSlope(Kernel):
    """The derivative of a ``kernel`` by its parameter ``name``. It has that kernel's attributes."""

    kernel: Kernel
    name: str

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self.kernel, attribute)

    @property
    def reach(self) -> float:
        """The kernel's."""
        return self.kernel.reach

    def expressions(self) -> dict[str, Expr]:
        """The kernel's."""
        return self.kernel.expressions()

    def with_parameters(self, **parameters: Any) -> Kernel:
        """The same derivative, at some other parameters."""
        return KernelSlope(self.kernel.with_parameters(**parameters), self.name)

    def singularity_in(self, dim: int) -> float:
        """The kernel's, which may now have a logarithm beside it."""
        return self.kernel.singularity_in(dim)

    def symbol(self, dim: int, eigenvalues: Reals, regional: bool) -> Reals:
        """The kernel's, which is of about the same size."""
        return self.kernel.symbol(dim, eigenvalues, regional)

    def profile(self, dim: int, span: Span, error: float) -> profiles.Profile:
        """A central difference of the kernel's profiles."""
        value = getattr(self.kernel, self.name)
        scale = min(value, 1 - value) if self.name == "s" else value
        if not 0 < scale < float("inf"):
            raise ValueError(f"A kernel has no derivative by {self.name} at the value {value:g}.")
        step = _STEP * error**0.5 * scale
        kernels = (self.kernel.with_parameters(**{self.name: value + k * step}) for k in (-1, 0, 1))
        below, base, above = (kernel.profile(dim, span, error) for kernel in kernels)
        return profiles.Slope(below, base, above, step, scale)
