"""List the entries of near blocks that are not zero."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..integration.clusters.tree import NodeVertices
from ..runtime.arrays import Indices, Reals
from ..runtime.jit import entry


class Entries(NamedTuple):
    """Entries of an upper triangle. Entries in the same place add up."""

    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    values: Reals


@entry
def list_entries(vertices: NodeVertices, pairs: Indices, values: Reals, entries: Entries) -> None:
    """Write the blocks between ``pairs`` of lists of ``vertices``, laid out as in `NearField`.

    ``entries`` needs room for one more than the values that are not zero.
    """
    start, labels = vertices.start, vertices.labels
    offset, listed = np.uintp(0), np.uintp(0)
    for p in range(len(pairs)):
        a, b = pairs[p, 0], pairs[p, 1]
        first = labels[start[a] : start[a + 1]]
        for j in labels[start[b] : start[b + 1]]:
            for i in first:
                entries.rows[listed], entries.columns[listed] = min(i, j), max(i, j)
                entries.values[listed] = values[offset]
                listed += np.uintp(values[offset] != 0)  # a branch would be hard to predict
                offset += np.uintp(1)
