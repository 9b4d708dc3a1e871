"""The cluster tree: cells sorted into cubes that halve from level to level."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import distinct, offsets, ranges

_MAX_LEAF_CELLS = 256  # bounds a leaf of stretched cells, of which a cube holds many
_WIDTHS_PER_OCTAVE = 3


class Tree(NamedTuple):
    """Nodes in breadth-first order, so that a parent precedes its children.

    Cells stick out of their cube, so a node's *box* is the cube, enlarged to hold them. Centres lie
    exactly on a lattice and half-widths take few values, so many pairs of boxes are congruent.
    """

    start: NDArray[np.int64]  # (node,) first cell
    stop: NDArray[np.int64]
    parent: NDArray[np.int64]
    first_child: NDArray[np.int64]
    children: NDArray[np.int64]  # how many; 0 for a leaf
    centre: NDArray[np.float64]  # (node, d)
    half: NDArray[np.float64]  # half the width of the box


class _Level(NamedTuple):
    """The nodes of one level, whose cubes have one width."""

    start: NDArray[np.int64]
    size: NDArray[np.int64]  # in cells
    parent: NDArray[np.int64]
    centre: NDArray[np.float64]
    width: float


class _Extents(NamedTuple):
    """The bounding boxes of the cells."""

    low: NDArray[np.float64]  # (axis, cell)
    high: NDArray[np.float64]
    middle: NDArray[np.float64]
    size: NDArray[np.float64]  # (cell,) the longest side


def build_tree(corners: NDArray[np.float64], leaf_width: float) -> tuple[Tree, NDArray[np.int64]]:
    """The tree, and the order of cells that makes each node a range.

    Args:
        corners: The cells' coordinates, (cell, corner, axis).
        leaf_width: The width that a leaf's cube should have, in units of its cells' size.
    """
    by_corner = np.ascontiguousarray(corners.transpose(1, 2, 0))
    low, high = by_corner.min(axis=0), by_corner.max(axis=0)
    extents = _Extents(low, high, (low + high) / 2, (high - low).max(axis=0))
    centre, width = _root(extents.middle, leaf_width * float(np.median(extents.size)))
    # Neighbours in a leaf then share SIMD vectors.
    order = np.argsort(extents.middle[0], kind="stable")

    level = _Level(np.array([0]), np.array([len(order)]), np.array([-1]), centre, width)
    levels, halves, first_node = [], [], 0
    while len(level.start):
        cells = order[ranges(level.start, level.size)]
        levels.append(level)
        halves.append(_half_widths(level, extents, cells))
        split = _is_too_wide(level, extents.size[cells], leaf_width)
        level = _split(level, split, first_node, extents.middle, order)
        first_node += len(split)
    return _join(levels, np.concatenate(halves)), order


def _half_widths(level: _Level, extents: _Extents, cells: NDArray[np.int64]) -> NDArray[np.float64]:
    """Those of boxes that hold their cube and their cells, which are given node after node."""
    first = offsets(level.size)[:-1]
    above = np.maximum.reduceat(extents.high[:, cells], first, axis=1) - level.centre.T
    below = level.centre.T - np.minimum.reduceat(extents.low[:, cells], first, axis=1)
    needed = np.maximum(above, below).max(axis=0)
    return _round_up(np.maximum(needed, level.width / 2))


def _is_too_wide(level: _Level, sizes: NDArray[np.float64], leaf_width: float) -> NDArray[np.bool_]:
    typical = np.add.reduceat(sizes, offsets(level.size)[:-1]) / level.size
    is_wide = level.width > math.sqrt(2) * leaf_width * typical  # half is nearer to leaf_width
    is_crowded = (level.size > _MAX_LEAF_CELLS) & (level.width > typical / 8)
    stays_on_lattice = level.width > 2.0**-44 * abs(level.centre).max(axis=1)
    return (is_wide | is_crowded) & stays_on_lattice


def _split(
    level: _Level,
    split: NDArray[np.bool_],
    first_node: int,
    middle: NDArray[np.float64],
    order: NDArray[np.int64],
) -> _Level:
    """The children of the nodes to ``split``. Sorts their cells in ``order`` to match."""
    dim = len(middle)
    node = np.repeat(np.flatnonzero(split), level.size[split])
    places = ranges(level.start[split], level.size[split])
    cells = order[places]
    is_above = middle[:, cells] >= level.centre[node].T
    key = (node << dim) + (1 << np.arange(dim)) @ is_above  # the parent, and a bit for each axis
    by_child = np.argsort(key, kind="stable")
    order[places] = cells[by_child]

    first = np.flatnonzero(np.diff(key[by_child], prepend=-1))
    key = key[by_child][first]
    parent, is_above = key >> dim, key[:, None] >> np.arange(dim) & 1
    centre = level.centre[parent] + level.width / 2 * (is_above - 0.5)
    sizes = np.diff(first, append=len(places))
    return _Level(places[first], sizes, first_node + parent, centre, level.width / 2)


def _join(levels: list[_Level], half: NDArray[np.float64]) -> Tree:
    start = np.concatenate([level.start for level in levels])
    stop = start + np.concatenate([level.size for level in levels])
    parent = np.concatenate([level.parent for level in levels])
    centre = np.concatenate([level.centre for level in levels])
    first_node = offsets(np.array([len(level.start) for level in levels]))
    for depth in range(len(levels) - 1, 0, -1):  # no box is larger than its parent's
        nodes = slice(first_node[depth], first_node[depth + 1])
        np.maximum.at(half, parent[nodes], half[nodes])
    children = np.bincount(parent[1:], minlength=len(start))
    first_child = offsets(children)[:-1] + 1
    return Tree(start, stop, parent, first_child, children, centre, half)


def _root(middle: NDArray[np.float64], leaf: float) -> tuple[NDArray[np.float64], float]:
    """A cube round the points that halves to about ``leaf``, with few bits in centre and width."""
    mantissa, exponent = math.frexp(leaf)
    width = math.ldexp(round(16 * mantissa), exponent - 4)
    low, high = middle.min(axis=1), middle.max(axis=1)
    while width < (high - low).max() * 1.07:  # with room to round the centre
        width *= 2
    step = 2.0 ** math.floor(math.log2(width / 16))
    return np.round((low + high) / 2 / step)[None] * step, width


def _round_up(half: NDArray[np.float64]) -> NDArray[np.float64]:
    steps = np.floor(_WIDTHS_PER_OCTAVE * np.log2(half.max() / half))
    return half.max() * 2 ** (-steps / _WIDTHS_PER_OCTAVE)


class NodeVertices(NamedTuple):
    """The vertices of the cells of each node, in increasing order."""

    start: NDArray[np.int64]  # (node + 1,) into `labels`
    labels: NDArray[np.int64]
    slot: NDArray[np.int64]  # (cell, corner): the place in its leaf's list


def list_vertices(tree: Tree, labels: NDArray[np.int64], leaves_only: bool) -> NodeVertices:
    """List the vertices of each node, or of each leaf, given those of each cell."""
    size = labels.max() + 1
    leaves = np.flatnonzero(tree.children == 0)
    leaves = leaves[np.argsort(tree.start[leaves])]
    leaf = np.repeat(leaves, (tree.stop - tree.start)[leaves])[:, None]
    keys = leaf * size + labels  # one number for a node and a vertex
    generations = [distinct(keys)]
    while not leaves_only and generations[-1][-1] >= size:  # until only the root is left
        node, vertex = np.divmod(generations[-1], size)
        generations.append(distinct((tree.parent[node] * size + vertex)[node > 0]))
    listed = generations[0] if leaves_only else distinct(np.concatenate(generations))
    node, vertex = np.divmod(listed, size)
    start = np.searchsorted(node, np.arange(len(tree.start) + 1))
    slot = np.searchsorted(listed, keys) - start[leaf]
    return NodeVertices(start, vertex, slot)
