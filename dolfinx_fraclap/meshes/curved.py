"""The circles and spheres that a mesh's boundaries stand for, and that refinement approaches."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from ..integration.ball import centre_of
from ..runtime import compat
from .boundary import Boundary
from .entities import count_listings, entities_of, vertex_points
from .mesh_data import MeshData
from .shapes import Round, Shape

_ON_SPHERE = 1e-9  # the distance from it, over its radius


class Sphere(NamedTuple):
    """A curved boundary."""

    centre: NDArray[np.float64]
    radius: float
    tag: int | None  # of the cells that it bounds, or None for the whole mesh

    def depths(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far points lie inside it."""
        return self.radius - np.linalg.norm(points - self.centre, axis=-1)

    def holds(self, points: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Whether points lie on it."""
        return abs(self.depths(points)) <= _ON_SPHERE * self.radius

    def vertices(self, data: MeshData) -> NDArray[np.int64]:
        """Those of the boundary that it stands for."""
        inside = None if self.tag is None else data.cell_tags.values == self.tag
        return np.flatnonzero(Boundary(data.mesh, inside).has_vertex)


# Not part of MeshData, since create_disc returns a plain mesh.
_spheres: WeakKeyDictionary[mesh.Mesh, list[Sphere]] = WeakKeyDictionary()


def remember_shapes(msh: mesh.Mesh, domain: Shape, outer: Shape | None) -> None:
    """Note the curved boundaries of a built-in domain, and of the shape round it."""
    dim = domain.dim
    boundaries = [(domain, None)] if outer is None else [(domain, 1), (outer, None)]
    _spheres[msh] = [
        Sphere(np.array(shape.centre[:dim]), shape.radius, tag)
        for shape, tag in boundaries
        if isinstance(shape, Round) and dim > 1
    ]


def remember_spheres(msh: mesh.Mesh, spheres: list[Sphere]) -> None:
    """Note the curved boundaries of a refined mesh."""
    _spheres[msh] = spheres


def find_spheres(data: MeshData) -> list[Sphere]:
    """The curved boundaries of a mesh, unless the user has moved it off them."""
    spheres, points = _spheres.get(data.mesh), vertex_points(data.mesh)
    if spheres is None and data.ball is not None:
        spheres = [Sphere(centre_of(data.ball, points.shape[1]), data.ball.radius, None)]
    return [
        sphere
        for sphere in spheres or []
        if data.mesh.comm.allreduce(sphere.holds(points[sphere.vertices(data)]).all(), MPI.LAND)
    ]


def move_onto_spheres(data: MeshData, spheres: list[Sphere]) -> None:
    """Move the boundary's vertices out to the spheres, but for those that would crush a cell."""
    msh = data.mesh
    dim, before = msh.topology.dim, vertex_points(msh)
    cells, points = entities_of(msh, dim, 0), before.copy()
    for sphere in spheres:
        vertices = sphere.vertices(data)
        vertices = vertices[~sphere.holds(points[vertices])]
        spokes = points[vertices] - sphere.centre
        lengths = np.linalg.norm(spokes, axis=1, keepdims=True)
        points[vertices] = sphere.centre + sphere.radius * spokes / lengths

    def volumes(x: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]])

    while True:
        is_crushed = volumes(points) / volumes(before) < 0.1
        if not msh.comm.allreduce(is_crushed.any(), MPI.LOR):
            break
        stays = count_listings(msh, 0, cells[is_crushed]) > 0
        points[stays] = before[stays]
    msh.geometry.x[compat.geometry_dofmap(msh), :dim] = points[cells]
