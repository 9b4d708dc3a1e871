"""The partition of all pairs of cells into near and far blocks of the cluster tree."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Indices, Mask, Reals, group_rows, ranges
from .tree import Tree

ANY_DISTANCE, NO_DISTANCE = (0.0, np.inf), (np.inf, np.inf)
_LIKE_SIZES = 1.5  # boxes within this ratio are both split, and otherwise only the larger one


class FarBlocks(NamedTuple):
    """Unordered pairs of far nodes, sorted by their shape."""

    nodes: NDArray[np.int32]  # (block, 2), the larger box first
    mirror: NDArray[np.int32]  # bit k says that the second box lies below the first along axis k
    shape: NDArray[np.int32]

    def take(self, chosen: slice | Indices) -> "FarBlocks":
        """Some of the blocks, or all in another order."""
        return FarBlocks(self.nodes[chosen], self.mirror[chosen], self.shape[chosen])


class Shapes(NamedTuple):
    """The different pairs of boxes. Congruent pairs share one coupling matrix."""

    halves: Reals  # (shape, 2) half-widths
    offset: Reals  # (shape, d) between the centres, mirrored to be positive


class Blocks(NamedTuple):
    """Each unordered pair of cells that interact lies in one block."""

    near: Indices  # (block, 2) leaves, sorted by the first
    far: FarBlocks
    shapes: Shapes


class UnfoldingTree(Protocol):
    """A tree whose nodes get their children when they are opened."""

    tree: Tree
    wanted: Mask  # (node,)

    def open(self, nodes: Indices) -> bool:
        """Open some nodes, and say whether to go on."""


class Admissibility(NamedTuple):
    """What two boxes need to make a far block."""

    separation: float  # the least gap, in half-widths of the larger
    widest: float  # the greatest half-width
    farthest: float  # the greatest distance between any two of their points
    margin: float  # by which they must stay below that, in half-widths of the larger
    window: tuple[float, float]  # of the distance between their centres. It may be empty.


def partition(
    unfolding: UnfoldingTree,
    admissibility: Admissibility,
    horizon: float,
    accept: Callable[[Tree, Indices], Mask] | None = None,
) -> Blocks:
    """The blocks that have a wanted node. They do not depend on which others are wanted.

    Boxes beyond each other's ``horizon`` make no block. If there is a function to ``accept`` pairs
    of nodes, it has the last word on those that are admissible.
    """
    separation, widest, farthest, margin, window = admissibility
    a = b = np.zeros(1, np.int64)
    near, far = [], []
    while True:
        tree, wanted = unfolding.tree, unfolding.wanted
        keep = (wanted[a] | wanted[b]) & (tree.start[a] <= tree.start[b])
        a, b = a[keep], b[keep]
        half_a, half_b = tree.half[a], tree.half[b]
        widths, offsets = half_a + half_b, [abs(x[a] - x[b]) for x in tree.centre.T]
        gap2 = sum(np.maximum(offset - widths, 0) ** 2 for offset in offsets)
        apart = gap2 >= (separation * np.maximum(half_a, half_b)) ** 2
        if widest < np.inf:
            apart &= np.maximum(half_a, half_b) <= widest
        if farthest < np.inf:
            room = np.maximum(farthest - margin * np.maximum(half_a, half_b), 0)
            apart &= sum((offset + widths) ** 2 for offset in offsets) <= room**2
        if window != ANY_DISTANCE:
            distance2 = sum(offset**2 for offset in offsets)
            apart &= (window[0] ** 2 < distance2) & (distance2 < window[1] ** 2)
        if accept:
            apart[apart] = accept(tree, np.column_stack([a[apart], b[apart]]))
        undecided = ~apart & (gap2 < horizon**2)
        leaf_a, leaf_b = tree.is_leaf[a], tree.is_leaf[b]
        close = undecided & leaf_a & leaf_b
        far.append(np.column_stack([a[apart], b[apart]]))
        near.append(np.column_stack([a[close], b[close]]))

        split_a = ~leaf_a & (leaf_b | (_LIKE_SIZES * half_a > half_b))
        split_b = ~leaf_b & (leaf_a | (_LIKE_SIZES * half_b > half_a))
        rest = undecided & ~close
        if not unfolding.open(np.append(a[rest & split_a], b[rest & split_b])):
            break
        tree = unfolding.tree
        a, counts = _descend(tree, a[rest], split_a[rest])
        b, counts = _descend(tree, np.repeat(b[rest], counts), np.repeat(split_b[rest], counts))
        a = np.repeat(a, counts)
    pairs = np.concatenate(near)
    first_cells = tree.start[pairs]
    order = np.lexsort([first_cells[:, 1], first_cells[:, 0]])
    return Blocks(pairs[order], *_group(tree, np.concatenate(far)))


def _descend(tree: Tree, nodes: Indices, split: Mask) -> tuple[Indices, Indices]:
    """The children of the nodes to ``split``, and the others themselves; and how many each gave."""
    counts = np.where(split, tree.children[nodes], 1)
    return ranges(np.where(split, tree.first_child[nodes], nodes), counts), counts


def _group(tree: Tree, nodes: Indices) -> tuple[FarBlocks, Shapes]:
    swap = tree.half[nodes[:, 0]] < tree.half[nodes[:, 1]]
    nodes[swap] = nodes[swap, ::-1]
    halves = tree.half[nodes]
    offset = tree.centre[nodes[:, 1]] - tree.centre[nodes[:, 0]]
    mirror = (offset < 0) @ (1 << np.arange(offset.shape[1]))
    order, first = group_rows(np.column_stack([halves, abs(offset)]))
    shape = np.repeat(np.arange(len(first), dtype=np.int32), np.diff(first, append=len(order)))
    blocks = FarBlocks(nodes[order].astype(np.int32), mirror[order].astype(np.int32), shape)
    examples = order[first]
    return blocks, Shapes(halves[examples], abs(offset[examples]))
