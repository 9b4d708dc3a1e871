"""Local refinement by the bisection of edges, with the tags and the curved boundaries kept.

A cell stays on the rank of its parent, and the refined mesh has no ghosts.
"""

from typing import Any, NamedTuple

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...runtime.arrays import Indices, Reals
from ...runtime.mpi.parallel import first_of_rank
from ...runtime.mpi.slabs import Slabs
from ..boundary import Boundary
from ..curves.boundaries import Sphere, move_onto_curves
from ..entities import count_listings, entities_of, from_owners, owned_count, vertex_points
from ..mesh_data import MeshData, tag_cells
from ..partition import create_mesh, keep_in_place
from .inheritance import inherit_in_place

_MOST_PASSES = 8  # over a slit, since matching one lip can refine the other again
_COINCIDENT = 1e-6  # the distance of a vertex from an edge's middle, over the edge's length


class Refinement(NamedTuple):
    """A mesh, and where its owned cells lie in a coarser one."""

    data: MeshData
    ancestor: Indices  # (cell,) a coarse cell of this rank
    corners: Reals  # (cell, corner, corner of the ancestor): barycentric coordinates

    def then(self, step: "Refinement") -> "Refinement":
        """This refinement, followed by a ``step`` that refines its mesh."""
        corners = step.corners @ self.corners[step.ancestor]
        return Refinement(step.data, self.ancestor[step.ancestor], corners)


class _Pieces(NamedTuple):
    """Parts of this rank's cells."""

    parent: Indices  # (piece,)
    corners: Reals  # (piece, corner, corner of the parent): barycentric coordinates
    vertices: Indices  # (piece, corner): global numbers


def bisect(data: MeshData, spheres: list[Sphere], times: Indices) -> Refinement:
    """Halve the edges of each owned cell that many ``times``, and then split the chords.

    The mesh must have no ghosts, since DOLFINx cannot pass tags on from one that has.
    """
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    same = np.broadcast_to(np.eye(dim + 1), (len(times), dim + 1, dim + 1))
    refinement = Refinement(data, np.arange(len(times)), same)
    for step in range(comm.allreduce(int(times.max(initial=0)), MPI.MAX)):
        edges = entities_of(refinement.data.mesh, dim, 1)[times[refinement.ancestor] > step]
        refinement = refinement.then(_split(refinement.data, spheres, edges))
        for _ in range(_MOST_PASSES):
            unmatched = _find_unmatched(refinement.data.mesh)
            if not comm.allreduce(len(unmatched)):
                break
            refinement = refinement.then(_split(refinement.data, spheres, unmatched))
    return refinement.then(without_chords(refinement.data))


def halve_edges(
    data: MeshData, edges: NDArray[np.integer] | None, needs_corners: bool = True
) -> Refinement:
    """A mesh without ghosts, with these edges halved or all. No vertex is moved onto a curve."""
    coarse, dim = data.mesh, data.mesh.topology.dim
    coarse.topology.create_entities(1)
    fine, parent_cell = mesh.refine(
        coarse,
        None if edges is None else np.unique(edges).astype(np.int32),
        partitioner=None,
        option=mesh.RefinementOption.parent_cell,
    )[:2]
    numbers = tag_cells(coarse, np.arange(owned_count(coarse, dim)))
    parents = mesh.transfer_meshtag(numbers, fine, parent_cell).values.astype(np.int64)
    corners: Any = _place_in_parents(coarse, fine, parents) if needs_corners else None
    return Refinement(inherit_in_place(data, fine, parents, corners), parents, corners)


def _split(data: MeshData, spheres: list[Sphere], edges: NDArray[np.integer]) -> Refinement:
    refinement = halve_edges(data, edges)
    move_onto_curves(refinement.data, spheres)
    return refinement


def _place_in_parents(coarse: mesh.Mesh, fine: mesh.Mesh, parents: Indices) -> Reals:
    """The barycentric coordinates of the fine cells' corners, which are 0, ½ or 1."""
    dim = coarse.topology.dim
    outer = vertex_points(coarse)[entities_of(coarse, dim, 0)]
    inner = vertex_points(fine)[entities_of(fine, dim, 0)]
    inverses = np.linalg.inv(outer[:, 1:] - outer[:, :1])
    weights = (inner - outer[parents, :1]) @ inverses[parents]
    weights = np.round(2 * weights) / 2
    return np.concatenate([1 - weights.sum(axis=2, keepdims=True), weights], axis=2)


def _find_unmatched(msh: mesh.Mesh) -> Indices:
    """The edges on a lip of a slit that have been split on the other lip."""
    boundary = Boundary(msh)
    edges = np.flatnonzero(boundary.has(1))
    ends = vertex_points(msh)[entities_of(msh, 1, 0)[edges]]
    middles = ends.mean(axis=1)
    reach = _COINCIDENT * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    points = boundary.owned_points()
    slabs = Slabs(msh.comm, points)
    chosen, route = slabs.route(points, 0.0)
    tree = KDTree(route.send(points[chosen]))
    chosen, route = slabs.route(middles, reach)
    distances = route.reply(tree.query(route.send(middles[chosen]))[0])
    return edges[chosen[distances < reach[chosen]]]


def without_chords(data: MeshData) -> Refinement:
    """The mesh with its *chords* split: the edges within Ω that have both ends on its boundary.

    The depth would be zero all along a chord, and so would the solution. DOLFINx's refinement does
    not serve here: along an edge of a cube, it makes new chords as fast as it removes them.

    A cell that has no chord, and yet no vertex within Ω, is split at its centroid.
    """
    msh = data.mesh
    comm, dim, points = msh.comm, msh.topology.dim, vertex_points(msh)
    cells = entities_of(msh, dim, 0)[: owned_count(msh, dim)]
    edges, ends = entities_of(msh, dim, 1)[: len(cells)], entities_of(msh, 1, 0)
    boundary = Boundary(msh, data.inside())
    is_within = (count_listings(msh, 1, edges[boundary.cells]) > 0) & ~boundary.has(1)
    is_chord = is_within & boundary.has_vertex[ends].all(axis=1)
    cut_off = boundary.cells[~is_within[edges[boundary.cells]].any(axis=1)]

    is_mine = is_chord[: owned_count(msh, 1)]
    old = points[: owned_count(msh, 0)]
    middles = points[ends[np.flatnonzero(is_mine)]].mean(axis=1)
    new_points = np.concatenate([old, middles, points[cells[cut_off]].mean(axis=1)])
    first = first_of_rank(comm, len(new_points))
    vertex = from_owners(msh, 0, first + np.arange(len(old)))
    middle = from_owners(msh, 1, first + len(old) + np.cumsum(is_mine) - 1)
    centroid = np.full(len(cells), -1)
    centroid[cut_off] = first + len(old) + len(middles) + np.arange(len(cut_off))

    whole = np.tile(np.eye(dim + 1), (len(cells), 1, 1))
    pieces = _Pieces(np.arange(len(cells)), whole, vertex[cells])
    pieces = _split_at(pieces, centroid, np.tile(np.arange(dim + 1), (len(cells), 1)))
    # Neighbours take their common edges in the same order: the longest first, then by position.
    tips = points[ends[edges]]
    lengths = np.linalg.norm(tips[:, :, 1] - tips[:, :, 0], axis=2)
    order = np.lexsort([*np.moveaxis(tips.sum(axis=2), 2, 0), -lengths])
    corners_of_edge = np.array(basix.topology(msh.basix_cell())[1])
    for local in order.T:
        edge = edges[np.arange(len(cells)), local]
        new = np.where(is_chord[edge], middle[edge], -1)
        pieces = _split_at(pieces, new, corners_of_edge[local])

    fine = create_mesh(comm, new_points, pieces.vertices, keep_in_place, ghosts=False)
    places = fine.topology.original_cell_index - first_of_rank(comm, len(pieces.parent))
    parents, corners = pieces.parent[places], pieces.corners[places]
    return Refinement(inherit_in_place(data, fine, parents, corners), parents, corners)


def _split_at(pieces: _Pieces, new: Indices, face: Indices) -> _Pieces:
    """Put a ``new`` vertex, unless it is −1, at the centroid of a ``face`` of each cell.

    A piece that has the whole face gives one child for each of the face's corners.
    """
    every = np.arange(len(pieces.parent))[:, None]
    # Such a piece still has those corners, and in their first places.
    face, new = face[pieces.parent], new[pieces.parent]
    is_split = (new >= 0) & (pieces.corners[every, face, face] == 1).all(axis=1)
    centroid = pieces.corners[every, face].mean(axis=1)[is_split]
    parts = [_Pieces(*(field[~is_split] for field in pieces))]
    for corner in face[is_split].T:
        child = _Pieces(*(field[is_split] for field in pieces))
        child.corners[np.arange(len(corner)), corner] = centroid
        child.vertices[np.arange(len(corner)), corner] = new[is_split]
        parts.append(child)
    return _Pieces(*map(np.concatenate, zip(*parts, strict=True)))
