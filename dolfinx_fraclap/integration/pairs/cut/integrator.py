"""Find the pairs that the horizon cuts, and integrate them."""

import copy
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ....runtime.arrays import Indices, Reals
from ....runtime.jit import entry
from ....runtime.jit.records import Record, create_record
from ...budget import Budget
from ...integral import Integrand
from ...media.varying import CutOrders, Varying
from ...quadrature.rules import Rules
from ...radial.tables import Tables
from ...radial.tails import ROUND_OFF
from ...simplices import Cells, Partners, Region
from ..clearance import gap_between
from ..records import NearField, are_facets, check_fault
from .cell_pairs import CUT_PAIR, integrate_cut_pairs
from .records import Limits
from .side_pairs import RecentPairs, Setup, create_memo
from .sides import create_outlines

# In 1D fibres are exact. In 3D they are quicker than facets from this amplification on, because
# the error at the kinks is amplified too.
_FIBRES_FROM = {1: 0.0, 2: np.inf, 3: 3000.0}


class _Reach(IntEnum):
    """How many of the pairs of points of two simplices interact."""

    ALL = 0
    SOME = 1  # or perhaps none
    NONE = 2


class CutIntegrator:
    """Integrates the pairs of a ``region`` that a horizon cuts, given each cell's leaf."""

    _memo: RecentPairs
    _scratch: Record

    def __init__(
        self, region: Region, leaves: Indices, tables: Tables, varying: Varying | None
    ) -> None:
        self._cells, self._tables, dim = region.cells, tables, len(region.cells.axes)
        self._horizon = tables.integral.kernel.horizon
        self._boundary = np.flatnonzero(region.faces_out)
        self._outlines = create_outlines(region.cells, leaves)
        self._orders = CutOrders(varying, tables, dim) if varying and not tables.tails else None

    def with_own_scratch(self) -> "CutIntegrator":
        """A copy that can integrate, in one thread."""
        other = copy.copy(self)
        other._memo, other._scratch = create_memo(len(self._cells.axes)), create_record(CUT_PAIR)
        return other

    def _limits(self, budget: Budget) -> Limits:
        smoothness, radius = self._tables.smoothness, self._tables.distances.widest_cell / 2
        dim, most = len(self._cells.axes), budget.cancellation / ROUND_OFF
        length = smoothness.most_clearance(dim, radius) * radius / self._horizon
        # A fibre would end in a root at the horizon, which a facet has integrated exactly.
        fibres_from = most if smoothness.has_root and dim == 1 else min(_FIBRES_FROM[dim], most)
        return Limits(budget.cut, budget.kinks, smoothness.hardness, length, fibres_from, most)

    def add_pairs(
        self,
        rules: Rules,
        budget: Budget,
        partners: Partners,
        pairs: NDArray[np.void],
        field: NearField,
    ) -> NDArray[np.void]:
        """Add those ``pairs`` that the horizon cuts to ``field``, and return those within it."""
        reach, integrand = np.empty(len(pairs), np.int8), self._tables.integral.integrand
        _find_reach(self._cells, partners.corners, pairs, self._horizon, reach)
        cut, limits = pairs.compress(reach == _Reach.SOME.value), self._limits(budget)
        has_means = self._tables.integral.has_means
        if are_facets.py_func(partners):
            cut["other"], integrand = self._boundary[cut["other"]], Integrand.EXTERIOR
        for tails, some in self._orders.split(cut) if self._orders else [(self._tables.tails, cut)]:
            assert tails
            self._memo.facets[:] = -1
            setup = Setup(self._cells, self._outlines, rules, tails, limits, integrand, has_means)
            fault, cell = integrate_cut_pairs(setup, some, self._memo, self._scratch, field)
            check_fault(self._cells, fault, cell)
        return pairs.compress(reach == _Reach.ALL.value)


@entry
def _find_reach(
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
            reach[p] = _Reach.ALL.value
        elif gap_between(cells.axes, first, d + 1, second, count) < horizon:
            reach[p] = _Reach.SOME.value
        else:
            reach[p] = _Reach.NONE.value
