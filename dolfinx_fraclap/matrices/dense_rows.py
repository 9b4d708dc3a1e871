"""Write the parts of the stiffness matrix into one rank's rows.

Vertices are numbered from this rank's first row on, wrapping round, so that a node's owned vertices
come first in its list.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..integration.blocks import FarBlocks
from ..integration.jit import allocating, entry, inline, inner
from ..integration.stiffness import Stiffness
from ..integration.tree import NodeVertices

_TILE = 192  # a tile of this size squared stays in the second-level cache


class Rows(NamedTuple):
    """A rank's block of rows."""

    values: NDArray[np.float64]  # (column, row), which is PETSc's Fortran order
    first: int  # the global number of the first row


def fill_rows(rows: Rows, stiffness: Stiffness) -> None:
    """Add K to ``rows``."""
    for pairs, values in stiffness.near_blocks():
        _write_near(rows, stiffness.vertices, pairs, values)
    for blocks, couplings, ranks in stiffness.far_blocks():
        _write_far(
            rows,
            stiffness.vertices,
            stiffness.moments,
            stiffness.basis.parity,
            blocks,
            couplings,
            ranks,
        )
    _write_local(rows, stiffness.cells.labels, stiffness.local_matrices())


@inline
def _column(rows: Rows, vertex: int) -> int:
    column = vertex + rows.first
    return column if column < len(rows.values) else column - len(rows.values)


@inline
def _count_owned(rows: Rows, vertices: Any) -> int:
    count = len(vertices)
    while count > 0 and vertices[count - 1] >= rows.values.shape[1]:
        count -= 1
    return count


@inner
def _subtract(rows: Rows, first: Any, second: Any, block: Any) -> None:
    """Subtract a block, of shape (second, first) and flattened, and its transpose."""
    owned = _count_owned(rows, first)
    for j in range(len(second) if owned else 0):
        column, source = rows.values[_column(rows, second[j])], block[j * len(first) :]
        for i in range(owned):
            column[np.uintp(first[i])] -= source[i]
    owned = _count_owned(rows, second)
    for i in range(len(first) if owned else 0):
        column = rows.values[_column(rows, first[i])]
        for j in range(owned):
            column[np.uintp(second[j])] -= block[np.uintp(j * len(first) + i)]


@entry
def _write_near(
    rows: Rows, vertices: NodeVertices, pairs: NDArray[np.int64], values: NDArray[np.float64]
) -> None:
    offset = 0
    for p in range(len(pairs)):
        first = vertices.labels[vertices.start[pairs[p, 0]] : vertices.start[pairs[p, 0] + 1]]
        second = vertices.labels[vertices.start[pairs[p, 1]] : vertices.start[pairs[p, 1] + 1]]
        _subtract(rows, first, second, values[offset:])
        offset += len(first) * len(second)


@allocating
def _pack(source: Any, sign: Any, columns: int, buffer: Any) -> NDArray[np.float64]:
    """source[:, :columns] × sign, contiguous for BLAS."""
    packed = buffer[: len(source) * columns].reshape((len(source), columns))
    for i in range(len(source)):
        row, target = source[i], packed[i]
        for r in range(columns):
            target[r] = row[r] * sign[r]
    return packed


@entry
def _write_far(
    rows: Rows,
    vertices: NodeVertices,
    moments: NDArray[np.float64],
    parity: NDArray[np.float64],
    blocks: FarBlocks,
    couplings: NDArray[np.float64],
    ranks: NDArray[np.int64],
) -> None:
    size, owned, labels = max(_TILE, moments.shape[1]), rows.values.shape[1], vertices.labels
    buffers = np.empty((4, size * size))
    for n in range(len(blocks.shapes)):
        left, right = ranks[n, 0], ranks[n, 1]
        coupling = _pack(couplings[n, :left], parity[0], right, buffers[0])
        for block in range(blocks.start[n], blocks.start[n + 1]):
            a, b, sign = (
                blocks.nodes[block, 0],
                blocks.nodes[block, 1],
                parity[blocks.mirror[block]],
            )
            for j in range(vertices.start[b], vertices.start[b + 1], _TILE):
                height = min(_TILE, vertices.start[b + 1] - j)
                coupled = buffers[2, : height * left].reshape((height, left))
                np.dot(_pack(moments[j : j + height], sign, right, buffers[1]), coupling.T, coupled)
                for i in range(vertices.start[a], vertices.start[a + 1], _TILE):
                    if labels[i] >= owned and labels[j] >= owned:
                        break
                    width = min(_TILE, vertices.start[a + 1] - i)
                    tile = buffers[3, : height * width].reshape((height, width))
                    np.dot(coupled, _pack(moments[i : i + width], sign, left, buffers[1]).T, tile)
                    _subtract(rows, labels[i : i + width], labels[j : j + height], buffers[3])


@entry
def _write_local(rows: Rows, labels: NDArray[np.int64], local: NDArray[np.float64]) -> None:
    for cell in range(len(labels)):
        for i in range(labels.shape[1]):
            if labels[cell, i] < rows.values.shape[1]:
                for j in range(labels.shape[1]):
                    rows.values[_column(rows, labels[cell, j]), labels[cell, i]] += local[
                        cell, i, j
                    ]
