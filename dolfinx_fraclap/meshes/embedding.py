"""Where a flat mesh lies among the three coordinates of its file."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Reals

COORDINATES = ("x", "y", "z")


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
