"""Cells and their boundary facets, as plain arrays."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, Indices, Mask, Reals
from ..runtime.jit.records import Axes


class Cells(NamedTuple):
    """Cells of a mesh in d dimensions."""

    axes: Axes  # (0, …, d − 1): its length makes d a compile-time constant
    corners: Reals  # (cell, d + 1, d)
    labels: Indices  # (cell, d + 1) vertex numbers
    volume: Reals  # (cell,)
    radius: Reals  # (cell,) about the centroid


class Beside(IntEnum):
    """What is known of the cells on both sides of a facet, whichever ranks have them."""

    THICKNESS = 0  # the lesser
    RADIUS = 1  # the greater
    IS_SEAM = 2  # 1 if there are two cells, and the integrand does not jump between them


class Region(NamedTuple):
    """Some cells of a mesh, with all that is known of each. It travels with them between ranks."""

    cells: Cells
    faces_out: Mask  # (cell, corner): whether the opposite facet is on the boundary
    on_boundary: Mask  # (cell, corner)
    values: Reals  # (cell, 2), from which a medium makes weights and orders
    rows: Indices  # (cell, corner): the row of K to which the corner's hat function adds
    numbers: Indices  # (cell,) among those of all ranks, as they were first given
    beside: Reals | None = None  # (cell, corner, `Beside`) for the opposite facet, with a horizon

    def map(self, change: Callable[[Array], Array]) -> "Region":
        """The region after the same change to the rows of each array."""
        cells = Cells(self.cells.axes, *map(change, self.cells[1:]))
        return Region(cells, *(change(array) for array in self[1:] if array is not None))

    def take(self, chosen: Indices) -> "Region":
        """Some of the cells, or all in another order."""
        return self.map(lambda array: array.take(chosen, axis=0))


class Partners(NamedTuple):
    """The second simplices of pairs: cells, or boundary facets in the order of their cells."""

    corners: Reals  # (partner, corner, axis)
    labels: Indices  # (partner, corner)
    volume: Reals  # 1 for a facet, whose normal has its measure in it
    radius: Reals
    normal: Reals  # (facet, axis) outward, and empty for cells
    cell: Indices  # (facet,), and empty for cells


def format_point(point: Reals) -> str:
    """A position, for a message."""
    return "(" + ", ".join(f"{coordinate:.8g}" for coordinate in point) + ")"


def create_cells(corners: Reals, labels: Indices) -> Cells:
    """Measure the cells."""
    dim = corners.shape[2]
    volume = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(dim)
    return Cells(tuple(range(dim)), corners, labels, volume, measure_radii(corners))


def measure_radii(corners: Reals) -> Reals:
    """The radii of simplices, about their centroids."""
    edges = corners - corners[:, :1]
    spokes = edges - edges.mean(axis=1, keepdims=True)
    return np.sqrt(np.einsum("cik,cik->ci", spokes, spokes).max(axis=1))


def hat_gradients(corners: Reals) -> Reals:
    """The gradients of the cells' hat functions, as (cell, corner, d)."""
    others = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def measure_thickness(gradients: Reals) -> Reals:
    """The least altitude of each cell, given its `hat_gradients`."""
    return 1 / np.sqrt(np.einsum("cik,cik->ci", gradients, gradients).max(axis=1, initial=0))


def facet_corners(dim: int) -> Indices:
    """The corners of the facet that is opposite each corner of a cell."""
    return (np.arange(dim + 1)[:, None] + np.arange(1, dim + 1)) % (dim + 1)


def find_boundary(labels: Indices) -> tuple[Indices, Indices]:
    """The facets of one cell only, as (cell, corners): the facet's, and last the one opposite."""
    n = labels.shape[1]
    rotations = (np.arange(n)[:, None] + np.arange(n)) % n
    facets = np.sort(labels[:, rotations[:, :-1]].reshape(-1, n - 1), axis=1)
    key, size = facets[:, 0], labels.max(initial=0) + 1  # one number for each facet
    for k in range(1, n - 1):
        if k > 1:  # renumber, or a third factor could overflow
            key = np.unique(key, return_inverse=True)[1]
        key = key * size + facets[:, k]
    order = np.argsort(key)
    differs = np.diff(key[order], prepend=-1, append=-1) != 0
    is_single = differs[:-1] & differs[1:]
    cell, rotation = np.divmod(np.sort(order[is_single]), n)
    return cell, rotations[rotation]


def boundary_vertices(labels: Indices) -> Indices:
    """The vertices of the facets that belong to one cell only."""
    cell, corners = find_boundary(labels)
    return np.unique(labels[cell[:, None], corners[:, :-1]])


def create_facets(cells: Cells, faces_out: Mask) -> Partners:
    """The facets opposite the corners that are marked in ``faces_out``, (cell, corner)."""
    n = faces_out.shape[1]
    cell, opposite = np.divmod(np.flatnonzero(faces_out), n)
    order = (opposite[:, None] + 1 + np.arange(n)) % n
    corners = cells.corners[cell[:, None], order]
    normal = -len(cells.axes) * cells.volume[cell, None] * hat_gradients(corners)[:, -1]
    labels = np.ascontiguousarray(cells.labels[cell[:, None], order[:, :-1]])
    corners = corners[:, :-1].copy()
    return Partners(corners, labels, np.ones(len(cell)), measure_radii(corners), normal, cell)


def cells_as_partners(cells: Cells) -> Partners:
    """The second members of pairs of two cells."""
    return Partners(*cells[1:], normal=np.empty((0, len(cells.axes))), cell=np.empty(0, np.int64))
