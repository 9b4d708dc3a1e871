"""The boundary of some of a distributed mesh's cells, and the distance from it."""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from scipy.spatial import KDTree

from ..distribution.partners import measure_distances
from ..runtime.arrays import Indices, Mask, Reals
from ..runtime.mpi.exchange import Exchange
from .entities import count_listings, entities_of, from_owners, owned_count, vertex_points

_CANDIDATES = 12  # facets with the nearest centroids, among which the nearest facet is sought


class Boundary:
    """The boundary of the cells that are ``inside``, or of the whole mesh.

    Attributes:
        cells: The owned cells that are inside.
        facets: The facets on the boundary. Each is listed by the owner of its inside cell.
        has_vertex: Whether each of this rank's vertices is on it.
    """

    def __init__(self, msh: mesh.Mesh, inside: Mask | None = None) -> None:
        self._mesh, dim = msh, msh.topology.dim
        owned = owned_count(msh, dim)
        self.cells = np.arange(owned) if inside is None else np.flatnonzero(inside[:owned])
        facets = entities_of(msh, dim, dim - 1)[self.cells].ravel()
        self.facets = facets[count_listings(msh, dim - 1, facets)[facets] == 1]
        self.has_vertex = self.has(0)

    def has(self, dim: int) -> Mask:
        """Whether each of this rank's entities of a dimension lies in the boundary."""
        msh, facet_dim = self._mesh, self._mesh.topology.dim - 1
        if dim > facet_dim:
            return count_listings(msh, dim, self.facets[:0]) > 0
        return count_listings(msh, dim, entities_of(msh, facet_dim, dim)[self.facets]) > 0

    def owned_points(self) -> Reals:
        """The coordinates of its vertices that this rank owns."""
        owned = owned_count(self._mesh, 0)
        return vertex_points(self._mesh)[:owned][self.has_vertex[:owned]]

    def depths(self) -> Reals:
        """The distance of each vertex from the boundary, and zero for those that are outside."""
        msh, points = self._mesh, vertex_points(self._mesh)
        is_inside = count_listings(msh, 0, entities_of(msh, msh.topology.dim, 0)[self.cells]) > 0
        chosen = np.flatnonzero(is_inside & ~self.has_vertex)
        facets = self._learn_facets(points)
        depths = np.zeros(len(is_inside))
        if len(chosen):
            nearest = _find_nearest(facets, points[chosen]).T
            distances = [measure_distances(points[chosen, None], facets[k]) for k in nearest]
            depths[chosen] = np.min(distances, axis=0)
        return from_owners(msh, 0, depths)

    def _learn_facets(self, points: Reals) -> Reals:
        """The facets that may be nearest to this rank's vertices, as (facet, corner, axis).

        The way from a vertex to another rank's facet leads past vertices that ranks share. So
        neighbours tell each other which facets are nearest to those, until none learns a new one.
        """
        msh, vertices = self._mesh, self._mesh.topology.index_map(0)
        facets = points[entities_of(msh, msh.topology.dim - 1, 0)[self.facets]]
        to_owners = Exchange(msh.comm, vertices.owners)
        shared = to_owners.send(vertices.ghosts) - vertices.local_range[0]

        def candidates(some: Reals) -> Reals:
            if not len(facets):
                return np.full((len(some), _CANDIDATES, *facets.shape[1:]), np.nan)
            return facets[_find_nearest(facets, some)]

        while True:
            told = to_owners.send(candidates(points[vertices.size_local :]))
            answered = to_owners.reply(candidates(points[shared]))
            heard = np.concatenate([told, answered]).reshape(-1, *facets.shape[1:])
            known = np.concatenate([facets, heard[~np.isnan(heard[:, 0, 0])]])
            count, facets = len(facets), np.unique(known, axis=0)
            if not msh.comm.allreduce(len(facets) != count, MPI.LOR):
                return facets


def _find_nearest(facets: Reals, points: Reals) -> Indices:
    """The candidates for each point. The last is repeated if there are too few."""
    ranks = np.minimum(np.arange(_CANDIDATES) + 1, len(facets))
    return KDTree(facets.mean(axis=1)).query(points, ranks)[1]
