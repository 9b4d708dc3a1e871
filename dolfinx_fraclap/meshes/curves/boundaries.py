"""The curves that a mesh's boundaries stand for, and that refinement approaches.

A built-in domain has circles and spheres. A file has its `bends`.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ...runtime import compat
from ...runtime.arrays import Indices, Mask, Reals, quotient
from ..boundary import Boundary
from ..entities import count_listings, entities_of, vertex_points
from ..mesh_data import MeshData
from .bends import are_bent, bends_to, true_nodes

Tag = int | str | None

_ON_SPHERE = 1e-9  # the distance from it, over its radius


class Sphere(NamedTuple):
    """A curved boundary."""

    centre: Reals
    radius: float
    tag: Tag  # of the cells that it bounds, or None for the whole mesh

    def depths(self, points: Reals) -> Reals:
        """How far points lie inside it."""
        return self.radius - np.linalg.norm(points - self.centre, axis=-1)

    def holds(self, points: Reals) -> Mask:
        """Whether points lie on it."""
        return abs(self.depths(points)) <= _ON_SPHERE * self.radius

    def vertices(self, data: MeshData) -> Indices:
        """The vertices of the boundary that this sphere stands for."""
        return np.flatnonzero(_boundary_of(data, self.tag).has_vertex)


def _boundary_of(data: MeshData, tag: Tag) -> Boundary:
    return Boundary(data.mesh, None if tag is None else data.inside(tag))


# The tags of each mesh's spheres. They are not in MeshData, since create_disc returns a plain mesh.
_round_parts: WeakKeyDictionary[mesh.Mesh, list[Tag]] = WeakKeyDictionary()


def remember_spheres(msh: mesh.Mesh, tags: Iterable[Tag]) -> None:
    """Note that the cells with each of these tags, or all for None, have a round boundary."""
    _round_parts[msh] = list(tags)


def find_spheres(data: MeshData) -> list[Sphere]:
    """The curved boundaries of a mesh. The user may have moved or scaled it, but not bent it."""
    comm, dim, spheres = data.mesh.comm, data.mesh.topology.dim, []
    for tag in _round_parts.get(data.mesh, [None] if data.ball and dim > 1 else []):
        if tag is not None and tag not in data._groups:
            continue  # the mesh has been passed without its tags
        points = _boundary_of(data, tag).owned_points()
        sphere = Sphere(*_fit_sphere(comm, points), tag)
        if comm.allreduce(sphere.holds(points).all(), MPI.LAND):
            spheres.append(sphere)
    return spheres


def _fit_sphere(comm: MPI.Comm, points: Reals) -> tuple[Reals, float]:
    """The centre and the radius. |x|² = 2 centre·x + radius² − |centre|² is linear in them."""
    count = comm.allreduce(len(points))
    middle = comm.allreduce(points.sum(axis=0)) / count
    spokes = points - middle
    squares = (spokes**2).sum(axis=1)
    mean_square = comm.allreduce(squares.sum()) / count
    gram = comm.allreduce(2 * spokes.T @ spokes)
    centre = np.linalg.lstsq(gram, comm.allreduce((squares - mean_square) @ spokes), rcond=None)[0]
    return comm.bcast((middle + centre, math.sqrt(mean_square + centre @ centre)))


def move_onto_curves(data: MeshData, spheres: list[Sphere]) -> None:
    """Move vertices to their true places, but for those that would crush a cell."""
    if not spheres and data._bends is None:
        return
    msh = data.mesh
    dim, before = msh.topology.dim, vertex_points(msh)
    cells, points = entities_of(msh, dim, 0), before.copy()
    if data._bends is not None:
        is_bent = are_bent(data._bends)
        bent = cells[is_bent]
        nodes = true_nodes(data._bends[is_bent], before[bent])
        moves, counts = nodes[:, : dim + 1] - before[bent], count_listings(msh, 0, bent)
        for axis in range(dim):  # the cells at a vertex agree, but for round-off
            points[:, axis] += quotient(count_listings(msh, 0, bent, moves[:, :, axis]), counts)
    for sphere in spheres:
        vertices = sphere.vertices(data)
        vertices = vertices[~sphere.holds(points[vertices])]
        spokes = points[vertices] - sphere.centre
        lengths = np.linalg.norm(spokes, axis=1, keepdims=True)
        points[vertices] = sphere.centre + sphere.radius * spokes / lengths

    def volumes(x: Reals) -> Reals:
        return np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]])

    while True:
        is_crushed = volumes(points) / volumes(before) < 0.1
        if not msh.comm.allreduce(is_crushed.any(), MPI.LOR):
            break
        stays = count_listings(msh, 0, cells[is_crushed]) > 0
        points[stays] = before[stays]
    msh.geometry.x[compat.geometry_dofmap(msh), :dim] = points[cells]
    if data._bends is not None:
        data._bends[is_bent] = bends_to(nodes, points[bent])
