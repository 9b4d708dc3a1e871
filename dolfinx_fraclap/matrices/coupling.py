"""A scalar matrix K on a space with several components: K ⊗ C, for a small symmetric *coupling* C.

The coupling is the identity where each component has the form by itself. A bond form is a sum of
such products, one for each two components.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def multiply_coupled(
    product: Callable[[NDArray[Any]], NDArray[Any]], coupling: NDArray[Any], values: NDArray[Any]
) -> NDArray[Any]:
    """(K ⊗ coupling) × the owned ``values``, given K's ``product`` with one component."""
    components = values.reshape(-1, len(coupling))
    result = np.zeros_like(components)
    for k in np.flatnonzero(coupling.any(axis=0)):
        result += np.outer(product(components[:, k]), coupling[k])
    return result.ravel()
