"""Split the *chords* of a mesh: edges within Ω that have both ends on its boundary.

The depth would be zero all along a chord, and so would the solution. DOLFINx's refinement does not
serve here: along an edge of a cube, it makes new chords as fast as it removes them.
"""

from typing import NamedTuple

import basix
import numpy as np
from dolfinx import mesh

from ...runtime.arrays import Indices, Reals
from ...runtime.mpi.parallel import first_of_rank
from ..boundary import Boundary
from ..entities import count_listings, entities_of, from_owners, owned_count, vertex_points
from ..mesh_data import MeshData
from ..partition import create_mesh, keep_in_place


class CellParts(NamedTuple):
    """Parts of this rank's cells."""

    parent: Indices  # (piece,)
    corners: Reals  # (piece, corner, corner of the parent): barycentric coordinates
    vertices: Indices  # (piece, corner): global numbers


def split_chords(data: MeshData) -> tuple[mesh.Mesh, CellParts]:
    """A mesh without chords or ghosts, and its cells, which stay on their ranks.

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
    pieces = CellParts(np.arange(len(cells)), whole, vertex[cells])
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
    return fine, CellParts(*(field[places] for field in pieces))


def _split_at(pieces: CellParts, new: Indices, face: Indices) -> CellParts:
    """Put a ``new`` vertex, unless it is −1, at the centroid of a ``face`` of each cell.

    A piece that has the whole face gives one child for each of the face's corners.
    """
    every = np.arange(len(pieces.parent))[:, None]
    # Such a piece still has those corners, and in their first places.
    face, new = face[pieces.parent], new[pieces.parent]
    is_split = (new >= 0) & (pieces.corners[every, face, face] == 1).all(axis=1)
    centroid = pieces.corners[every, face].mean(axis=1)[is_split]
    parts = [CellParts(*(field[~is_split] for field in pieces))]
    for corner in face[is_split].T:
        child = CellParts(*(field[is_split] for field in pieces))
        child.corners[np.arange(len(corner)), corner] = centroid
        child.vertices[np.arange(len(corner)), corner] = new[is_split]
        parts.append(child)
    return CellParts(*map(np.concatenate, zip(*parts, strict=True)))
