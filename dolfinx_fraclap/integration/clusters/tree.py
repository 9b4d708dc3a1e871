"""The cluster tree: cells sorted into cubes that halve from level to level."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Mask, Reals, distinct


class Tree(NamedTuple):
    """Nodes in an order in which a parent precedes its children. `distribution` grows it.

    Cells stick out of their cube, so a node's *box* is the cube, enlarged to hold them. Centres lie
    exactly on a lattice and half-widths take few values, so many pairs of boxes are congruent.
    """

    start: Indices  # (node,) first cell
    stop: Indices
    parent: Indices
    first_child: Indices
    children: Indices  # how many; 0 also where this rank has no need of them
    is_leaf: Mask
    centre: Reals  # (node, d)
    half: Reals  # half the width of the box

    def leaf_of_cells(self) -> Indices:
        """The leaf of each cell."""
        leaves = np.flatnonzero(self.is_leaf)
        leaves = leaves[np.argsort(self.start[leaves])]
        return np.repeat(leaves, (self.stop - self.start)[leaves])


class NodeVertices(NamedTuple):
    """Vertices for each node, in increasing order."""

    start: Indices  # (node + 1,) into `labels`
    labels: Indices


def list_vertices(
    tree: Tree, leaves: Indices, labels: Indices, leaves_only: bool
) -> tuple[NodeVertices, Indices]:
    """The vertices of each node, or of each leaf, given the ``labels`` that some ``leaves`` have.

    Also returns the place of each of those labels in its leaf's list.
    """
    size = labels.max(initial=0) + 1
    keys = leaves * size + labels  # one number for a node and a vertex
    generations = [distinct(keys)]
    while not leaves_only and generations[-1][-1] >= size:  # until only the root is left
        node, vertex = np.divmod(generations[-1], size)
        generations.append(distinct((tree.parent[node] * size + vertex)[node > 0]))
    listed = generations[0] if leaves_only else distinct(np.concatenate(generations))
    node, vertex = np.divmod(listed, size)
    start = np.searchsorted(node, np.arange(len(tree.start) + 1))
    return NodeVertices(start, vertex), np.searchsorted(listed, keys) - start[leaves]
