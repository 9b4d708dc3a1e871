"""Pass each pair of a near block to the quickest integrator that can take it."""

import math

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Reals, offsets, ranges
from ...runtime.jit.records import create_record
from ..integral import Integrand
from ..quadrature.rules import PairKind, Rules
from ..radial.precision import ScaledTable
from ..simplices import Cells, Facets
from .cut.integrator import CutIntegrator
from .face_integrator import FaceIntegrator
from .kernel_sums import list_points, sums_type
from .near_blocks import NearBlocks
from .partner_lanes import OTHERS
from .records import PAIR, NearField, Partners, cells_as_partners, facets_as_partners
from .regular import Sweep, integrate_regular

# By dimension: a level of the sweep has the cheapest rules that are accurate from here on.
_LEVEL_CLEARANCES = {1: (6.0,), 2: (6.0,), 3: (6.0, 2.8)}


class PairIntegrator:
    """The integrators of pairs, with their scratch space.

    See `create_rules` for ``hardness``. The sums over a pair have the type ``number``. A kernel
    with a horizon has an integrator for ``cut`` pairs.
    """

    def __init__(
        self,
        cells: Cells,
        facets: Facets,
        integrand: Integrand,
        rules: Rules,
        number: type[np.floating],
        hardness: float,
        cut: CutIntegrator | None,
    ) -> None:
        self._cells, self._integrand, self.rules, self._cut = cells, integrand, rules, cut
        self._other_cells, self._facets = cells_as_partners(cells), facets_as_partners(facets)
        self._points, d = list_points(rules, number), len(cells.axes)
        self._sweep = self._create_sweep(PairKind.SEPARATE, (d, d), hardness)
        self._exterior_sweep = self._create_sweep(PairKind.EXTERIOR, (d, d - 1), hardness)
        self._others, self._sums = create_record(OTHERS), create_record(sums_type(number))
        self._faces = FaceIntegrator(cells, integrand, rules, self._points)

    def add_blocks(self, table: ScaledTable, blocks: NearBlocks, field: NearField) -> None:
        """Add every pair of cells of the ``blocks`` to ``field``."""
        rest = self._add_regular(self._other_cells, self._sweep, table, blocks, field)
        rest = self._add_cut(self._integrand, rest, self._cells.corners, field)
        self._faces.add_pairs(self._other_cells, table, rest, field)

    def add_exterior(self, table: ScaledTable, blocks: NearBlocks, field: NearField) -> None:
        """Add every pair of a cell and a boundary facet of the ``blocks`` to ``field``."""
        sweep = self._exterior_sweep
        if table.original.exponent:  # whose weights are changed below
            sweep = sweep._replace(reach=sweep.reach[:0])
        rest = self._add_regular(self._facets, sweep, table, blocks, field)
        rest = self._add_cut(Integrand.EXTERIOR, rest, self._facets.corners, field)
        if table.original.exponent:  # then κ = C (r^(−2s) − δ^(−2s)) / (2s r^d) is two powers
            rest["weight"] /= 2 * rest["order"]
            if self._cut:
                beyond = rest.copy()
                beyond["weight"] *= -(self._cut.horizon ** (-2 * rest["order"]))
                beyond["order"] = 0
                rest = np.concatenate([rest, beyond])
        self._faces.add_pairs(self._facets, table, rest, field)

    def _create_sweep(self, kind: PairKind, dims: tuple[int, int], hardness: float) -> Sweep:
        clearances = hardness * np.array(_LEVEL_CLEARANCES[dims[0]])
        is_accurate = self.rules["reach"][kind, dims] <= clearances[:, None, None]
        chosen = dims, np.unique(is_accurate.argmax(axis=2), axis=0)  # (level, side)
        start, count = self.rules["start"][chosen], self.rules["count"][chosen]
        points, other_points = (self._points[ranges(start[:, k], count[:, k])] for k in range(2))
        start = np.column_stack([offsets(side) for side in count.T])
        horizon = float(self._cut.horizon) if self._cut else math.inf
        return Sweep(points, other_points, start, self.rules["reach"][kind][chosen], horizon)

    def _add_regular(
        self,
        partners: Partners,
        sweep: Sweep,
        table: ScaledTable,
        blocks: NearBlocks,
        field: NearField,
    ) -> NDArray[np.void]:
        """Add the pairs that the ``sweep`` serves, and return the others."""
        curve, units = table.copy.kernel(), table.units
        rest, scratch = np.empty(blocks.count_pairs().sum(), PAIR), (self._others, self._sums)
        count = integrate_regular(
            self._cells, partners, sweep, curve, units, blocks, *scratch, field, rest
        )
        return rest[:count]

    def _add_cut(
        self, integrand: Integrand, pairs: NDArray[np.void], others: Reals, field: NearField
    ) -> NDArray[np.void]:
        """Add the pairs that the horizon cuts, and return those that lie within it."""
        if not self._cut:
            return pairs
        return self._cut.add_pairs(integrand, pairs, others, field)
