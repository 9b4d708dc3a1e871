"""Which pairs lie within the horizon, which beyond it, and which it cuts."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ....runtime.arrays import Reals
from ....runtime.jit import entry
from ...simplices import Cells
from ..clearance import separate


class Reach(IntEnum):
    """How many of the pairs of points of two simplices interact."""

    ALL = 0
    SOME = 1  # or perhaps none
    NONE = 2


@entry
def find_reach(
    cells: Cells, others: Reals, pairs: NDArray[np.void], horizon: float, reach: NDArray[np.int8]
) -> None:
    """Write each pair's ``reach``, given the corners of all the ``others``: cells, or facets."""
    d, count = len(cells.axes), others.shape[1]
    for p in range(len(pairs)):
        first, second = cells.corners[np.uintp(pairs[p].cell)], others[np.uintp(pairs[p].other)]
        farthest2 = 0.0
        for j in range(count):
            for i in range(d + 1):
                square = 0.0
                for k in range(d):
                    square += (first[i, k] - second[j, k]) ** 2
                farthest2 = max(farthest2, square)
        if farthest2 <= horizon * horizon:
            reach[p] = Reach.ALL.value
        elif separate(cells.axes, first, d + 1, second, count).gap < horizon:
            reach[p] = Reach.SOME.value
        else:
            reach[p] = Reach.NONE.value
