"""Find where the cells of a `SpreadMesh` overlap, or touch without sharing their vertices."""

from itertools import chain

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..integration.simplices import Cells, create_facets, format_point
from ..runtime.arrays import Indices, Mask, Reals
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import together
from ..runtime.mpi.slabs import Slabs
from .spread_mesh import find_greatest
from .surface import are_single

_ON_FACET = 1e-6  # in barycentric coordinates
_MARGIN = 1e-3  # of a cell's radius: it takes in every point that is so close to a facet
_REMEDY = "Mesh the domain as a whole (in gmsh, with BooleanFragments or Coherence)."


def refuse_overlaps(
    vertices: Numbering, cells: Cells, faces_out: Mask, subject: str = "The mesh's"
) -> tuple[float, str]:
    """Refuse cells that overlap, given which of their facets are on the boundary.

    Returns how deep the boundary reaches into a cell that it does not belong to, in barycentric
    coordinates, and the place. The depth is negative unless the boundary touches itself.
    """
    folded = _find_folds(vertices, cells)
    with together(vertices.comm):
        if len(folded):
            where = format_point(cells.corners[folded[0]].mean(axis=0))
            raise ValueError(f"{subject} cells overlap near {where}. {_REMEDY}")
    depth, where = _find_deepest(vertices.comm, cells, faces_out)
    if depth > _ON_FACET:
        raise ValueError(f"{subject} cells overlap near {where}. {_REMEDY}")
    return depth, where


def refuse_nonconforming(vertices: Numbering, cells: Cells, faces_out: Mask) -> None:
    """Refuse a file whose cells overlap, or meet other than vertex to vertex."""
    depth, where = refuse_overlaps(vertices, cells, faces_out, "its")
    if depth > -_ON_FACET:
        raise ValueError(
            f"it has a hanging node or edge at {where}, on the side of another cell. {_REMEDY}"
        )


def _find_folds(vertices: Numbering, cells: Cells) -> Indices:
    """The cells that lie on the same side of a facet as another cell of that facet."""
    n = cells.labels.shape[1]
    order = np.argsort(cells.labels, axis=1)
    labels = np.take_along_axis(cells.labels, order, axis=1)
    corners = np.take_along_axis(cells.corners, order[:, :, None], axis=1)
    orientation = np.where(np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0, 1, -1)
    facets = np.concatenate([np.delete(labels, i, axis=1) for i in range(n)])
    sides = np.concatenate([orientation * (-1) ** i for i in range(n)])
    return np.flatnonzero(~are_single(vertices, facets, sides).reshape(n, -1).all(axis=0))


def _list_probes(cells: Cells, faces_out: Mask) -> tuple[Reals, Indices]:
    """The boundary's vertices and its facets' centres, each with the labels that span it."""
    n, (corners, labels, *_) = faces_out.shape[1], create_facets(cells, faces_out)
    vertices, first = np.unique(labels, return_index=True)
    points = np.concatenate([corners.reshape(-1, n - 1)[first], corners.mean(axis=1)])
    return points, np.concatenate([np.repeat(vertices[:, None], n - 1, axis=1), labels])


def _find_deepest(comm: MPI.Intracomm, cells: Cells, faces_out: Mask) -> tuple[float, str]:
    """How deep a point of the boundary lies in a cell that it is not a part of, and that point."""
    points, spans = _list_probes(cells, faces_out)
    centres, radii = cells.corners.mean(axis=1), (1 + _MARGIN) * cells.radius
    slabs = Slabs(comm, centres)
    chosen, route = slabs.route(points, 0.0)
    points, spans = route.send(points[chosen]), route.send(spans[chosen])
    chosen, route = slabs.route(centres, radii)
    corners, labels, radii, faces_out = (
        route.send(array[chosen]) for array in (cells.corners, cells.labels, radii, faces_out)
    )

    cell, probe = _find_points_in_balls(points, corners.mean(axis=1), radii)
    margins = _MARGIN * radii[:, None]
    low, high = corners.min(axis=1) - margins, corners.max(axis=1) + margins
    is_in_box = ((low[cell] <= points[probe]) & (points[probe] <= high[cell])).all(axis=1)
    cell, probe = cell[is_in_box], probe[is_in_box]  # most are not, and need no system solved
    is_own = (labels[cell, None, :] == spans[probe, :, None]).any(axis=2).all(axis=1)
    cell, x = cell[~is_own], points[probe[~is_own]]
    edges = (corners[cell, 1:] - corners[cell, :1]).swapaxes(1, 2)
    rest = np.linalg.solve(edges, (x - corners[cell, 0])[:, :, None])[:, :, 0]
    hats = np.column_stack([1 - rest.sum(axis=1), rest])
    depths = hats.min(axis=1)
    # Just outside an inner facet lies a thin neighbour, to which the point may well belong.
    counts = (depths >= 0) | faces_out[cell, hats.argmin(axis=1)]
    return find_greatest(comm, depths[counts], x[counts])


def _find_points_in_balls(points: Reals, centres: Reals, radii: Reals) -> tuple[Indices, Indices]:
    """The ball and the point of each such pair."""
    tree = KDTree(points)
    near = np.flatnonzero(tree.query(centres, distance_upper_bound=radii.max(initial=0))[0] < radii)
    found = tree.query_ball_point(centres[near], radii[near])
    counts = np.fromiter(map(len, found), np.int64)
    return near.repeat(counts), np.fromiter(chain.from_iterable(found), np.int64)
