"""List the entries of near blocks that are not zero, and add them up by rows."""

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


@entry
def sort_into_rows(
    entries: Entries, filled: Indices, columns: NDArray[np.int32], values: Reals
) -> None:
    """Append each entry to its row, which is ``filled`` up to some place."""
    for k in range(len(entries.rows)):
        row = np.uintp(entries.rows[k])
        place = np.uintp(filled[row])
        columns[place], values[place] = entries.columns[k], entries.values[k]
        filled[row] += 1


@entry
def merge_in_rows(start: Indices, columns: NDArray[np.int32], values: Reals) -> None:
    """Add up the entries that are in the same place, and close the gaps. SciPy would sort them."""
    places, count = np.full(len(start), -1), 0  # the last of each column
    for row in range(len(start) - 1):
        first, start[row] = start[row], count
        for k in range(first, start[row + 1]):
            column, value = np.uintp(columns[np.uintp(k)]), values[np.uintp(k)]
            if places[column] >= start[row]:
                values[np.uintp(places[column])] += value
            else:
                columns[np.uintp(count)], values[np.uintp(count)] = column, value
                places[column], count = count, count + 1
    start[-1] = count
