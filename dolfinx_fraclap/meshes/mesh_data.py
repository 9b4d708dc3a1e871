"""A mesh with tagged cells, and how it gets from plain arrays to DOLFINx."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from numpy.typing import NDArray

from ..distribution.spread_mesh import compact, spread_mesh
from ..integration.ball import Ball
from ..runtime.arrays import Array, Indices, Mask, Reals, distinct
from ..runtime.mpi.exchange import look_up, match
from ..runtime.mpi.parallel import first_of_rank, together
from .boundary import Boundary
from .embedding import Embedding, identity
from .entities import owned_count
from .partition import create_mesh

Groups = int | str | Sequence[int | str] | None
Rivals = Mapping[str, frozenset[int]]  # a file's fields that could each hold the tags, with theirs

_MOST_LISTED = 30  # groups in a message

# Each curved mesh's bends, and whether it has lost any, for a user who passes on the mesh alone.
known_curves: WeakKeyDictionary[mesh.Mesh, tuple[Reals | None, bool]] = WeakKeyDictionary()


class Arrays(NamedTuple):
    """One rank's share of a mesh. Points and cells are numbered rank after rank."""

    points: Reals  # (vertex, d)
    cells: Indices  # (cell, d + 1)
    groups: dict[int | str, Indices]  # any ranks' cells with each tag or name
    domain: Groups = None  # the groups that are Ω, if not the whole mesh
    ball: Ball | None = None
    # If the cells were split from a file's, the number of each one's parent. The groups list those.
    parents: Indices | None = None
    rivals: Rivals | None = None
    embedding: Embedding | None = None
    bends: Reals | None = None  # of the cells, if any is curved
    has_lost_curves: bool = False  # whether the file has curved cells that no bends describe

    def emptied(self) -> "Arrays":
        """The share of a rank that has nothing."""
        return self._replace(points=self.points[:0], cells=self.cells[:0], groups={}, bends=None)


def tag_domain(points: Reals, cells: Indices, inside: Mask) -> Arrays:
    """A whole mesh with the tag 1 on the cells ``inside`` Ω, and 2 on any others."""
    groups: dict[int | str, Indices] = {1: np.flatnonzero(inside)}
    if not inside.all():
        groups[2] = np.flatnonzero(~inside)
    return Arrays(*compact(spread_mesh(MPI.COMM_SELF, points, cells)), groups, domain=1)


@dataclass(frozen=True)
class MeshData:
    """A mesh of which some cells may lie outside the domain Ω.

    Attributes:
        mesh: The mesh.
        ball: The ball that the mesh fills, for ``exterior=``, or None.
    """

    mesh: mesh.Mesh
    ball: Ball | None
    _tags: mesh.MeshTags = field(repr=False)
    _groups: dict[int | str, NDArray[np.int32]] = field(repr=False)
    _domain: Groups = field(repr=False)
    _rivals: Rivals = field(repr=False)
    _embedding: Embedding = field(repr=False)
    _bends: Reals | None = field(default=None, repr=False)
    _has_lost_curves: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if self._bends is not None or self._has_lost_curves:
            known_curves[self.mesh] = self._bends, self._has_lost_curves

    @property
    def cell_tags(self) -> "mesh.MeshTags":  # type: ignore[name-defined]
        """A tag for each cell: that of its smallest group in the file, or 0 if it is in none.

        Built-in domains and the paper's files have 1 on Ω, and 2 on the other cells.
        """
        if self._rivals:
            raise _ambiguous("The tags could be those of any", list(self._rivals))
        return self._tags

    def file_coordinates(self, x: Reals) -> Reals:
        """The file's x, y and z of points on the mesh, both as (axis, point).

        They differ only for a line or a plane that did not lie along the file's first axes.
        """
        return self._embedding.place(np.transpose(x)).T

    def exterior_bc(
        self, V: fem.FunctionSpace, value: Any = 0.0, domain: Groups = None
    ) -> fem.DirichletBC:
        """The condition that fixes u everywhere outside Ω, the boundary of Ω included.

        Args:
            V: A space on the mesh, or a part of one such as ``W.sub(0)``.
            value: A number, a ``Constant``, a ``Function`` on V or on the collapsed part, or a
                function of points, as for ``Function.interpolate``.
            domain: The tags or names of the groups of cells that make up Ω. By default Ω is the
                built-in domain, a ``.mat`` file's, or the whole of any other file.
        """
        if V.mesh is not self.mesh:
            raise ValueError("V is a space on another mesh. Make it on this object's mesh.")
        topology, dim = self.mesh.topology, self.mesh.topology.dim
        outside = np.flatnonzero(~self.inside(domain)).astype(np.int32)
        topology.create_connectivity(dim, dim)
        topology.create_connectivity(dim - 1, dim)
        # DOLFINx's own list has the points where ranks meet, on an interval without ghosts.
        facets = np.sort(Boundary(self.mesh).facets).astype(np.int32)

        def locate(spaces: Any) -> Any:
            places = (dim, outside), (dim - 1, facets)
            found = [fem.locate_dofs_topological(spaces, *place) for place in places]
            return np.ascontiguousarray(np.unique(np.concatenate(found, axis=-1), axis=-1))

        if isinstance(value, fem.Constant):
            return fem.dirichletbc(value, locate(V), V)
        is_part, data = len(V.component()) > 0, value
        if not isinstance(value, fem.Function):
            own = V.collapse()[0] if is_part else V
            data = _create_data(own, value, locate(own))
        if (
            is_part
            and data.function_space.mesh is self.mesh
            and data.ufl_element() == V.ufl_element()
        ):
            return fem.dirichletbc(data, list(locate((V, data.function_space))), V)
        if data.function_space != V:
            raise ValueError("The value belongs to another space. Interpolate it into V.")
        return fem.dirichletbc(data, locate(V))

    def inside(self, domain: Groups = None) -> Mask:
        """Which of this rank's cells, ghosts included, are in Ω.

        ``domain`` is as for `exterior_bc`.
        """
        domain = self._domain if domain is None else domain
        mask = np.full(len(self._tags.values), domain is None)
        for label in [] if domain is None else np.array(domain, object).ravel():
            if label not in self._groups:
                listed = ", ".join(map(repr, islice(self._groups, _MOST_LISTED))) or "none"
                more = f", of {len(self._groups):,}" * (len(self._groups) > _MOST_LISTED)
                raise ValueError(
                    f"No cell has the tag {label!r}. The mesh has these{more}: {listed}."
                )
            if len(fields := [name for name, tags in self._rivals.items() if label in tags]) > 1:
                raise _ambiguous(f"The tag {label} is in each", fields)
            mask[self._groups[label]] = True
        return mask


def _ambiguous(doubt: str, fields: list[str]) -> ValueError:
    return ValueError(
        f"{doubt} of the file's cell fields {', '.join(map(repr, fields))}. Choose one with "
        "--field NAME (read_mesh's field=)."
    )


def distribute(comm: MPI.Comm, arrays: Arrays) -> MeshData:
    """The mesh of which each rank has a share. A cell's tag is that of its smallest group."""
    msh = create_mesh(comm, arrays.points, arrays.cells)
    original, owned = msh.topology.original_cell_index, owned_count(msh, msh.topology.dim)
    numbers = first_of_rank(msh.comm, len(arrays.cells)) + np.arange(len(arrays.cells))
    bends = None if arrays.bends is None else look_up(comm, numbers, arrays.bends, original)
    if arrays.parents is not None:
        original = look_up(comm, numbers, arrays.parents, original)
    groups = find_members(comm, arrays.groups, original)
    sizes = comm.allreduce(np.array([np.sum(cells < owned) for cells in groups.values()]))
    values, labels = np.zeros(len(original), np.int32), list(groups)
    for k in np.argsort(-sizes, kind="stable"):
        if isinstance(labels[k], int):
            values[groups[labels[k]]] = labels[k]
    tags, embedding = tag_cells(msh, values), arrays.embedding or identity(msh.topology.dim)
    data = MeshData(msh, arrays.ball, tags, groups, arrays.domain, arrays.rivals or {}, embedding)
    return replace(data, _bends=bends, _has_lost_curves=arrays.has_lost_curves)


def find_members(
    comm: MPI.Comm, groups: dict[int | str, Indices], numbers: Indices
) -> dict[int | str, NDArray[np.int32]]:
    """For each group of any rank, the places of its members among the ``numbers``."""
    labels = list(dict.fromkeys(chain.from_iterable(comm.allgather(list(groups)))))
    members = [groups.get(label, numbers[:0]) for label in labels]
    group = np.repeat(np.arange(len(labels)), np.fromiter(map(len, members), np.int64))
    places, group = match(comm, np.concatenate([numbers[:0], *members]), group, numbers)
    group, places = np.divmod(distinct(group * len(numbers) + places), max(len(numbers), 1))
    parts = np.split(places.astype(np.int32), np.searchsorted(group, range(1, len(labels))))
    return dict(zip(labels, parts, strict=False))


def tag_cells(msh: mesh.Mesh, values: Array) -> mesh.MeshTags:
    """Tags with a value for each of this rank's cells."""
    cells = np.arange(len(values), dtype=np.int32)
    return mesh.meshtags(msh, msh.topology.dim, cells, values.astype(np.int32))


def _create_data(V: fem.FunctionSpace, value: Any, dofs: Any) -> fem.Function:
    """A function that has a ``value`` at some dofs, which is a number or a function of points."""
    data = fem.Function(V)
    by_node = data.x.array.reshape(-1, V.dofmap.index_map_bs)
    if callable(value):  # only where it is needed, since it may be singular in Ω
        points = V.tabulate_dof_coordinates()[dofs].T
        with together(V.mesh.comm):
            by_node[dofs] = np.transpose(np.atleast_2d(value(points)))
    else:
        by_node[:] = value
    return data
