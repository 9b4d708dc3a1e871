"""The integrator of cut pairs, with its scratch space."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from ....runtime.arrays import Indices, Reals
from ....runtime.jit.records import create_record
from ...budget import Budget
from ...integral import Integrand
from ...quadrature.rules import Rules
from ...radial.smoothness import Smoothness
from ...radial.tails import ROUND_OFF, Tails
from ...simplices import Region
from ..records import NearField, check_fault
from .cell_pairs import CUT_PAIR, integrate_cut_pairs
from .reach import Reach, find_reach
from .records import Limits
from .side_pairs import create_memo
from .sides import create_outlines

# In 1D fibres are exact. In 3D they are quicker than facets from this amplification on, because
# the error at the kinks is amplified too.
_FIBRES_FROM = {1: 0.0, 2: np.inf, 3: 3000.0}


# From some pairs to the tails that they need, each with the pairs that need it.
Split = Callable[[NDArray[np.void]], Iterable[tuple[Tails, NDArray[np.void]]]]


class CutIntegrator:
    """Integrates the pairs of a ``region`` that a horizon cuts, given each cell's leaf."""

    def __init__(
        self,
        region: Region,
        leaves: Indices,
        rules: Rules,
        horizon: float,
        split: Split,
        budget: Budget,
        smoothness: Smoothness,
    ) -> None:
        self._cells, self._rules, self._split = region.cells, rules, split
        self.horizon = horizon
        self._boundary = np.flatnonzero(region.faces_out)
        self._outlines = create_outlines(region.cells, leaves)
        dim, most = len(region.cells.axes), budget.cancellation / ROUND_OFF
        hardness, length = smoothness.hardness, smoothness.length / horizon
        # A fibre would end in a root at the horizon, which a facet has integrated exactly.
        fibres_from = most if smoothness.has_root and dim == 1 else min(_FIBRES_FROM[dim], most)
        self._limits = Limits(budget.cut, budget.kinks, hardness, length, fibres_from, most)
        self._memo, self._scratch = create_memo(dim), create_record(CUT_PAIR)

    def add_pairs(
        self, integrand: Integrand, pairs: NDArray[np.void], others: Reals, field: NearField
    ) -> NDArray[np.void]:
        """Add those ``pairs`` that the horizon cuts to ``field``. See `find_reach` for ``others``.

        Returns the pairs that lie within the horizon.
        """
        reach = np.empty(len(pairs), np.int8)
        find_reach(self._cells, others, pairs, self.horizon, reach)
        cut = pairs.compress(reach == Reach.SOME.value)
        if integrand == Integrand.EXTERIOR:
            cut["other"] = self._boundary[cut["other"]]
        for tails, some in self._split(cut):
            self._memo.facets[:] = -1
            fault, cell = integrate_cut_pairs(
                self._cells,
                self._outlines,
                self._rules,
                tails,
                self._limits,
                integrand,
                some,
                self._memo,
                self._scratch,
                field,
            )
            check_fault(self._cells, fault, cell)
        return pairs.compress(reach == Reach.ALL.value)
