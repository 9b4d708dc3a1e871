"""Thin cells along the boundary of Ω.

The mesh is cut along *levels*: surfaces at given depths, parallel to the boundary. Each vertex is
taken to lie on the level that is nearest to it, so no cut comes close to a vertex, and a cell that
is thinner than the levels' spacing stays whole.
"""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.mesh import Mesh

from ...runtime.arrays import Array, Indices, Reals, offsets, ranges
from ...runtime.mpi.exchange import look_up
from ...runtime.mpi.parallel import first_of_rank, median
from ..boundary import Boundary
from ..curves.boundaries import Sphere, find_spheres, remember_spheres
from ..entities import entities_of, from_owners, owned_count, vertex_points
from ..given import as_mesh_data
from ..mesh_data import Groups, MeshData
from ..partition import create_mesh
from .bisection import without_chords
from .inheritance import inherit
from .slicing import Slices, cut

# (layers, grading) by dimension. In 3D, thin cells cost far more: see docs/method.md.
_DEFAULTS = {1: (8, 3.0), 2: (8, 3.0), 3: (3, 2.0)}
_MOST_LAYERS = 10_000
_MOST_STRETCH = 1e9  # of a layer: a hundredth of that at which a cell counts as degenerate
_LEAST_DIGITS = 1e-13  # a layer's thickness over its coordinates, which leaves it three digits


class Layered(NamedTuple):
    """A mesh with layers, and how its cells were cut from this rank's cells of the *base* mesh.

    The `slices` are the new mesh's cells, corner for corner, before they moved to other ranks.
    """

    data: MeshData
    spheres: list[Sphere]
    depths: Reals  # (level,)
    levels: Indices  # (base cell, corner)
    slices: Slices

    def to_cells(self, rows: Array) -> Array:
        """Turn a row for each slice into a row for each of this rank's cells of the new mesh."""
        msh = self.data.mesh
        return look_up(msh.comm, _numbers(msh.comm, rows), rows, msh.topology.original_cell_index)

    def to_slices(self, rows: Array) -> Array:
        """Turn a row for each owned cell of the new mesh into a row for each slice."""
        msh = self.data.mesh
        cells = msh.topology.original_cell_index[: len(rows)]
        return look_up(msh.comm, cells, rows, _numbers(msh.comm, self.slices.parent))

    def to_base_cells(self, rows: Array) -> Array:
        """Sum a row for each owned cell of the new mesh into a row for each owned base cell."""
        sums = np.zeros((len(self.levels), *rows.shape[1:]))
        np.add.at(sums, self.slices.parent, self.to_slices(rows))
        return sums


def _numbers(comm: MPI.Intracomm, rows: Array) -> Indices:
    return first_of_rank(comm, len(rows)) + np.arange(len(rows))


def refine_boundary(
    mesh: Any, *, layers: int | None = None, grading: float | None = None, tags: Groups = None
) -> MeshData:
    """A mesh with thin cells along the boundary of Ω, where solutions behave like dist^s.

    The new mesh is conforming, has the cell tags of the old one, and is spread evenly over the same
    ranks. Call it on all of them. To have the layers chosen for you, use `solve_adaptively`.

    Args:
        mesh: A ``Mesh`` of simplices, a `MeshData`, or a pair (mesh, cell tags).
        layers: Into how many layers a typical cell at the boundary is cut. By default 8, and 3 in
            3D. Cells further inside are cut into fewer.
        grading: μ ≥ 1. If H is the height of that cell, the k-th cut is at the depth
            H (k / layers)^μ. By default 3, and 2 in 3D.
        tags: The tags or names of the cells that make up Ω, as for `MeshData.exterior_bc`.

    Example:
        For s = ½ and f = 1 on (−1, 1), ∫u is π / 2 = 1.5708. Without layers this mesh gives 1.53.

        >>> data = fl.refine_boundary(fl.create_interval(MPI.COMM_WORLD, h=0.1))
        >>> V = fem.functionspace(data.mesh, ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> a = fl.fractional_laplacian(u, v, s=0.5)
        >>> uh = fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx).solve()
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(uh * ufl.dx))
        >>> print(f"{value.real:.3f}")
        1.571
    """
    data = as_mesh_data(mesh, tags)
    dim = data.mesh.topology.dim
    layers = _DEFAULTS[dim][0] if layers is None else layers
    grading = _DEFAULTS[dim][1] if grading is None else grading
    if not isinstance(layers, Integral) or not 1 <= layers <= _MOST_LAYERS:
        raise ValueError(f"layers must be a whole number from 1 to {_MOST_LAYERS}, got {layers!r}.")
    if not isinstance(grading, Real) or not 1 <= grading < math.inf:
        raise ValueError(f"grading must be a number of at least 1, got {grading!r}. Try 3.")
    spheres = find_spheres(data)
    base = Base(without_chords(data).data, spheres)
    if base.height * layers**-grading < base.thinnest:
        raise ValueError(
            f"layers = {layers} with grading = {grading:g} gives a layer of the thickness "
            f"{base.height * layers**-grading:.1e}, and round-off allows {base.thinnest:.1e} on "
            "this mesh. Use fewer layers, or a smaller grading."
        )
    return base.slice(base.grade(base.count_levels(layers, grading), grading)).data


class Base:
    """A mesh that is ready to be cut into layers.

    Attributes:
        deepest: The greatest distance of a vertex in Ω from its boundary.
        inner_vertices: The number of vertices within Ω, on all ranks.
        height: The median height of the cells at that boundary.
        thinnest: The least thickness of a layer that round-off allows.
    """

    def __init__(self, data: MeshData, spheres: list[Sphere]) -> None:
        self._data, self._spheres, msh = data, spheres, data.mesh
        comm, dim = msh.comm, msh.topology.dim
        boundary = Boundary(msh, data.inside())
        if not comm.allreduce(len(boundary.cells)):
            raise ValueError("The domain has no cells. Choose other tags, or another mesh.")
        self._points, self._depths = vertex_points(msh), boundary.depths()
        self._cells = entities_of(msh, dim, 0)[: owned_count(msh, dim)]
        vertices = self._cells[boundary.cells]
        outermost = vertices[boundary.has_vertex[vertices].any(axis=1)]
        self.height = median(comm, self._depths[outermost].max(axis=1))
        self.deepest = comm.allreduce(self._depths.max(initial=0), MPI.MAX)
        self.inner_vertices = comm.allreduce(np.count_nonzero(self._depths[: owned_count(msh, 0)]))
        widest = np.ptp(self._points[outermost], axis=1).max(initial=0) if dim > 1 else 0.0
        farthest = abs(self._points[outermost]).max(initial=0)
        thinnest = max(widest / _MOST_STRETCH, farthest * _LEAST_DIGITS)
        self.thinnest = comm.allreduce(thinnest, MPI.MAX)

    def count_levels(self, layers: float, grading: float) -> float:
        """The number of levels in Ω that cuts a typical boundary cell into so many layers."""
        return float(layers * (self.deepest / self.height) ** (1 / grading))

    def grade(self, count: float, grading: float) -> Reals:
        """The depths of levels, of which ``count`` lie in Ω, without any that are too thin."""
        depths = self.deepest * (np.arange(1, math.ceil(count) + 1) / count) ** grading
        return np.append(0, depths[depths >= min(self.thinnest, depths[-1])])

    def slice(self, depths: Reals) -> Layered:
        """The mesh, cut along the levels at these ``depths``."""
        msh = self._data.mesh
        levels = np.searchsorted((depths[:-1] + depths[1:]) / 2, self._depths)
        slices = cut(self._points[self._cells], levels[self._cells], depths)
        fine = _create_sliced_mesh(msh, levels, depths, slices)
        remember_spheres(fine, [sphere.tag for sphere in self._spheres])
        corners = slices.barycentric(levels[self._cells], depths)
        data = inherit(self._data, fine, slices.parent, corners)
        return Layered(data, self._spheres, depths, levels[self._cells], slices)


def _create_sliced_mesh(msh: Mesh, levels: Indices, depths: Reals, slices: Slices) -> Mesh:
    """The mesh of the slices. Each rank numbers its vertices, and then the points on its edges."""
    dim, points, owned = msh.topology.dim, vertex_points(msh), owned_count(msh, 0)
    ends = entities_of(msh, 1, 0)[: owned_count(msh, 1)]
    ends = np.take_along_axis(ends, np.argsort(levels[ends], axis=1), axis=1)  # the lower first
    counts = np.maximum(levels[ends[:, 1]] - levels[ends[:, 0]] - 1, 0)  # of the points between
    low, high = np.repeat(ends, counts, axis=0).T
    below, above = depths[levels[low]], depths[levels[high]]
    fraction = (depths[ranges(levels[ends[:, 0]] + 1, counts)] - below) / (above - below)
    on_edges = points[low] + fraction[:, None] * (points[high] - points[low])

    first = first_of_rank(msh.comm, owned + len(on_edges))
    vertex_numbers = from_owners(msh, 0, first + np.arange(owned))
    edge_starts = from_owners(msh, 1, first + owned + offsets(counts)[:-1])  # on the lowest level

    edge_between = np.zeros((dim + 1, dim + 1), np.int64)  # two corners of a cell
    for edge, (i, j) in enumerate(basix.topology(msh.basix_cell())[1]):
        edge_between[i, j] = edge_between[j, i] = edge
    edges = entities_of(msh, dim, 1)[slices.parent[:, None], edge_between[slices.low, slices.high]]
    lower = entities_of(msh, dim, 0)[slices.parent[:, None], slices.low]
    on_edge = edge_starts[edges] + slices.level - levels[lower] - 1
    cells = np.where(slices.low == slices.high, vertex_numbers[lower], on_edge)
    return create_mesh(msh.comm, np.concatenate([points[:owned], on_edges]), cells)
