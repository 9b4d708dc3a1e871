"""Write the parts of the stiffness matrix into one rank's rows.

Vertices are numbered from this rank's first row on, wrapping round, so that a node's owned vertices
come first in its list. A block and its transpose are both added, but where both vertices are
owned the transpose is left to `_add_transpose`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..integration.arrays import split_evenly
from ..integration.clusters.blocks import FarBlocks
from ..integration.clusters.chebyshev import Transfers
from ..integration.clusters.couplings import Couplings, apply_couplings, factor_of
from ..integration.clusters.tree import NodeVertices
from ..integration.stiffness import Stiffness
from ..runtime.jit import allocating, entry, inline, inner
from ..runtime.progress import track
from . import events

_ENTRIES_PER_STEP = 2**25  # between two looks at the progress bar and at Ctrl-C
_TILE = 192  # a tile of this size squared stays in the second-level cache


class Rows(NamedTuple):
    """A rank's block of rows."""

    values: NDArray[np.float64]  # (column, row), which is PETSc's Fortran order
    first: int  # the global number of the first row


def fill_rows(rows: Rows, stiffness: Stiffness) -> None:
    """Write K into ``rows``, which must be zero."""
    with events.NEAR:
        for pairs, values in stiffness.near_blocks():
            _write_near(rows, stiffness.vertices, pairs, values)
    with events.FAR:
        field = _fill_far(rows, stiffness)
        _add_transpose(rows)
    with events.EXTERIOR:
        _write_local(rows, stiffness.cells.labels, stiffness.local_matrices(field))


def _fill_far(rows: Rows, stiffness: Stiffness) -> NDArray[np.float64]:
    """Write the far blocks, and return their field of the function 1."""
    tree, vertices = stiffness.tree, stiffness.vertices
    parity = stiffness.basis.parity
    moments = stiffness.leaf_moments(vertices.start)
    volumes = _lift_moments(tree.parent, vertices, stiffness.transfers, moments)
    field = np.zeros_like(volumes)
    for blocks, couplings in stiffness.far_blocks():
        apply_couplings(parity, blocks, couplings, volumes, field)
        # Column by column, so that neighbouring blocks find their cache lines loaded.
        blocks = blocks.take(np.lexsort(tree.start[blocks.nodes].T))
        entries = np.diff(vertices.start)[blocks.nodes].prod(axis=1)
        for some in track(split_evenly(entries, _ENTRIES_PER_STEP), "writing"):
            _write_far(rows, vertices, moments, parity, blocks.take(some), couplings)
    return field


@entry
def _lift_moments(
    parent: NDArray[np.int64],
    vertices: NodeVertices,
    transfers: Transfers,
    moments: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Fill in the moments of the nodes above the leaves. Returns each node's ∫ Pᵣ."""
    volumes = np.zeros((len(parent), moments.shape[1]))
    for node in range(len(parent) - 1, 0, -1):
        first, last, volume = vertices.start[node], vertices.start[node + 1], volumes[node]
        for v in range(first, last):  # the hat functions sum to one
            source = moments[v]
            for r in range(len(volume)):
                volume[r] += source[r]
        if parent[node] > 0:  # the root is in no far block
            lifted = np.dot(moments[first:last], transfers.matrices[transfers.kind[node]].T)
            above = vertices.start[parent[node]]
            for v in range(first, last):
                while vertices.labels[above] != vertices.labels[v]:
                    above += 1
                target, source = moments[above], lifted[v - first]
                for r in range(len(volume)):
                    target[r] += source[r]
    return volumes


@inline
def _column(rows: Rows, vertex: int) -> int:
    column = vertex + rows.first
    return column if column < len(rows.values) else column - len(rows.values)


@allocating
def _labels(vertices: NodeVertices, node: int) -> NDArray[np.int64]:
    return vertices.labels[vertices.start[node] : vertices.start[node + 1]]


@inline
def _count_owned(rows: Rows, vertices: Any) -> int:
    count = len(vertices)
    while count > 0 and vertices[count - 1] >= rows.values.shape[1]:
        count -= 1
    return count


@inner
def _add_block(rows: Rows, owned: Any, others: Any, block: Any, strides: tuple[int, int]) -> None:
    """Add a flat block to the rows ``owned`` and the columns ``others``."""
    for j in range(len(others) if len(owned) else 0):
        column, source = rows.values[_column(rows, others[j])], block[j * strides[1] :]
        for i in range(len(owned)):
            column[np.uintp(owned[i])] += source[np.uintp(i * strides[0])]


@entry
def _add_transpose(rows: Rows) -> None:
    """Add to the square of owned rows and columns its transpose, through buffered tiles."""
    size, square = rows.values.shape[1], rows.values[rows.first :]
    tile = np.empty((_TILE, _TILE + 8))
    for j0 in range(0, size, _TILE):
        for i0 in range(j0, size, _TILE):
            height, width = min(_TILE, size - j0), min(_TILE, size - i0)
            for i in range(width):
                source, target = square[i0 + i, j0:], tile[i]
                for j in range(height):
                    target[j] = source[j]
            for j in range(height):
                target = square[j0 + j, i0:]
                for i in range(width):
                    tile[i, j] = target[i] = target[i] + tile[i, j]
            for i in range(width if i0 > j0 else 0):
                source, target = tile[i], square[i0 + i, j0:]
                for j in range(height):
                    target[j] = source[j]


@entry
def _write_near(
    rows: Rows, vertices: NodeVertices, pairs: NDArray[np.int64], values: NDArray[np.float64]
) -> None:
    offset = 0
    for p in range(len(pairs)):
        first, second = _labels(vertices, pairs[p, 0]), _labels(vertices, pairs[p, 1])
        i, j = _count_owned(rows, first), _count_owned(rows, second)
        block = values[offset:]
        _add_block(rows, first[:i], second, block, (1, len(first)))
        _add_block(rows, second[:j], first[i:], block[i:], (len(first), 1))
        offset += len(first) * len(second)


@allocating
def _project(
    moments: Any, sign: Any, factor: Any, scratch: Any, result: Any
) -> NDArray[np.float64]:
    """(moments × sign) factorᵀ, in the flat buffer ``result``."""
    rank, kept = factor.shape
    packed = scratch[: len(moments) * kept].reshape((len(moments), kept))
    for i in range(len(moments)):
        row, target = moments[i], packed[i]
        for r in range(kept):
            target[r] = row[r] * sign[r]
    return np.dot(packed, factor.T, result[: len(moments) * rank].reshape((len(moments), rank)))


@allocating
def _add_product(rows: Rows, owned: Any, others: Any, left: Any, right: Any, scratch: Any) -> None:
    """Add left rightᵀ to some owned rows and any columns, a tile at a time."""
    step = max(8, _TILE * _TILE // max(len(owned), 1))
    for j in range(0, len(others) if len(owned) else 0, step):
        some = others[j : j + step]
        tile = scratch[: len(some) * len(owned)].reshape((len(some), len(owned)))
        np.dot(right[j : j + step], left.T, tile)
        _add_block(rows, owned, some, scratch, (1, len(owned)))


@entry
def _write_far(
    rows: Rows,
    vertices: NodeVertices,
    moments: NDArray[np.float64],
    parity: NDArray[np.float64],
    blocks: FarBlocks,
    couplings: Couplings,
) -> None:
    start, longest = vertices.start, _TILE
    for p in range(len(blocks.nodes)):
        for side in range(2):
            node = blocks.nodes[p, side]
            longest = max(longest, start[node + 1] - start[node])
    buffers = np.empty((3, max(longest * max(moments.shape[1], 8), _TILE * _TILE)))
    scratch, for_left, for_right = buffers[0], buffers[1], buffers[2]
    for p in range(len(blocks.nodes)):
        a, b = blocks.nodes[p, 0], blocks.nodes[p, 1]
        shape, sign = blocks.shape[p], parity[blocks.mirror[p]]
        if couplings.rank[shape] == 0:
            continue
        factor = factor_of(couplings, shape, 0)
        left = _project(moments[start[a] : start[a + 1]], sign, factor, scratch, for_left)
        factor = factor_of(couplings, shape, 1)
        right = _project(moments[start[b] : start[b + 1]], sign, factor, scratch, for_right)
        first, second = _labels(vertices, a), _labels(vertices, b)
        i, j = _count_owned(rows, first), _count_owned(rows, second)
        _add_product(rows, first[:i], second, left[:i], right, scratch)
        _add_product(rows, second[:j], first[i:], right[:j], left[i:], scratch)


@entry
def _write_local(rows: Rows, labels: NDArray[np.int64], local: NDArray[np.float64]) -> None:
    for cell in range(len(labels)):
        for i in range(labels.shape[1]):
            if labels[cell, i] < rows.values.shape[1]:
                for j in range(labels.shape[1]):
                    column = rows.values[_column(rows, labels[cell, j])]
                    column[labels[cell, i]] += local[cell, i, j]
