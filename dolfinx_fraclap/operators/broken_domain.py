"""The mesh for functions that jump between cells: constant in each, or linear.

K then has a row for each cell, or for each corner of each simplex. A cell that is no simplex is
split into some.
"""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array

from ..distribution.splitting import AS_BOX, split_boxes
from ..distribution.spread_mesh import SpreadMesh, spread_mesh
from ..distribution.surface import Surface, find_surface
from ..integration.integral import Integral
from ..integration.simplices import Region
from ..runtime.arrays import Indices, Mask, Reals
from ..runtime.mpi.memo import Memo
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import first_of_rank
from .domain import Domain
from .local_matrices import assemble_cell_masses
from .spaces import SIMPLICES, mesh_of

# DOLFINx's corners of each kind of cell, in the order in which `splitting` takes them.
_AS_BOX = {
    "quadrilateral": [0, 1, 3, 2],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
    "prism": AS_BOX["wedge"],
    "pyramid": [0, 1, 3, 2, 4, 4, 4, 4],
}


class BrokenDomain(Domain):
    """The mesh of a space with a dof at each vertex, for an integral that has jumps.

    Attributes:
        degree: That of its functions in each cell.
        cell_space: The scalar space of such functions.
        is_aligned: Whether K's rows are the dofs of that space.
    """

    def __init__(self, V: fem.FunctionSpace, integral: Integral) -> None:
        super().__init__(V, integral)
        degree: Any = integral.degree
        self.degree, self.cell_space = degree, fem.functionspace(V.mesh, ("DG", degree))
        cells, kind = mesh_of(V), V.mesh.topology.cell_type.name
        self.is_aligned = kind in SIMPLICES or degree == 0
        self.parents = np.arange(len(cells.cells))
        # The share that each corner of its cell has in each corner of a simplex.
        self._shares: Reals = np.eye(cells.cells.shape[1])[None]
        self._split = None if kind in SIMPLICES else self._split_cells(cells, _AS_BOX[kind])
        shape = len(self.parents), V.mesh.topology.dim + 1
        self._rows: Indices = np.arange(np.prod(shape)).reshape(shape)
        if self.is_aligned:
            self._rows[:] = self.cell_space.dofmap.list[self.parents]
        self.owned = len(cells.cells) if degree == 0 else self._rows.size
        self.size = self.comm.allreduce(self.owned)
        self._projection: Memo[csr_array] = Memo(self.comm)

    def _split_cells(self, cells: SpreadMesh, order: list[int]) -> SpreadMesh:
        """Split the cells once and for all, and note where the corners of the simplices lie."""
        vertices = cells.vertices
        boxes = vertices.numbers[cells.cells[:, order]]
        try:
            points, simplices, parents = split_boxes(
                self.comm, cells.points[: vertices.owned], boxes
            )
        except ValueError as error:
            raise ValueError(f"The mesh cannot be used, since {error}") from None
        split = spread_mesh(self.comm, points, simplices)
        self.parents = parents - first_of_rank(self.comm, len(boxes))
        numbers = vertices.with_ghosts(split.vertices.numbers[: vertices.owned])
        is_same = simplices[:, :, None] == numbers[cells.cells[self.parents]][:, None]
        is_centre = ~is_same.any(axis=2, keepdims=True)
        self._shares = is_same + is_centre / is_same.shape[2]
        return split

    def _simplices(self) -> SpreadMesh:
        cells = mesh_of(self.space)
        if self._split is None:
            return cells
        points, owned = np.empty_like(self._split.points), cells.vertices.owned
        points[self._split.cells] = self._shares @ cells.points[cells.cells[self.parents]]
        points[:owned] = cells.points[:owned]  # of which some may be in no cell of this rank
        return self._split._replace(points=self._split.vertices.with_ghosts(points))

    @cached_property
    def surface(self) -> Surface:
        """The facets of the mesh's boundary."""
        return find_surface(self._simplices())

    @cached_property
    def boundary(self) -> Mask:
        """No row is held, since a function may jump to the value beyond the mesh."""
        return np.zeros(self.owned, np.bool_)

    def _number_rows(self, mesh: SpreadMesh, region: Region) -> tuple[Region, Numbering]:
        rows = first_of_rank(self.comm, self.owned) + self._rows
        return region._replace(rows=rows), Numbering(mesh.comm, self.owned, rows)

    def projection(self) -> csr_array:
        """From a function's integrals against `cell_space` to its L² projection at K's rows."""
        return self._projection.get(self._project, self.space.mesh.geometry.x)

    def _project(self) -> csr_array:
        Q, cells = self.cell_space, mesh_of(self.space)
        masses, dofs = assemble_cell_masses(Q), Q.dofmap.list[: len(cells.cells)]
        count = dofs.shape[1]
        if self.is_aligned:
            rows, parents, blocks = dofs, slice(None), np.linalg.inv(masses)
        else:  # Q's functions are more than the linear ones
            corners = cells.points[cells.cells]
            spokes = corners - corners.mean(axis=1, keepdims=True)
            linear = np.linalg.qr(np.dstack([np.ones(dofs.shape), spokes]))[0]
            transposed = linear.swapaxes(1, 2)
            inverses = linear @ np.linalg.solve(transposed @ masses @ linear, transposed)
            rows, parents, blocks = self._rows, self.parents, self._shares @ inverses[self.parents]
        columns = np.broadcast_to(dofs[parents][:, None], blocks.shape)
        places = rows.repeat(count), columns.ravel()
        return csr_array((blocks.ravel(), places), (self.owned, dofs.size))
