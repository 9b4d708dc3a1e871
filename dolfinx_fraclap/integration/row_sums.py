"""Make the near field ignore a constant exactly, after sums in single precision.

A pair's cross term and its local parts are rounded separately, so their rows no longer cancel. That
would be an error of 1e-7 of the diagonal, and a smooth function has far less energy than that
diagonal. With the rows' sums put right, what is left of the round-off weighs differences alone.
"""

import numpy as np

from ..runtime.arrays import Indices, Reals
from ..runtime.jit import entry


class RowSums:
    """The row sums of B + Bᵀ for the near blocks B, at each vertex of each leaf.

    The leaves' vertices begin at ``start``. Each cell has its leaf, and each corner its ``slot``.
    """

    def __init__(self, start: Indices, leaves: Indices, slot: Indices) -> None:
        self._start, self._sums = start, np.zeros(start[-1])
        self._places = (start[leaves, None] + slot).ravel()

    def add_blocks(self, blocks: Indices, values: Reals) -> None:
        """Count some blocks, which are laid out as in `NearField`."""
        _add_sums(self._start, blocks, values, self._sums)

    def restore(self, local: Reals) -> None:
        """Change the diagonals of the cells' ``local`` matrices, so that they have these sums."""
        own = (np.einsum("cij->ci", local) + np.einsum("cij->cj", local)) / 2
        missing = self._sums - np.bincount(self._places, own.ravel(), len(self._sums))
        shares = missing / np.bincount(self._places, minlength=len(missing))
        np.einsum("cii->ci", local)[:] += shares[self._places].reshape(own.shape)


@entry
def _add_sums(start: Indices, blocks: Indices, values: Reals, sums: Reals) -> None:
    offset = 0
    for p in range(len(blocks)):
        a, b = blocks[p, 0], blocks[p, 1]
        own = sums[start[a] : start[a + 1]]
        for j in range(start[b], start[b + 1]):
            row, even, odd = values[offset:], 0.0, 0.0  # two sums, so that neither waits
            for i in range(len(own)):
                own[i] += row[i]
                even, odd = odd + row[i], even
            sums[j] += even + odd
            offset += len(own)
