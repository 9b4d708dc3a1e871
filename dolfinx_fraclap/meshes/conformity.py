"""Seams, overlaps and hanging nodes: where the cells of a file do not meet vertex to vertex."""

from collections.abc import Callable
from itertools import chain

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..distribution.spread_mesh import (
    SpreadMesh,
    compact,
    find_greatest,
    measure_cells,
    spread_mesh,
)
from ..distribution.surface import are_single, find_coincident, find_surface
from ..integration.simplices import Cells, format_point
from ..runtime.numbering import Numbering
from ..runtime.parallel import bounding_box, together
from ..runtime.slabs import Slabs
from .mesh_data import Arrays

SAME_NODE = 1e-4  # of the shortest edge at either: surfaces that were meshed apart agree no better
_ON_FACET = 1e-6  # in barycentric coordinates
_REMEDY = "Mesh the domain as a whole (in gmsh, with BooleanFragments or Coherence)."


def make_conforming(
    comm: MPI.Intracomm, arrays: Arrays, merge: bool, warn: Callable[[str], None]
) -> Arrays:
    """The mesh with its duplicate nodes merged, or kept as a slit. Other faults are refused."""
    mesh = spread_mesh(comm, arrays.points, arrays.cells)
    measure_cells(mesh, mesh.vertices.numbers)
    same = find_coincident(mesh, find_surface(mesh).has_vertex, SAME_NODE, np.inf)
    joined = spread_mesh(comm, arrays.points, same[mesh.cells])
    cells = measure_cells(joined, joined.vertices.numbers)
    _check_facets(joined.vertices, cells)
    _check_boundary_vertices(joined, cells)
    if merge:
        points, labels = compact(joined)
        return arrays._replace(points=points, cells=labels)

    owned = len(arrays.points)
    same, is_copy = same[:owned], (same != mesh.vertices.numbers)[:owned]
    originals = Numbering(comm, owned, same)
    doubled = arrays.points[originals.mark(originals.to_local(same[is_copy]))[:owned]]
    if count := comm.allreduce(len(doubled)):
        low, high = map(format_point, bounding_box(comm, doubled))
        warn(
            f"it has duplicate nodes at {count} place(s), along a seam within {low} to {high}. The "
            "seam is taken for a slit, with u = 0 on it. To join its sides, use --merge "
            "(merge=True)."
        )
    return arrays._replace(points=originals.with_ghosts(arrays.points)[originals.to_local(same)])


def _check_facets(vertices: Numbering, cells: Cells) -> None:
    """Refuse two cells on the same side of a facet that they share."""
    n = cells.labels.shape[1]
    order = np.argsort(cells.labels, axis=1)
    labels = np.take_along_axis(cells.labels, order, axis=1)
    corners = np.take_along_axis(cells.corners, order[:, :, None], axis=1)
    orientation = np.where(np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0, 1, -1)
    facets = np.concatenate([np.delete(labels, i, axis=1) for i in range(n)])
    sides = np.concatenate([orientation * (-1) ** i for i in range(n)])
    is_single = are_single(vertices, facets, sides)
    with together(vertices.comm):
        if not is_single.all():
            where = corners[is_single.argmin() % len(labels)].mean(axis=0)
            raise ValueError(f"its cells overlap near {format_point(where)}. {_REMEDY}")


def _check_boundary_vertices(mesh: SpreadMesh, cells: Cells) -> None:
    """Refuse a boundary vertex in a cell that it does not belong to."""
    boundary = np.flatnonzero(find_surface(mesh).has_vertex[: mesh.vertices.owned])
    centres, radii = cells.corners.mean(axis=1), 1.001 * cells.radius
    slabs = Slabs(mesh.comm, centres)
    chosen, route = slabs.route(mesh.points[boundary], 0.0)
    points, numbers = (
        route.send(a[boundary[chosen]]) for a in (mesh.points, mesh.vertices.numbers)
    )
    chosen, route = slabs.route(centres, radii)
    corners, labels, radii = (route.send(a[chosen]) for a in (cells.corners, cells.labels, radii))

    cell, vertex = _find_points_in_balls(points, corners.mean(axis=1), radii)
    apart = (labels[cell] != numbers[vertex, None]).all(axis=1)
    corners, x = corners[cell[apart]], points[vertex[apart]]
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    rest = np.linalg.solve(edges, (x - corners[:, 0])[:, :, None])[:, :, 0]
    depths = np.minimum(rest.min(axis=1), 1 - rest.sum(axis=1))
    depth, where = find_greatest(mesh.comm, depths, x)
    if depth > _ON_FACET:
        raise ValueError(f"its cells overlap near {where}. {_REMEDY}")
    if depth > -_ON_FACET:
        raise ValueError(
            f"it has a hanging node at {where}, on the side of another cell. {_REMEDY}"
        )


def _find_points_in_balls(
    points: NDArray[np.float64], centres: NDArray[np.float64], radii: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The ball and the point of each such pair."""
    tree = KDTree(points)
    near = np.flatnonzero(tree.query(centres, distance_upper_bound=radii.max(initial=0))[0] < radii)
    found = tree.query_ball_point(centres[near], radii[near])
    counts = np.fromiter(map(len, found), np.int64)
    return near.repeat(counts), np.fromiter(chain.from_iterable(found), np.int64)
