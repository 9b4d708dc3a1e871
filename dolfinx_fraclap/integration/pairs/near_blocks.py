"""Pairs of leaves that are near to each other, as the integrators take them."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Mask, Reals, offsets


class NearBlocks(NamedTuple):
    """They are sorted by the first leaf."""

    first: Indices  # (block, 2): the first leaf's range of cells
    second: Indices  # the second leaf's range of cells, or of boundary facets
    start: Indices  # (block,) in `NearField.values`
    stride: Indices  # (block,): the number of the first leaf's vertices
    # Of each pair, or none in a uniform medium. A block has them as (second's cell, first's cell).
    weights: Reals
    orders: Reals

    def count_pairs(self) -> Indices:
        """The number of pairs in each block."""
        return (np.diff(self.first) * np.diff(self.second)).ravel()

    def reduce(self, operation: np.ufunc, values: Reals) -> Reals:
        """The ``operation`` over each block, of a value for each pair."""
        return operation.reduceat(values, offsets(self.count_pairs())[:-1])

    def where(self, is_chosen: Mask) -> "NearBlocks":
        """Some of the blocks."""
        if is_chosen.all():
            return self
        of_pairs = np.repeat(is_chosen, self.count_pairs()) if len(self.weights) else slice(0)
        first, second, start, stride = (array[is_chosen] for array in self[:4])
        return NearBlocks(
            first, second, start, stride, self.weights[of_pairs], self.orders[of_pairs]
        )
