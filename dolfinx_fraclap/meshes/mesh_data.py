"""A mesh with tagged cells, and how it gets from arrays on rank 0 to all ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray

from ..integration.ball import Ball
from ..parallel import on_root

DOMAIN, SURROUNDINGS = 1, 2  # the tags that this package gives


class Arrays(NamedTuple):
    """A whole mesh."""

    points: NDArray[np.float64]  # (vertex, d)
    cells: NDArray[np.int64]  # (cell, d + 1)
    tags: NDArray[np.int32]  # (cell,)
    ball: Ball | None = None


@dataclass(frozen=True)
class MeshData:
    """A mesh of which some cells may lie outside the domain Ω.

    Attributes:
        mesh: The mesh.
        cell_tags: A tag for each cell. This package gives 1 to those of Ω, and 2 to the others.
        ball: The ball that the mesh fills, for ``exterior=``, or None.
    """

    mesh: mesh.Mesh
    cell_tags: mesh.MeshTags
    ball: Ball | None

    def exterior_bc(
        self, V: fem.FunctionSpace, value: Any = 0.0, domain: int | Sequence[int] = DOMAIN
    ) -> fem.DirichletBC:
        """The condition that fixes u everywhere outside Ω, the boundary of Ω included.

        Args:
            V: A space on the mesh.
            value: A number, a ``Constant``, a ``Function`` on V, or a function to interpolate.
            domain: The tag, or the tags, of the cells of Ω.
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
        if callable(value):
            data.interpolate(value)
        else:
            data.x.array.reshape(-1, V.dofmap.index_map_bs)[:] = value
        return fem.dirichletbc(data, dofs)

    def inside(self, domain: int | Sequence[int] = DOMAIN) -> NDArray[np.bool_]:
        """Which of this rank's cells have the tag, or one of the tags, ``domain``."""
        present = np.unique(
            np.concatenate(self.mesh.comm.allgather(np.unique(self.cell_tags.values)))
        )
        if missing := np.setdiff1d(domain, present).tolist():
            raise ValueError(
                f"No cell has the tag {missing[0]}. The mesh's tags are {present.tolist()}."
            )
        return np.isin(self.cell_tags.values, domain)


def compact(
    points: NDArray[np.float64], cells: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The mesh without the points that no cell has."""
    used, numbers = np.unique(cells, return_inverse=True)
    return points[used], numbers.reshape(cells.shape)


def distribute(comm: MPI.Comm, make: Callable[[], Arrays]) -> MeshData:
    """The mesh that ``make`` gives on rank 0."""
    arrays = on_root(comm, make)
    dim, tags, ball = comm.bcast(arrays and (arrays.points.shape[1], arrays.tags, arrays.ball))
    points, cells = arrays[:2] if arrays else (np.empty((0, dim)), np.empty((0, dim + 1), np.int64))
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(dim,)))
    msh = mesh.create_mesh(
        comm, cells=np.ascontiguousarray(cells, np.int64), x=np.ascontiguousarray(points), e=domain
    )
    values = tags[msh.topology.original_cell_index].astype(np.int32)
    return MeshData(
        msh, mesh.meshtags(msh, dim, np.arange(len(values), dtype=np.int32), values), ball
    )
