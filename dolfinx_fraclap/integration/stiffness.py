"""The stiffness matrix in parts, which a matrix format writes out or keeps.

    K = Σ local[cell] + Σ (B + Bᵀ)

The second sum is over the near and far blocks B = ±∬ φᵢ(x) φⱼ(y) γ, with the integral's cross sign.
A cell's local matrix is ∬ φᵢ(x) φⱼ(x) γ, for x in the cell and y anywhere.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..runtime.progress import track
from .arrays import offsets, split_evenly
from .ball import Ball
from .budget import Budget
from .clusters import moments
from .clusters.blocks import FarBlocks, partition
from .clusters.chebyshev import create_basis, create_transfers
from .clusters.couplings import Couplings, compute_couplings
from .clusters.tree import build_tree, list_vertices
from .exterior.ball_integral import integrate_psi
from .exterior.boundary_integral import far_facets_field, list_near_facets
from .integral import Integral, Integrand
from .pairs.integrator import PairIntegrator
from .pairs.records import NearField
from .pairs.regular import NearBlocks
from .pairs.subdivision import SMALLEST_PIECE
from .quadrature.rules import create_rules
from .radial.table import Table
from .radial.tables import Distances, create_tables
from .simplices import Cells, create_facets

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
        self._integral, self._budget = integral, budget
        self.tree, order = build_tree(cells.corners, budget.leaf_width)
        self.cells = cells.take(order)
        self._facets = create_facets(self.cells)
        self.vertices = list_vertices(self.tree, self.cells.labels, leaves_only)
        self.basis = create_basis(dim, budget.order)
        self.transfers = create_transfers(self.basis, self.tree)
        self.mine = (self.cells.labels < rows).any(axis=1)
        mine_before = offsets(self.mine)
        self.wanted = mine_before[self.tree.start] < mine_before[self.tree.stop]

        smallest = cells.radius.min()
        distances = Distances(
            shortest=smallest * SMALLEST_PIECE / 64,  # a Gauss point lies that near its piece's end
            smallest_cell=smallest,
            longest=4 * math.sqrt(dim) * self.tree.half[0],  # twice the root's diagonal
        )
        self._tables = create_tables(integral, dim, distances, budget.table)
        hardness = self._tables.hardness
        self.near, self.far, self._shapes = partition(self.tree, self.wanted, hardness)
        self._rules = create_rules(dim, budget.rule_errors(), hardness)
        self._pairs = PairIntegrator(self.cells, self._facets, self.mine, self._rules, hardness)
        self._local = np.zeros((len(order), dim + 1, dim + 1))

    def leaf_moments(self, start: NDArray[np.int64]) -> NDArray[np.float64]:
        """See `moments.compute_moments`."""
        return moments.compute_moments(
            self.cells, self.tree, self.vertices.slot, self.basis, self._rules, start
        )

    def near_blocks(self) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        """Pairs of leaves and their blocks, laid out as in `NearField`, some at a time."""
        cell_range = np.column_stack([self.tree.start, self.tree.stop])
        cell_count = self.tree.stop - self.tree.start
        vertex_count = np.diff(self.vertices.start)
        steps = split_evenly(cell_count[self.near].prod(axis=1), _PAIRS_PER_STEP)
        for step in track(steps, "near pairs"):
            leaves = self.near[step]
            first, second = leaves.T
            start = offsets(vertex_count[first] * vertex_count[second])
            blocks = NearBlocks(
                cell_range[first], cell_range[second], start[:-1], vertex_count[first]
            )
            values = np.zeros(start[-1])
            field = NearField(self._local, values, self.vertices.slot)
            self._pairs.add_blocks(self._integral.integrand, self._tables.cells, blocks, field)
            values *= self._integral.cross_sign
            yield leaves, values

    def far_blocks(self) -> Iterator[tuple[FarBlocks, Couplings]]:
        """Far blocks with their couplings, some shapes at a time."""
        gamma, sign = self._tables.cells.kernel(), self._integral.cross_sign
        distances = np.linalg.norm(self._shapes.offset, axis=1)
        errors = self._budget.truncation * self._tables.gamma.envelope(distances)
        step = max(1, _COUPLING_ENTRIES // len(self.basis.degrees) ** 2)
        for first in track(range(0, len(errors), step), "far blocks"):
            some = slice(first, first + step)
            couplings = compute_couplings(
                self.basis, gamma, sign, self._shapes.take(some), errors[some]
            )
            start, stop = np.searchsorted(self.far.shape, [some.start, some.stop])
            blocks = self.far.take(slice(start, stop))
            yield (
                blocks._replace(shape=blocks.shape - np.int32(first)),
                couplings._replace(values=couplings.values.copy()),  # without its spare room
            )

    def local_matrices(self, row_sums: NDArray[np.float64]) -> NDArray[np.float64]:
        """The local part, (cell, corner, corner), given the far blocks' field of the function 1."""
        if self._integral.is_product:
            return np.zeros_like(self._local)
        field = -row_sums  # ∫ γ̃ dy, so that the matrix maps a constant to zero
        exterior, tables = self._integral.exterior, self._tables
        if tables.kappa and isinstance(exterior, Ball):
            mine = np.flatnonzero(self.mine)
            error = self._integral.tol / 10
            self._local[mine] += integrate_psi(self.cells, mine, exterior, tables.kappa, error)
        elif tables.facets:
            field += self._integrate_boundary(tables.facets)
        moments.integrate_field(
            self.cells,
            self.tree,
            self.basis,
            self.transfers,
            self._rules,
            self.wanted,
            field,
            self._local,
        )
        return self._local

    def _integrate_boundary(self, table: Table) -> NDArray[np.float64]:
        """Add the near facets to the local part, and return the field of the far ones."""
        pairs = list_near_facets(self._facets, self.tree, self.wanted, self.near)
        field = NearField(self._local, np.empty(0), self.vertices.slot)
        self._pairs.add_pairs(Integrand.EXTERIOR, table, pairs, field)
        return far_facets_field(
            self._facets, self.tree, self.wanted, self.far, self.basis, self._rules, table.kernel()
        )
