"""A mesh with tagged cells, and how it gets from arrays on rank 0 to all ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray

from ..forms.spaces import SIMPLICES, check_mesh
from ..integration.ball import Ball
from ..runtime import compat
from ..runtime.parallel import look_up, on_root, together
from .entities import from_owners

Groups = int | str | Sequence[int | str] | None


class Arrays(NamedTuple):
    """A whole mesh."""

    points: NDArray[np.float64]  # (vertex, d)
    cells: NDArray[np.int64]  # (cell, d + 1)
    groups: dict[int | str, NDArray[np.int64]]  # the cells of each tag or name. Groups may overlap.
    domain: int | None = None  # the group that is Ω, if not the whole mesh
    ball: Ball | None = None


def tag_domain(
    points: NDArray[np.float64], cells: NDArray[np.int64], inside: NDArray[np.bool_]
) -> Arrays:
    """A mesh with the tag 1 on the cells ``inside`` Ω, and 2 on any others."""
    groups: dict[int | str, NDArray[np.int64]] = {1: np.flatnonzero(inside)}
    if not inside.all():
        groups[2] = np.flatnonzero(~inside)
    return Arrays(*compact(points, cells), groups, domain=1)


@dataclass(frozen=True)
class MeshData:
    """A mesh of which some cells may lie outside the domain Ω.

    Attributes:
        mesh: The mesh.
        cell_tags: A tag for each cell: that of its smallest group in the file, or 0 if it is in
            none. Built-in domains and the paper's files have 1 on Ω, and 2 on the other cells.
        ball: The ball that the mesh fills, for ``exterior=``, or None.
    """

    mesh: mesh.Mesh
    cell_tags: mesh.MeshTags
    ball: Ball | None
    _groups: dict[int | str, NDArray[np.int32]] = field(repr=False)
    _domain: Groups = field(repr=False)

    def exterior_bc(
        self, V: fem.FunctionSpace, value: Any = 0.0, domain: Groups = None
    ) -> fem.DirichletBC:
        """The condition that fixes u everywhere outside Ω, the boundary of Ω included.

        Args:
            V: A space on the mesh.
            value: A number, a ``Constant``, a ``Function`` on V, or a function of points, as for
                ``Function.interpolate``.
            domain: The tags or names of the groups of cells that make up Ω. By default Ω is the
                built-in domain, a ``.mat`` file's, or the whole of any other file.
        """
        if V.mesh is not self.mesh:
            raise ValueError("V is a space on another mesh. Make it on this object's mesh.")
        topology, dim = self.mesh.topology, self.mesh.topology.dim
        outside = np.flatnonzero(~self.inside(domain)).astype(np.int32)
        topology.create_connectivity(dim, dim)
        topology.create_connectivity(dim - 1, dim)
        dofs = np.union1d(
            fem.locate_dofs_topological(V, dim, outside),
            fem.locate_dofs_topological(V, dim - 1, mesh.exterior_facet_indices(topology)),
        )
        if isinstance(value, fem.Constant):
            return fem.dirichletbc(value, dofs, V)
        if isinstance(value, fem.Function):
            if value.function_space != V:
                raise ValueError("The value belongs to another space. Interpolate it into V.")
            return fem.dirichletbc(value, dofs)
        data = fem.Function(V)
        if callable(value):  # only where it is needed, since it may be singular in Ω
            points, size = V.tabulate_dof_coordinates()[dofs].T, V.dofmap.index_map_bs
            with together(V.mesh.comm):
                data.x.array.reshape(-1, size)[dofs] = np.transpose(np.atleast_2d(value(points)))
        else:
            data.x.array.reshape(-1, V.dofmap.index_map_bs)[:] = value
        return fem.dirichletbc(data, dofs)

    def inside(self, domain: Groups = None) -> NDArray[np.bool_]:
        """Which of this rank's cells, ghosts included, are in Ω.

        ``domain`` is as for `exterior_bc`.
        """
        domain = self._domain if domain is None else domain
        mask = np.full(len(self.cell_tags.values), domain is None)
        for label in [] if domain is None else np.array(domain, object).ravel():
            if label not in self._groups:
                raise ValueError(
                    f"No cell has the tag {label!r}. The mesh has these: "
                    f"{', '.join(map(repr, self._groups)) or 'none'}."
                )
            mask[self._groups[label]] = True
        return mask


def compact(
    points: NDArray[np.float64], cells: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The mesh without the points that no cell has."""
    used, numbers = np.unique(cells, return_inverse=True)
    return points[used], numbers.reshape(cells.shape)


def distribute(comm: MPI.Comm, make: Callable[[], Arrays]) -> MeshData:
    """The mesh that ``make`` gives on rank 0."""
    arrays = on_root(comm, make)
    # The other ranks get the groups, and no points or cells.
    outline = comm.bcast(
        arrays and arrays._replace(points=arrays.points[:0], cells=arrays.cells[:0])
    )
    arrays = arrays or outline
    points, cells, groups = arrays.points, arrays.cells, arrays.groups
    msh = create_mesh(comm, points, cells)
    original = msh.topology.original_cell_index
    mine = {
        label: np.flatnonzero(np.isin(original, some)).astype(np.int32)
        for label, some in groups.items()
    }
    values = np.zeros(len(original), np.int32)
    for label in sorted(groups, key=lambda label: -len(groups[label])):
        if isinstance(label, int):
            values[mine[label]] = label
    return MeshData(msh, tag_cells(msh, values), arrays.ball, mine, arrays.domain)


def create_mesh(
    comm: MPI.Comm, points: NDArray[np.float64], cells: NDArray[np.int64], partitioner: Any = None
) -> mesh.Mesh:
    """A mesh from each rank's share of the points and of the cells. By default it has ghosts."""
    dim = points.shape[1]
    return mesh.create_mesh(
        comm,
        cells=np.ascontiguousarray(cells, np.int64),
        x=np.ascontiguousarray(points),
        e=ufl.Mesh(basix.ufl.element("Lagrange", SIMPLICES[dim - 1], 1, shape=(dim,))),
        partitioner=(partitioner or compat.ghosting_partitioner()) if comm.size > 1 else None,
    )


def tag_cells(msh: mesh.Mesh, values: NDArray[Any]) -> mesh.MeshTags:
    """Tags with a value for each of this rank's cells."""
    cells = np.arange(len(values), dtype=np.int32)
    return mesh.meshtags(msh, msh.topology.dim, cells, values.astype(np.int32))


def inherit(data: MeshData, msh: mesh.Mesh, parents: NDArray[np.int64]) -> MeshData:
    """A finer mesh with the tags of ``data``, given the global number of each cell's parent."""
    coarse = data.mesh.topology.index_map(msh.topology.dim)
    owned, numbers = coarse.size_local, np.arange(*coarse.local_range)
    is_member = np.zeros((len(data.cell_tags.values), len(data._groups)), np.bool_)
    for column, cells in enumerate(data._groups.values()):
        is_member[cells, column] = True
    is_member = look_up(msh.comm, numbers, is_member[:owned], parents)
    groups = {
        label: np.flatnonzero(column).astype(np.int32)
        for label, column in zip(data._groups, is_member.T, strict=True)
    }
    values = look_up(msh.comm, numbers, data.cell_tags.values[:owned], parents)
    return MeshData(msh, tag_cells(msh, values), data.ball, groups, data._domain)


def as_mesh_data(domain: Any, tags: Groups = None) -> MeshData:
    """A user's mesh, checked, on which the groups ``tags`` are Ω."""
    if not isinstance(domain, MeshData):
        domain = _from_dolfinx(domain)
    check_mesh(domain.mesh)
    data = domain if tags is None else replace(domain, _domain=tags)
    data.inside()  # which refuses a tag that no cell has
    return data


def _from_dolfinx(domain: Any) -> MeshData:
    """From a mesh, a mesh and its cell tags, or what DOLFINx's reader of gmsh files returns."""
    msh, cell_tags = domain[:2] if isinstance(domain, tuple) and domain[1:] else (domain, None)
    if not isinstance(msh, mesh.Mesh):
        raise TypeError(
            "domain must be a Mesh, a MeshData or a pair (mesh, cell_tags), got "
            f"{type(domain).__name__}. For a file, pass read_mesh(comm, path)."
        )
    dim = msh.topology.dim
    cells = msh.topology.index_map(dim)
    values = np.zeros(cells.size_local + cells.num_ghosts)
    labels: set[int] = set()
    if cell_tags is not None:
        if getattr(cell_tags, "dim", None) != dim:
            raise TypeError(f"The tags beside the mesh must be MeshTags of its {dim}D cells.")
        values[cell_tags.indices] = cell_tags.values
        labels = labels.union(*msh.comm.allgather(np.unique(cell_tags.values).tolist()))
    values = from_owners(msh, dim, values)
    groups: dict[int | str, NDArray[np.int32]] = {
        label: np.flatnonzero(values == label).astype(np.int32) for label in sorted(labels)
    }
    return MeshData(msh, tag_cells(msh, values), None, groups, None)
