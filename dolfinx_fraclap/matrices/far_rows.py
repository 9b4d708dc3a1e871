"""The far field of a rank's own leaves, in nested bases: up the tree, across it, and down again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..integration.stiffness import Stiffness
from ..runtime.jit import entry


class Bases(NamedTuple):
    """The nodes that hold own leaves, parents first. Leaves have moments, and others none."""

    place: NDArray[np.int64]  # (node, 2): its number in the tree, and its parent's
    kind: NDArray[np.int64]  # (node,) of its transfer
    transfers: NDArray[np.float64]  # (kind, polynomial, polynomial)
    start: NDArray[np.int64]  # (node + 1,) into the next two
    rows: NDArray[np.int32]
    moments: NDArray[np.float64]  # (row of a leaf, polynomial)


def create_bases(stiffness: Stiffness, labels: NDArray[np.int64]) -> list[Bases]:
    """The bases of each channel, given the label of each row. They differ in the moments alone."""
    vertices, moments = stiffness.own_moments()
    nodes = np.flatnonzero(stiffness.has_own)[1:]  # without the root, which is in no far block
    shared = (
        np.column_stack([nodes, stiffness.tree.parent[nodes]]),
        stiffness.transfers.kind[nodes],
        stiffness.transfers.matrices,
        np.append(vertices.start[nodes], vertices.start[-1]),
        np.searchsorted(labels, vertices.labels).astype(np.int32),
    )
    return [Bases(*shared, channel) for channel in moments]


@entry
def pass_up(bases: Bases, x: NDArray[np.float64], moments: NDArray[np.float64]) -> None:
    """Add ∫ Pᵣ x over the own leaves of each node to ``moments``."""
    lifted = np.empty(moments.shape[1])
    for node in range(len(bases.kind) - 1, -1, -1):
        own, parent = moments[bases.place[node, 0]], moments[bases.place[node, 1]]
        for v in range(bases.start[node], bases.start[node + 1]):
            value, row = x[bases.rows[v]], bases.moments[v]
            for r in range(len(own)):
                own[r] += value * row[r]
        np.dot(bases.transfers[bases.kind[node]], own, lifted)
        for r in range(len(own)):
            parent[r] += lifted[r]


@entry
def pass_down(bases: Bases, field: NDArray[np.float64], y: NDArray[np.float64]) -> None:
    """Pass ``field`` down to the leaves, and add ∫ φ field to y."""
    inherited, sums = np.empty(field.shape[1]), np.empty(len(y))
    for node in range(len(bases.kind)):
        own = field[bases.place[node, 0]]
        first, last = bases.start[node], bases.start[node + 1]
        np.dot(bases.transfers[bases.kind[node]].T, field[bases.place[node, 1]], inherited)
        for r in range(len(own)):
            own[r] += inherited[r]
        if first < last:
            np.dot(bases.moments[first:last], own, sums[: last - first])
            for v in range(first, last):
                y[bases.rows[v]] += sums[v - first]
