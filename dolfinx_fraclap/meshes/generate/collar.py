"""A collar of cells round any mesh, which coarsens outward and may reach almost to infinity.

gmsh fills a ball round the mesh, and its holes. Beyond that ball, layers of the same surface, each
some times as large as the last, go on to where what is left is below tol.
"""

import math
from itertools import count, pairwise
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...distribution.spread_mesh import compact, spread_mesh
from ...distribution.surface import find_surface
from ...integration.simplices import find_boundary
from ...operators.far_value import REMOTE
from ...operators.spaces import mesh_of
from ...runtime import compat
from ...runtime.arrays import Indices, Reals, group_rows
from ...runtime.mpi.exchange import Exchange
from ...runtime.mpi.parallel import bounding_box, first_of_rank, on_root
from ...runtime.progress import working
from ..curves.boundaries import find_spheres, remember_spheres
from ..mesh_data import Arrays, MeshData, distribute
from ..refine.inheritance import windows
from .gmsh_model import CELL_MEASURE, GMSH_SIMPLEX, MAX_CELLS, generate_mesh, gmsh_model, list_cells
from .shapes import RoundShape

# Cells grow like this power of the distance, by dimension. With 1 they would all subtend one angle.
# A higher power spends fewer on the far data, which count less.
_GROWTH = {1: 1.15, 2: 1.3, 3: 1.8}
_WIDEST = {1: 0.5, 2: 0.6, 3: 0.8}  # a cell's size over its distance, from which the layers start
_LAYER_RATIO = 3.0
_TOUCHING = 1e-9  # of the mesh's size: gmsh takes closer points for one
_SLOPE = 0.3  # at which the size rises from that of a boundary facet that is smaller than h
_FARTHEST = {1: 1e40, 2: 1e40, 3: 1e25}  # times the mesh's size, within which no power overflows
_SHOWN = 2  # times the inner mesh's size: the part of an infinite collar that pictures show


class _Skin(NamedTuple):
    """A mesh's boundary."""

    points: Reals  # (vertex, d)
    facets: Indices  # (facet, d)
    inside: Reals  # (facet, d): a point on the mesh's side of each


def add_collar(data: MeshData, h: float | None, width: float, s: float, tol: float) -> MeshData:
    """The mesh with a collar. An infinite one ends where r^(−2s) is a tenth of ``tol``."""
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    inner = mesh_of(fem.functionspace(data.mesh, ("Lagrange", 1)))
    surface = find_surface(inner)
    corners = inner.cells[surface.cell[:, None], surface.corners]
    to_root = Exchange(comm, np.zeros(len(corners), np.int64))
    labels = to_root.send(inner.vertices.numbers[corners[:, :-1]])
    places = to_root.send(inner.points[corners])
    log_reach = -math.log(tol / 10) / (2 * s)
    reach = math.exp(np.clip(log_reach, math.log(10 * REMOTE), math.log(_FARTHEST[dim])))

    def generate() -> tuple[Reals, Indices]:
        old, first, facets = np.unique(labels, return_index=True, return_inverse=True)
        points = places[:, :-1].reshape(-1, dim)[first]
        skin = _Skin(points, facets.reshape(-1, dim), places[:, -1])
        with working("meshing"):
            new, cells = _surround(skin, h, width, reach)
        # The new points come first in the whole mesh.
        return new, np.append(old + len(new), np.arange(len(new)))[cells]

    new_points, new_cells = on_root(comm, generate) or (inner.points[:0], inner.cells[:0])
    points = np.concatenate([new_points, inner.points[: inner.vertices.owned]])
    own_cells = inner.vertices.numbers[inner.cells] + comm.allreduce(len(new_points))
    cells = np.concatenate([new_cells, own_cells])
    numbers = first_of_rank(comm, len(cells)) + np.arange(len(cells))
    groups, domain = _tag(data, numbers[: len(new_cells)], numbers[len(new_cells) :])
    joined = Arrays(*compact(spread_mesh(comm, points, cells)), groups, domain)
    joined = joined._replace(rivals=data._rivals, embedding=data._embedding)
    if data._bends is not None:
        straight = np.zeros((len(new_cells), *data._bends.shape[1:]))
        joined = joined._replace(bends=np.concatenate([straight, data._bends[: len(own_cells)]]))
    result = distribute(comm, joined._replace(has_lost_curves=data._has_lost_curves))
    whole = domain if comm.allreduce(data.inside().all(), MPI.LAND) else None
    remember_spheres(result.mesh, filter(None, [each.tag or whole for each in find_spheres(data)]))
    if width == math.inf:
        low, high = bounding_box(comm, inner.points)
        half = _SHOWN * (high - low).max() / 2
        windows[result.mesh] = (low + high) / 2 + np.array([[-half], [half]])
    return result


def _tag(data: MeshData, collar: Indices, own: Indices) -> tuple[Any, Any]:
    """The groups of the joined mesh, given the numbers of its cells, and the groups of Ω."""
    groups = {label: own[cells[cells < len(own)]] for label, cells in data._groups.items()}
    domain, tags = data._domain, [label for label in groups if isinstance(label, int)]
    if domain is None:
        domain = "mesh" if tags else 1
        groups[domain] = own
    return groups | {max(tags, default=1) + 1: collar}, domain


def shown_part(u: fem.Function) -> fem.Function:
    """A function without the distant part of an infinite collar, or as it is if it has none."""
    V, msh = u.function_space, u.function_space.mesh
    if msh not in windows or V.ufl_element().reference_value_shape:
        return u
    (low, high), dim = windows[msh][:, :, None], msh.topology.dim
    cells = mesh.locate_entities(
        msh, dim, lambda x: ((x[:dim] >= low) & (x[:dim] <= high)).all(axis=0)
    )
    part, parents = mesh.create_submesh(msh, dim, cells)[:2]
    shown = fem.Function(fem.functionspace(part, V.ufl_element()), name=u.name)
    own = shown.function_space.dofmap.list
    shown.x.array[own] = u.x.array[V.dofmap.list[compat.parent_entities(parents, len(own))]]
    return shown


def _surround(skin: _Skin, h: float | None, width: float, reach: float) -> tuple[Reals, Indices]:
    """New points, and cells that number the skin's points first and then those.

    The cells start with the size h, by default the boundary's, and keep it within a finite
    ``width`` of the skin. An infinite collar ends at ``reach`` times the mesh's size.
    """
    dim, low, high = skin.points.shape[1], skin.points.min(axis=0), skin.points.max(axis=0)
    centre, half = (low + high) / 2, (high - low).max() / 2
    skin = _Skin(skin.points - centre, skin.facets, skin.inside - centre)
    if KDTree(skin.points).query_pairs(_TOUCHING * half):  # gmsh would never finish
        raise _no_fit("two of its vertices coincide")
    corners = skin.points[skin.facets]
    other_corner = np.roll(corners, 1, axis=1) if dim > 1 else skin.inside[:, None]
    edges = np.linalg.norm(corners - other_corner, axis=2).mean(axis=1)
    h, nearest = h or float(np.median(edges)), KDTree(corners.mean(axis=1))
    _refuse_too_many(skin, h, width, half)
    radius = np.linalg.norm(skin.points, axis=1).max() + width + h / 2
    if width == math.inf:  # where h (1 + distance / half)^growth is _WIDEST × the distance
        radius = half * max((_WIDEST[dim] * half / h) ** (1 / (_GROWTH[dim] - 1)), 4)

    def size(point: Any) -> float:
        distance, facet = nearest.query(point[:dim])
        if width == math.inf:
            far = h * (1 + distance / half) ** _GROWTH[dim]
        else:
            far = h + _WIDEST[dim] * max(distance - width - h, 0)
        widest = _WIDEST[dim] * (distance + half) + h
        return min(far, widest, edges[facet] + _SLOPE * distance * far / h)

    points, cells = (_fill_line if dim == 1 else _fill_ball)(skin, radius, size)
    cells = _outside(skin, points, cells)
    if width == math.inf:
        layers = max(math.ceil(math.log(reach * half / radius, _LAYER_RATIO)), 2)
        points, cells = _add_layers(points, cells, len(skin.points), layers)
    return points[len(skin.points) :] + centre, cells


def _refuse_too_many(skin: _Skin, h: float, width: float, half: float) -> None:
    """Refuse a collar that would have more than MAX_CELLS, by Steiner's formula for its measure."""
    dim, extents = skin.points.shape[1], np.ptp(skin.points, axis=0)
    corners = skin.points[skin.facets]
    fine = width if width < math.inf else half  # how far the cells keep about the size h
    sides = corners[:, 1:] - corners[:, :1]
    surface = np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2))).sum() / math.factorial(dim - 1)
    with np.errstate(over="ignore"):
        angles = [0, math.pi, math.pi * (extents.sum() + 4 / 3 * fine)][dim - 1]
        rounded = np.float64(fine) ** 2 * angles
        measure = min(surface * fine + rounded, np.prod(extents + 2 * fine))
        cells = measure / CELL_MEASURE[dim] / np.float64(h) ** dim
    if cells > MAX_CELLS:
        raise ValueError(
            f"A collar of the width {width:g} with h = {h:.3g} needs about {cells:.1e} cells, and "
            f"may have {MAX_CELLS:,}. The mesh is {2 * half:.3g} long: check the unit of the width "
            "or horizon, or use a larger h."
        )


def _fill_line(skin: _Skin, radius: float, size: Any) -> tuple[Reals, Indices]:
    """Intervals of about the ``size`` between the skin's points, which come first, and ±radius."""
    new = [-radius, radius]
    for start, stop in pairwise(np.sort([*new, *skin.points[:, 0]])):
        # From the end at the skin, so that the last step's rest is spread over the coarse cells.
        start, stop = (stop, start) if start == -radius else (start, stop)
        steps = [0.0]
        while steps[-1] < abs(stop - start):
            steps.append(steps[-1] + size([start + math.copysign(steps[-1], stop - start)]))
        new += [start + (stop - start) * step / steps[-1] for step in steps[1:-1]]
    points = np.append(skin.points, new)
    order = np.argsort(points)
    return points[:, None], np.column_stack([order[:-1], order[1:]])


def _fill_ball(skin: _Skin, radius: float, size: Any) -> tuple[Reals, Indices]:
    """A mesh of a ball that has the skin's facets among its own, and its points first."""
    dim, count = skin.points.shape[1], len(skin.points)
    scale = 1 / np.ptp(skin.points, axis=0).max()  # gmsh's tolerances are for lengths of about 1
    spatial = np.pad(skin.points * scale, ((0, 0), (0, 3 - dim)))
    options = {"Mesh.Algorithm": 5, "Mesh.MeshSizeMax": 1e22, "Mesh.Renumber": 0}
    with gmsh_model(options | {"Mesh.RandomFactor": 1e-12}) as gmsh:
        model, mesher = gmsh.model, gmsh.model.mesh
        ball = RoundShape(dim, radius * scale).build(model.occ)
        model.occ.synchronize()
        surface, numbers = model.addDiscreteEntity(dim - 1), np.arange(1, count + 1)
        mesher.addNodes(dim - 1, surface, numbers, spatial.ravel())
        mesher.addElementsByType(surface, GMSH_SIMPLEX[dim - 1], [], skin.facets.ravel() + 1)
        mesher.embed(dim - 1, [surface], dim, ball)
        try:
            points = generate_mesh(gmsh, dim, lambda point: scale * size(np.array(point) / scale))
        except Exception as error:  # gmsh has no class of its own
            raise _no_fit(str(error)) from None
        return points / scale, list_cells(gmsh, dim)


def _no_fit(reason: str) -> ValueError:
    return ValueError(
        f"gmsh could not fit a collar to the mesh's boundary ({reason}). That happens where the "
        "boundary touches itself, as along a slit. Mesh the domain and a collar together, and tag "
        "them."
    )


def _outside(skin: _Skin, points: Reals, cells: Indices) -> Indices:
    """The cells of the parts, between the skin's facets, that lie on the outer side of those."""
    n = cells.shape[1]
    rotations = (np.arange(n)[:, None] + np.arange(1, n)) % n
    own = np.sort(cells[:, rotations].reshape(-1, n - 1), axis=1)
    order, first = group_rows(np.concatenate([own, np.sort(skin.facets, axis=1)]))
    # A group is a facet's one or two cells, and last its place in the skin if it has one.
    sizes, last = np.diff(first, append=len(order)), order[np.append(first[1:], len(order)) - 1]
    on_skin = last >= len(own)
    if (sizes[on_skin] != 3).any():
        raise _no_fit("it has changed a facet")
    open_facets = first[~on_skin & (sizes == 2)]
    links = order[open_facets] // n, order[open_facets + 1] // n
    graph = coo_array((np.ones(len(open_facets)), links), (len(cells),) * 2)
    part = connected_components(graph, directed=False)[1]

    facet, sides = last[on_skin] - len(own), order[first[on_skin] + np.arange(2)[:, None]]
    corners = skin.points[skin.facets[facet]]

    def orientation(apex: Reals) -> Reals:
        return np.sign(np.linalg.det(corners - apex[:, None]))

    is_inner = orientation(points[cells.ravel()[sides[0]]]) == orientation(skin.inside[facet])
    return cells[np.isin(part, part[np.where(is_inner, sides[1], sides[0]) // n])]


def _add_layers(points: Reals, cells: Indices, old: int, layers: int) -> tuple[Reals, Indices]:
    """Extrude from the origin the boundary that has none of the first ``old`` points."""
    cell, corners = find_boundary(cells)
    facets = np.sort(cells[cell[:, None], corners[:, :-1]], axis=1)
    vertices, facets = np.unique(facets[facets[:, 0] >= old], return_inverse=True)
    facets, dim = facets.reshape(-1, points.shape[1]), points.shape[1]
    all_points, all_cells, below = [points], [cells], vertices
    for layer, start in zip(range(1, layers + 1), count(len(points), len(vertices))):
        above = start + np.arange(len(vertices))
        all_points.append(points[vertices] * _LAYER_RATIO**layer)
        # A prism is split by the order of its vertices, so two neighbours agree on their side.
        all_cells += [
            np.hstack([below[facets[:, k:]], above[facets[:, : k + 1]]]) for k in range(dim)
        ]
        below = above
    return np.concatenate(all_points), np.concatenate(all_cells)
