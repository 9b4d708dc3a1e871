"""The entries of a general kernel's near blocks."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from ...distribution.workload import Leaves
from ...integration.clusters.tree import Tree
from ...integration.general.pairs import integrate_pairs
from ...integration.general.values import Function
from ...runtime.arrays import Indices, ranges, split_evenly
from ...runtime.progress import track

_PAIRS_PER_STEP = 2**15


class NearBlocks:
    """Some pairs of leaves of a ``tree``, whose cells this rank has ``held``.

    Attributes:
        labels: The rows of K that those cells add to.
        pair_count: About how many pairs of cells there are.
    """

    def __init__(self, tree: Tree, near: Indices, held: Leaves) -> None:
        start, stop = np.searchsorted(held.leaf, [tree.start, tree.stop])
        self._cells = held.region.cells
        self._start, self._counts = start[near], (stop - start)[near]
        self.labels, rows = np.unique(held.region.rows, return_inverse=True)
        self._rows, self.pair_count = (
            rows.reshape(held.region.rows.shape),
            self._counts.prod(1).sum(),
        )

    def integrate(self, function: Function, tol: float, floor: float) -> csr_array:
        """U, with a row and a column for each of the `labels`. See also `integrate_pairs`."""
        parts = [coo_array((len(self.labels),) * 2)]
        for step in track(split_evenly(self._counts.prod(axis=1), _PAIRS_PER_STEP), "near pairs"):
            pairs = self._list_pairs(step)
            values = integrate_pairs(function, self._cells, pairs, tol, floor)
            values[pairs[:, 0] == pairs[:, 1]] /= 2
            rows, columns = self._rows[pairs[:, 0], :, None], self._rows[pairs[:, 1], None, :]
            places = tuple(each.ravel() for each in np.broadcast_arrays(rows, columns))
            parts.append(csr_array((values.ravel(), places), parts[0].shape).tocoo())
        arrays = zip(*((part.data, part.row, part.col) for part in parts), strict=True)
        values, rows, columns = map(np.concatenate, arrays)
        return csr_array((values, (rows, columns)), parts[0].shape)

    def _list_pairs(self, step: slice) -> Indices:
        """The unordered pairs of cells in some blocks."""
        counts = self._counts[step]
        block = np.arange(len(counts)).repeat(counts.prod(axis=1))
        places = np.divmod(ranges(0 * counts[:, 0], counts.prod(axis=1)), counts[block, 1])
        pairs = self._start[step][block] + np.transpose(places)
        return pairs[pairs[:, 0] <= pairs[:, 1]]
