"""A distributed mesh's vertices, edges and facets, as arrays in this rank's own numbering."""

import math

import numpy as np
from dolfinx import la, mesh
from numpy.typing import NDArray

from ..runtime import compat
from ..runtime.arrays import Array, Reals


def entities_of(msh: mesh.Mesh, dim: int, part_dim: int) -> NDArray[np.int32]:
    """The parts of each entity, such as the edges of each cell. Ghosts come last."""
    msh.topology.create_connectivity(dim, part_dim)
    parts = msh.topology.connectivity(dim, part_dim).array
    return parts.reshape(-1, math.comb(dim + 1, part_dim + 1))


def owned_count(msh: mesh.Mesh, dim: int) -> int:
    """How many entities of a dimension this rank owns."""
    return int(msh.topology.index_map(dim).size_local)


def global_count(msh: mesh.Mesh, dim: int) -> int:
    """How many entities of a dimension all ranks own together."""
    return int(msh.topology.index_map(dim).size_global)


def vertex_points(msh: mesh.Mesh) -> Reals:
    """The coordinates of the vertices, as (vertex, axis)."""
    dim, vertices = msh.topology.dim, msh.topology.index_map(0)
    points = np.empty((vertices.size_local + vertices.num_ghosts, dim))
    corners = compat.geometry_dofmap(msh)[:, : dim + 1]
    points[entities_of(msh, dim, 0)] = msh.geometry.x[corners, :dim]
    return points


def count_listings(msh: mesh.Mesh, dim: int, listed: Array, weights: Reals | None = None) -> Reals:
    """For each entity of a dimension, how often it is ``listed`` on all ranks together.

    Each listing may have a weight in place of 1.
    """
    counts = la.vector(msh.topology.index_map(dim))
    weights = None if weights is None else weights.ravel()
    counts.array[:] = np.bincount(listed.ravel(), weights, len(counts.array))
    counts.scatter_reverse(la.InsertMode.add)
    counts.scatter_forward()
    return counts.array.copy()


def from_owners(msh: mesh.Mesh, dim: int, values: Array) -> Array:
    """For each entity of a dimension, the number that its owner has in ``values``."""
    shared, owned = la.vector(msh.topology.index_map(dim)), owned_count(msh, dim)
    shared.array[:owned] = values[:owned]
    shared.scatter_forward()
    return shared.array.astype(values.dtype)
