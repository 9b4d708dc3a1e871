"""Grow one cluster tree from the cells of all ranks, which stay where they are.

On each level, a rank sums up its cells in each cube, and sends that to the owner of the cube's
parent. That rank adds up what it gets, and decides the node's box, its owner, and whether it is
split. It keeps the answer, and returns it to the senders. So only ranks that share a cube talk.
"""

import math
from functools import cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Indices, Reals, offsets, scramble
from ..runtime.mpi.exchange import Exchange
from ..runtime.mpi.parallel import bounding_box, median

ABOVE_ROOT = -1  # the key of the root's parent, which rank 0 owns
_DEPTH_BITS = 11  # a double can be halved about 2^11 times
_MAX_LEAF_CELLS = 256  # bounds a leaf of stretched cells, of which a cube holds many
_WIDTHS_PER_OCTAVE = 3


@cache
def _node_type(dim: int) -> np.dtype:
    """A node of the `Tree`. Its range is in the cells of all ranks, and its key names it on all."""
    numbers = [(name, "i8") for name in ("key", "parent_key", "owner", "start", "stop")]
    return np.dtype([*numbers, ("half", "f8"), ("centre", "f8", (dim,)), ("is_leaf", "?")], True)


@cache
def _cube_type(dim: int) -> np.dtype:
    """What one rank's cells in a cube come to."""
    return np.dtype(
        [
            ("parent", _node_type(dim)),
            ("corner", "i8"),  # of the parent, with a bit for each axis
            ("centre", "f8", (dim,)),
            ("count", "i8"),
            ("total_size", "f8"),
            ("largest_size", "f8"),
            ("reach", "f8"),  # from the centre, along any axis
        ]
    )


class Growth(NamedTuple):
    """What one rank knows of the grown tree."""

    children: NDArray[np.void]  # of the nodes that it owns, sorted by the parent's key
    owned: Indices  # the starts of those nodes
    leaf: Indices  # (cell,) the start of its leaf
    leaf_owner: Indices  # (cell,)


class _Extents(NamedTuple):
    """The bounding boxes of the cells."""

    low: Reals  # (axis, cell)
    high: Reals
    middle: Reals
    size: Reals  # (cell,) the longest side


def grow_tree(comm: MPI.Intracomm, corners: Reals, leaf_width: float) -> Growth:
    """Grow the tree.

    Args:
        comm: The ranks that have cells.
        corners: The coordinates of this rank's cells, (cell, corner, axis).
        leaf_width: The width that a leaf's cube should have, in units of its cells' size.
    """
    by_corner = np.ascontiguousarray(corners.transpose(1, 2, 0))
    low, high = by_corner.min(axis=0), by_corner.max(axis=0)
    extents = _Extents(low, high, (low + high) / 2, (high - low).max(axis=0))
    cubes, width = _root(comm, extents.middle, leaf_width * median(comm, extents.size))
    cells = np.arange(len(corners))  # those that are in no leaf yet, cube after cube
    leaf, leaf_owner = np.empty_like(cells), np.empty_like(cells)
    children, owned, depth = [], [], 0
    while comm.allreduce(len(cells)):
        _sum_up(cubes, extents, cells)
        to_parents = Exchange(comm, cubes["parent"]["owner"])
        received = to_parents.send(cubes)
        decided, which = _decide(comm, received, to_parents.sources, width, leaf_width)
        decided["key"] = (decided["start"] << _DEPTH_BITS) + depth
        nodes = to_parents.reply(decided[which])
        children.append(decided)
        owned.append(nodes["start"][nodes["owner"] == comm.rank])

        node = np.repeat(np.arange(len(nodes)), cubes["count"])
        is_done = nodes["is_leaf"][node]
        leaf[cells[is_done]] = nodes["start"][node[is_done]]
        leaf_owner[cells[is_done]] = nodes["owner"][node[is_done]]
        cubes, cells = _split(nodes, node[~is_done], cells[~is_done], extents.middle, width)
        width, depth = width / 2, depth + 1
    kept = np.concatenate(children)
    kept = kept[np.argsort(kept["parent_key"], kind="stable")]
    return Growth(kept, np.concatenate(owned), leaf, leaf_owner)


def _root(comm: MPI.Intracomm, middle: Reals, leaf: float) -> tuple[NDArray[np.void], float]:
    """A cube round the points that halves to about ``leaf``, with few bits in centre and width."""
    mantissa, exponent = math.frexp(leaf)
    width = math.ldexp(round(16 * mantissa), exponent - 4)
    low, high = bounding_box(comm, middle.T)
    while width < (high - low).max() * 1.07:  # with room to round the centre
        width *= 2
    step = 2.0 ** math.floor(math.log2(width / 16))
    dim, count = middle.shape
    root = np.zeros(min(count, 1), _cube_type(dim))
    root["centre"], root["count"] = np.round((low + high) / 2 / step) * step, count
    root["parent"]["key"], root["parent"]["half"] = ABOVE_ROOT, np.inf
    return root, width


def _sum_up(cubes: NDArray[np.void], extents: _Extents, cells: Indices) -> None:
    """Fill in the sizes and the reach of each cube's cells."""
    first, sizes = offsets(cubes["count"])[:-1], extents.size[cells]
    above = np.maximum.reduceat(extents.high[:, cells], first, axis=1) - cubes["centre"].T
    below = cubes["centre"].T - np.minimum.reduceat(extents.low[:, cells], first, axis=1)
    cubes["reach"] = np.maximum(above, below).max(axis=0)
    cubes["total_size"] = np.add.reduceat(sizes, first)
    cubes["largest_size"] = np.maximum.reduceat(sizes, first)


def _decide(
    comm: MPI.Intracomm, cubes: NDArray[np.void], senders: Indices, width: float, leaf_width: float
) -> tuple[NDArray[np.void], Indices]:
    """The nodes, but for their keys, from all ranks' ``cubes``; and the node of each of those."""
    names = (cubes["parent"]["start"] << 3) + cubes["corner"]
    # The rank with the most cells comes first, and is the owner. Ties go evenly to all.
    order = np.lexsort([scramble(names * comm.size + senders), -cubes["count"], names])
    cubes, is_first = cubes[order], np.diff(names[order], prepend=-1) != 0
    first = np.flatnonzero(is_first)
    count = np.add.reduceat(cubes["count"], first)
    parent, centre = cubes["parent"][first], cubes["centre"][first]

    nodes = np.zeros(len(first), parent.dtype)
    nodes["parent_key"], nodes["centre"] = parent["key"], centre
    nodes["owner"] = senders[order[first]]
    before, eldest = offsets(count)[:-1], np.searchsorted(parent["key"], parent["key"])
    nodes["start"] = parent["start"] + before - before[eldest]
    nodes["stop"] = nodes["start"] + count

    typical = np.add.reduceat(cubes["total_size"], first) / count
    is_wide = width > math.sqrt(2) * leaf_width * typical  # half is nearer to leaf_width
    is_crowded = (count > _MAX_LEAF_CELLS) & (width > typical / 8)
    stays_on_lattice = width > 2.0**-44 * abs(centre).max(axis=1)
    is_split = (is_wide | is_crowded) & stays_on_lattice
    nodes["is_leaf"] = ~is_split

    needed = np.maximum(np.maximum.reduceat(cubes["reach"], first), width / 2)
    # No box is larger than its parent's, so that must be as large as a child's can need to be.
    of_child = width / 4 + np.maximum.reduceat(cubes["largest_size"], first) / 2
    rounded = _round_up(comm, np.maximum(needed, is_split * of_child))
    nodes["half"] = np.minimum(rounded, parent["half"])

    which = np.empty_like(order)
    which[order] = is_first.cumsum() - 1
    return nodes, which


def _round_up(comm: MPI.Intracomm, half: Reals) -> Reals:
    largest = comm.allreduce(half.max(initial=0), MPI.MAX)
    steps = np.floor(_WIDTHS_PER_OCTAVE * np.log2(largest / half))
    return largest * 2 ** (-steps / _WIDTHS_PER_OCTAVE)


def _split(
    nodes: NDArray[np.void], node: Indices, cells: Indices, middle: Reals, width: float
) -> tuple[NDArray[np.void], Indices]:
    """The next level's cubes, given the ``node`` of each of the cells; and the cells in order."""
    dim = len(middle)
    is_above = middle[:, cells] >= nodes["centre"][node].T
    names = (node << dim) + (1 << np.arange(dim)) @ is_above  # the parent, and a bit for each axis
    order = np.argsort(names, kind="stable")
    first = np.flatnonzero(np.diff(names[order], prepend=-1))
    parent, corner = np.divmod(names[order[first]], 1 << dim)
    cubes = np.zeros(len(first), _cube_type(dim))
    cubes["parent"], cubes["corner"] = nodes[parent], corner
    sides = (corner[:, None] >> np.arange(dim) & 1) - 0.5
    cubes["centre"] = nodes["centre"][parent] + width / 2 * sides
    cubes["count"] = np.diff(first, append=len(cells))
    return cubes, cells[order]
