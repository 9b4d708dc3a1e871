"""What a picture shows of a function: a field on a line or in a plane, small enough for rank 0.

On the way, cells are arrays of (cell, corner, each coordinate and then the value).
"""

from itertools import permutations
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..operators.spaces import read_corners
from ..runtime.arrays import Array, Indices, Reals, ranges
from ..runtime.mpi.exchange import Exchange
from ..runtime.mpi.parallel import bounding_box

MOST_CELLS = 200_000  # that are drawn as they are: about one for each pixel
_SAMPLES = {1: 4000, 2: 500}  # along each axis, by dimension
_ON_CELL = 1e-9  # in barycentric coordinates
# The simplices that other cells are drawn as, by DOLFINx's numbers of their corners.
_SIMPLICES: dict[str, Any] = {
    "quadrilateral": [[0, 1, 3], [0, 2, 3]],
    "hexahedron": [[0, a, a + b, 7] for a, b in permutations((1, 2, 4), 2)],
    "prism": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]],
    "pyramid": [[0, 1, 3, 4], [0, 2, 3, 4]],
}
# The triangles in which a plane cuts a tetrahedron: how many corners lie below it, and three edges.
_CUT_EDGES = (
    (1, [(0, 1), (0, 2), (0, 3)]),
    (2, [(0, 2), (0, 3), (1, 3)]),
    (2, [(0, 2), (1, 3), (1, 2)]),
    (3, [(0, 3), (1, 3), (2, 3)]),
)


class Field(NamedTuple):
    """A function that is linear on intervals or triangles. It is empty on all ranks but 0."""

    points: Reals
    cells: Indices
    values: Reals
    level: float | None = None  # z, if it is a section


def collect_field(u: fem.Function) -> Field:
    """The function's real part, in 3D on a section, and from samples if it has too many cells."""
    comm, level, (points, values) = u.function_space.mesh.comm, None, read_corners(u)
    cells, dim = np.dstack([points, values.real]), points.shape[2]
    simplices = _SIMPLICES.get(u.function_space.mesh.topology.cell_type.name, range(dim + 1))
    cells = cells[:, simplices].reshape(-1, dim + 1, dim + 1)
    if dim == 3:
        level = _choose_level(comm, cells[:, :, 2].ravel(), cells[:, :, 3].ravel())
        cells = _cut(cells, level)
    if comm.allreduce(len(cells)) > MOST_CELLS:
        return _sample(comm, cells)._replace(level=level)
    corners, size = _to_root(comm, cells), cells.shape[1]
    rows, numbers = np.unique(corners.reshape(-1, size), axis=0, return_inverse=True)
    return Field(rows[:, :-1], numbers.reshape(-1, size), rows[:, -1], level)


def _to_root(comm: MPI.Comm, rows: Array) -> Array:
    return Exchange(comm, np.zeros(len(rows), np.int64)).send(rows)


def _choose_level(comm: MPI.Comm, z: Reals, values: Reals) -> float:
    """The z of a section through the largest value, kept away from the top and the bottom."""
    peak = (abs(values).max(), z[abs(values).argmax()]) if len(z) else (-1.0, 0.0)
    (low,), (high,) = bounding_box(comm, z[:, None])
    margin = 0.05 * (high - low)
    level = np.clip(comm.allreduce(peak, MPI.MAX)[1], low + margin, high - margin)
    return 0.0 if abs(level) < 1e-9 * (high - low) else float(level)


def _cut(cells: Reals, level: float) -> Reals:
    """The triangles in which tetrahedra meet the plane z = level."""
    cells = np.take_along_axis(cells, np.argsort(cells[:, :, 2:3], axis=1), axis=1)
    below, triangles = (cells[:, :, 2] < level).sum(axis=1), []
    for count, edges in _CUT_EDGES:
        low, high = np.moveaxis(cells[below == count][:, edges], 2, 0)
        t = (level - low[:, :, 2:3]) / (high - low)[:, :, 2:3]
        triangles.append(np.delete((1 - t) * low + t * high, 2, axis=2))
    return np.concatenate(triangles)


def _sample(comm: MPI.Comm, cells: Reals) -> Field:
    """The values on a regular grid, with those of its cells that have one at every corner."""
    dim = cells.shape[2] - 1
    shape = (_SAMPLES[dim],) * dim
    low, high = bounding_box(comm, cells[:, :, :dim].reshape(-1, dim))
    spacing = (high - low) / (shape[0] - 1)
    places, found = _evaluate_on_lattice((cells[:, :, :dim] - low) / spacing, cells[:, :, dim])
    values = np.full(shape, np.nan)
    values[tuple(_to_root(comm, places).T)] = _to_root(comm, found)

    number = np.arange(values.size).reshape(shape)
    if dim == 1:
        grid = np.column_stack([number[:-1], number[1:]])
    else:
        squares = np.dstack([number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]])
        grid = squares[:, :, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    values = values.ravel()
    used, grid = np.unique(grid[~np.isnan(values[grid]).any(axis=1)], return_inverse=True)
    points = low + spacing * np.column_stack(np.unravel_index(used, shape))
    return Field(points, grid.reshape(-1, dim + 1), values[used])


def _evaluate_on_lattice(corners: Reals, values: Reals) -> tuple[Indices, Reals]:
    """The points with whole coordinates that lie in these cells, and the values there."""
    edges = corners[:, 1:] - corners[:, :1]
    first = np.ceil(corners.min(axis=1) - _ON_CELL).astype(np.int64)
    widths = np.floor(corners.max(axis=1) + _ON_CELL).astype(np.int64) - first + 1
    counts = widths.prod(axis=1) * (np.linalg.det(edges) != 0)  # a section has flat triangles
    cell, rest = np.repeat(np.arange(len(corners)), counts), ranges(0 * counts, counts)
    places = first[cell]
    for axis in range(places.shape[1]):
        rest, step = np.divmod(rest, widths[cell, axis])
        places[:, axis] += step
    offsets = (places - corners[cell, 0])[:, :, None]
    weights = np.linalg.solve(edges[cell].swapaxes(1, 2), offsets)[:, :, 0]
    weights = np.column_stack([1 - weights.sum(axis=1), weights])
    is_inside = weights.min(axis=1) >= -_ON_CELL
    return places[is_inside], (weights * values[cell]).sum(axis=1)[is_inside]
