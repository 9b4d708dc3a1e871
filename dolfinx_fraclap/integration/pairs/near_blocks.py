"""Pairs of leaves that are near to each other, as the integrators take them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import offsets


class NearBlocks(NamedTuple):
    """They are sorted by the first leaf."""

    first: NDArray[np.int64]  # (block, 2): the first leaf's range of cells
    second: NDArray[np.int64]  # the second leaf's range of cells, or of boundary facets
    start: NDArray[np.int64]  # (block,) in `NearField.values`
    stride: NDArray[np.int64]  # (block,): the number of the first leaf's vertices
    # Of each pair, or none in a uniform medium. A block has them as (second's cell, first's cell).
    weights: NDArray[np.float64]
    orders: NDArray[np.float64]

    def count_pairs(self) -> NDArray[np.int64]:
        """The number of pairs in each block."""
        return (np.diff(self.first) * np.diff(self.second)).ravel()

    def reduce(self, operation: np.ufunc, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The ``operation`` over each block, of a value for each pair."""
        return operation.reduceat(values, offsets(self.count_pairs())[:-1])

    def where(self, is_chosen: NDArray[np.bool_]) -> "NearBlocks":
        """Some of the blocks."""
        if is_chosen.all():
            return self
        of_pairs = np.repeat(is_chosen, self.count_pairs()) if len(self.weights) else slice(0)
        first, second, start, stride = (array[is_chosen] for array in self[:4])
        return NearBlocks(
            first, second, start, stride, self.weights[of_pairs], self.orders[of_pairs]
        )
