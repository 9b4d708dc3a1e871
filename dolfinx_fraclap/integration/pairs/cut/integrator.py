"""Find the pairs that the horizon cuts, and integrate them."""

import numpy as np
from numpy.typing import NDArray

from ....runtime.arrays import Indices, Reals
from ....runtime.jit import entry, inline
from ....runtime.jit.records import Axes, Record, create_record
from ...budget import Budget
from ...media.varying import CutOrders, Varying
from ...quadrature.rules import Rules
from ...radial.tables import Tables
from ...radial.tails import ROUND_OFF
from ...simplices import Cells, Partners, Region
from ..clearance import farthest_squared, gap_between
from ..records import NearField, are_facets, check_fault
from .cell_pairs import CUT_PAIR, integrate_cut_pairs
from .listing import PAIRS_AT_A_TIME, Setup, create_lists, list_facet_pairs
from .plain import PLAIN, integrate_plain
from .plain_choice import PLAIN_CHOICE, choose_plain_rules
from .records import Limits
from .sides import create_outlines

# In 1D fibres are exact. In 3D they are quicker than facets from this amplification on, because
# the error at the kinks is amplified too.
_FIBRES_FROM = {1: 0.0, 2: np.inf, 3: 3000.0}


class CutRegion:
    """What the cut pairs of a ``region`` need whatever their budget, given each cell's leaf."""

    def __init__(
        self, region: Region, leaves: Indices, tables: Tables, varying: Varying | None
    ) -> None:
        self.cells, self.tables, dim = region.cells, tables, len(region.cells.axes)
        self.boundary, self.outlines = (
            np.flatnonzero(region.faces_out),
            create_outlines(region, leaves),
        )
        self.orders = CutOrders(varying, tables, dim) if varying and not tables.tails else None


class CutIntegrator:
    """Integrates cut pairs within a ``budget``, in one thread. The rules come with their points."""

    def __init__(
        self, region: CutRegion, rules: Rules, points: NDArray[np.floating], budget: Budget
    ) -> None:
        self._region, self._rules, self._points = region, rules, points
        self._cells, self._integral = region.cells, region.tables.integral
        self._limits = _create_limits(region.tables, len(self._cells.axes), budget)
        self._lists = create_lists(self._cells.axes, len(self._integral.bonds))
        self._choice, self._plain = create_record(PLAIN_CHOICE), create_record(PLAIN)
        self._scratch = create_record(CUT_PAIR)

    def add_pairs(
        self, partners: Partners, pairs: NDArray[np.void], fields: list[NearField], has_seams: bool
    ) -> NDArray[np.void]:
        """Add those ``pairs`` that the horizon cuts to each bond's field. Returns those within it.

        If it ``has_seams``, terms that cancel between pairs are left out, so only their sum is
        right. ``pairs`` is overwritten.
        """
        region, integral, horizon = self._region, self._integral, self._integral.kernel.horizon
        within, is_exterior = np.empty_like(pairs), are_facets.py_func(partners)
        corners = tuple(range(partners.corners.shape[1]))
        counts = _sort_by_reach(self._cells, partners.corners, corners, horizon, pairs, within)
        cut = pairs[: counts[0]]
        if is_exterior:
            cut["other"] = region.boundary[cut["other"]]
        kind = is_exterior, integral.is_product, integral.has_means
        for tails, some in (
            region.orders.split(cut) if region.orders else [(region.tables.tails, cut)]
        ):
            assert tails
            setup = Setup(self._cells, region.outlines, self._rules, tails, self._limits, *kind)
            for start in range(0, len(some), PAIRS_AT_A_TIME):
                self._add(setup, some[start : start + PAIRS_AT_A_TIME], fields, has_seams)
        return within[: counts[1]]

    def _add(
        self, setup: Setup, pairs: NDArray[np.void], fields: list[NearField], has_seams: bool
    ) -> None:
        lists, bonds = self._lists, self._integral.bonds
        count, fault, cell = list_facet_pairs(setup, pairs, has_seams, lists)
        check_fault(self._cells, fault, cell)
        if len(self._cells.axes) > 1:  # on a line, facets need no rule
            faces = lists.faces[: choose_plain_rules(setup, count, self._choice, lists)]
            integrate_plain(setup, np.array(bonds), self._points, faces, self._plain, lists)
        for k, field in enumerate(fields):
            tails = setup.tails._replace(table=setup.tails.table._replace(bond=bonds[k]))
            own = setup._replace(tails=tails)
            fault, cell = integrate_cut_pairs(own, pairs, k, lists, self._scratch, field)
            check_fault(self._cells, fault, cell)


def _create_limits(tables: Tables, dim: int, budget: Budget) -> Limits:
    smoothness, radius = tables.smoothness, tables.distances.widest_cell / 2
    length = smoothness.most_clearance(dim, radius) * radius / tables.integral.kernel.horizon
    most = budget.cancellation / ROUND_OFF
    # A fibre would end in a root at the horizon, which a facet has integrated exactly.
    fibres_from = most if smoothness.has_root and dim == 1 else min(_FIBRES_FROM[dim], most)
    errors = budget.cut, budget.kinks, budget.plain
    return Limits(*errors, smoothness.hardness, length, fibres_from, most)


@entry
def _sort_by_reach(
    cells: Cells,
    others: Reals,
    corners: Axes,
    horizon: float,
    pairs: NDArray[np.void],
    within: NDArray[np.void],
) -> tuple[int, int]:
    """Keep the ``pairs`` that the horizon may cut, and move those ``within`` it. Counts both.

    The ``others`` are the corners of all cells, or of all facets. Those ``corners`` are numbered in
    a tuple, so that the compiler knows their count.
    """
    axes, kept, moved = cells.axes, 0, 0
    for p in range(len(pairs)):
        is_within, is_cut = _find_reach(
            axes, len(corners), cells.corners, others, horizon, pairs[p]
        )
        within[np.uintp(moved)] = pairs[np.uintp(kept)] = pairs[p]  # a branch is hard to predict
        kept, moved = kept + is_cut, moved + is_within
    return kept, moved


@inline
def _find_reach(
    axes: Axes, count: int, corners: Reals, others: Reals, horizon: float, pair: Record
) -> tuple[bool, bool]:
    """Whether a pair lies within the horizon, and whether that may cut it."""
    n = len(axes) + 1
    first, second = corners[np.uintp(pair.cell)], others[np.uintp(pair.other)]
    farthest2 = farthest_squared(axes, first, n, second, count)
    gap = gap_between(axes, first, n, second, count)
    return farthest2 <= horizon * horizon, (farthest2 > horizon * horizon) & (gap < horizon)
