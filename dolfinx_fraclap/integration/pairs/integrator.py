"""Pass each pair of a near block to the quickest integrator that can take it."""

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import offsets, ranges
from ...runtime.jit.records import create_record
from ..budget import Budget
from ..quadrature.rules import PairKind, Rules, create_rules
from ..radial.precision import ScaledTable
from ..radial.smoothness import Smoothness
from ..radial.tables import Tables
from ..simplices import Cells, Partners, cells_as_partners
from .cut.integrator import CutIntegrator, CutRegion
from .face_integrator import FaceIntegrator, Target
from .kernel_sums import list_points, sums_type
from .partner_lanes import OTHERS
from .records import PAIR, NearBlocks, NearField
from .regular import Sweep, integrate_regular

# By dimension: a level of the sweep has the cheapest rules that are accurate from here on.
_LEVEL_CLEARANCES = {1: (6.0,), 2: (6.0,), 3: (6.0, 2.8)}


def create_rules_for(tables: Tables, smoothness: Smoothness, dim: int, budget: Budget) -> Rules:
    """The rules that keep a budget, for a kernel of this smoothness."""
    errors = budget.eased(smoothness.ease).rule_errors(dim)
    most = smoothness.most_clearance(dim, tables.distances.widest_cell / 2)
    return create_rules(dim, errors, smoothness.hardness, most, tables.is_constant)


class PairIntegrator:
    """The integrators of pairs for one ``budget``, with their rules and their scratch space.

    A kernel with a horizon comes with what its ``cut`` pairs need.
    """

    def __init__(
        self,
        cells: Cells,
        facets: Partners,
        tables: Tables,
        cut: CutRegion | None,
        budget: Budget,
    ) -> None:
        self._cells, self._other_cells, self._facets = cells, cells_as_partners(cells), facets
        self._bonds, self._horizon = tables.integral.bonds, tables.integral.kernel.horizon
        d, number, hardness = len(cells.axes), tables.precision.number, tables.on_cells.hardness
        self.rules = create_rules_for(tables, tables.on_cells, d, budget)
        self._points = list_points(self.rules, number)
        self._sweep = self._create_sweep(PairKind.SEPARATE, (d, d), hardness)
        self._exterior_sweep = self._create_sweep(PairKind.EXTERIOR, (d, d - 1), hardness)
        self._others, self._sums = create_record(OTHERS), create_record(sums_type(number))
        self._faces = FaceIntegrator(cells, self.rules, self._points)
        self._cut = cut and CutIntegrator(cut, self.rules, self._points, budget)

    def add_blocks(self, table: ScaledTable, blocks: NearBlocks, field: NearField) -> None:
        """Add every pair of cells of the ``blocks`` to ``field``."""
        targets = self._list_targets(table, field)
        rest = self._add_regular_and_cut(self._other_cells, self._sweep, blocks, targets)
        self._faces.add_pairs(self._other_cells, rest, targets)

    def add_pairs(self, table: ScaledTable, pairs: NDArray[np.void], field: NearField) -> None:
        """Add listed pairs of cells to ``field``. That is slower, but keeps the pairs apart."""
        if self._cut:
            pairs = self._cut.add_pairs(self._other_cells, pairs.copy(), [field], has_seams=False)
        self._faces.add_pairs(self._other_cells, pairs, [Target(table, field)])

    def add_exterior(self, table: ScaledTable, blocks: NearBlocks, field: NearField) -> None:
        """Add every pair of a cell and a boundary facet of the ``blocks`` to ``field``."""
        sweep, targets = self._exterior_sweep, self._list_targets(table, field)
        if table.original.exponent:  # whose weights are changed below
            sweep = sweep._replace(reach=sweep.reach[:0])
        rest = self._add_regular_and_cut(self._facets, sweep, blocks, targets)
        if table.original.exponent:  # then κ = C (r^(−2s) − δ^(−2s)) / (2s r^d) is two powers
            rest["weight"] /= 2 * rest["order"]
            if self._cut:
                beyond = rest.copy()
                beyond["weight"] *= -(self._horizon ** (-2 * rest["order"]))
                beyond["order"] = 0
                rest = np.concatenate([rest, beyond])
        self._faces.add_pairs(self._facets, rest, targets)

    def _list_targets(self, table: ScaledTable, field: NearField) -> list[Target]:
        fields = zip(self._bonds, field.split(len(self._bonds)), strict=True)
        return [Target(table.with_bond(bond), own) for bond, own in fields]

    def _create_sweep(self, kind: PairKind, dims: tuple[int, int], hardness: float) -> Sweep:
        clearances = hardness * np.array(_LEVEL_CLEARANCES[dims[0]])
        is_accurate = self.rules["reach"][0, kind, dims] <= clearances[:, None, None]
        chosen = dims, np.unique(is_accurate.argmax(axis=2), axis=0)  # (level, side)
        start, count = self.rules["start"][chosen], self.rules["count"][chosen]
        points, other_points = (self._points[ranges(start[:, k], count[:, k])] for k in range(2))
        start = np.column_stack([offsets(side) for side in count.T])
        reach = np.stack([each[chosen] for each in self.rules["reach"][:, kind]], axis=-1)
        limits = float(self.rules["size_jump"]), float(self._horizon)
        return Sweep(points, other_points, start, reach, *limits)

    def _add_regular_and_cut(
        self, partners: Partners, sweep: Sweep, blocks: NearBlocks, targets: list[Target]
    ) -> NDArray[np.void]:
        """Add the pairs that the ``sweep`` serves or the horizon cuts. Returns those left to do."""
        rest, scratch = np.empty(blocks.count_pairs().sum(), PAIR), (self._others, self._sums)
        for table, field in targets:  # each leaves the same rest
            kernel = table.copy.kernel(), table.units
            count = integrate_regular(
                self._cells, partners, sweep, *kernel, blocks, *scratch, field, rest
            )
        if not self._cut:
            return rest[:count]
        fields = [target.field for target in targets]
        return self._cut.add_pairs(partners, rest[:count], fields, has_seams=True)
