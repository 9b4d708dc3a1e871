"""How many vertices lie within a horizon of each, estimated before any pair is listed."""

import math

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..runtime.arrays import Reals
from ..runtime.mpi.exchange import concatenate
from ..runtime.mpi.parallel import first_of_rank

# Two hat functions interact up to about this many cell radii beyond the horizon.
ROW_REACH = 3.2
_SAMPLES = 200  # in all, which gives the mean to within a tenth on a steeply graded mesh
_LEAST_SAMPLES = 8  # on a rank


def count_neighbours(
    comm: MPI.Intracomm, corners: Reals, vertices: int, horizon: float, radii: float
) -> float:
    """The mean number of vertices within horizon + ``radii`` × its radius of a cell of this rank.

    ``corners`` are those of this rank's cells, and the whole mesh has so many ``vertices``.
    """
    count = min(max(math.ceil(_SAMPLES / comm.size), _LEAST_SAMPLES), len(corners))
    chosen = np.random.default_rng(0).choice(len(corners), count, replace=False)
    centres = corners.mean(axis=1)
    radius = np.linalg.norm(corners[chosen] - centres[chosen, None], axis=2).max(axis=1)
    balls = concatenate(comm, np.column_stack([centres[chosen], horizon + radii * radius]))
    tree = KDTree(centres, leafsize=256, compact_nodes=False, balanced_tree=False)
    cells = tree.query_ball_point(balls[:, :-1], np.maximum(balls[:, -1], 0), return_length=True)
    cells, first = comm.allreduce(cells), first_of_rank(comm, count)
    own = cells[first : first + count] if count else cells  # a rank may have rows and no cell
    return float(own.mean()) * vertices / comm.allreduce(len(corners))
