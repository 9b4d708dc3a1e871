"""The connected parts of a `SpreadMesh`."""

from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..runtime.arrays import Indices
from ..runtime.mpi.exchange import concatenate
from .spread_mesh import SpreadMesh

NO_PART = np.iinfo(np.int64).max
HELD = -1  # the label of all that is tied to the exterior. As the least, it prevails in a join.


def label_parts(mesh: SpreadMesh, cells: Indices, taken: Any = None) -> Indices:
    """For each vertex of some cells, the least number in its connected part; for others NO_PART.

    Vertices that have a label in ``taken`` get none, and connect nothing.
    """
    is_open = mesh.vertices.mark(cells) & (True if taken is None else taken == NO_PART)
    first, second = np.triu_indices(cells.shape[1], 1)
    ends = np.array([cells[:, first].ravel(), cells[:, second].ravel()])
    ends = ends[:, is_open[ends].all(axis=0)]
    graph = coo_array((np.ones(ends.shape[1], np.int8), tuple(ends)), (len(is_open),) * 2)
    count, group = connected_components(graph, directed=False) if len(is_open) else (0, ends[0])
    labels = np.where(is_open, mesh.vertices.numbers, NO_PART)
    while True:  # each round carries a label across one rank
        least = np.full(count, NO_PART)
        np.minimum.at(least, group, labels)
        before, labels = labels, mesh.vertices.combine(np.minimum, least[group])
        if mesh.comm.allreduce(np.array_equal(before, labels), MPI.LAND):
            return labels


def are_connected(comm: MPI.Comm, labels: Indices) -> bool:
    """Whether the labels of all ranks name no more than one part."""
    least = comm.allreduce(labels.min(initial=NO_PART), MPI.MIN)
    return bool(comm.allreduce(np.isin(labels, [least, NO_PART]).all(), MPI.LAND))


def join_parts(comm: MPI.Comm, labels: Indices, first: Indices, second: Indices) -> Indices:
    """The ``labels``, after each rank has joined its ``first`` parts to its ``second`` ones."""
    links = np.column_stack([first, second])[(first != NO_PART) & (second != NO_PART)]
    names, ends = np.unique(concatenate(comm, np.unique(links, axis=0)), return_inverse=True)
    if not len(names):
        return labels
    graph = coo_array((np.ones(ends.size // 2), tuple(ends.reshape(-1, 2).T)), (len(names),) * 2)
    group = connected_components(graph, directed=False)[1]
    least = names[np.unique(group, return_index=True)[1]][group]
    places = np.minimum(np.searchsorted(names, labels), len(names) - 1)
    return np.where(names[places] == labels, least[places], labels)
