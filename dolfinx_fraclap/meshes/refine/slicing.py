"""Cut simplices along the level sets of a P1 function whose values at the vertices are levels.

Between the levels k and k + 1, a cell has a *slab*. Call A its vertices at or below k, and B those
above. A corner of the slab is where an edge from A to B meets one of the two levels, so the slab is
a product A × B × {k, k + 1}. Each staircase through that product, from its first corner to its
last, is a simplex, and together they fill it. Neighbours cut a common face in the same way, since
both order the vertices by their coordinates.
"""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Reals, ranges


class Slices(NamedTuple):
    """The new cells. Each corner lies on the edge of the parent from ``low`` to ``high``."""

    parent: Indices  # (slice,)
    low: Indices  # (slice, corner): a corner of the parent
    high: Indices  # the same as `low`, for a vertex of the parent
    level: Indices

    def barycentric(self, levels: Indices, depths: Reals) -> Reals:
        """The corners' coordinates, as (slice, corner, corner of the parent).

        ``levels`` are those of the parents' corners, and ``depths`` the value on each level.
        """
        below = depths[levels[self.parent[:, None], self.low]]
        above = depths[levels[self.parent[:, None], self.high]]
        fraction = (depths[self.level] - below) / np.where(above > below, above - below, 1)
        corners = np.eye(levels.shape[1])
        start, step = corners[self.low], corners[self.high] - corners[self.low]
        return start + fraction[:, :, None] * step


def cut(corners: Reals, levels: Indices, depths: Reals) -> Slices:
    """The slices of cells with these ``corners``, in the order of their parents and slabs."""
    size = levels.shape[1]
    lowest, span = levels.min(axis=1), np.ptp(levels, axis=1)
    whole = np.flatnonzero(span <= 1)
    same = np.tile(np.arange(size), (len(whole), 1))
    parts = [Slices(whole, same, same, levels[whole])]

    counts = np.where(span > 1, span, 0)
    parent, slab = np.repeat(np.arange(len(levels)), counts), ranges(lowest, counts)
    is_above = levels[parent] > slab[:, None]
    order = np.lexsort([*np.moveaxis(corners[parent], 2, 0), is_above])  # A, and then B
    for below in range(1, size):
        some = np.flatnonzero(is_above.sum(axis=1) == size - below)
        groups = order[some, :below], order[some, below:]
        if size == 3:
            groups = _prefer_shorter_diagonal(
                corners, levels, depths, parent[some], slab[some], groups
            )
        for a, b, step in _staircases(below, size - below):
            stairs = Slices(parent[some], groups[0][:, a], groups[1][:, b], slab[some, None] + step)
            parts.append(_collapse(stairs, levels))
    slices = Slices(*map(np.concatenate, zip(*parts, strict=True)))
    by_slab = np.lexsort([slices.level.min(axis=1), slices.parent])
    return Slices(*(field[by_slab] for field in slices))


@cache
def _staircases(below: int, above: int) -> list[Indices]:
    """Each as (place in A, place in B, 0 or 1 for the level) × corner."""
    moves = [0] * (below - 1) + [1] * (above - 1) + [2]
    steps = [np.eye(3, dtype=np.int64)[list(path)] for path in sorted(set(permutations(moves)))]
    return [np.cumsum(np.pad(path, ((1, 0), (0, 0))), axis=0).T for path in steps]


def _collapse(slices: Slices, levels: Indices) -> Slices:
    """Name the corners that are vertices of the parent, and drop a slice that has one twice."""
    parent = slices.parent[:, None]
    low = np.where(slices.level == levels[parent, slices.high], slices.high, slices.low)
    high = np.where(slices.level == levels[parent, low], low, slices.high)
    moves = (np.diff(low) != 0) | (np.diff(high) != 0) | (np.diff(slices.level) != 0)
    kept = moves.all(axis=1)
    return Slices(slices.parent[kept], low[kept], high[kept], slices.level[kept])


def _prefer_shorter_diagonal(
    corners: Reals,
    levels: Indices,
    depths: Reals,
    parent: Indices,
    slab: Indices,
    groups: tuple[Indices, Indices],
) -> tuple[Indices, Indices]:
    """In the plane the diagonal of a slab concerns no neighbour, so the order is free."""
    lengths = []
    for ends in ([0, -1], [-1, 0]):
        both = slab[:, None] + np.arange(2)
        diagonal = Slices(parent, groups[0][:, ends], groups[1][:, ends], both)
        points = diagonal.barycentric(levels, depths) @ corners[parent]
        lengths.append(np.linalg.norm(points[:, 1] - points[:, 0], axis=1))
    is_reversed = (lengths[1] < (1 - 1e-9) * lengths[0])[:, None]  # round-off decides no tie
    first, second = (np.where(is_reversed, group[:, ::-1], group) for group in groups)
    return first, second
