"""The greatest distance between two points of a distributed mesh."""

import math

from mpi4py import MPI

import numpy as np

from ..runtime.arrays import Reals
from ..runtime.mpi.parallel import bounding_box

# By dimension. Every line is then within 5° of one, so a width falls short by at most 0.4%.
_DIRECTIONS = {1: 1, 2: 90, 3: 600}
_POINTS_AT_A_TIME = 4096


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
