"""A kernel that depends on the two points themselves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..integration.general.values import evaluate_kernel
from ..runtime.arrays import Reals
from .base import Kernel

_PROBES = 512  # pairs of points at which a change to the function is noticed
_CLOSEST = 1e-4  # of the box: the least distance within such a pair


@dataclass(frozen=True, eq=False)
class General(Kernel):
    """Any real kernel k(x, y), for `product_form` and `Convolution`.

    It must be smooth, except that it may have a kink, a jump or a logarithm at x = y.

    Args:
        function: k(x, y), for two arrays of n points of the shape (d, n). It returns n values. The
            point x belongs to v, and y to u. Both lie in the mesh's bounding box.
        symmetric: Whether k(x, y) = k(y, x), which halves the work. That is checked.
    """

    function: Callable[[Reals, Reals], Any]
    symmetric: bool = False
    is_radial: ClassVar[bool] = False
    horizon = math.inf
    metric = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function must be a Python function of x and y, got {self.function!r}."
            )

    def singularity_in(self, dim: int) -> float:
        """No power, since the kernel grows at most like a logarithm."""
        return 0.0

    def probe(self, box: Reals) -> Reals:
        """Values of the user's function, which may read parameters that change."""
        shape = 2, _PROBES, box.shape[1]
        x, y = np.random.default_rng(0).uniform(box[0], box[1], shape).swapaxes(1, 2)
        return evaluate_kernel(self.function, x, x + np.geomspace(_CLOSEST, 1, _PROBES) * (y - x))

    def transposed(self) -> Kernel:
        """The kernel with x and y exchanged."""
        return self if self.symmetric else General(lambda x, y: self.function(y, x))
