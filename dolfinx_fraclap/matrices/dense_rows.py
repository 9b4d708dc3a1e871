"""Write blocks B of the stiffness matrix into one rank's rows, as B + Bᵀ.

Where the rank owns both vertices of an entry, only B is written, and `add_transpose` does the rest.
For far blocks, vertices are numbered from the rank's first row on, wrapping round, so that a node's
owned vertices come first in its list.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..integration.clusters.blocks import FarBlocks
from ..integration.clusters.chebyshev import Transfers
from ..integration.clusters.couplings import Couplings, factor_of
from ..integration.clusters.products import BATCH, multiply_batch
from ..integration.clusters.tree import NodeVertices
from ..runtime.arrays import Indices, Reals
from ..runtime.jit import allocating, entry, inline, inner
from ..runtime.jit.helpers import adding_entry
from ..runtime.jit.simd import WIDTH

_TILE = 192  # a tile of this size squared stays in the second-level cache


class Rows(NamedTuple):
    """A rank's block of rows."""

    values: Reals  # (column, row), which is PETSc's Fortran order
    first: int  # the global number of the first row


class Terms(NamedTuple):
    """The terms of a `FarGroup`, each with its moments, its couplings and its sign."""

    moments: Reals  # (term, vertex of a node, polynomial)
    first_shape: Indices  # (term,)
    sign: Reals


# An entry that `write_blocks` leaves to the owners of its two vertices.
ENTRY = np.dtype([("row", "i8"), ("column", "i8"), ("value", "f8")])


@entry
def lift_moments(
    parent: Indices, vertices: NodeVertices, transfers: Transfers, moments: Reals, volumes: Reals
) -> None:
    """Fill in the moments of the nodes above the leaves, and add their ∫ Pᵣ to ``volumes``."""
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


@inline
def _column(rows: Rows, vertex: int) -> int:
    column = vertex + rows.first
    return column if column < len(rows.values) else column - len(rows.values)


@allocating
def _labels(vertices: NodeVertices, node: int) -> Indices:
    return vertices.labels[vertices.start[node] : vertices.start[node + 1]]


@inline
def _count_owned(rows: Rows, vertices: Any) -> int:
    count = len(vertices)
    while count > 0 and vertices[count - 1] >= rows.values.shape[1]:
        count -= 1
    return count


@inner
def _add_block(rows: Rows, owned: Any, others: Any, block: Any) -> None:
    """Add a flat block to the rows ``owned`` and the columns ``others``."""
    for j in range(len(others) if len(owned) else 0):
        column, source = rows.values[_column(rows, others[j])], block[j * len(owned) :]
        for i in range(len(owned)):
            column[np.uintp(owned[i])] += source[i]


@entry
def add_transpose(rows: Rows) -> None:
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
def write_blocks(
    rows: Rows, vertices: NodeVertices, pairs: Indices, values: Reals, rest: NDArray[np.void]
) -> int:
    """Write the entries between owned vertices, and list the others in ``rest``. Says how many.

    The blocks are between ``pairs`` of lists of global ``vertices``, laid out as in `NearField`.
    """
    size, offset, listed = np.uintp(rows.values.shape[1]), 0, 0
    for p in range(len(pairs)):
        first = _labels(vertices, pairs[p, 0])
        for j in _labels(vertices, pairs[p, 1]):
            column, is_owned = rows.values[j], np.uintp(j - rows.first) < size
            for i in first:
                if is_owned and np.uintp(i - rows.first) < size:
                    column[np.uintp(i - rows.first)] += values[offset]
                else:
                    rest[listed].row, rest[listed].column = i, j
                    rest[listed].value = values[offset]
                    listed += 1
                offset += 1
    return listed


@inner
def _project(moments: Any, sign: Any, factor: Any, scale: float, scratch: Any, result: Any) -> None:
    """Set the first columns of ``result`` to scale × moments (factor × sign)ᵀ."""
    (rank, kept), (transposed, batch, product) = factor.shape, scratch
    for r in range(kept):
        target, signed = transposed[r], sign[r] * scale
        for k in range(rank):
            target[k] = factor[k, r] * signed
    for first in range(0, len(moments), BATCH):
        rows, count = moments[first:], min(BATCH, len(moments) - first)
        if count < BATCH:  # no more may be read
            for b in range(count):
                for r in range(kept):
                    batch[b, r] = rows[b, r]
            rows = batch
        multiply_batch(rows, transposed, kept, rank, product)
        for b in range(count):
            source, target = product[b], result[first + b]
            for k in range(rank):
                target[k] = source[k]


@inner
def _rank_of(terms: Terms, term: int, vertices: NodeVertices, nodes: Any, rank: int) -> int:
    """A term's rank on a block, given its coupling's. It is 0 if a node has no part in the term."""
    for node in nodes:
        place = vertices.start[node]
        while place < vertices.start[node + 1] and terms.moments[term, place, 0] == 0:
            place += 1
        if place == vertices.start[node + 1]:
            return 0
    return rank


@allocating
def _add_product(rows: Rows, owned: Any, others: Any, left: Any, right: Any, scratch: Any) -> None:
    """Add left rightᵀ to some owned rows and any columns, a tile at a time."""
    step = max(8, _TILE * _TILE // max(len(owned), 1))
    for j in range(0, len(others) if len(owned) else 0, step):
        some = others[j : j + step]
        tile = scratch[: len(some) * len(owned)].reshape((len(some), len(owned)))
        np.dot(right[j : j + step], left.T, tile)
        _add_block(rows, owned, some, scratch)


@adding_entry
def write_far(
    rows: Rows,
    vertices: NodeVertices,
    terms: Terms,
    parity: Reals,
    blocks: FarBlocks,
    couplings: Couplings,
) -> None:
    """Write the owned rows of far blocks. A block's terms make one product, side by side."""
    start, longest, widest = vertices.start, _TILE, max(parity.shape[1], 8)
    ranks = np.zeros((len(blocks.nodes), len(terms.sign)), np.int64)
    for p in range(len(blocks.nodes)):
        for term in range(len(terms.sign)):
            rank = couplings.rank[terms.first_shape[term] + blocks.shape[p]]
            ranks[p, term] = _rank_of(terms, term, vertices, blocks.nodes[p], rank)
        widest = max(widest, ranks[p].sum())
        for node in blocks.nodes[p]:
            longest = max(longest, start[node + 1] - start[node])
    buffers = np.empty((3, longest * max(widest, _TILE)))
    size = widest + WIDTH
    scratch = np.zeros((size, size)), np.zeros((BATCH, size)), np.zeros((BATCH, size))
    for p in range(len(blocks.nodes)):
        a, b, width = blocks.nodes[p, 0], blocks.nodes[p, 1], ranks[p].sum()
        if width == 0:
            continue
        count, other_count = start[a + 1] - start[a], start[b + 1] - start[b]
        left = buffers[0, : count * width].reshape((count, width))
        right = buffers[1, : other_count * width].reshape((other_count, width))
        sign, column = parity[blocks.mirror[p]], 0
        for term in range(len(terms.sign)):
            for side in range(2 if ranks[p, term] else 0):
                node, result = blocks.nodes[p, side], right if side else left
                moments = terms.moments[term, start[node] : start[node + 1]]
                factor = factor_of(couplings, terms.first_shape[term] + blocks.shape[p], side)
                scale = terms.sign[term] if side else 1.0
                _project(moments, sign, factor, scale, scratch, result[:, column:])
            column += ranks[p, term]
        first, second = _labels(vertices, a), _labels(vertices, b)
        i, j = _count_owned(rows, first), _count_owned(rows, second)
        _add_product(rows, first[:i], second, left[:i], right, buffers[2])
        _add_product(rows, second[:j], first[i:], right[:j], left[i:], buffers[2])


@entry
def add_entries(rows: Rows, entries: NDArray[np.void]) -> None:
    """Add entries in owned rows, without their transposes."""
    for k in range(len(entries)):
        rows.values[entries[k].column, entries[k].row - rows.first] += entries[k].value
