"""Find, for each of some cells, a cell on any rank that it interacts with."""

import math
from itertools import combinations, product
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..integration.media.medium import Medium, Sites
from ..integration.simplices import measure_radii
from ..runtime.arrays import Indices, Mask, Reals
from ..runtime.mpi.parallel import together
from .parts import NO_PART

_PAIRS_PER_STEP = 2**18  # bounds the memory of a step
# Cells interact if the horizon reaches this share of a radius into them. Any less leaves a pair
# below 1e-8 of its uncut energy, which is lost in the error of its integral.
_LEAST_OVERLAP = 0.02


class Labelled(NamedTuple):
    """Some cells or facets."""

    corners: Reals  # (cell, corner, axis)
    values: Reals  # (cell, weight or order)
    labels: Indices

    def take(self, chosen: Any) -> "Labelled":
        """Some of the cells."""
        return Labelled(*(array[chosen] for array in self))


def find_partners(
    comm: MPI.Comm, cells: Labelled, others: Labelled, medium: Medium | None, horizon: float
) -> Indices:
    """For each cell, the label of one of all ranks' ``others`` that it interacts with, or NO_PART.

    Only others whose label differs from the cell's own count.
    """
    copies = np.arange(len(cells.labels))
    if horizon == math.inf:  # where a cell lies is then of no account
        (cells, copies), others = _distinct(cells), _distinct(others)[0]
    # In a random order, a cell that has many partners soon meets one.
    others = others.take(np.random.default_rng(0).permutation(len(others.labels)))
    found = np.full(len(cells.labels), NO_PART)
    for rank in range(comm.size):
        theirs = comm.bcast(others, rank)
        with together(comm):
            _search(cells, theirs, medium, horizon, found)
    return found[copies]


def _distinct(cells: Labelled) -> tuple[Labelled, Indices]:
    """One cell for each label and value, and which of these stands for each cell."""
    keys = np.column_stack([cells.labels, cells.values])
    _, first, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return cells.take(first), copies.ravel()


def _search(
    cells: Labelled, others: Labelled, medium: Medium | None, horizon: float, found: Any
) -> None:
    """Write to ``found`` the partners among the ``others``, of the cells that have none yet."""
    sites, other_sites = (Sites(each.values, each.corners.mean(axis=1)) for each in (cells, others))
    radii, other_radii = measure_radii(cells.corners), measure_radii(others.corners)
    start, count = 0, 1
    while start < len(other_radii) and len(open_cells := np.flatnonzero(found == NO_PART)):
        some = np.arange(start, min(start + count, len(other_radii)))
        reach = horizon + other_radii[some] + radii[open_cells].max()
        near = KDTree(sites.points[open_cells]).query_ball_point(other_sites.points[some], reach)
        i, j = open_cells[np.concatenate(near).astype(int)], some.repeat(list(map(len, near)))
        start, count = start + count, count * (2 if len(i) < _PAIRS_PER_STEP else 1)
        i, j = np.compress(cells.labels[i] != others.labels[j], [i, j], axis=1)
        if medium:
            i, j = np.compress(medium.evaluate(sites, i, other_sites, j)[0] > 0, [i, j], axis=1)
        limits = horizon - _LEAST_OVERLAP * np.minimum(radii[i], horizon)
        is_within = _are_within(cells.corners[i], others.corners[j], limits)
        found[i[is_within]] = others.labels[j[is_within]]


def _are_within(first: Reals, second: Reals, limits: Reals) -> Mask:
    """Whether each two simplices are closer than their limit. Cheap bounds decide most pairs."""
    offsets = second.mean(axis=1) - first.mean(axis=1)
    lengths = np.linalg.norm(offsets, axis=1)
    along = [np.einsum("pca,pa->pc", corners, offsets) for corners in (first, second)]
    is_within = lengths < limits
    is_open = ~is_within & (along[1].min(axis=1) - along[0].max(axis=1) < limits * lengths)
    is_within[is_open] = measure_distances(first[is_open], second[is_open]) < limits[is_open]
    return is_within


def measure_distances(first: Reals, second: Reals) -> Reals:
    """The distance of each two simplices, given as (pair, corner, axis), that do not overlap.

    It is the least between any two faces that hold the nearest points of their two planes.
    """
    least, dim = np.full(len(first), np.inf), first.shape[2]
    for (a, *own), (b, *other) in product(_faces(first), _faces(second)):
        if len(own) + len(other) < dim:
            sides = first[:, own] - first[:, [a]], second[:, [b]] - second[:, other]
            edges, offset = np.concatenate(sides, axis=1), (second[:, b] - first[:, a])[:, :, None]
            gram = edges @ edges.swapaxes(1, 2)
            gram *= 1 + 1e-14 * np.eye(gram.shape[1])  # since two edges may be parallel
            weights = np.linalg.solve(gram, edges @ offset)
            sums = [part.sum(axis=(1, 2)) for part in np.split(weights, [len(own)], axis=1)]
            is_within = (weights >= 0).all(axis=(1, 2)) & (np.maximum(*sums) <= 1)
            distance = np.linalg.norm(offset - edges.swapaxes(1, 2) @ weights, axis=(1, 2))
            least = np.where(is_within, np.minimum(least, distance), least)
    return least


def _faces(corners: Reals) -> list[tuple[int, ...]]:
    every = range(corners.shape[1])
    return [face for size in every for face in combinations(every, size + 1)]
