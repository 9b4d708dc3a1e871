"""Give each near block the integrator and the table that its medium needs."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..runtime.arrays import Indices, split_evenly
from .budget import Budget
from .demands import Demands
from .integral import Integral
from .media.on_cells import MediumOnCells
from .media.varying import CutOrders, Varying
from .pairs.cut.integrator import CutIntegrator, Split
from .pairs.integrator import PairIntegrator
from .pairs.near_blocks import NearBlocks
from .pairs.records import NearField
from .quadrature.rules import create_rules
from .radial.precision import ScaledTable
from .radial.table import Table
from .radial.tables import Tables, tabulate_order
from .simplices import Region, create_facets

PAIRS_PER_STEP = 2**17  # between two looks at Ctrl-C. Their lists then take a few megabytes.


class NearIntegrator:
    """Integrates the near blocks of a ``region``, given the leaf of each cell.

    Attributes:
        facets: Its boundary facets.
        medium: The integral's, on its cells.
        rules: Those for ordinary pairs.
    """

    def __init__(
        self,
        region: Region,
        leaves: Indices,
        tables: Tables,
        integral: Integral,
        budget: Budget,
        varying: Varying | None,
    ) -> None:
        self._region, self._leaves, self._dim = region, leaves, len(region.cells.axes)
        self._tables, self._integral, self._budget = tables, integral, budget
        self._varying = varying
        self.facets = create_facets(region.cells, region.faces_out)
        self.medium = MediumOnCells(integral.medium, region)
        self._demands = Demands(region.cells, leaves, self.medium, integral, budget)
        self._integrators: dict[Budget, PairIntegrator] = {}
        self.rules = self._integrator(budget).rules
        # Cut pairs need their orders, which a table has none of.
        few = varying.few_orders() if varying and not integral.has_horizon else np.empty(0)
        scale = tables.precision.scale
        self._table = scale(tables.cells)
        self._by_order = {
            s: scale(tabulate_order(integral, self._dim, s, tables.distances, budget.table))
            for s in few
        }

    def _integrator(self, budget: Budget) -> PairIntegrator:
        if budget not in self._integrators:
            self._integrators[budget] = self._create(budget)
        return self._integrators[budget]

    def _create(self, budget: Budget) -> PairIntegrator:
        tables, horizon, cut = self._tables, self._integral.kernel.horizon, None
        hardness, radius = tables.smoothness.hardness, tables.distances.widest_cell / 2
        most = tables.smoothness.most_clearance(self._dim, radius)
        rules = create_rules(self._dim, budget.rule_errors(), hardness, most, tables.is_constant)
        if self._integral.has_horizon:
            smoothness = tables.smoothness._replace(length=most * radius)
            cut = CutIntegrator(
                self._region, self._leaves, rules, horizon, self._split, budget, smoothness
            )
        cells, integrand = self._region.cells, self._integral.integrand
        return PairIntegrator(
            cells, self.facets, integrand, rules, tables.precision.number, hardness, cut
        )

    @cached_property
    def _split(self) -> Split:
        if tails := self._tables.tails:
            return lambda pairs: [(tails, pairs)]
        assert self._varying
        distances = self._tables.distances
        return CutOrders(self._varying, self._integral, self._budget, distances, self._dim).split

    def add_blocks(self, blocks: NearBlocks, field: NearField) -> None:
        """Add every pair of cells of the ``blocks`` to ``field``."""
        for budget, alike in self._demands.of_cells(blocks):
            for table, some in self._by_table(alike):
                self._integrator(budget).add_blocks(table, some, field)

    def _by_table(self, blocks: NearBlocks) -> Iterable[tuple[ScaledTable, NearBlocks]]:
        """Blocks in which all pairs have one of a few orders can take that order's table."""
        is_left = np.ones(len(blocks.start), np.bool_)
        if self._by_order:
            least, most = (blocks.reduce(each, blocks.orders) for each in (np.minimum, np.maximum))
        for s, table in self._by_order.items():
            if (is_uniform := (least == s) & (most == s)).any():
                some = blocks.where(is_uniform)
                yield table, some._replace(orders=np.zeros_like(some.orders))
                is_left &= ~is_uniform
        if is_left.any():
            yield self._table, blocks.where(is_left)

    def add_exterior(self, table: Table, cells: Indices, facets: Indices, field: NearField) -> None:
        """Add ranges of ``cells`` against ranges of boundary ``facets`` to ``field``."""
        scaled = self._tables.precision.scale(table)
        for step in split_evenly((np.diff(cells) * np.diff(facets)).ravel(), PAIRS_PER_STEP):
            none = np.zeros(len(cells[step]), np.int64)  # since they have no cross term
            medium = self.medium.of_exterior(cells[step], facets[step])
            blocks = NearBlocks(cells[step], facets[step], none, none, *medium)
            for budget, alike in self._demands.of_exterior(blocks, self.facets):
                self._integrator(budget).add_exterior(scaled, alike, field)
