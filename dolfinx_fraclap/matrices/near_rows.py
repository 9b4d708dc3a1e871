"""A rank's part of the near field, as the upper triangle of a sparse matrix.

It has a row and a column for each vertex of the rank's cells and of their halo.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..integration.stiffness import Stiffness
from ..runtime.arrays import offsets
from ..runtime.jit import entry, inline


class Lists(NamedTuple):
    """A list of numbers for each of several things."""

    start: NDArray[np.int64]  # (thing + 1,)
    items: NDArray[np.int32]


class NearRows(NamedTuple):
    """Row i has the sorted columns j ≥ i, of which the first is i."""

    columns: Lists
    values: NDArray[np.float64]


def create_near_rows(stiffness: Stiffness, labels: NDArray[np.int64]) -> NearRows:
    """The near blocks of K, given the label of each row, in increasing order."""
    vertices, pairs, rows = stiffness.vertices, stiffness.near, len(labels)
    leaf = np.repeat(np.arange(len(vertices.start) - 1), np.diff(vertices.start))
    members = Lists(vertices.start, np.searchsorted(labels, vertices.labels).astype(np.int32))
    leaves = _group(members.items, leaf, rows)
    held = np.flatnonzero(np.diff(vertices.start))  # a leaf of the halo has local matrices too
    both = np.concatenate([pairs, pairs[:, ::-1], np.column_stack([held, held])])
    neighbours = _group(both[:, 0], both[:, 1], len(vertices.start) - 1)

    counts = np.zeros(rows, np.int64)
    _list_columns(leaves, neighbours, members, True, counts, np.empty(0, np.int32))
    start = offsets(counts)
    columns = np.empty(start[-1], np.int32)
    _list_columns(leaves, neighbours, members, False, start[:-1].copy(), columns)
    near = NearRows(Lists(start, columns), np.zeros(len(columns)))
    for blocks, values in stiffness.near_blocks():
        _add_blocks(near, members, blocks, values)
    return near


def _group(keys: NDArray[Any], items: NDArray[Any], count: int) -> Lists:
    start = offsets(np.bincount(keys, minlength=count))
    return Lists(start, items[np.argsort(keys, kind="stable")].astype(np.int32))


@entry
def _list_columns(
    leaves: Lists,
    neighbours: Lists,
    members: Lists,
    count_only: bool,
    cursor: NDArray[np.int64],
    columns: NDArray[np.int32],
) -> None:
    """Append each column to its rows, which keeps them sorted, and advance their ``cursor``."""
    last = np.zeros(len(cursor), np.int64)
    for j in range(len(leaves.start) - 1):
        for leaf in leaves.items[leaves.start[j] : leaves.start[j + 1]]:
            for other in neighbours.items[neighbours.start[leaf] : neighbours.start[leaf + 1]]:
                for i in members.items[members.start[other] : members.start[other + 1]]:
                    if i > j:
                        break
                    if last[i] <= j:
                        if not count_only:
                            columns[cursor[i]] = j
                        last[i] = j + 1
                        cursor[i] += 1


@inline
def _add(near: NearRows, i: int, j: int, value: float) -> None:
    """Add to the entry (i, j), i ≤ j."""
    place, count = near.columns.start[i], near.columns.start[i + 1] - near.columns.start[i]
    while count > 1:  # a binary search without branches
        half = count >> 1
        place += half & -np.int64(near.columns.items[np.uintp(place + half)] <= j)
        count -= half
    near.values[place] += value


@entry
def _add_blocks(
    near: NearRows, members: Lists, blocks: NDArray[np.int64], values: NDArray[np.float64]
) -> None:
    offset = 0
    for p in range(len(blocks)):
        a, b = blocks[p, 0], blocks[p, 1]
        for j in members.items[members.start[b] : members.start[b + 1]]:
            for i in members.items[members.start[a] : members.start[a + 1]]:
                _add(near, min(i, j), max(i, j), values[offset] * (2 if i == j else 1))
                offset += 1


@entry
def add_local(near: NearRows, columns: NDArray[np.int64], local: NDArray[np.float64]) -> None:
    """Add each cell's matrix, given the columns of its corners."""
    for cell in range(len(columns)):
        for i in range(columns.shape[1]):
            for j in range(columns.shape[1]):
                if columns[cell, i] <= columns[cell, j]:
                    _add(near, columns[cell, i], columns[cell, j], local[cell, i, j])


@entry
def multiply_near(near: NearRows, x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The product with a vector."""
    y, start = np.zeros(len(x)), near.columns.start
    for i in range(len(start) - 1):
        columns = near.columns.items[start[i] : start[i + 1]]
        values, own = near.values[start[i] : start[i + 1]], x[i]
        even, odd = values[0] * own, 0.0  # two sums, so that neither waits for the other
        for k in range(1, len(columns)):
            j = np.uintp(np.uint32(columns[k]))
            even, odd = odd + values[k] * x[j], even
            y[j] += values[k] * own
        y[i] += even + odd
    return y
