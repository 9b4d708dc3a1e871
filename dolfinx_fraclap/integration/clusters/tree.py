"""The cluster tree: cells sorted into cubes that halve from level to level."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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


def ranges(starts: NDArray[np.int64], counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The ranges start, …, start + count − 1, laid end to end."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def group_rows(rows: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """An order that puts equal rows together, and where in it each group starts."""
    order = np.lexsort(rows.T)
    return order, np.flatnonzero(np.diff(rows[order], axis=0, prepend=np.inf).any(axis=1))


def build_tree(corners: NDArray[np.float64], leaf_width: float) -> tuple[Tree, NDArray[np.int64]]:
    """The tree, and the order of cells that makes each node a range.

    Args:
        corners: The cells' coordinates, (cell, corner, axis).
        leaf_width: The width that a leaf's cube should have, in units of its cells' size.
    """
    by_corner = np.ascontiguousarray(corners.transpose(1, 2, 0))
    low, high = by_corner.min(axis=0), by_corner.max(axis=0)
    middle, size = (low + high) / 2, (high - low).max(axis=0)
    dim = len(middle)
    centre, width = _root(middle, leaf_width * float(np.median(size)))
    order = np.argsort(middle[0], kind="stable")  # neighbours in a leaf then share SIMD vectors
    start, count, parent = np.array([0]), np.array([len(size)]), np.array([-1])
    levels, known = [], 0
    while len(start):
        places, first = ranges(start, count), np.cumsum(count) - count
        cells = order[places]
        above = np.maximum.reduceat(high[:, cells], first, axis=1) - centre.T
        below = centre.T - np.minimum.reduceat(low[:, cells], first, axis=1)
        half = _round_up(np.maximum(np.maximum(above, below).max(axis=0), width / 2))
        levels.append((start, start + count, parent, centre, half))

        typical = np.add.reduceat(size[cells], first) / count
        split = width > math.sqrt(2) * leaf_width * typical
        split |= (count > _MAX_LEAF_CELLS) & (width > typical / 8)
        split &= width > 2.0**-44 * abs(centre).max(axis=1)  # or centres would leave the lattice
        node = np.repeat(np.arange(len(start)), count)
        node, places, cells = (values[split[node]] for values in (node, places, cells))
        key = (node << dim) + (1 << np.arange(dim)) @ (middle[:, cells] >= centre[node].T)
        by_child = np.argsort(key, kind="stable")
        order[places] = cells[by_child]
        first = np.flatnonzero(np.diff(key[by_child], prepend=-1))
        key = key[by_child][first]
        centre = centre[key >> dim] + width / 2 * ((key[:, None] >> np.arange(dim) & 1) - 0.5)
        parent, known = known + (key >> dim), known + len(start)
        start, count, width = places[first], np.diff(first, append=len(places)), width / 2

    start, stop, parent, centre, half = map(np.concatenate, zip(*levels, strict=True))
    for level in reversed(levels[1:]):  # no box is larger than its parent's
        nodes = slice(known - len(level[0]), known)
        np.maximum.at(half, parent[nodes], half[nodes])
        known = nodes.start
    children = np.bincount(parent[1:], minlength=len(start))
    first_child = np.cumsum(children) - children + 1
    return Tree(start, stop, parent, first_child, children, centre, half), order


def _root(middle: NDArray[np.float64], leaf: float) -> tuple[NDArray[np.float64], float]:
    """A cube round the points that halves to about ``leaf``, with few bits in centre and width."""
    mantissa, exponent = math.frexp(leaf)
    width = math.ldexp(round(16 * mantissa), exponent - 4)
    low, high = middle.min(axis=1), middle.max(axis=1)
    while width < (high - low).max() * 1.07:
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
    generations = [_distinct(leaf * size + labels)]
    while not leaves_only and len(last := generations[-1][generations[-1] >= size]):
        generations.append(_distinct(tree.parent[last // size] * size + last % size))
    keys = generations[0] if leaves_only else _distinct(np.concatenate(generations))
    node, vertex = np.divmod(keys, size)
    start = np.searchsorted(node, np.arange(len(tree.start) + 1))
    slot = np.searchsorted(keys, leaf * size + labels) - start[leaf]
    return NodeVertices(start, vertex, slot)


def _distinct(values: NDArray[np.int64]) -> NDArray[np.int64]:
    ordered = np.sort(values, axis=None)  # several times quicker than np.unique's hash table
    return ordered[np.diff(ordered, prepend=-1) != 0]
