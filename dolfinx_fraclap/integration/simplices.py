"""A mesh as plain arrays: its cells and its boundary facets."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..runtime.records import Axes

_ROUND_OFF = 32 * np.finfo(float).eps
_FLATTEST = 1e-11  # altitude over diameter


class Cells(NamedTuple):
    """The cells of a mesh in d dimensions."""

    axes: Axes  # (0, …, d − 1): its length makes d a compile-time constant
    corners: NDArray[np.float64]  # (cell, d + 1, d)
    labels: NDArray[np.int64]  # (cell, d + 1) vertex numbers
    volume: NDArray[np.float64]  # (cell,)
    radius: NDArray[np.float64]  # (cell,) about the centroid

    def take(self, chosen: NDArray[np.int64]) -> "Cells":
        """Some of the cells, or all in another order."""
        return Cells(
            self.axes,
            self.corners[chosen],
            self.labels[chosen],
            self.volume[chosen],
            self.radius[chosen],
        )


class Facets(NamedTuple):
    """The boundary facets, in the order of their cells."""

    cell: NDArray[np.int64]  # (facet,)
    corners: NDArray[np.float64]  # (facet, d, d)
    labels: NDArray[np.int64]  # (facet, d)
    normal: NDArray[np.float64]  # (facet, d) outward, times the facet's measure


def format_point(point: NDArray[np.float64]) -> str:
    """A position, for a message."""
    return "(" + ", ".join(f"{coordinate:.8g}" for coordinate in point) + ")"


def create_cells(points: NDArray[np.float64], labels: NDArray[np.int64]) -> Cells:
    """Measure the cells, and refuse any that is degenerate."""
    dim = points.shape[1]
    corners = points[labels]
    edges = corners - corners[:, :1]
    volume = abs(np.linalg.det(edges[:, 1:])) / math.factorial(dim)
    spokes = edges - edges.mean(axis=1, keepdims=True)
    radius = np.sqrt(np.einsum("cik,cik->ci", spokes, spokes).max(axis=1))
    flat = ~(volume > _FLATTEST * radius**dim)
    if flat.any():
        where = ", ".join(map(format_point, corners[flat.argmax()]))
        raise ValueError(
            f"The mesh has {flat.sum()} degenerate cell(s), of no size. The first has the "
            f"corners {where}. Remove such cells, or mesh the domain again."
        )
    return Cells(tuple(range(dim)), corners, labels, volume, radius)


def find_boundary(labels: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The facets of one cell only, as (cell, corners): the facet's, and last the one opposite."""
    n = labels.shape[1]
    rotations = (np.arange(n)[:, None] + np.arange(n)) % n
    facets = np.sort(labels[:, rotations[:, :-1]].reshape(-1, n - 1), axis=1)
    key, size = facets[:, 0], labels.max() + 1  # one number for each facet
    for k in range(1, n - 1):
        if k > 1:  # renumber, or a third factor could overflow
            key = np.unique(key, return_inverse=True)[1]
        key = key * size + facets[:, k]
    order = np.argsort(key)
    differs = np.diff(key[order], prepend=-1, append=-1) != 0
    is_single = differs[:-1] & differs[1:]
    cell, rotation = np.divmod(np.sort(order[is_single]), n)
    return cell, rotations[rotation]


def boundary_vertices(labels: NDArray[np.int64]) -> NDArray[np.int64]:
    """The vertices of the facets that belong to one cell only."""
    cell, corners = find_boundary(labels)
    return np.unique(labels[cell[:, None], corners[:, :-1]])


def create_facets(cells: Cells) -> Facets:
    """The boundary of a mesh."""
    cell, order = find_boundary(cells.labels)
    corners = cells.corners[cell[:, None], order]
    # The last column of the inverse is the gradient of the opposite corner's hat function.
    gradient = np.linalg.inv(corners[:, 1:] - corners[:, :1])[:, :, -1]
    normal = -len(cells.axes) * cells.volume[cell, None] * gradient
    labels = cells.labels[cell[:, None], order[:, :-1]]
    return Facets(cell, corners[:, :-1].copy(), np.ascontiguousarray(labels), normal)


def weld(
    points: NDArray[np.float64], labels: NDArray[np.int64], candidates: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Give one number to those of ``candidates`` that coincide to round-off.

    The two lips of a slit touch but share no vertex. Welded, they are ordinary touching pairs, and
    their boundary integrals, which cancel, are never computed.
    """
    # A mesh graded toward the origin can have edges far shorter than the largest round-off.
    return coincident(points, labels, candidates, 1e-3, _ROUND_OFF * abs(points).max())[labels]


def coincident(
    points: NDArray[np.float64],
    labels: NDArray[np.int64],
    candidates: NDArray[np.int64],
    fraction: float,
    limit: float,
) -> NDArray[np.int64]:
    """For each point, the first of the ``candidates`` that it coincides with, or else itself.

    Two coincide within the distance ``limit``, and a ``fraction`` of the shortest edge at either.
    """
    labels = labels[np.isin(labels, candidates).any(axis=1)]
    shortest = np.full(len(points), np.inf)
    for shift in range(1, labels.shape[1]):
        lengths = np.linalg.norm(points[labels] - points[np.roll(labels, shift, axis=1)], axis=2)
        np.minimum.at(shortest, labels, lengths)
    reach = np.minimum(fraction * shortest, limit)
    tree = KDTree(points[candidates])
    neighbours = tree.query_pairs(reach[candidates].max(initial=0), output_type="ndarray")
    i, j = candidates[neighbours.T]
    close = np.linalg.norm(points[i] - points[j], axis=1) <= np.minimum(reach[i], reach[j])
    graph = coo_array((np.ones(close.sum()), (i[close], j[close])), shape=(len(points),) * 2)
    group = connected_components(graph, directed=False)[1]
    return np.unique(group, return_index=True)[1][group]
