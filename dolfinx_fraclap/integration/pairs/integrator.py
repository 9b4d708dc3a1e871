"""Pass each pair of a near block to the quickest integrator that can take it."""

import math

import numpy as np
from numpy.typing import NDArray

from ...runtime.records import create_record
from ..integral import Integrand
from ..quadrature.rules import PairKind, Rules
from ..radial.table import Table
from ..simplices import Cells, Facets, format_point
from .any_pair import ANY_PAIR, integrate_pairs
from .cut.integrator import CutIntegrator
from .nearly_singular import NEARLY_SINGULAR, integrate_nearly_singular
from .records import PAIR, Fault, NearField
from .regular import OTHERS, NearBlocks, integrate_regular

_FAULTS = {
    Fault.CONTACT: (
        "overlaps another, or touches it away from their vertices (a hanging node). Mesh the "
        "domain as a whole, so that cells meet vertex to vertex."
    ),
    Fault.TOO_CLOSE: (
        "runs along a gap or a sliver that is too thin for its width to be integrated. Close the "
        "gap, or use smaller cells there."
    ),
    Fault.TOO_THIN: (
        "or one near it is so thin that round-off would spoil tol, where the horizon cuts the "
        "two. Use a larger tol, less stretched cells, or cells shorter than half the horizon."
    ),
}
_REGULAR_CLEARANCE = 6.0  # regular pairs take the cheapest rule that is accurate from here on


class PairIntegrator:
    """The integrators of pairs, with their scratch space.

    See `create_rules` for ``hardness``. A kernel with a horizon has an integrator for ``cut``
    pairs.
    """

    def __init__(
        self, cells: Cells, facets: Facets, rules: Rules, hardness: float, cut: CutIntegrator | None
    ) -> None:
        self._cells, self._facets, self.rules, self._cut = cells, facets, rules, cut
        reach = rules["reach"][PairKind.SEPARATE, len(cells.axes)]
        self._regular_rule = int(np.argmax(reach <= _REGULAR_CLEARANCE * hardness))
        self._others = create_record(OTHERS)
        self._nearly_singular = create_record(NEARLY_SINGULAR)
        self._any_pair = create_record(ANY_PAIR)

    def add_blocks(
        self, integrand: Integrand, table: Table, blocks: NearBlocks, field: NearField
    ) -> None:
        """Add every pair of cells of the ``blocks`` to ``field``."""
        cells, rules, gamma = self._cells, self.rules, table.kernel()
        rest = np.empty(blocks.count_pairs().sum() + 1, PAIR)
        horizon = self._cut.horizon if self._cut else math.inf
        count = integrate_regular(
            cells, rules, self._regular_rule, gamma, horizon, blocks, self._others, field, rest
        )
        rest = self._add_cut(integrand, rest[:count], cells.corners, field)
        done = integrate_nearly_singular(cells, rules, gamma, rest, self._nearly_singular, field)
        self._add_any(integrand, table, rest.compress(~done), field)

    def add_exterior(self, table: Table, pairs: NDArray[np.void], field: NearField) -> None:
        """Add ``pairs`` of a cell and a boundary facet to ``field``."""
        rest = self._add_cut(Integrand.EXTERIOR, pairs, self._facets.corners, field)
        if table.exponent:  # then κ = C (r^(−2s) − δ^(−2s)) / (2s r^d) is two powers
            rest["weight"] /= 2 * rest["order"]
            if self._cut:
                beyond = rest.copy()
                beyond["weight"] *= -(self._cut.horizon ** (-2 * rest["order"]))
                beyond["order"] = 0
                rest = np.concatenate([rest, beyond])
        self._add_any(Integrand.EXTERIOR, table, rest, field)

    def _add_cut(
        self,
        integrand: Integrand,
        pairs: NDArray[np.void],
        others: NDArray[np.float64],
        field: NearField,
    ) -> NDArray[np.void]:
        """Add the pairs that the horizon cuts, and return those that lie within it."""
        if not self._cut:
            return pairs
        within, fault, cell = self._cut.add_pairs(integrand, pairs, others, field)
        self._refuse(fault, cell)
        return within

    def _add_any(
        self, integrand: Integrand, table: Table, pairs: NDArray[np.void], field: NearField
    ) -> None:
        fault, cell = integrate_pairs(
            self._cells, self._facets, self.rules, integrand, table, pairs, self._any_pair, field
        )
        self._refuse(fault, cell)

    def _refuse(self, fault: Fault, cell: int) -> None:
        if fault != Fault.NONE:
            where = format_point(self._cells.corners[cell].mean(axis=0))
            raise ValueError(f"The cell at {where} {_FAULTS[fault]}")
