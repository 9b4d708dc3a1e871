"""Refinement by DOLFINx's bisection of edges, with the tags and the curved boundaries kept.

A cell stays on the rank of its parent, and the refined mesh has no ghosts.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...runtime.arrays import Indices, Reals
from ...runtime.mpi.slabs import Slabs
from ..boundary import Boundary
from ..curved import Sphere, move_onto_spheres
from ..entities import entities_of, owned_count, vertex_points
from ..mesh_data import MeshData, inherit_in_place, tag_cells
from .chords import split_chords

_MOST_PASSES = 8  # over a slit, since matching one lip can refine the other again
_COINCIDENT = 1e-6  # the distance of a vertex from an edge's middle, over the edge's length


class Refinement(NamedTuple):
    """A mesh, and where its owned cells lie in a coarser one."""

    data: MeshData
    ancestor: Indices  # (cell,) a coarse cell of this rank
    corners: Reals  # (cell, corner, corner of the ancestor): barycentric coordinates


def without_chords(data: MeshData) -> Refinement:
    """The mesh with its `chords` split, and with no ghosts."""
    return _split_chords(_unrefined(data))


def bisect(data: MeshData, spheres: list[Sphere], times: Indices) -> Refinement:
    """Halve the edges of each owned cell that many ``times``, and then split the `chords`.

    The mesh must have no ghosts, since DOLFINx cannot pass tags on from one that has.
    """
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    refinement = _unrefined(data)
    for step in range(comm.allreduce(int(times.max(initial=0)), MPI.MAX)):
        cells = np.flatnonzero(times[refinement.ancestor] > step)
        refinement = _split(refinement, spheres, entities_of(refinement.data.mesh, dim, 1)[cells])
        for _ in range(_MOST_PASSES):
            edges = _find_unmatched(refinement.data.mesh)
            if not comm.allreduce(len(edges)):
                break
            refinement = _split(refinement, spheres, edges)
    return _split_chords(refinement)


def _unrefined(data: MeshData) -> Refinement:
    dim = data.mesh.topology.dim
    count = owned_count(data.mesh, dim)
    same = np.broadcast_to(np.eye(dim + 1), (count, dim + 1, dim + 1))
    return Refinement(data, np.arange(count), same)


def _split_chords(before: Refinement) -> Refinement:
    fine, pieces = split_chords(before.data)
    data = inherit_in_place(before.data, fine, pieces.parent)
    return _descend(before, data, pieces.parent, pieces.corners)


def _descend(before: Refinement, data: MeshData, parents: Indices, corners: Reals) -> Refinement:
    """One step more, given each fine cell's parent and its corners in that."""
    return Refinement(data, before.ancestor[parents], corners @ before.corners[parents])


def halve_edges(data: MeshData, edges: NDArray[np.integer] | None) -> tuple[MeshData, Indices]:
    """A mesh with these edges halved, or all; and each cell's parent. It must have no ghosts."""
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
    return inherit_in_place(data, fine, parents), parents


def _split(before: Refinement, spheres: list[Sphere], edges: NDArray[np.integer]) -> Refinement:
    data, parents = halve_edges(before.data, edges)
    corners = _place_in_parents(before.data.mesh, data.mesh, parents)
    move_onto_spheres(data, spheres)
    return _descend(before, data, parents, corners)


def _place_in_parents(coarse: mesh.Mesh, fine: mesh.Mesh, parents: Indices) -> Reals:
    """The barycentric coordinates of the fine cells' corners, which are 0, ½ or 1."""
    dim = coarse.topology.dim
    outer = vertex_points(coarse)[entities_of(coarse, dim, 0)[parents]]
    inner = vertex_points(fine)[entities_of(fine, dim, 0)]
    weights = (inner - outer[:, :1]) @ np.linalg.inv(outer[:, 1:] - outer[:, :1])
    weights = np.round(2 * weights) / 2
    return np.concatenate([1 - weights.sum(axis=2, keepdims=True), weights], axis=2)


def _find_unmatched(msh: mesh.Mesh) -> Indices:
    """The edges on a lip of a slit that have been split on the other lip."""
    boundary = Boundary(msh)
    edges = np.flatnonzero(boundary.has(1))
    ends = vertex_points(msh)[entities_of(msh, 1, 0)[edges]]
    middles, reach = (
        ends.mean(axis=1),
        _COINCIDENT * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1),
    )
    points = boundary.owned_points()
    slabs = Slabs(msh.comm, points)
    chosen, route = slabs.route(points, 0.0)
    tree = KDTree(route.send(points[chosen]))
    chosen, route = slabs.route(middles, reach)
    distances = route.reply(tree.query(route.send(middles[chosen]))[0])
    return edges[chosen[distances < reach[chosen]]]
