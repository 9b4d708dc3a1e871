"""Join a `collar` to a distributed mesh."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx import fem, mesh

from ...distribution.spread_mesh import compact, spread_mesh
from ...distribution.surface import find_surface
from ...operators.far_value import REMOTE
from ...operators.spaces import mesh_of
from ...runtime import compat
from ...runtime.arrays import Indices, Reals
from ...runtime.mpi.exchange import Exchange
from ...runtime.mpi.parallel import bounding_box, first_of_rank, on_root
from ...runtime.progress import working
from ..curved import find_spheres, remember_spheres
from ..mesh_data import Arrays, MeshData, distribute
from .collar import Skin, surround

_FARTHEST = {1: 1e40, 2: 1e40, 3: 1e25}  # times the mesh's size, within which no power overflows
_SHOWN = 2  # times the inner mesh's size: the part of an infinite collar that pictures show

# The box that is worth showing, of each mesh that has an infinite collar.
_windows: WeakKeyDictionary[mesh.Mesh, Reals] = WeakKeyDictionary()


def add_collar(data: MeshData, h: float | None, width: float, s: float, tol: float) -> MeshData:
    """The mesh with a collar. An infinite one ends where r^(−2s) is a tenth of ``tol``."""
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    inner = mesh_of(fem.functionspace(data.mesh, ("Lagrange", 1)))
    surface = find_surface(inner)
    corners = inner.cells[surface.cell[:, None], surface.corners]
    to_root = Exchange(comm, np.zeros(len(corners), np.int64))
    labels, places = (
        to_root.send(inner.vertices.numbers[corners[:, :-1]]),
        to_root.send(inner.points[corners]),
    )
    reach = math.exp(
        np.clip(-math.log(tol / 10) / (2 * s), math.log(10 * REMOTE), math.log(_FARTHEST[dim]))
    )

    def generate() -> tuple[Reals, Indices]:
        old, first, facets = np.unique(labels, return_index=True, return_inverse=True)
        points = places[:, :-1].reshape(-1, dim)[first]
        with working("meshing"):
            new, cells = surround(
                Skin(points, facets.reshape(-1, dim), places[:, -1]), h, width, reach
            )
        # The new points come first in the whole mesh.
        return new, np.append(old + len(new), np.arange(len(new)))[cells]

    new_points, new_cells = on_root(comm, generate) or (inner.points[:0], inner.cells[:0])
    points = np.concatenate([new_points, inner.points[: inner.vertices.owned]])
    own_cells = inner.vertices.numbers[inner.cells] + comm.allreduce(len(new_points))
    cells = np.concatenate([new_cells, own_cells])
    numbers = first_of_rank(comm, len(cells)) + np.arange(len(cells))
    groups, domain = _tag(data, numbers[: len(new_cells)], numbers[len(new_cells) :])
    joined = Arrays(*compact(spread_mesh(comm, points, cells)), groups, domain)
    result = distribute(comm, joined._replace(rivals=data._rivals, embedding=data._embedding))
    if domain == 1:  # the cells that a round boundary encloses then have that tag
        whole = 1 if data._domain is None else None
        spheres = [each._replace(tag=each.tag or whole) for each in find_spheres(data)]
        remember_spheres(result.mesh, [each for each in spheres if each.tag])
    if width == math.inf:
        low, high = bounding_box(comm, inner.points)
        _windows[result.mesh] = (low + high) / 2 + np.array([[-_SHOWN], [_SHOWN]]) * (
            high - low
        ).max() / 2
    return result


def _tag(data: MeshData, collar: Indices, own: Indices) -> tuple[Any, Any]:
    """The groups of the joined mesh, given the numbers of its cells; and those that are Ω."""
    groups = {label: own[cells[cells < len(own)]] for label, cells in data._groups.items()}
    domain, tags = data._domain, [label for label in groups if isinstance(label, int)]
    if domain is None:
        domain = "mesh" if tags else 1
        groups[domain] = own
    return groups | {max(tags, default=1) + 1: collar}, domain


def shown_part(u: fem.Function) -> fem.Function:
    """A P1 function without the distant part of an infinite collar, or as it is if it has none."""
    V, msh = u.function_space, u.function_space.mesh
    if msh not in _windows:
        return u
    (low, high), dim = _windows[msh][:, :, None], msh.topology.dim
    cells = mesh.locate_entities(
        msh, dim, lambda x: ((x[:dim] >= low) & (x[:dim] <= high)).all(axis=0)
    )
    part, parents = mesh.create_submesh(msh, dim, cells)[:2]
    shown = fem.Function(fem.functionspace(part, V.ufl_element()), name=u.name)
    own = shown.function_space.dofmap.list
    shown.x.array[own] = u.x.array[V.dofmap.list[compat.parent_entities(parents, len(own))]]
    return shown
