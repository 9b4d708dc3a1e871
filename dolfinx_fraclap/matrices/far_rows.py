"""The far field of a rank's own leaves, in nested bases: up the tree, across it, and down again."""

from typing import NamedTuple

import numpy as np

from ..distribution.workload import NodeLinks
from ..integration.far_field import FarGroup
from ..integration.stiffness import Stiffness
from ..runtime.arrays import Indices, Reals, group_rows
from ..runtime.jit import entry
from ..runtime.jit.simd import WIDTH, accumulate, load, stream, total, zero
from .near_rows import RowNumbers

_BATCH = 64  # nodes in one matrix product


class Leaves(NamedTuple):
    """The own leaves' vertices and their moments."""

    start: Indices  # (node + 1,) into the next two
    rows: Indices
    moments: Reals  # (row of a leaf, polynomial)


class Branches(NamedTuple):
    """The links from the nodes that hold own leaves to their parents, level by level.

    Links of one level that have the same transfer are taken together, in *batches*.
    """

    nodes: Indices  # (branch, 2): the node, and its parent
    start: Indices  # (batch + 1,) into the branches
    kind: Indices  # (batch,) of its transfer
    transfers: Reals  # (kind, parent's polynomial, node's)


def create_leaves(stiffness: Stiffness, numbers: RowNumbers) -> list[Leaves]:
    """The leaves of each channel. The channels differ in the moments alone."""
    vertices, moments = stiffness.own_moments()
    rows = numbers.renumber(vertices)
    return [Leaves(*rows, channel) for channel in moments]


def create_branches(stiffness: Stiffness) -> Branches:
    """The branches above this rank's own leaves."""
    parent, (transfers, kind) = stiffness.tree.parent, stiffness.transfers
    nodes = np.flatnonzero(stiffness.has_own)[1:]  # without the root, which is in no far block
    level, above = np.zeros_like(nodes), parent[nodes]
    while above.any():
        level += above > 0
        above = np.maximum(parent[above], 0)
    order, first = group_rows(np.column_stack([kind[nodes], level]))
    nodes = nodes[order]
    place = np.arange(len(nodes)) - np.repeat(first, np.diff(first, append=len(nodes)))
    first = np.flatnonzero(place % _BATCH == 0)
    start = np.append(first, len(nodes))
    return Branches(np.column_stack([nodes, parent[nodes]]), start, kind[nodes[first]], transfers)


def find_field(
    branches: Branches, links: NodeLinks, groups: list[FarGroup], parity: Reals, moments: Reals
) -> Reals:
    """The far blocks' field, given the own leaves' ``moments``. Both are (channel, node, r)."""
    for channel in moments:
        transfer(branches, channel, True)
        links.holders.collect(channel, channel)
        links.users.spread(channel, channel)
    field = np.zeros_like(moments)
    for group in groups:
        group.add_field(parity, moments, field)
    return field


@entry
def add_moments(leaves: Leaves, x: Reals, moments: Reals) -> None:
    """Add ∫ Pᵣ x over each own leaf to its ``moments``."""
    size = moments.shape[1]
    for node in range(len(moments)):
        for v in range(leaves.start[node], leaves.start[node + 1]):
            value = x[leaves.rows[v]]
            for r in range(0, size - WIDTH + 1, WIDTH):
                accumulate(moments, (node, r), stream(leaves.moments, (v, r)) * value)
            for r in range(size - size % WIDTH, size):
                moments[node, r] += leaves.moments[v, r] * value


@entry
def add_field(leaves: Leaves, field: Reals, y: Reals) -> None:
    """Add ∫ φ field over the own leaves to y."""
    size = field.shape[1]
    for node in range(len(field)):
        for v in range(leaves.start[node], leaves.start[node + 1]):
            sums, rest = zero(), 0.0
            for r in range(0, size - WIDTH + 1, WIDTH):
                sums = sums + stream(leaves.moments, (v, r)) * load(field, (node, r))
            for r in range(size - size % WIDTH, size):
                rest += leaves.moments[v, r] * field[node, r]
            y[leaves.rows[v]] += total(sums) + rest


@entry
def transfer(branches: Branches, values: Reals, is_upward: bool) -> None:
    """Add each node's moments to its parent's, or else each parent's field to its nodes'."""
    buffers, count = np.empty((2, _BATCH, values.shape[1])), len(branches.kind)
    for step in range(count):
        batch = count - 1 - step if is_upward else step
        nodes = branches.nodes[branches.start[batch] : branches.start[batch + 1]]
        given, sums = buffers[0, : len(nodes)], buffers[1, : len(nodes)]
        for b in range(len(nodes)):
            source, target = values[nodes[b, 0 if is_upward else 1]], given[b]
            for r in range(len(target)):
                target[r] = source[r]
        if is_upward:
            np.dot(given, branches.transfers[branches.kind[batch]].T, sums)
        else:
            np.dot(given, branches.transfers[branches.kind[batch]], sums)
        for b in range(len(nodes)):
            source, target = sums[b], values[nodes[b, 1 if is_upward else 0]]
            for r in range(len(target)):
                target[r] += source[r]
