"""The cells of a mesh and their sides, as the estimate sees them."""

import math
from typing import NamedTuple

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from ...integration.simplices import hat_gradients
from ...meshes.curves.bends import mean_bulges
from ...meshes.entities import entities_of, vertex_points
from ...meshes.refine.layers import Layered
from ...runtime.arrays import Array, Indices, Mask, Reals


class Sides(NamedTuple):
    """The facets of this rank's cells, ghosts included, as (cell, the corner opposite)."""

    facet: NDArray[np.int32]
    neighbour: Indices  # the cell behind each, or the cell itself if this rank has none
    corners: Reals  # (cell, corner, axis)
    hat_gradients: Reals  # likewise
    height: Reals  # of the corner over the facet
    volume: Reals  # (cell, 1)

    @property
    def is_outermost(self) -> Mask:
        """Whether there is no cell behind each side."""
        return self.neighbour == np.arange(len(self.neighbour))[:, None]

    @property
    def area(self) -> Reals:
        """The measure of each side."""
        return self.corners.shape[2] * self.volume / self.height

    @property
    def length(self) -> Reals:
        """The longest edge of each cell."""
        edges = self.corners[:, :, None] - self.corners[:, None]
        return np.linalg.norm(edges, axis=3).max(axis=(1, 2), initial=0)

    def sum_both(self, values: Array) -> Array:
        """Each side's value plus that of the other side of its facet."""
        sums = np.zeros((self.facet.max(initial=0) + 1, *values.shape[2:]), values.dtype)
        np.add.at(sums, self.facet, values)
        return sums[self.facet]

    def behind(self, values: Array) -> Array:
        """The value that the other side of each facet has, or else the side's own."""
        others = np.argmax(self.facet[self.neighbour] == self.facet[:, :, None], axis=2)
        return values[self.neighbour, others]

    def gradients(self, values: Array) -> Array:
        """The gradients as (cell, axis, component), given values as (cell, corner, component)."""
        return self.hat_gradients.swapaxes(1, 2) @ (values - values[:, :1])


def measure_sides(msh: mesh.Mesh) -> Sides:
    """The sides of a mesh."""
    dim = msh.topology.dim
    corners = vertex_points(msh)[entities_of(msh, dim, 0)]
    edges, gradients = corners[:, 1:] - corners[:, :1], hat_gradients(corners)
    facets = entities_of(msh, dim, dim - 1)
    facets = facets[:, ::-1] if dim == 1 else facets  # an interval's k-th facet is its corner k
    cells = np.arange(len(facets)).repeat(dim + 1)
    sums, counts = np.bincount(facets.ravel(), cells)[facets], np.bincount(facets.ravel())[facets]
    return Sides(
        facet=facets,
        neighbour=(sums - (counts - 1) * cells.reshape(facets.shape)).astype(np.int64),
        corners=corners,
        hat_gradients=gradients,
        height=1 / np.linalg.norm(gradients, axis=2),
        volume=abs(np.linalg.det(edges))[:, None] / math.factorial(dim),
    )


def find_level_facets(layered: Layered) -> Mask:
    """For each side of a cell, whether it lies between two layers."""
    level = layered.slices.level
    is_alone = (level[:, :, None] == level[:, None]).sum(axis=2) == 1  # on its level
    is_cut = np.ptp(layered.levels, axis=1)[layered.slices.parent] > 1
    return layered.to_cells(is_alone & (is_cut | (level.min(axis=1) == 0))[:, None])


def measure_gaps(layered: Layered, sides: Sides) -> Reals:
    """The mean distance from each side to the curve that it stands for, if there is one."""
    data = layered.data
    dim, points = data.mesh.topology.dim, vertex_points(data.mesh)
    side_corners = (np.arange(dim + 1)[:, None] + np.arange(1, dim + 1)) % (dim + 1)
    vertices = entities_of(data.mesh, dim, 0)[:, side_corners]  # (cell, side, corner)
    gaps = np.zeros(vertices.shape[:2])
    if data._bends is not None:
        gaps = mean_bulges(data._bends) * sides.height
    for sphere in layered.spheres:
        is_chord = np.isin(vertices, sphere.vertices(data)).all(axis=2)
        corners = points[vertices[is_chord]]
        # The depth is (R² − |x|²) / 2R, whose mean over a simplex follows from corners and edges.
        squares = ((corners[:, :, None] - corners[:, None]) ** 2).sum(axis=(1, 2, 3)) / 2
        sagging = squares / (2 * sphere.radius * dim * (dim + 1))
        gaps[is_chord] = sphere.depths(corners).mean(axis=1) + sagging
    return gaps
