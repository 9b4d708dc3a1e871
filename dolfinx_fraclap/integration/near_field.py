"""Give each near block the integrator and the table that its medium needs."""

import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Indices
from .budget import Budget
from .demands import Demands
from .media.on_cells import MediumOnCells
from .media.varying import Varying
from .pairs.cut.integrator import CutRegion
from .pairs.integrator import PairIntegrator
from .pairs.records import NearBlocks, NearField, create_own_field
from .radial.precision import ScaledTable
from .radial.table import Table
from .radial.tables import Tables, scale_table, tabulate_order
from .simplices import Region, create_facets


class Group(NamedTuple):
    """Near blocks that take one budget and one table."""

    budget: Budget
    table: ScaledTable
    blocks: NearBlocks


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
        self._cells, self._budget = cells, budget
        self.facets = create_facets(cells, region.faces_out)
        self.medium = MediumOnCells(integral.medium, region)
        self._demands = Demands(cells, leaves, self.medium, integral)
        self._cut = CutRegion(region, leaves, tables, varying) if integral.has_horizon else None
        self._tables, self._integrators = tables, dict[tuple[int, Budget], PairIntegrator]()
        # Cut pairs need their orders, which a table has none of.
        few = varying.few_orders() if varying and not integral.has_horizon else np.empty(0)
        self._table = scale_table(tables, tables.cells, tables.gamma)
        self._by_order = {s: tabulate_order(tables, dim, s, budget.table) for s in few}

    def _integrator(self, budget: Budget) -> PairIntegrator:
        """The integrator for a budget, with scratch space that only this thread uses."""
        if (key := (threading.get_ident(), budget)) not in self._integrators:
            self._integrators[key] = PairIntegrator(
                self._cells, self.facets, self._tables, self._cut, budget
            )
        return self._integrators[key]

    def group(self, blocks: NearBlocks) -> list[Group]:
        """Some blocks, sorted by what they need. This calls the user's functions."""
        return [
            Group(budget, table, some)
            for budget, alike in self._demands.group(self._budget, blocks)
            for table, some in self._by_table(alike)
        ]

    def add_groups(self, groups: list[Group], field: NearField) -> None:
        """Add every pair of cells of the groups to ``field``. Any thread may call it."""
        for budget, table, blocks in groups:
            self._integrator(budget).add_blocks(table, blocks, field)

    def integrate_each(self, group: Group) -> tuple[NDArray[np.void], NearField]:
        """The pairs of cells of a group, with the integrals of each."""
        field = create_own_field(pairs := group.blocks.list_pairs(), self._cells)
        self._integrator(group.budget).add_pairs(group.table, pairs, field)
        return pairs, field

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

    def group_exterior(
        self, table: Table, cells: Indices, facets: Indices, steps: list[slice]
    ) -> Iterator[Group]:
        """Ranges of ``cells`` against ranges of boundary ``facets``, one step after the other."""
        scaled = scale_table(self._tables, table, self._tables.kappa)
        for step in steps:
            none = np.zeros(len(cells[step]), np.int64)  # since they have no cross term
            medium = self.medium.of_exterior(cells[step], facets[step])
            blocks = NearBlocks(cells[step], facets[step], none, none, *medium)
            yield Group(self._budget, scaled, blocks)  # with no contrast: a cell has its own weight

    def add_exterior(self, group: Group, field: NearField) -> None:
        """Add such a group to ``field``. Any thread may call it."""
        self._integrator(group.budget).add_exterior(group.table, group.blocks, field)
