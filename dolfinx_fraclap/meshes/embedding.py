"""Where a flat mesh lies among the three coordinates of its file."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..distribution.spread_mesh import find_greatest
from ..runtime.arrays import Reals
from ..runtime.mpi.exchange import concatenate
from ..runtime.mpi.parallel import bounding_box

COORDINATES = ("x", "y", "z")
PHYSICAL = (
    "Mesh the domain in its own dimension. If gmsh saved the file, add the domain to a physical "
    "group, since it saves only their elements if there are any."
)
_DIGITS = 1e-6  # single precision, or text with seven digits, relative to the coordinates


class Embedding(NamedTuple):
    """The map x ↦ origin + x · axes, from a mesh's coordinates to its file's. It keeps lengths."""

    origin: Reals  # (3,)
    axes: Reals  # (d, 3), orthonormal

    def place(self, points: Reals) -> Reals:
        """The file's coordinates, (point, 3), of points that have at least the mesh's d."""
        return self.origin + points[:, : len(self.axes)] @ self.axes

    def is_identity(self) -> bool:
        """Whether the mesh has the first of the file's coordinates, and the others are zero."""
        return not self.origin.any() and np.array_equal(self.axes, np.eye(*self.axes.shape))

    def varying(self) -> list[str]:
        """The names of the file's coordinates that are not constant on the mesh."""
        return [name for name, column in zip(COORDINATES, self.axes.T, strict=True) if column.any()]

    def axis_names(self) -> list[str]:
        """Name the mesh's axes after the file's, with a prime on one that is tilted."""
        return [
            COORDINATES[abs(axis).argmax()] + ("′" if np.count_nonzero(axis) > 1 else "")
            for axis in self.axes
        ]


def identity(dim: int) -> Embedding:
    """The embedding of a mesh that has the first ``dim`` coordinates as they are."""
    return Embedding(np.zeros(3), np.eye(dim, 3))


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
