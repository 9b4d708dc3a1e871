"""The far blocks of a general kernel, each with a coupling of its own."""

from collections import defaultdict
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.sparse import bsr_array, csc_array, csr_array

from ...distribution.local_tree import LocalTree
from ...distribution.workload import Leaves, NodeLinks
from ...integration.clusters.chebyshev import Basis
from ...integration.clusters.tree import Tree
from ...integration.general.expansions import clip_boxes, expand, integrate_polynomials
from ...integration.general.values import Function
from ...runtime.arrays import Indices, Mask, Reals, distinct, offsets, ranges
from ...runtime.mpi.parallel import together
from ...runtime.progress import track

_CELLS_AT_A_TIME = 512  # whose polynomials then stay in cache
_ENTRIES_AT_A_TIME = 2**20  # of the images of blocks


class _Group(NamedTuple):
    """Far blocks whose couplings have one size."""

    nodes: Indices  # (block, 2)
    couplings: Reals  # (function, block, first's polynomial, second's)


class Search:
    """Finds the far blocks for all ``functions``, within the ``bounds`` of the mesh.

    ``tol`` and ``floor`` are as for `expand`.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        functions: list[Function],
        basis: Basis,
        bounds: Reals,
        tol: float,
        floor: float,
    ) -> None:
        self.basis, self.bounds = basis, bounds
        self._comm, self._functions, self._error = comm, functions, (tol, floor)
        self._found: dict[int, list[tuple[Indices, list[Reals]]]] = defaultdict(list)

    def accept(self, tree: Tree, nodes: Indices) -> Mask:
        """Whether each pair of nodes makes a far block. Those that do are kept."""
        boxes, left, found = clip_boxes(tree, self.bounds), np.arange(len(nodes)), []
        with together(self._comm):
            for function in self._functions:
                first, second = (boxes.take(side) for side in nodes[left].T)
                is_good, couplings = expand(function, self.basis, first, second, *self._error)
                left = left[is_good]
                found.append(dict(zip(left, couplings, strict=True)))
        for k in left:
            couplings = [each[k] for each in found]
            self._found[max(map(len, couplings))].append((nodes[k], couplings))
        return np.isin(np.arange(len(nodes)), left)

    def take_groups(self) -> list[_Group]:
        """The blocks that were kept. One of a node with itself has half of its coupling."""
        groups = []
        while self._found:
            size, blocks = self._found.popitem()
            nodes = np.array([pair for pair, _ in blocks])
            stacked = np.zeros((len(self._functions), len(blocks), size, size))
            for k, (pair, couplings) in enumerate(blocks):
                for target, each in zip(stacked[:, k], couplings, strict=True):
                    target[: len(each), : len(each)] = each / (1 + (pair[0] == pair[1]))
            groups.append(_Group(nodes, stacked))
        return groups


class FarBlocks:
    """The blocks that a ``search`` has found, for the cells of this rank's ``own`` leaves.

    It acts on the values at some rows of K, whose numbers are the ``labels``.

    Attributes:
        groups: The blocks.
        has_own_block: Whether each own cell's pair with itself lies in one of them.
    """

    def __init__(self, search: Search, local_tree: LocalTree, own: Leaves, labels: Indices) -> None:
        tree, self.groups = local_tree.tree, search.take_groups()
        self._shape = len(tree.start), len(search.basis.degrees)
        nodes = np.concatenate([np.empty((0, 2), np.int64), *(each.nodes for each in self.groups)])
        is_used, has_own = np.isin(np.arange(len(tree.start)), nodes), local_tree.holds(own.leaf)
        self._links = NodeLinks(local_tree.link(is_used & has_own), local_tree.link(is_used))
        start, stop = np.searchsorted(own.leaf, [tree.start, tree.stop])
        selves = nodes[nodes[:, 0] == nodes[:, 1], 0]
        self.has_own_block = np.zeros(len(own.leaf), np.bool_)
        self.has_own_block[ranges(start[selves], (stop - start)[selves])] = True
        self._sums = [list(map(self._sum_by_node, group.nodes.T)) for group in self.groups]
        counts = (stop - start) * is_used
        self._moments = _integrate_moments(search, tree, own, labels, start, counts)

    def apply(self, x: Reals | csr_array, transposed: bool) -> Reals:
        """The product with some columns. It is collective."""
        moments = self._moments.T @ x
        moments = moments if isinstance(moments, np.ndarray) else moments.toarray()
        moments = np.ascontiguousarray(moments).reshape(self._shape[0], -1)
        self._links.holders.collect(moments, moments)
        self._links.users.spread(moments, moments)
        moments = moments.reshape(*self._shape, -1)
        field = np.zeros_like(moments)
        for (nodes, couplings), sums in zip(self.groups, self._sums, strict=True):
            upper, lower = (couplings[k] for k in ((-1, 0) if transposed else (0, -1)))
            _add_blocks(sums[0], nodes[:, 1], upper, moments, field)
            _add_blocks(sums[1], nodes[:, 0], lower.swapaxes(1, 2), moments, field)
        return self._moments @ field.reshape(-1, field.shape[2])

    def _sum_by_node(self, nodes: Indices) -> csc_array:
        """The matrix that adds the image of each block to one of these nodes."""
        count = len(nodes)
        return csc_array((np.ones(count), nodes, np.arange(count + 1)), (self._shape[0], count))


def _add_blocks(sums: csc_array, columns: Indices, couplings: Reals, x: Reals, y: Reals) -> None:
    """Add the product of some blocks with x to y. Both are (node, polynomial, column)."""
    size = couplings.shape[1]
    step = max(_ENTRIES_AT_A_TIME // (size * x.shape[2]), 1)
    for start in range(0, len(columns), step):
        some = slice(start, start + step)
        images = couplings[some] @ x[columns[some], :size]
        y[:, :size] += (sums[:, some] @ images.reshape(len(images), -1)).reshape(len(y), size, -1)


def _integrate_moments(
    search: Search, tree: Tree, own: Leaves, labels: Indices, start: Indices, counts: Indices
) -> csr_array:
    """∫ φ Pᵣ over some cells of each node, from a ``start`` on, as (row, node × polynomial)."""
    cells, boxes = own.region.cells, clip_boxes(tree, search.bounds)
    members, nodes = ranges(start, counts), np.arange(len(counts)).repeat(counts)
    keys = np.searchsorted(labels, own.region.rows)[members] * len(counts) + nodes[:, None]
    listed, size = distinct(keys), len(search.basis.degrees)
    places, values = np.searchsorted(listed, keys), np.zeros((len(listed), size))
    for first in track(range(0, len(members), _CELLS_AT_A_TIME), "moments"):
        some = slice(first, first + _CELLS_AT_A_TIME)
        corners, volumes = cells.corners[members[some]], cells.volume[members[some]]
        means = integrate_polynomials(search.basis, boxes.take(nodes[some]), corners)
        np.add.at(values, places[some], means * volumes[:, None, None])
    rows, columns = np.divmod(listed, len(counts))
    starts = offsets(np.bincount(rows, minlength=len(labels)))
    return bsr_array((values[:, None], columns, starts), (len(labels), len(counts) * size)).tocsr()
