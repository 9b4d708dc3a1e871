"""The stiffness matrix in parts, which a matrix format writes out or keeps.

    K = Σ local[cell] + Σ (B + Bᵀ)

The second sum is over the near and far blocks B = ±∬ φᵢ(x) φⱼ(y) γ, with the integral's cross sign.
A cell's local matrix is ∬ φᵢ(x) φⱼ(x) γ, for x in the cell and y anywhere.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Indices, Mask, Reals, offsets, ranges, split_evenly
from ..runtime.progress import track
from ..runtime.threads import in_threads, run_in_threads
from .ball import Ball
from .budget import Budget
from .clusters.blocks import Blocks
from .clusters.bonds import BOND_DEGREE
from .clusters.chebyshev import Transfers, create_basis, create_transfers
from .clusters.moments import Boxes, compute_moments, integrate_field
from .clusters.tree import NodeVertices, Tree, list_vertices
from .exterior.ball_integral import integrate_psi
from .exterior.boundary_integral import far_facets_field, list_near_facets
from .far_field import FarField, FarGroup
from .integral import NO_BOND, Integral
from .media.varying import Varying, far_exterior_kernels
from .near_field import Group, NearIntegrator
from .pairs.fibres.face_pairs import SMALLEST_PIECE
from .pairs.integrator import create_rules_for
from .pairs.records import NearBlocks, NearField
from .radial.sampled import OVERHANG
from .radial.table import Curve
from .radial.tables import Distances, Tables, create_tables
from .row_sums import RowSums
from .simplices import Cells, Region, create_facets

_PAIRS_PER_STEP = 2**17  # between two looks at Ctrl-C. Their lists then take a few megabytes.
# Tetrahedra wait in hundreds of queues for their rules, and a longer step leaves fewer half full.
_LONG_STEP = 2**19
_PAIRS_APART = 2**15  # at a time, so that their matrices stay in the last cache
_STEPS_PER_THREAD = 6  # so that they end at about the same time. Fewer blocks take no threads.


class _Step(NamedTuple):
    """Some near blocks: their pairs of leaves, their groups, and how many entries they have."""

    leaves: Indices
    groups: list[Group]
    entries: int


def least_sizes(cells: Cells) -> Reals:
    """The figures of some cells that `create_kernel_tables` needs, as their least over the mesh."""
    altitude = cells.volume / cells.radius ** (len(cells.axes) - 1)  # a lower bound
    return np.array([cells.radius, altitude, -2 * cells.radius]).min(axis=1, initial=np.inf)


def create_kernel_tables(
    integral: Integral, budget: Budget, tree: Tree, sizes: Reals, diameter: float
) -> Tables:
    """The tables for a mesh with this tree and these `least_sizes`. See `Distances.diameter`."""
    dim, (radius, altitude, minus_diameter) = tree.centre.shape[1], sizes
    distances = Distances(
        shortest=radius * SMALLEST_PIECE / 64,  # a Gauss point's, from its piece's end
        smallest_cell=radius,
        thinnest_cell=altitude,
        widest_cell=-minus_diameter,
        longest=min(4 * math.sqrt(dim) * tree.half[0], OVERHANG * diameter),  # twice the diagonal
        diameter=diameter,
    )
    return create_tables(integral, dim, distances, budget.table, budget.cancellation)


class Stiffness:
    """The parts of K that come from some ``blocks``, and from the leaves that are one rank's own.

    The ``region`` has the cells of those leaves and of the near blocks, in the order of the
    ``tree``. The local matrices are complete once `near_blocks` has been run through. The entries
    that the exterior adds for boundary vertices have no meaning, unless the integral has jumps.
    Then each of the region's ``rows`` counts as a vertex here. With several bonds, the blocks
    and the local matrices of each follow those of the one before.

    Attributes:
        has_own: Whether each node is an own leaf, or holds one.
        vertices: The vertices of each leaf in the region.
        boxes: The region's cells in the tree's boxes.
        expansion: That of the medium, if it has one.
    """

    def __init__(
        self,
        region: Region,
        tree: Tree,
        has_own: Mask,
        blocks: Blocks,
        tables: Tables,
        budget: Budget,
        varying: Varying | None,
        threads: int,
    ) -> None:
        self._threads = threads if len(blocks.near) >= _STEPS_PER_THREAD * threads else 1
        self.region, self._tables, self._budget = region, tables, budget
        self._integral = integral = tables.integral
        self.cells, self.tree, self.has_own = region.cells, tree, has_own
        self._blocks, self.near, self._far = blocks, blocks.near, blocks.far
        dim, leaves = len(self.cells.axes), tree.leaf_of_cells()
        self._step = _LONG_STEP if dim == 3 and not integral.has_horizon else _PAIRS_PER_STEP
        self._is_own = has_own[leaves]
        self.vertices, self._slot = list_vertices(tree, leaves[:, None], region.rows, True)
        self.basis = create_basis(dim, budget.order + BOND_DEGREE * (integral.bond != NO_BOND))
        self._pairs = NearIntegrator(region, leaves, tables, budget, varying)
        rules = create_rules_for(tables, tables.smoothness, dim, budget)
        self.boxes = Boxes(self.cells, tree, self.basis, rules, budget.separation)
        self._medium = self._pairs.medium
        self._varying, self.expansion = varying, varying.expansion if varying else None
        self._create_local = partial(
            np.zeros, (len(integral.bonds) * len(leaves), dim + 1, dim + 1)
        )
        self._locals: dict[int, Reals] = defaultdict(self._create_local)  # by thread
        self._row_sums = None
        if tables.precision.number is np.single and not integral.is_product:
            self._row_sums = RowSums(self.vertices.start, leaves, self._slot)

    @cached_property
    def _channels(self) -> Reals:
        """The medium's channels on each cell. Without an expansion there is one."""
        if self.expansion:
            return np.ascontiguousarray(self.expansion.channels(self._medium.sites))
        return np.ones((1, len(self.cells.volume)))

    @cached_property
    def transfers(self) -> Transfers:
        """The changes of basis from each node to its parent."""
        return create_transfers(self.basis, self.tree)

    @property
    def channel_count(self) -> int:
        """How many channels the medium has."""
        return len(self._channels)

    def moment_bytes(self) -> int:
        """The size of one vertex's moments in one box, for all channels."""
        return len(self._channels) * len(self.basis.degrees) * np.float64().itemsize

    def own_moments(self) -> tuple[NodeVertices, Reals]:
        """The vertices of the own leaves, and their moments, as (channel, vertex, polynomial)."""
        counts = np.diff(self.vertices.start) * self.has_own
        labels = self.vertices.labels[ranges(self.vertices.start[:-1], counts)]
        own = NodeVertices(offsets(counts), labels)
        values = np.zeros((len(self._channels), own.start[-1], len(self.basis.degrees)))
        compute_moments(self.boxes, self._slot, own.start, self._channels, values)
        return own, values

    @contextmanager
    def near_blocks(self) -> Iterator[Iterator[tuple[Indices, Reals]]]:
        """Pairs of leaves and their blocks, laid out as in `NearField`, some at a time.

        If there are threads, they begin at once, and go on while the caller does other work.
        """

        def integrate(step: _Step) -> tuple[Indices, Reals]:
            field = self._create_field(step.entries)
            self._pairs.add_groups(step.groups, field)
            return step.leaves, field.values

        def finish(leaves: Indices, values: Reals) -> tuple[Indices, Reals]:
            if self._row_sums:
                self._row_sums.add_blocks(leaves, values)
            values *= self._integral.cross_sign
            return leaves, values

        with in_threads(integrate, self._list_steps(self._step), self._threads) as found:
            yield starmap(finish, found)

    def _create_field(self, entries: int) -> NearField:
        """A field with so many new entries, and with the local matrices of the calling thread."""
        values = np.zeros(len(self._integral.bonds) * entries)
        return NearField(self._locals[threading.get_ident()], values, self._slot)

    def _take_local(self) -> Reals:
        """The sum of the local matrices that all threads have added since it was last taken."""
        local = self._create_local()
        while self._locals:
            local += self._locals.popitem()[1]
        return local

    def near_pairs(self) -> Iterator[tuple[NDArray[np.void], NearField]]:
        """The pairs of cells in the near blocks, with a field that keeps them apart.

        They add nothing to the local matrices, which then hold the exterior's part alone.
        """
        groups = (group for step in self._list_steps(_PAIRS_APART) for group in step.groups)
        return map(self._pairs.integrate_each, groups)

    def _split(self, counts: Indices, most_pairs: int) -> list[slice]:
        """Steps through blocks with these ``counts`` of pairs. Each thread gets a few at least."""
        if self._threads > 1:
            most_pairs = min(
                most_pairs, int(counts.sum()) // (_STEPS_PER_THREAD * self._threads) + 1
            )
        return split_evenly(counts, most_pairs)

    def _list_steps(self, most_pairs: int) -> Iterator[_Step]:
        """The near blocks, some at a time."""
        cell_range = np.column_stack([self.tree.start, self.tree.stop])
        counts = (self.tree.stop - self.tree.start)[self.near].prod(axis=1)
        vertex_count = np.diff(self.vertices.start)
        for step in track(self._split(counts, most_pairs), "near pairs"):
            first, second = self.near[step].T
            start = offsets(vertex_count[first] * vertex_count[second])
            cells = cell_range[first], cell_range[second]
            blocks = NearBlocks(
                *cells, start[:-1], vertex_count[first], *self._medium.of_blocks(*cells)
            )
            yield _Step(self.near[step], self._pairs.group(blocks), start[-1])

    def far_groups(self) -> Iterator[FarGroup]:
        """The far blocks with their couplings, some at a time."""
        far = FarField(self._blocks, self.basis, self._tables, self._budget)
        return far.groups(self.expansion)

    @cached_property
    def _far_exterior(self) -> list[tuple[Curve, Reals]]:
        """The kernels κ whose fields make up ψ, each with its factor on each cell."""
        tables, integral = self._tables, self._integral
        if not tables.facets or isinstance(integral.exterior, Ball):
            return []
        if not integral.has_orders:
            return [(tables.facets.kernel(), self._medium.of_each[0])]
        if not (self._varying and self.expansion):
            return []
        return list(far_exterior_kernels(self._varying, tables, self._medium.sites))

    def far_facets_fields(self) -> Reals:
        """What the own leaves' facets add to ψ from afar, as (kernel, node, polynomial)."""
        own = create_facets(self.cells, self.region.faces_out & self._is_own[:, None])
        fields = np.empty((len(self._far_exterior), len(self.has_own), len(self.basis.degrees)))
        for field, (kappa, _) in zip(fields, self._far_exterior, strict=True):
            field[:] = far_facets_field(self.boxes, own, self._far, kappa)
        return fields

    def near_local_matrices(self) -> Reals:
        """The local part without the far blocks' share, (cell, corner, corner). Call it once."""
        local = self._take_local()
        if self._integral.is_product:
            return np.zeros_like(local)
        if self._row_sums:
            self._row_sums.restore(local)
        exterior, tables = self._integral.exterior, self._tables
        if tables.kappa and isinstance(exterior, Ball):
            own, error = np.flatnonzero(self._is_own), self._integral.tol / 10
            if len(own):
                psi = integrate_psi(self.region, own, exterior, tables.kappa, error)
                local[own] += psi * self._medium.of_each[0][own, None, None]
        elif tables.facets:
            cells, facets = list_near_facets(self._pairs.facets, self.tree, self.near)
            steps = self._split((np.diff(cells) * np.diff(facets)).ravel(), self._step)
            groups = self._pairs.group_exterior(tables.facets, cells, facets, steps)
            run_in_threads(
                lambda group: self._pairs.add_exterior(group, self._create_field(0)),
                groups,
                self._threads,
            )
            local += self._take_local()
        return (local + local.swapaxes(1, 2)) / 2

    def as_blocks(self, local: Reals) -> tuple[NodeVertices, Indices, Reals]:
        """The ``local`` matrices as blocks B, like those of `near_blocks`, and their vertices."""
        labels = self.region.rows
        corners = NodeVertices(np.arange(len(labels) + 1) * labels.shape[1], labels.ravel())
        return corners, np.arange(len(labels)).repeat(2).reshape(-1, 2), local.ravel() / 2

    def local_matrices(self, row_sums: Reals, exterior_fields: Reals) -> Reals:
        """The whole local part, in place of `near_local_matrices`.

        Args:
            row_sums: The far blocks' field of the function 1, (channel, node, polynomial).
            exterior_fields: The sum of `far_facets_fields` over all ranks.
        """
        local = self.near_local_matrices()
        if self._integral.is_product:
            return local
        # With ∫ γ̃ dy, the far blocks ignore a constant.
        fields = np.stack([*-row_sums, *exterior_fields], axis=1)
        channels = np.array([*self._channels, *(factors for _, factors in self._far_exterior)])
        integrate_field(self.boxes, self.transfers, self.has_own, fields, channels, local)
        return local
