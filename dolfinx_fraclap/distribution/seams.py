"""Compare the two cells at each facet, for the pairs that a horizon cuts."""

from mpi4py import MPI

import numpy as np

from ..integration.simplices import Beside, Region, facet_corners, hat_gradients, measure_thickness
from ..runtime.arrays import Reals, distinct_rows
from ..runtime.mpi.exchange import Exchange


def look_beside(comm: MPI.Comm, region: Region, has_jumps: bool) -> Reals:
    """A region's ``beside``, for functions that jump between cells or for those that do not."""
    cells, dim = region.cells, len(region.cells.axes)
    facets = np.sort(cells.labels[:, facet_corners(dim)], axis=2).reshape(-1, dim)
    thickness = measure_thickness(hat_gradients(cells.corners))
    own = np.column_stack([thickness, cells.radius, region.values]).repeat(dim + 1, axis=0)

    to_homes = Exchange(comm, facets[:, 0] % comm.size)
    first, kind = distinct_rows(to_homes.send(facets))
    own, last = to_homes.send(own), first.copy()
    np.maximum.at(last, kind, np.arange(len(kind)))
    one, other = own[first], own[last]
    beside = np.empty((len(first), len(Beside)))
    beside[:, Beside.THICKNESS] = np.minimum(one[:, 0], other[:, 0])
    beside[:, Beside.RADIUS] = np.maximum(one[:, 1], other[:, 1])
    is_alike = (one[:, 2:] == other[:, 2:]).all(axis=1) & (not has_jumps)
    beside[:, Beside.IS_SEAM] = is_alike & (np.bincount(kind) == 2)
    return to_homes.reply(beside[kind]).reshape(-1, dim + 1, len(Beside))
