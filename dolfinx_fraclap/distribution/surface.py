"""The boundary of a `SpreadMesh`, its diameter, and the vertices at which it touches itself."""

import math
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..integration.simplices import Region, find_boundary
from ..runtime.arrays import Indices, Mask, Reals, distinct_rows
from ..runtime.mpi.exchange import Exchange
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import bounding_box, first_of_rank
from ..runtime.mpi.slabs import Slabs
from .spread_mesh import SpreadMesh, measure_cells

_ROUND_OFF = 32 * np.finfo(float).eps
_WELD = 1e-3  # of an edge. A mesh graded toward the origin has edges below the largest round-off.
_CHAIN = 4  # the most steps between two vertices that coincide by way of others
# By dimension. Every line is then within 5° of one, so a width falls short by at most 0.4%.
_DIRECTIONS = {1: 1, 2: 90, 3: 600}
_POINTS_AT_A_TIME = 4096


class Surface(NamedTuple):
    """The facets of this rank's cells that belong to no other cell, on any rank."""

    cell: Indices  # (facet,)
    corners: Indices  # (facet, d + 1) of the cell: the facet's, and last the opposite
    has_vertex: Mask  # (local vertex,), for the facets of all ranks

    def mark(self, shape: tuple[int, ...], is_chosen: Any = True) -> Mask:
        """Mark the corners, (cell, corner), that lie opposite the chosen facets."""
        is_opposite = np.zeros(shape, np.bool_)
        is_opposite[self.cell, self.corners[:, -1]] = is_chosen
        return is_opposite


def find_surface(mesh: SpreadMesh) -> Surface:
    """The boundary of a mesh."""
    cell, corners = find_boundary(mesh.cells)
    facets = mesh.cells[cell[:, None], corners[:, :-1]]
    is_outer = are_single(mesh.vertices, mesh.vertices.numbers[facets])
    return Surface(cell[is_outer], corners[is_outer], mesh.vertices.mark(facets[is_outer]))


def are_single(vertices: Numbering, facets: Indices, sides: Indices | int = 0) -> Mask:
    """Whether each facet, given by global vertices, is listed once with its side by all ranks."""
    rows = np.column_stack([np.sort(facets, axis=1), np.broadcast_to(sides, len(facets))])
    to_owners = Exchange(vertices.comm, vertices.owner_of(rows[:, 0]))
    kind = distinct_rows(to_owners.send(rows))[1]
    return to_owners.reply(np.bincount(kind)[kind] == 1)


def create_region(mesh: SpreadMesh, surface: Surface) -> Region:
    """This rank's cells, checked, with one label for vertices that coincide to round-off.

    The two lips of a slit touch but share no vertex. So *welded*, they are ordinary touching pairs,
    and their boundary integrals, which cancel, are never computed.
    """
    farthest = mesh.comm.allreduce(abs(mesh.points).max(initial=0), MPI.MAX)
    labels = find_coincident(mesh, surface.has_vertex, _WELD, _ROUND_OFF * farthest)
    cells = measure_cells(mesh, labels)
    facets = cells.labels[surface.cell[:, None], surface.corners[:, :-1]]
    faces_out = surface.mark(mesh.cells.shape, are_single(mesh.vertices, facets))
    values = np.zeros((len(faces_out), 2))
    numbers = first_of_rank(mesh.comm, len(values)) + np.arange(len(values))
    return Region(cells, faces_out, surface.has_vertex[mesh.cells], values, cells.labels, numbers)


def find_coincident(mesh: SpreadMesh, is_candidate: Mask, fraction: float, limit: float) -> Indices:
    """For each local vertex, the least global number of a candidate that it coincides with.

    Two coincide within the distance ``limit``, and a ``fraction`` of the shortest edge at either.
    """
    vertices, labels = mesh.vertices, mesh.vertices.numbers.copy()
    own = np.flatnonzero(is_candidate[: vertices.owned])
    reach = np.minimum(fraction * _shortest_edges(mesh, is_candidate)[own], limit)
    chosen, route = Slabs(mesh.comm, mesh.points[own]).route(mesh.points[own], _CHAIN * reach)
    sent = own[chosen]
    least = _least_of_group(*map(route.send, (mesh.points[sent], reach[chosen], labels[sent])))
    np.minimum.at(labels, sent, route.reply(least))
    return vertices.with_ghosts(labels)


def _shortest_edges(mesh: SpreadMesh, is_candidate: Mask) -> Reals:
    cells = mesh.cells[is_candidate[mesh.cells].any(axis=1)]
    shortest = np.full(len(mesh.points), np.inf)
    for shift in range(1, cells.shape[1]):
        others = np.roll(cells, shift, axis=1)  # a cell of a file may list a corner twice
        lengths = np.linalg.norm(mesh.points[cells] - mesh.points[others], axis=2)
        np.minimum.at(shortest, cells, np.where(cells == others, np.inf, lengths))
    return mesh.vertices.combine(np.minimum, shortest)


def _least_of_group(points: Reals, reach: Reals, labels: Indices) -> Indices:
    i, j = KDTree(points).query_pairs(reach.max(initial=0), output_type="ndarray").T
    close = np.linalg.norm(points[i] - points[j], axis=1) <= np.minimum(reach[i], reach[j])
    if not close.any():
        return labels
    graph = coo_array((np.ones(close.sum()), (i[close], j[close])), shape=(len(points),) * 2)
    count, group = connected_components(graph, directed=False)
    least = np.full(count, labels.max())
    np.minimum.at(least, group, labels)
    return least[group]


def measure_diameter(comm: MPI.Comm, points: Reals) -> float:
    """The greatest width of all ranks' points, over many directions. It is never too large."""
    origin, directions = bounding_box(comm, points)[0], _list_directions(points.shape[1])
    ends = [np.empty((0, len(directions)))]
    for start in range(0, len(points), _POINTS_AT_A_TIME):
        along = (points[start : start + _POINTS_AT_A_TIME] - origin) @ directions.T
        ends.append(np.array([along.min(axis=0), along.max(axis=0)]))
    low, high = bounding_box(comm, np.concatenate(ends))
    return float((high - low).max())


def _list_directions(dim: int) -> Reals:
    """Unit vectors that are spread evenly over half of a circle, or of a sphere by a spiral."""
    count = _DIRECTIONS[dim]
    k = np.arange(count)
    if dim < 3:
        return np.column_stack([np.cos(math.pi * k / count), np.sin(math.pi * k / count)])[:, :dim]
    height, angle = (k + 0.5) / count, math.pi * (3 - math.sqrt(5)) * k
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
