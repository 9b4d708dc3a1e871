"""A mesh with tagged cells, and how it gets from arrays on rank 0 to all ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray

from ..forms.spaces import SIMPLICES
from ..integration.ball import Ball
from ..runtime import compat
from ..runtime.parallel import on_root, together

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
    _domain: int | None = field(repr=False)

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
    dim = points.shape[1]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", SIMPLICES[dim - 1], 1, shape=(dim,)))
    msh = mesh.create_mesh(
        comm,
        cells=np.ascontiguousarray(cells, np.int64),
        x=np.ascontiguousarray(points),
        e=domain,
        partitioner=compat.ghosting_partitioner() if comm.size > 1 else None,
    )
    original = msh.topology.original_cell_index
    mine = {
        label: np.flatnonzero(np.isin(original, some)).astype(np.int32)
        for label, some in groups.items()
    }
    values = np.zeros(len(original), np.int32)
    for label in sorted(groups, key=lambda label: -len(groups[label])):
        if isinstance(label, int):
            values[mine[label]] = label
    tags = mesh.meshtags(msh, dim, np.arange(len(values), dtype=np.int32), values)
    return MeshData(msh, tags, arrays.ball, mine, arrays.domain)
