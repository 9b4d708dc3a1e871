"""Give each near block the integrator and the table that its medium needs."""

from collections.abc import Iterable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Indices, split_evenly
from .budget import Budget
from .demands import Demands
from .media.on_cells import MediumOnCells
from .media.varying import Varying
from .pairs.cut.integrator import CutIntegrator
from .pairs.integrator import PairIntegrator
from .pairs.records import NearBlocks, NearField, create_own_field
from .radial.precision import ScaledTable
from .radial.table import Table
from .radial.tables import Tables, tabulate_order
from .simplices import Region, create_facets

PAIRS_PER_STEP = 2**17  # between two looks at Ctrl-C. Their lists then take a few megabytes.


class NearIntegrator:
    """Integrates the near blocks of a ``region``, given the leaf of each cell.

    Attributes:
        facets: The region's boundary facets.
        medium: The integral's medium, on its cells.
    """

    def __init__(
        self,
        region: Region,
        leaves: Indices,
        tables: Tables,
        budget: Budget,
        varying: Varying | None,
    ) -> None:
        cells, integral, dim = region.cells, tables.integral, len(region.cells.axes)
        self._cells, self._budget, self._scale = cells, budget, tables.precision.scale
        self.facets = create_facets(cells, region.faces_out)
        self._facet_radii = cells.radius[self.facets.cell]
        self.medium = MediumOnCells(integral.medium, region)
        self._demands = Demands(cells, leaves, self.medium, integral)
        cut = CutIntegrator(region, leaves, tables, varying) if integral.has_horizon else None
        self._integrator = cache(partial(PairIntegrator, cells, self.facets, tables, cut))
        # Cut pairs need their orders, which a table has none of.
        few = varying.few_orders() if varying and not integral.has_horizon else np.empty(0)
        self._table = self._scale(tables.cells)
        self._by_order = {s: self._scale(tabulate_order(tables, dim, s, budget.table)) for s in few}

    def add_blocks(self, blocks: NearBlocks, field: NearField) -> None:
        """Add every pair of cells of the ``blocks`` to ``field``."""
        for budget, alike in self._demands.group(self._budget, blocks):
            for table, some in self._by_table(alike):
                self._integrator(budget).add_blocks(table, some, field)

    def integrate_each(self, blocks: NearBlocks) -> Iterable[tuple[NDArray[np.void], NearField]]:
        """The pairs of cells of the ``blocks``, some at a time, with the integrals of each."""
        for budget, alike in self._demands.group(self._budget, blocks):
            for table, some in self._by_table(alike):
                field = create_own_field(pairs := some.list_pairs(), self._cells)
                self._integrator(budget).add_pairs(table, pairs, field)
                yield pairs, field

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
        scaled = self._scale(table)
        for step in split_evenly((np.diff(cells) * np.diff(facets)).ravel(), PAIRS_PER_STEP):
            none = np.zeros(len(cells[step]), np.int64)  # since they have no cross term
            medium = self.medium.of_exterior(cells[step], facets[step])
            blocks = NearBlocks(cells[step], facets[step], none, none, *medium)
            for budget, alike in self._demands.group(self._budget, blocks, self._facet_radii):
                self._integrator(budget).add_exterior(scaled, alike, field)
