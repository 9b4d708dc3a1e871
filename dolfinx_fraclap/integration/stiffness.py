"""The stiffness matrix in parts, which a matrix format writes out or keeps.

K = Σ local[cell] − Σ (B + Bᵀ) over the near and far blocks B = ∬ φᵢ(x) φⱼ(y) γ.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..runtime.progress import track
from .ball import Ball, integrate_psi
from .budget import Budget
from .clusters import moments as far
from .clusters.blocks import partition
from .clusters.chebyshev import create_basis, create_transfers
from .clusters.couplings import Couplings, compute_couplings
from .clusters.tree import build_tree, list_vertices, ranges
from .exterior import boundary_integral as exterior
from .integral import Integral, create_tables
from .pairs.any_pair import integrate_close
from .pairs.nearly_singular import integrate_batches
from .pairs.regular import sweep_blocks
from .quadrature.rules import CONTACT, SEPARATE, create_workspace
from .radial.table import Table
from .simplices import Cells, create_facets, format_point

_SWEEP_REACH = 6.0  # the sweep takes the cheapest rule that is accurate from this clearance on
_PAIRS_PER_STEP = 400_000  # between two looks at the progress bar and at Ctrl-C
_COUPLING_ENTRIES = 2**23  # before they are cut, at a time


class Stiffness:
    """The parts of K that the rows of the vertices 0, …, ``rows`` − 1 need.

    `local_matrices` is complete once `near_blocks` has been run through. Entries of boundary
    vertices have no meaning. A cell is ``mine``, and a node ``wanted``, if it has such a row.
    """

    def __init__(
        self, cells: Cells, rows: int, integral: Integral, budget: Budget, leaves_only: bool = False
    ) -> None:
        dim = len(cells.axes)
        self.tree, order = build_tree(cells.corners, budget.leaf_width)
        self.cells = Cells._make([cells.axes, *(array[order] for array in cells[1:])])
        self.vertices = list_vertices(self.tree, self.cells.labels, leaves_only)
        self.basis = create_basis(dim, budget.order)
        self.transfers = create_transfers(self.basis, self.tree)
        self._integral, self._budget, self._facets = integral, budget, create_facets(self.cells)
        self.mine = (self.cells.labels < rows).any(axis=1)
        before = np.append(0, np.cumsum(self.mine))
        self.wanted = before[self.tree.start] < before[self.tree.stop]
        longest = 4 * math.sqrt(dim) * self.tree.half[0]
        self._tables = create_tables(integral, dim, cells.radius.min(), longest, budget.table)
        self.near, self.far = partition(self.tree, self.wanted, self._tables.hardness)
        self._workspace = create_workspace(dim, budget[:3], self._tables.hardness)
        self._local = np.zeros((len(order), dim + 1, dim + 1))

    def leaf_moments(self, start: NDArray[np.int64]) -> NDArray[np.float64]:
        """See `far.compute_moments`."""
        return far.compute_moments(
            self.cells, self.tree, self.vertices.slot, self.basis, self._workspace, start
        )

    def near_blocks(self) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        """Pairs of leaves and their values, as `sweep_blocks` lays them out, some at a time."""
        reach = self._workspace["reach"][0, SEPARATE, len(self.cells.axes)]
        rule = int(np.argmax(reach <= _SWEEP_REACH * self._tables.hardness))
        sizes = (self.tree.stop - self.tree.start)[self.near].prod(axis=1)
        table = self._tables.cells
        for part in track(split_evenly(sizes, _PAIRS_PER_STEP), "near pairs"):
            pairs = self.near[part]
            values, close = sweep_blocks(
                self.cells,
                self.tree,
                self.vertices,
                self._workspace,
                table,
                rule,
                self.mine,
                pairs,
                self._local,
            )
            done = integrate_batches(
                self.cells, self.vertices.slot, self._workspace, table, close, self._local, values
            )
            self._integrate_close(table, close[~done], values)
            yield pairs, values

    def far_blocks(self) -> Iterator[tuple[NDArray[np.int32], Couplings]]:
        """Far blocks, as in `FarBlocks`, with their couplings, some shapes at a time."""
        blocks, shapes = self.far
        errors = self._budget.truncation * self._tables.gamma.envelope(
            np.linalg.norm(shapes[:, 2:], axis=1)
        )
        step = max(1, _COUPLING_ENTRIES // len(self.basis.degrees) ** 2)
        for first in track(range(0, len(shapes), step), "far blocks"):
            some = slice(first, first + step)
            values, layout = compute_couplings(
                self.basis, self._tables.cells, shapes[some], errors[some]
            )
            low, high = np.searchsorted(blocks[:, 3], [some.start, some.stop])
            yield (
                blocks[low:high] - np.array([0, 0, 0, first], np.int32),
                Couplings(values.copy(), layout),
            )

    def local_matrices(self, field: NDArray[np.float64]) -> NDArray[np.float64]:
        """The local part, (cell, corner, corner), given the far blocks' field of the function 1."""
        (_, tol, beyond, product), (_, kappa, _, table, _) = self._integral, self._tables
        if product:
            return np.zeros_like(self._local)
        if kappa and isinstance(beyond, Ball):
            mine = np.flatnonzero(self.mine)
            self._local[mine] += integrate_psi(self.cells, mine, beyond, kappa, tol / 10)
        elif table:
            self._add_boundary_integral(table, field)
        far.integrate_field(
            self.cells,
            self.tree,
            self.basis,
            self.transfers,
            self._workspace,
            self.wanted,
            field,
            self._local,
        )
        return self._local

    def _add_boundary_integral(self, table: Table, field: NDArray[np.float64]) -> None:
        cells, tree, facets = self.cells, self.tree, self._facets
        cell_span = np.column_stack([tree.start, tree.stop])
        facet_span = np.searchsorted(facets.cell, cell_span)
        has_facets = facet_span[:, 0] < facet_span[:, 1]

        def ordered(pairs: NDArray[np.integer]) -> NDArray[np.int64]:
            both = np.concatenate([pairs, pairs[pairs[:, 0] != pairs[:, 1], ::-1]], dtype=np.int64)
            return both[self.wanted[both[:, 0]] & has_facets[both[:, 1]]]

        pairs = ordered(self.near)
        counts = (tree.stop - tree.start)[pairs[:, 0]]
        near_cells = ranges(tree.start[pairs[:, 0]], counts)
        first, stop = np.repeat(facet_span[pairs[:, 1]], counts, axis=0).T
        close = np.column_stack([np.repeat(near_cells, stop - first), ranges(first, stop - first)])
        self._integrate_close(table, close, np.empty(0))
        pairs = ordered(self.far.blocks[:, :2])
        spans = np.hstack([pairs, facet_span[pairs[:, 1]]])
        samples = exterior.sample_far_facets(
            cells.axes, facets, tree, self.basis, self._workspace, table, spans
        )
        field += samples @ self.basis.transform.T

    def _integrate_close(
        self, table: Table, pairs: NDArray[np.int64], values: NDArray[np.float64]
    ) -> None:
        integrate_close(
            self.cells,
            self._facets,
            self.vertices.slot,
            self._workspace,
            table,
            pairs,
            self._local,
            values,
        )
        work = self._workspace[0]
        if not work["fault"]:
            return
        where = format_point(self.cells.corners[work["culprit"]].mean(axis=0))
        if work["fault"] == CONTACT:
            raise ValueError(
                f"The cell at {where} overlaps another, or touches it away from their vertices (a "
                "hanging node). Mesh the domain as a whole, so that cells meet vertex to vertex."
            )
        raise ValueError(
            f"The cell at {where} runs along a gap or a sliver that is about a million times "
            "thinner than it is long. Close the gap, or use shorter cells there."
        )


def split_evenly(sizes: NDArray[np.int64], limit: int) -> list[slice]:
    """Consecutive slices whose sizes sum to about ``limit``."""
    cuts = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // limit, prepend=-1))
    return [slice(*ends) for ends in zip(cuts, [*cuts[1:], len(sizes)], strict=False)]
