"""Find the near blocks that need higher rules, since the errors of their pairs may not cancel."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..runtime.arrays import Indices, Reals, distinct_rows, offsets, ranges
from .budget import CONTRASTS, Budget
from .integral import Integral
from .media.on_cells import MediumOnCells
from .pairs.records import NearBlocks
from .simplices import Cells


class Demands:
    """The budgets of near blocks between some ``cells``, given the leaf of each.

    A block's budget depends on its two leaves alone, and so not on the number of ranks.
    """

    def __init__(
        self, cells: Cells, leaves: Indices, medium: MediumOnCells, integral: Integral
    ) -> None:
        self._cells, self._leaves, self._medium = cells, leaves, medium
        self._integral = integral

    def group(self, budget: Budget, blocks: NearBlocks) -> Iterator[tuple[Budget, NearBlocks]]:
        """Each budget that some ``blocks`` need in place of the ordinary one, with those blocks."""
        levels = np.zeros(len(blocks.start), np.int64)
        if self._integral.medium:
            levels = self._contrast_levels(blocks)
        for level in np.unique(levels):
            yield budget.for_near_contrast(CONTRASTS[level]), blocks.where(levels == level)

    def _contrast_levels(self, blocks: NearBlocks) -> Indices:
        """The place in CONTRASTS of how far a block's pairs outweigh what holds its cells."""
        heaviest = self._medium.heaviest_pairs(blocks)
        lightest = _least_in_blocks(blocks, self._holds)
        levels = sum(heaviest > contrast * lightest for contrast in CONTRASTS[:-1])
        # Either a cell of weight 0 takes no part, or no rule would be high enough for it.
        return np.where(lightest > 0, levels, np.minimum(levels, len(CONTRASTS) - 2))

    @cached_property
    def _holds(self) -> Reals:
        """The size of the greatest kernel that bounds the gradient on each cell.

        That is the cell's own, or one with a cell that touches it, as in a thin layer between two
        stiff ones. A horizon may leave too little of the second.
        """
        own = self._medium.sizes_with(np.arange(len(self._leaves)))
        if self._integral.has_horizon:
            return own
        touching = [self._medium.sizes_with(each) for each in self._heaviest_at_corners(own).T]
        return np.max([own, *touching], axis=0)

    def _heaviest_at_corners(self, sizes: Reals) -> Indices:
        """For each (cell, corner), the cell of the greatest size at that vertex in that leaf."""
        by_size = np.argsort(-sizes, kind="stable")
        labels = self._cells.labels[by_size]
        cells = by_size.repeat(labels.shape[1])
        first, kind = distinct_rows(np.column_stack([labels.ravel(), self._leaves[cells]]))
        return cells[first[kind]].reshape(labels.shape)[np.argsort(by_size)]


def _least_in_blocks(blocks: NearBlocks, values: Reals) -> Reals:
    """The least of the ``values`` on the cells of each block."""
    sides = []
    for starts, stops in (blocks.first.T, blocks.second.T):
        counts = stops - starts
        sides.append(np.minimum.reduceat(values[ranges(starts, counts)], offsets(counts)[:-1]))
    return np.minimum(*sides)
