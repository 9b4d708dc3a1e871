"""Write the parts of the stiffness matrix into one rank's rows.

Vertices are numbered from this rank's first row on, wrapping round, so that a node's owned vertices
come first in its list.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..integration.jit import allocating, entry, inline, inner
from ..integration.stiffness import Stiffness
from ..integration.tree import NodeVertices
from . import events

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
        for blocks, couplings, ranks in stiffness.far_blocks():
            # Column by column, so that neighbouring blocks find their cache lines loaded.
            shape = np.repeat(np.arange(len(ranks)), np.diff(blocks.start))
            part = slice(blocks.start[0], blocks.start[-1])
            jobs = np.column_stack([blocks.nodes[part], blocks.mirror[part], shape])
            jobs = jobs[np.lexsort(stiffness.tree.start[jobs[:, :2]].T)]
            _write_far(
                rows,
                stiffness.vertices,
                stiffness.moments,
                stiffness.basis.parity,
                jobs,
                couplings,
                ranks,
            )
        _add_transpose(rows)
    with events.EXTERIOR:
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
    """Subtract a block, of shape (second, first) and flattened, and its transpose.

    Where both vertices are owned, the transpose is left to `_add_transpose`.
    """
    owned = _count_owned(rows, first)
    for j in range(len(second) if owned else 0):
        column, source = rows.values[_column(rows, second[j])], block[j * len(first) :]
        for i in range(owned):
            column[np.uintp(first[i])] -= source[i]
    height = _count_owned(rows, second)
    for i in range(owned, len(first) if height else 0):
        column = rows.values[_column(rows, first[i])]
        for j in range(height):
            column[np.uintp(second[j])] -= block[np.uintp(j * len(first) + i)]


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
    jobs: NDArray[np.int64],
    couplings: NDArray[np.float64],
    ranks: NDArray[np.int64],
) -> None:
    """Write far blocks. A row of ``jobs`` is a block's two nodes, its mirror and its shape."""
    size, owned, labels = max(_TILE, moments.shape[1]), rows.values.shape[1], vertices.labels
    buffers = np.empty((3, _TILE * size))
    for job in range(len(jobs)):
        a, b, sign, shape = jobs[job, 0], jobs[job, 1], parity[jobs[job, 2]], jobs[job, 3]
        left, right = ranks[shape, 0], ranks[shape, 1]
        coupling = couplings[shape, : left * right].reshape((left, right))
        for j in range(vertices.start[b], vertices.start[b + 1], _TILE):
            height = min(_TILE, vertices.start[b + 1] - j)
            coupled = buffers[1, : height * left].reshape((height, left))
            np.dot(_pack(moments[j : j + height], sign, right, buffers[0]), coupling.T, coupled)
            for i in range(vertices.start[a], vertices.start[a + 1], _TILE):
                if labels[i] >= owned and labels[j] >= owned:
                    break
                width = min(_TILE, vertices.start[a + 1] - i)
                tile = buffers[2, : height * width].reshape((height, width))
                np.dot(coupled, _pack(moments[i : i + width], sign, left, buffers[0]).T, tile)
                _subtract(rows, labels[i : i + width], labels[j : j + height], buffers[2])


@entry
def _write_local(rows: Rows, labels: NDArray[np.int64], local: NDArray[np.float64]) -> None:
    for cell in range(len(labels)):
        for i in range(labels.shape[1]):
            if labels[cell, i] < rows.values.shape[1]:
                for j in range(labels.shape[1]):
                    rows.values[_column(rows, labels[cell, j]), labels[cell, i]] += local[
                        cell, i, j
                    ]
