"""The boundary of some of a distributed mesh's cells, and the distance from it."""

from itertools import combinations

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..runtime.parallel import concatenate
from .entities import count_listings, entities_of, from_owners, owned_count, vertex_points

_CANDIDATES = 12  # facets with the nearest centroids, among which the nearest facet is sought


class Boundary:
    """The boundary of the cells that are ``inside``, or of the whole mesh.

    Attributes:
        cells: The owned cells that are inside.
        facets: The facets on the boundary. Each is listed by the owner of its inside cell.
        has_vertex: Whether each of this rank's vertices is on it.
    """

    def __init__(self, msh: mesh.Mesh, inside: NDArray[np.bool_] | None = None) -> None:
        self._mesh, dim = msh, msh.topology.dim
        owned = owned_count(msh, dim)
        self.cells = np.arange(owned) if inside is None else np.flatnonzero(inside[:owned])
        facets = entities_of(msh, dim, dim - 1)[self.cells].ravel()
        self.facets = facets[count_listings(msh, dim - 1, facets)[facets] == 1]
        self.has_vertex = self.has(0)

    def has(self, dim: int) -> NDArray[np.bool_]:
        """Whether each of this rank's entities of a dimension lies in the boundary."""
        msh, facet_dim = self._mesh, self._mesh.topology.dim - 1
        if dim > facet_dim:
            return count_listings(msh, dim, self.facets[:0]) > 0
        return count_listings(msh, dim, entities_of(msh, facet_dim, dim)[self.facets]) > 0

    def gather(self) -> NDArray[np.float64]:
        """The corners of the facets of all ranks, as (facet, corner, axis)."""
        msh = self._mesh
        vertices = entities_of(msh, msh.topology.dim - 1, 0)[self.facets]
        return concatenate(msh.comm, vertex_points(msh)[vertices])

    def depths(self) -> NDArray[np.float64]:
        """The distance of each vertex from the boundary, and zero for those that are outside."""
        msh, corners = self._mesh, self.gather()
        is_inside = count_listings(msh, 0, entities_of(msh, msh.topology.dim, 0)[self.cells]) > 0
        chosen = np.flatnonzero(is_inside & ~self.has_vertex)
        points = vertex_points(msh)[chosen]
        ranks = np.arange(min(_CANDIDATES, len(corners))) + 1
        nearest = KDTree(corners.mean(axis=1)).query(points, ranks)[1]
        depths = np.zeros(len(is_inside))
        depths[chosen] = np.min([_distances(points, corners[k]) for k in nearest.T], axis=0)
        return from_owners(msh, 0, depths)


def _distances(points: NDArray[np.float64], corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """From each point to its simplex: the least to any face that holds the point's projection."""
    least = np.linalg.norm(corners - points[:, None], axis=2).min(axis=1)
    for size in range(2, corners.shape[1] + 1):
        for first, *others in combinations(range(corners.shape[1]), size):
            edges = corners[:, others] - corners[:, [first]]
            offset = (points - corners[:, first])[:, :, None]
            weights = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offset)
            is_within = (weights >= 0).all(axis=(1, 2)) & (weights.sum(axis=(1, 2)) <= 1)
            distance = np.linalg.norm(offset - edges.swapaxes(1, 2) @ weights, axis=(1, 2))
            least = np.where(is_within, np.minimum(least, distance), least)
    return least
