"""Find the near blocks that need higher rules, since the errors of their pairs may not cancel."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..runtime.arrays import Indices, Mask, Reals, group_rows, offsets, ranges
from .budget import CONTRASTS, SIZE_JUMP, Budget
from .integral import Integral
from .media.on_cells import MediumOnCells
from .pairs.near_blocks import NearBlocks
from .simplices import Cells, Facets


class Demands:
    """The budgets of near blocks between some ``cells``, given the leaf of each.

    A block's budget depends on its two leaves alone, and so not on the number of ranks.
    """

    def __init__(
        self,
        cells: Cells,
        leaves: Indices,
        medium: MediumOnCells,
        integral: Integral,
        budget: Budget,
    ) -> None:
        self._cells, self._leaves, self._medium = cells, leaves, medium
        self._integral, self._budget = integral, budget

    def of_cells(self, blocks: NearBlocks) -> Iterator[tuple[Budget, NearBlocks]]:
        """Each budget that some of the ``blocks`` need, with those blocks."""
        return self._group(blocks, self._contrast_levels(blocks), self._cells.radius)

    def of_exterior(
        self, blocks: NearBlocks, facets: Facets
    ) -> Iterator[tuple[Budget, NearBlocks]]:
        """The budgets of blocks of cells against ``facets``, where a cell has its own weight."""
        levels = np.zeros(len(blocks.start), np.int64)
        return self._group(blocks, levels, self._cells.radius[facets.cell])

    def _group(
        self, blocks: NearBlocks, levels: Indices, other_radii: Reals
    ) -> Iterator[tuple[Budget, NearBlocks]]:
        jumps = self._size_jumps(blocks, other_radii)
        for level, has_jump in sorted(set(zip(levels.tolist(), jumps.tolist(), strict=True))):
            budget = self._budget.for_near_contrast(CONTRASTS[level])
            some = blocks.where((levels == level) & (jumps == has_jump))
            yield budget.for_size_jump() if has_jump else budget, some

    def _size_jumps(self, blocks: NearBlocks, other_radii: Reals) -> Mask:
        """Whether each block has cells of very different sizes."""
        radii, most = (self._cells.radius, other_radii), SIZE_JUMP[len(self._cells.axes)]
        if most == math.inf:
            return np.zeros(len(blocks.start), np.bool_)
        return _over_blocks(np.maximum, blocks, *radii) > most * _over_blocks(
            np.minimum, blocks, *radii
        )

    def _contrast_levels(self, blocks: NearBlocks) -> Indices:
        """The place in CONTRASTS of how far a block's pairs outweigh what holds its cells."""
        if not self._integral.medium:
            return np.zeros(len(blocks.start), np.int64)
        heaviest = self._medium.heaviest_pairs(blocks)
        lightest = _over_blocks(np.minimum, blocks, self._holds, self._holds)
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
        order, first = group_rows(np.column_stack([labels.ravel(), self._leaves[cells]]))
        heaviest = np.empty_like(cells)
        heaviest[order] = cells[order[first]].repeat(np.diff(first, append=len(order)))
        return heaviest.reshape(labels.shape)[np.argsort(by_size)]


def _over_blocks(operation: np.ufunc, blocks: NearBlocks, first: Reals, second: Reals) -> Reals:
    """The ``operation`` over both ranges of each block, of the values that each range points to."""
    sides = []
    for values, (starts, stops) in ((first, blocks.first.T), (second, blocks.second.T)):
        counts = stops - starts
        sides.append(operation.reduceat(values[ranges(starts, counts)], offsets(counts)[:-1]))
    return operation(*sides)
