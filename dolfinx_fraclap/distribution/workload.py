"""One rank's share of the stiffness matrix's integrals.

A rank gets all cells of the leaves that it owns, and most of those it had already. A near block
between two ranks' leaves is integrated by one of the two. So the ranks' near parts *sum* to the
matrix's, and each has entries for some vertices that it does not own.
"""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..integration.budget import Budget
from ..integration.clusters.blocks import ANY_DISTANCE, NO_DISTANCE, Admissibility, partition
from ..integration.integral import Integral
from ..integration.media.on_cells import sites_of
from ..integration.radial.sampled import OVERHANG
from ..integration.simplices import Region
from ..integration.stiffness import Stiffness, create_kernel_tables, least_sizes
from ..runtime.arrays import Indices, Reals, distinct, offsets, ranges, scramble
from ..runtime.jit.simd import WIDTH
from ..runtime.mpi.exchange import Exchange
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import count_threads, together
from ..runtime.petsc.star import Star
from .growth import Growth, grow_tree
from .local_tree import LocalTree
from .samples import survey
from .seams import look_beside
from .surface import measure_diameter

# Columns that are nearly the axes, but with no ties on a grid.
_TILTED = np.array([[1, 3.1e-3, 2.7e-6], [3.1e-3, 1, 3.1e-3], [2.7e-6, 2.7e-6, 1]])


class Leaves(NamedTuple):
    """The cells of some leaves, in the tree's order."""

    region: Region
    leaf: Indices  # (cell,) the start of its leaf


class Request(NamedTuple):
    """An integral to compute, with this rank's region of the mesh and the numbering of its rows."""

    region: Region
    vertices: Numbering
    integral: Integral


class NodeLinks(NamedTuple):
    """The links from the nodes that other ranks own to the same nodes there."""

    holders: Star  # from the nodes that hold leaves of this rank
    users: Star  # from the nodes of its far blocks


class Workload:
    """What this rank is to integrate, given the ``region`` that it has of the mesh.

    A dense matrix gives the ``row_owners``, as (cell, corner). Then each rank gets the whole tree,
    and also the far blocks of its rows. A sparse matrix has ``near_only``, and so no far block.

    Attributes:
        stiffness: The integrals.
        tree: The tree's nodes, with their ranges in the cells of all ranks.
        has_far_blocks: Whether any far block is allowed.
        links: The links that sum, over the ranks, arrays with a row for each node.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        region: Region,
        integral: Integral,
        budget: Budget,
        row_owners: Indices | None = None,
        near_only: bool = False,
    ) -> None:
        self._comm, budget = comm, comm.bcast(budget)  # the same to the last bit on any processor
        if integral.has_horizon:
            region = region._replace(beside=look_beside(comm, region, integral.has_jumps))
        growth = grow_tree(comm, region.cells.corners, budget.leaf_width)
        own = send_to_owners(comm, region, growth)
        if row_owners is None:
            local_tree = LocalTree(comm, growth, own.leaf[:0])
        else:
            local_tree = LocalTree(comm, growth, _find_leaves_with_rows(comm, growth, row_owners))
            local_tree.open_all()
        sizes = least_sizes(region.cells)
        comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MIN)
        diameter = math.inf
        if not (integral.kernel.is_known_everywhere or integral.has_exterior):
            diameter = measure_diameter(comm, region.cells.corners[region.on_boundary])
        with together(comm):
            tables = create_kernel_tables(integral, budget, local_tree.tree, sizes, diameter)

        varying, window = None, NO_DISTANCE if near_only else ANY_DISTANCE
        if integral.medium:
            distances = None if near_only else tables.distances
            sites, radii = sites_of(region), region.cells.radius
            varying = survey(comm, integral.medium, sites, radii, distances, budget)
            budget = varying.budget
            window = varying.expansion.distances if varying.expansion else NO_DISTANCE

        self.has_far_blocks = window != NO_DISTANCE
        smoothness, horizon = comm.bcast(tables.smoothness), integral.kernel.horizon
        clearance = 1 + budget.separation  # a far box's distance from the centre of the other
        separation = smoothness.hardness * clearance - 1
        admissibility = Admissibility(
            separation=separation,
            widest=smoothness.length / clearance,
            farthest=min(horizon, OVERHANG * diameter),
            margin=separation * smoothness.has_root,
            window=window,
        )
        blocks = partition(local_tree, admissibility, horizon)
        self.tree = tree = local_tree.tree
        near, held = share_near_blocks(comm, own, local_tree, blocks.near)
        blocks = blocks._replace(near=near)
        start, stop = np.searchsorted(held.leaf, [tree.start, tree.stop])
        has_own, threads = local_tree.holds(own.leaf), count_threads(comm)
        with together(comm):
            held_tree = tree._replace(start=start, stop=stop)
            self.stiffness = Stiffness(
                held.region, held_tree, has_own, blocks, tables, budget, varying, threads
            )

        is_far = np.zeros_like(has_own)
        is_far[blocks.far.nodes] = True
        self.links = NodeLinks(local_tree.link(has_own), local_tree.link(is_far))

    def local_matrices(self, row_sums: Reals) -> Reals:
        """The matrices of the cells' local terms, given the far field of the function 1."""
        exterior = self.stiffness.far_facets_fields()
        for field in exterior:
            self.links.users.collect(field, field)
            self.links.holders.spread(field, field)
        with together(self._comm):
            return self.stiffness.local_matrices(row_sums, exterior)


def send_to_owners(comm: MPI.Intracomm, region: Region, growth: Growth) -> Leaves:
    """The cells of the leaves that this rank owns."""
    to_owners = Exchange(comm, growth.leaf_owner)
    region, leaf = region.map(to_owners.send), to_owners.send(growth.leaf)
    order = _order_in_leaves(region.cells.corners, leaf)
    return Leaves(region.take(order), leaf[order])


def _order_in_leaves(corners: Reals, leaf: Indices) -> Indices:
    """An order by leaves, in which neighbours share SIMD vectors. It is that of any partition.

    A leaf's cells are sorted along one axis into slabs, and those to and fro along the next.
    """
    dim = corners.shape[2]
    positions = np.einsum("ck,kl->lc", np.einsum("cik->ck", corners), _TILTED[:dim, :dim])
    group = np.unique(leaf, return_inverse=True)[1]
    order = np.lexsort([positions[0], group])
    for axis in range(1, dim):
        sizes = np.bincount(group)
        slabs = np.round((sizes / WIDTH) ** (1 / (dim + 1 - axis))).astype(np.int64).clip(1)
        place = np.argsort(order) - offsets(sizes)[group]
        slab = place * slabs[group] // sizes[group]
        group = offsets(slabs)[group] + slab
        order = np.lexsort([np.where(slab % 2, -positions[axis], positions[axis]), group])
    return order


def _find_leaves_with_rows(comm: MPI.Intracomm, growth: Growth, row_owners: Indices) -> Indices:
    """The starts of the leaves that have a vertex of this rank."""
    leaf, owner = np.divmod(distinct(growth.leaf[:, None] * comm.size + row_owners), comm.size)
    return Exchange(comm, owner).send(leaf)


def share_near_blocks(
    comm: MPI.Intracomm, own: Leaves, local_tree: LocalTree, near: Indices
) -> tuple[Indices, Leaves]:
    """The ``near`` blocks that this rank is to integrate, and its ``own`` leaves with the halo."""
    near = near[_choose_ranks(local_tree, near) == comm.rank]
    return near, _add_halo(comm, own, local_tree, distinct(near))


def _choose_ranks(local_tree: LocalTree, near: Indices) -> Indices:
    """Who integrates each near block: the owner of either leaf, as if by the toss of a coin."""
    first, second = local_tree.tree.start[near].T
    side = scramble(scramble(first) + second) % 2
    return local_tree.owner[near[np.arange(len(near)), side]]


def _add_halo(comm: MPI.Intracomm, own: Leaves, local_tree: LocalTree, needed: Indices) -> Leaves:
    """This rank's own leaves, and those of the ``needed`` ones that others own."""
    halo = needed[local_tree.owner[needed] != comm.rank]
    to_owners = Exchange(comm, local_tree.owner[halo])
    asked = to_owners.send(local_tree.tree.start[halo])
    first = np.searchsorted(own.leaf, asked)
    counts = np.searchsorted(own.leaf, asked, "right") - first
    cells, back = ranges(first, counts), Exchange(comm, np.repeat(to_owners.sources, counts))
    region = own.region.map(lambda array: np.concatenate([array, back.send(array[cells])]))
    leaf = np.append(own.leaf, back.send(own.leaf[cells]))
    order = np.argsort(leaf, kind="stable")
    return Leaves(region.take(order), leaf[order])
