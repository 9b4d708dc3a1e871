"""Pass each pair of a near block to the quickest integrator that can take it."""

import numpy as np
from numpy.typing import NDArray

from ...runtime.records import create_record
from ..integral import Integrand
from ..quadrature.rules import PairKind, Rules
from ..radial.table import Table
from ..simplices import Cells, Facets, format_point
from .any_pair import ANY_PAIR, integrate_pairs
from .nearly_singular import NEARLY_SINGULAR, integrate_nearly_singular
from .records import PAIR, Fault, NearField
from .regular import OTHERS, NearBlocks, integrate_regular

_REGULAR_CLEARANCE = 6.0  # regular pairs take the cheapest rule that is accurate from here on


class PairIntegrator:
    """The integrators of pairs, with their scratch space.

    See `create_rules` for ``hardness``.
    """

    def __init__(self, cells: Cells, facets: Facets, rules: Rules, hardness: float) -> None:
        self._cells, self._facets, self._rules = cells, facets, rules
        reach = rules["reach"][PairKind.SEPARATE, len(cells.axes)]
        self._regular_rule = int(np.argmax(reach <= _REGULAR_CLEARANCE * hardness))
        self._others = create_record(OTHERS)
        self._nearly_singular = create_record(NEARLY_SINGULAR)
        self._any_pair = create_record(ANY_PAIR)

    def add_blocks(
        self, integrand: Integrand, table: Table, blocks: NearBlocks, field: NearField
    ) -> None:
        """Add every pair of cells of the ``blocks`` to ``field``."""
        cells, rules, gamma = self._cells, self._rules, table.kernel()
        pair_count = np.sum(np.diff(blocks.first) * np.diff(blocks.second))
        rest = np.empty(pair_count + 1, PAIR)
        count = integrate_regular(
            cells, rules, self._regular_rule, gamma, blocks, self._others, field, rest
        )
        rest = rest[:count]
        done = integrate_nearly_singular(cells, rules, gamma, rest, self._nearly_singular, field)
        self.add_pairs(integrand, table, rest.compress(~done), field)

    def add_pairs(
        self, integrand: Integrand, table: Table, pairs: NDArray[np.void], field: NearField
    ) -> None:
        """Add any ``pairs`` to ``field``, and refuse a mesh on which that cannot be done."""
        cells = self._cells
        fault, cell = integrate_pairs(
            cells, self._facets, self._rules, integrand, table, pairs, self._any_pair, field
        )
        if fault == Fault.NONE:
            return
        where = format_point(cells.corners[cell].mean(axis=0))
        if fault == Fault.CONTACT:
            raise ValueError(
                f"The cell at {where} overlaps another, or touches it away from their vertices (a "
                "hanging node). Mesh the domain as a whole, so that cells meet vertex to vertex."
            )
        raise ValueError(
            f"The cell at {where} runs along a gap or a sliver that is too thin for its width "
            "to be integrated. Close the gap, or use smaller cells there."
        )
