"""The partition of all pairs of cells into near and far blocks of the cluster tree."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .tree import Tree, group_rows, ranges

# Two boxes are far apart when their gap is at least this many half-widths of the larger.
SEPARATION = 1.5


class FarBlocks(NamedTuple):
    """Unordered pairs of far nodes, grouped so that congruent pairs share one coupling matrix."""

    # (block, 4), by shape: the two nodes, the mirror and the shape. Bit k of the mirror says that
    # the second box lies below the first along axis k.
    blocks: NDArray[np.int32]
    shapes: NDArray[np.float64]  # (shape, 2 + d): two half-widths, and the offset made positive


def partition(
    tree: Tree, wanted: NDArray[np.bool_], hardness: float
) -> tuple[NDArray[np.int64], FarBlocks]:
    """Near pairs of leaves, (block, 2) sorted by the first, and far blocks.

    Each unordered pair of cells lies in one block. Blocks are left out when neither node is
    ``wanted``; the rest do not depend on ``wanted``, so every rank finds the same ones.
    """
    a = b = np.zeros(1, np.int64)
    near, far, separation = [], [], hardness * (1 + SEPARATION) - 1
    while len(a):
        keep = (wanted[a] | wanted[b]) & (tree.start[a] <= tree.start[b])
        a, b = a[keep], b[keep]
        half_a, half_b = tree.half[a], tree.half[b]
        gap2 = sum(np.maximum(abs(x[a] - x[b]) - half_a - half_b, 0) ** 2 for x in tree.centre.T)
        apart = gap2 >= (separation * np.maximum(half_a, half_b)) ** 2
        leaf_a, leaf_b = tree.children[a] == 0, tree.children[b] == 0
        close = leaf_a & leaf_b & ~apart
        far.append(np.column_stack([a[apart], b[apart]]))
        near.append(np.column_stack([a[close], b[close]]))

        split_a = ~leaf_a & (leaf_b | (1.5 * half_a > half_b))
        split_b = ~leaf_b & (leaf_a | (1.5 * half_b > half_a))
        rest = ~(apart | close)
        a, counts = _descend(tree, a[rest], split_a[rest])
        b, counts = _descend(tree, np.repeat(b[rest], counts), np.repeat(split_b[rest], counts))
        a = np.repeat(a, counts)
    pairs = np.concatenate(near)
    return pairs[np.lexsort(tree.start[pairs].T[::-1])], _group(tree, np.concatenate(far))


def _descend(
    tree: Tree, nodes: NDArray[np.int64], split: NDArray[np.bool_]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    counts = np.where(split, tree.children[nodes], 1)
    return ranges(np.where(split, tree.first_child[nodes], nodes), counts), counts


def _group(tree: Tree, nodes: NDArray[np.int64]) -> FarBlocks:
    swap = tree.half[nodes[:, 0]] < tree.half[nodes[:, 1]]
    nodes[swap] = nodes[swap, ::-1]
    offset = tree.centre[nodes[:, 1]] - tree.centre[nodes[:, 0]]
    shapes = np.column_stack([tree.half[nodes], abs(offset)])
    order, first = group_rows(shapes)
    mirror = (offset < 0) @ (1 << np.arange(offset.shape[1]))
    shape = np.repeat(np.arange(len(first)), np.diff(first, append=len(order)))
    blocks = np.column_stack([nodes[order], mirror[order], shape]).astype(np.int32)
    return FarBlocks(blocks, shapes[order[first]])
