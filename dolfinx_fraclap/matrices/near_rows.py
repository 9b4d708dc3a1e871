"""A rank's part of the near field, as U + Uᵀ with a sparse upper triangle U of small dense tiles.

It has a row and a column for each vertex of the rank's cells and of their halo. They are numbered
leaf by leaf, so that the rows of one tile have nearly the same columns.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu

from ..integration.clusters.tree import NodeVertices
from ..integration.stiffness import Stiffness
from ..runtime.arrays import Indices, Reals
from ..runtime.jit import entry, inline
from ..runtime.jit.simd import WIDTH, accumulate, load, store, stream, zero

# The rows of a tile, and its columns. Two rows fill a vector. The zeros in tiles of this size add a
# quarter to the entries in 2D, and in tiles of twice this size a half.
_TILE = WIDTH // 2
_REMEMBERED = 32  # rows of tiles, and columns, whose places `add_blocks` keeps at hand


class NearRows(NamedTuple):
    """The tiles, row after row. The columns of each row are sorted, and begin on the diagonal."""

    start: Indices  # (row of tiles + 1,)
    columns: NDArray[np.int32]  # (tile,)
    values: Reals  # (tile, row, column)


class RowNumbers:
    """The rows of the vertices that a `Stiffness` has.

    Attributes:
        labels: The vertex of each row.
    """

    def __init__(self, stiffness: Stiffness) -> None:
        vertices = stiffness.vertices
        leaf = np.repeat(stiffness.tree.start, np.diff(vertices.start))
        order = np.lexsort([leaf, vertices.labels])
        labels, leaf = vertices.labels[order], leaf[order]
        is_first, is_last = np.diff(labels, prepend=-1) != 0, np.diff(labels, append=-1) != 0
        by_leaves = np.lexsort([leaf[is_last], leaf[is_first]])
        self._sorted, self._rows = labels[is_first], np.argsort(by_leaves)
        self.labels = self._sorted[by_leaves]

    def renumber(self, vertices: NodeVertices) -> NodeVertices:
        """The same lists, with rows in place of labels."""
        return vertices._replace(labels=self._rows[np.searchsorted(self._sorted, vertices.labels)])


def create_near_rows(stiffness: Stiffness, numbers: RowNumbers) -> NearRows:
    """Zeros in the place of K's near blocks."""
    members = numbers.renumber(stiffness.vertices)
    nodes, size = len(members.start) - 1, -(-len(numbers.labels) // _TILE)
    entries = np.ones(len(members.labels), np.bool_), members.labels // _TILE, members.start
    tiles = csr_array(entries, shape=(nodes, size), copy=True)  # those of each leaf
    tiles.sum_duplicates()
    selves = np.arange(nodes).repeat(2).reshape(-1, 2)  # a leaf of the halo has local matrices too
    pairs = np.concatenate([stiffness.near, stiffness.near[:, ::-1], selves])
    neighbours = csr_array((np.ones(len(pairs), np.bool_), pairs.T), shape=(nodes, nodes))
    pattern = tiles.T.tocsr() @ (neighbours @ tiles)
    pattern = triu(pattern, format="csr")
    pattern.sort_indices()

    values = np.zeros((pattern.nnz, _TILE, _TILE))
    return NearRows(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32), values)


def diagonal_of(near: NearRows, size: int) -> Reals:
    """The diagonal of U + Uᵀ, which has ``size`` rows."""
    return 2 * np.einsum("tii->ti", near.values[near.start[:-1]]).ravel()[:size]


@entry
def add_blocks(near: NearRows, members: NodeVertices, blocks: Indices, values: Reals) -> None:
    """Add B + Bᵀ for ``blocks`` between lists of rows, which are laid out as in `NearField`."""
    known = np.zeros((_REMEMBERED, _REMEMBERED, 2), np.uintp)  # a tile's name, and its place
    tile, some, offset = np.uintp(_TILE), np.uintp(_REMEMBERED), np.uintp(0)
    for p in range(len(blocks)):
        a, b = blocks[p, 0], blocks[p, 1]
        first = members.labels[members.start[a] : members.start[a + 1]]
        for j in members.labels[members.start[b] : members.start[b + 1]]:
            for i in first:
                low, high = np.uintp(min(i, j)), np.uintp(max(i, j))
                row, column = low // tile, high // tile
                name, memo = ~(row << np.uintp(32) | column), known[row % some, column % some]
                if memo[0] != name:
                    memo[0], memo[1] = name, _find_tile(near, row, column)
                near.values[memo[1], low % tile, high % tile] += values[offset]
                offset += np.uintp(1)


@inline
def _find_tile(near: NearRows, row: Any, column: Any) -> int:
    place = near.start[row]
    count = near.start[row + np.uintp(1)] - place
    while count > 1:  # a binary search without branches
        half = count >> 1
        place += half & -np.int64(near.columns[np.uintp(place + half)] <= np.intp(column))
        count -= half
    return place


@entry
def multiply_near(near: NearRows, x: Reals, y: Reals) -> None:
    """Add the product with x to y."""
    count = len(near.start) - 1
    # For each column of tiles, as two rows of a tile have them: x, and the sums of Uᵀ.
    given, sums = np.zeros((count, 2, _TILE)), np.zeros((count, 2, _TILE))
    for i in range(len(x)):
        given[i // _TILE, 0, i % _TILE] = given[i // _TILE, 1, i % _TILE] = x[i]
    own = np.empty((_TILE, _TILE))  # as a tile has them: x of each row, and then the sums of U
    for row in range(count):
        for i in range(_TILE):
            for j in range(_TILE):
                own[i, j] = given[row, 0, i]
        upper_x, lower_x = load(own, (0, 0)), load(own, (2, 0))
        upper_sums, lower_sums = zero(), zero()
        for place in range(near.start[row], near.start[row + 1]):
            column = near.columns[np.uintp(place)]
            upper, lower = stream(near.values, (place, 0, 0)), stream(near.values, (place, 2, 0))
            upper_sums = upper_sums + upper * load(given, (column, 0, 0))
            lower_sums = lower_sums + lower * load(given, (column, 0, 0))
            accumulate(sums, (column, 0, 0), upper * upper_x + lower * lower_x)
        store(own, (0, 0), upper_sums)
        store(own, (2, 0), lower_sums)
        for i in range(min(_TILE, len(y) - row * _TILE)):
            total = sums[row, 0, i] + sums[row, 1, i]  # no later row adds to them
            for j in range(_TILE):
                total += own[i, j]
            y[row * _TILE + i] += total
