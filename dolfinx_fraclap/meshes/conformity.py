"""Seams, overlaps and hanging nodes: where the cells of a file do not meet vertex to vertex."""

from collections.abc import Callable
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..integration.arrays import group_rows
from ..integration.simplices import Cells, boundary_vertices, coincident, create_cells, format_point
from .mesh_data import Arrays, compact

SAME_NODE = 1e-4  # of the shortest edge at either: surfaces that were meshed apart agree no better
_ON_FACET = 1e-6  # in barycentric coordinates
_REMEDY = "Mesh the domain as a whole (in gmsh, with BooleanFragments or Coherence)."


def make_conforming(arrays: Arrays, merge: bool, warn: Callable[[str], None]) -> Arrays:
    """The mesh with its duplicate nodes merged, or kept as a slit. Other faults are refused."""
    points, labels = arrays.points, arrays.cells
    create_cells(points, labels)
    same = coincident(points, labels, boundary_vertices(labels), SAME_NODE, np.inf)
    cells = create_cells(points, same[labels])
    _check_facets(cells)
    _check_boundary_vertices(cells, points)
    doubled = points[np.unique(same[same != np.arange(len(points))])]
    if merge:
        points, labels = compact(points, cells.labels)
        return arrays._replace(points=points, cells=labels)
    if len(doubled):
        warn(
            f"it has duplicate nodes at {len(doubled)} place(s), along a seam within "
            f"{format_point(doubled.min(axis=0))} to {format_point(doubled.max(axis=0))}. The seam "
            "is taken for a slit, with u = 0 on it. To join its sides, use --merge (merge=True)."
        )
    return arrays._replace(points=points[same])


def _check_facets(cells: Cells) -> None:
    """Refuse two cells on the same side of a facet that they share."""
    n = cells.labels.shape[1]
    order = np.argsort(cells.labels, axis=1)
    labels = np.take_along_axis(cells.labels, order, axis=1)
    corners = np.take_along_axis(cells.corners, order[:, :, None], axis=1)
    orientation = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    sides = [
        np.column_stack([np.delete(labels, i, axis=1), orientation * (-1) ** i]) for i in range(n)
    ]
    rows, first = group_rows(np.concatenate(sides))
    if len(first) < len(rows):
        cell = rows[first[np.diff(first, append=len(rows)).argmax()]] % len(labels)
        raise ValueError(
            f"its cells overlap near {format_point(corners[cell].mean(axis=0))}. {_REMEDY}"
        )


def _check_boundary_vertices(cells: Cells, points: NDArray[np.float64]) -> None:
    """Refuse a boundary vertex in a cell that it does not belong to."""
    boundary = boundary_vertices(cells.labels)
    tree = KDTree(points[boundary])
    centres, radii = cells.corners.mean(axis=1), 1.001 * cells.radius
    near = np.flatnonzero(tree.query(centres, distance_upper_bound=radii.max())[0] < radii)
    found = tree.query_ball_point(centres[near], radii[near])
    cell, vertex = near.repeat(list(map(len, found))), boundary[list(chain.from_iterable(found))]
    apart = (cells.labels[cell] != vertex[:, None]).all(axis=1)
    corners, x = cells.corners[cell[apart]], points[vertex[apart]]
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    rest = np.linalg.solve(edges, (x - corners[:, 0])[:, :, None])[:, :, 0]
    depth = np.minimum(rest.min(axis=1), 1 - rest.sum(axis=1))
    if depth.max(initial=-1) > _ON_FACET:
        raise ValueError(f"its cells overlap near {format_point(x[depth.argmax()])}. {_REMEDY}")
    if depth.max(initial=-1) > -_ON_FACET:
        raise ValueError(
            f"it has a hanging node at {format_point(x[depth.argmax()])}, on the side of another "
            f"cell. {_REMEDY}"
        )
