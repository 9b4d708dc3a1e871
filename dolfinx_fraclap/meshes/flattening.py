"""What a file's coordinates hold beyond a flat mesh of straight cells."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..distribution.spread_mesh import find_greatest, spread_mesh
from ..distribution.surface import find_surface
from ..runtime.arrays import Indices, Reals
from ..runtime.mpi.exchange import concatenate
from ..runtime.mpi.parallel import bounding_box
from .embedding import Embedding

PHYSICAL = (
    "Mesh the domain in its own dimension. If gmsh saved the file, add the domain to a physical "
    "group, since it saves only their elements if there are any."
)
_DIGITS = 1e-6  # single precision, or text with seven digits, relative to the coordinates


def flatten(comm: MPI.Intracomm, points: Reals, dim: int) -> tuple[Reals, Embedding]:
    """Coordinates in the mesh's line or plane, and the way back to the file's.

    Constant coordinates are dropped. A tilted mesh is turned about its centre, by the least angle
    that lays it along the file's axes.
    """
    if points.shape[1] < dim:
        raise ValueError(f"it has {dim}D cells and only {points.shape[1]} coordinates.")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    low, high = bounding_box(comm, points)
    extents, farthest = high - low, abs(np.append(low, high)).max()
    axes = np.sort(np.argsort(-extents, kind="stable")[:dim])
    if np.delete(extents, axes).max(initial=0) <= 1e-9 * extents[axes].min() + 1e-15 * farthest:
        low[axes] = 0
        return points[:, axes], Embedding(low, np.eye(3)[axes])
    centre = comm.allreduce(points.sum(axis=0)) / comm.allreduce(len(points))
    centred = points - centre
    # The triangular factors of all ranks have the singular vectors of all points.
    factors = concatenate(comm, np.linalg.qr(centred, "r") if len(points) else centred)
    within = comm.bcast(np.linalg.svd(factors, full_matrices=False)[2][:dim])
    heights = np.linalg.norm(centred - centred @ within.T @ within, axis=1)
    height, where = find_greatest(comm, heights, points)
    if height > min(_DIGITS * farthest, 1e-4 * extents.max()):
        if dim == 1:
            raise ValueError(
                f"it has no triangles, and its lines are not on one straight line. {PHYSICAL}"
            )
        raise ValueError(
            f"it is a curved surface: the node {where} lies {height:.2g} off the nearest plane. "
            f"Only flat meshes are supported. {PHYSICAL}"
        )
    axes = np.sort(np.argsort(-np.linalg.norm(within, axis=0), kind="stable")[:dim])
    left, _, right = np.linalg.svd(within[:, axes].T)
    basis = comm.bcast(left @ right @ within)  # the orthonormal one that is closest to those axes
    return centre[axes] + centred @ basis.T, Embedding(centre - centre[axes] @ basis, basis)


def warn_if_curved(
    comm: MPI.Intracomm, points: Reals, nodes: Indices, dim: int, warn: Callable[[str], None]
) -> None:
    """Warn if one of the ``nodes`` of a cell, after its corners, bends a facet on the boundary."""
    mesh = spread_mesh(comm, points, nodes)
    cell, order, _ = find_surface(mesh._replace(cells=mesh.cells[:, : dim + 1]))
    corners, others = mesh.points[mesh.cells[cell[:, None], order]], mesh.cells[cell, dim + 1 :]
    # Of the opposite corner's hat function.
    gradient = np.linalg.pinv(corners[:, 1:] - corners[:, :1])[:, :, -1]
    hat = np.einsum("fnk,fk->fn", mesh.points[others] - corners[:, :1], gradient)
    # A node of the facet has the value 0 if it is straight, and any other at least 1/order.
    bends = np.where((hat < 0.19) & (abs(hat) > 1e-5), abs(hat), 0).max(axis=1, initial=0)
    bends[bends > 0] /= np.linalg.norm(gradient[bends > 0], axis=1)
    bend, where = find_greatest(comm, bends, corners[:, 0])
    if bend > 0:
        warn(
            "its cells are of second or higher order. Only their corners are used, which moves the "
            f"curved boundary by up to {bend:.2g}, near {where}."
        )
