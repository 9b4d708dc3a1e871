"""The user's points: checking them, and finding their cells."""

from contextlib import suppress
from typing import Any

import numpy as np
from dolfinx import geometry, mesh

from ..integration.simplices import format_point
from ..runtime import compat
from ..runtime.arrays import Array, Reals
from ..runtime.mpi.parallel import bounding_box, is_same_on_all, together
from .spaces import SIMPLICES

# By so much of a cell, a point may lie outside it and count as on its boundary. That is the
# round-off of a coordinate, in a mesh that is a million cells away from the origin.
_SLACK = 1e-9


def check_points(msh: mesh.Mesh, points: Any) -> Reals:
    """The points as (point, 3). Every rank must give the same."""
    dim, comm = msh.geometry.dim, msh.comm
    with together(comm):
        points = np.asarray(points, float)
        points = points.reshape(-1, 1) if dim == 1 and points.ndim < 2 else np.atleast_2d(points)
        if points.ndim != 2 or points.shape[1] not in (dim, 3) or not np.isfinite(points).all():
            raise ValueError(f"points must be rows of {dim} finite numbers, got {points!r}.")
    if not is_same_on_all(comm, points):
        raise ValueError("Every rank must give all the points, and the same ones.")
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def locate(msh: mesh.Mesh, points: Reals, name: str) -> tuple[Array, Array, Reals]:
    """Which points this rank takes, and for each of those a cell and its reference coordinates.

    A point outside the mesh is refused, under this ``name``.
    """
    dim, comm = msh.topology.dim, msh.comm
    padding = _SLACK * np.ptp(bounding_box(comm, msh.geometry.x), axis=0).max()
    tree = geometry.bb_tree(msh, dim, padding=padding)
    candidates = geometry.compute_collisions_points(tree, points)
    owned, count = msh.topology.index_map(dim).size_local, len(points)
    misses, cells, references = np.full(count, np.inf), np.zeros(count, int), np.zeros((count, dim))
    for k, point in enumerate(points):
        for cell in candidates.links(k)[candidates.links(k) < owned]:
            miss, reference = _pull_back(msh, cell, point)
            if miss < misses[k]:
                misses[k], cells[k], references[k] = miss, cell, reference
    least = comm.allreduce(misses, np.minimum)
    for point in points[least > _SLACK]:
        shown = point if point[msh.geometry.dim :].any() else point[: msh.geometry.dim]
        raise ValueError(f"{name} {format_point(shown)} lies outside the mesh.")
    takers = comm.allreduce(np.where(misses == least, comm.rank, comm.size), np.minimum)
    is_here = takers == comm.rank
    return is_here, cells[is_here], references[is_here]


def _pull_back(msh: mesh.Mesh, cell: int, point: Reals) -> tuple[float, Any]:
    """By how much of its size a cell misses a point, and the point's reference coordinates."""
    dim, coordinates = msh.geometry.dim, compat.coordinate_element(msh)
    nodes = msh.geometry.x[compat.geometry_dofmap(msh)[cell]]
    size, corner = np.ptp(nodes, axis=0).max(), nodes[0]
    nodes, point = (nodes - corner)[:, :dim] / size, (point - corner) / size
    with suppress(RuntimeError):  # Newton's method may fail far from a curved cell
        (reference,) = coordinates.pull_back(point[None, :dim].copy(), nodes.copy())
        image = coordinates.push_forward(reference[None], nodes.copy())[0]
        off_cell = np.linalg.norm(np.pad(image, (0, 3 - dim)) - point)  # of a surface or a curve
        is_simplex = msh.topology.cell_type.name in SIMPLICES
        farthest = reference.sum() if is_simplex else reference.max()
        return max(-reference.min(), farthest - 1, off_cell), reference
    return np.inf, None
