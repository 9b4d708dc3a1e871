"""The stiffness matrix as an H² matrix: the near field sparse, and the far field in nested bases.

A rank keeps its own rows' near field and bases. Each node of the tree has an owner. A product sends
the values of neighbouring vertices, each rank's part of a node's moments to that node's owner, and
the sums to the ranks that have a far block with it.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..integration.budget import share
from ..integration.clusters.couplings import apply_couplings
from ..integration.integral import Integral
from ..integration.simplices import Cells
from ..integration.stiffness import Stiffness
from ..runtime.parallel import blas_threads, together
from . import events
from .far_rows import create_bases, pass_down, pass_up
from .memory import require_memory
from .near_rows import add_local, create_near_rows, multiply_near

# By dimension: leaves wider than the dense matrix's make assembly slower, and products quicker.
_LEAF_SCALE = {1: 1.35, 2: 1.7, 3: 1.35}
_REGION = 2**14  # cells whose far blocks are taken together, so that their nodes stay in cache
_BYTES_PER_ROW = {1: 1000, 2: 4000, 3: 20_000}  # by dimension, at the default tol
_BYTES_PER_CELL = 400  # of the whole mesh, on every rank


class H2Matrix:
    """K, with ``rows`` rows on this rank. ``cells`` is the whole mesh, labelled by global dof."""

    def __init__(self, comm: MPI.Intracomm, cells: Cells, rows: int, integral: Integral) -> None:
        ends = np.cumsum(comm.allgather(rows))
        self._rows = rows
        first, size = ends[comm.rank] - rows, ends[-1]
        require_memory(
            comm,
            _BYTES_PER_ROW[len(cells.axes)] * rows + _BYTES_PER_CELL * len(cells.labels),
            f"The H² matrix of {size:,} dofs",
            "Use a coarser mesh, or spread the ranks over more nodes.",
        )
        budget = share(integral.tol, len(cells.axes))
        budget = budget._replace(leaf_width=_LEAF_SCALE[len(cells.axes)] * budget.leaf_width)
        with together(comm), blas_threads(1):
            with events.TREE:
                shifted = cells._replace(labels=(cells.labels - first) % size)
                stiffness = Stiffness(shifted, rows, integral, budget, leaves_only=True)
            with events.NEAR:
                self._near, vertices, column = create_near_rows(stiffness, rows)
            with events.FAR:
                corner = (stiffness.cells.labels[stiffness.tree.start, 0] + first) % size
                owner = np.searchsorted(ends, corner, "right")
                ghosts, place = self._create_far(stiffness, owner == comm.rank)
        self._x = _ghosted(comm, rows, (vertices[rows:] + first) % size, 1)
        numbers = np.argsort(np.argsort(owner, kind="stable"))  # of the nodes, rank after rank
        owned = int(np.sum(owner == comm.rank))
        block = len(stiffness.basis.degrees)
        self._parts = _ghosted(comm, owned, numbers[ghosts[stiffness.wanted[ghosts]]], block)
        self._moments = _ghosted(comm, owned, numbers[ghosts], block)

        with events.EXTERIOR, blas_threads(1):
            here = self._far_field(np.ones(rows))
            with together(comm):
                field = np.zeros((len(owner), block))
                field[stiffness.wanted] = here[place[stiffness.wanted]]
                local = stiffness.local_matrices(field)[stiffness.mine]
                add_local(self._near, column[stiffness.cells.labels[stiffness.mine]], local)

    def _create_far(
        self, stiffness: Stiffness, owned: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Returns the ghost nodes, wanted ones first, and each node's place on this rank."""
        needed = stiffness.wanted.copy()
        needed[stiffness.far.nodes] = True
        ghosts = np.flatnonzero(needed & ~owned)
        place = np.zeros(len(owned), np.int64)
        ghosts = ghosts[np.argsort(~stiffness.wanted[ghosts], kind="stable")]
        place[np.append(np.flatnonzero(owned), ghosts)] = np.arange(needed.sum())
        self._parity = stiffness.basis.parity
        self._bases = create_bases(stiffness, self._rows, place)
        self._far = []
        for blocks, couplings in stiffness.far_blocks():
            region = stiffness.tree.start[blocks.nodes[:, 0]] // _REGION
            blocks = blocks.take(np.argsort(region, kind="stable"))
            blocks.nodes[:] = place[blocks.nodes]
            self._far.append((blocks, couplings))
        return ghosts, place

    def diagonal(self) -> NDArray[np.float64]:
        """The owned entries of the diagonal, in which no far block has a part."""
        return self._near.values[self._near.columns.start[:-1]]

    def multiply(self, x: NDArray[Any]) -> NDArray[Any]:
        """K x, from owned entries to owned entries."""
        if np.iscomplexobj(x):
            return self.multiply(x.real) + 1j * self.multiply(x.imag)
        x = np.array(x)
        self._x.array[:] = x
        self._x.ghostUpdateBegin()
        with blas_threads(1):
            field = self._far_field(x)
            self._x.ghostUpdateEnd()
            with self._x.localForm() as local:
                y = multiply_near(self._near, local.array_r.real.copy())[: self._rows]
            pass_down(self._bases, field, y)
        return y

    def _far_field(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """±∫ γ̃ x dy over each node's far blocks, as a polynomial on its box."""
        block = self._parity.shape[1]
        with self._parts.localForm() as local:
            parts = np.zeros((local.getSize() // block, block))
            pass_up(self._bases, x, parts)
            local.array[:] = parts.ravel()
        self._parts.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._parts.copy(self._moments)
        self._moments.ghostUpdate()
        with self._moments.localForm() as local:
            moments = local.array_r.real.reshape(-1, block).copy()
        field = np.zeros_like(moments)
        for blocks, couplings in self._far:
            apply_couplings(self._parity, blocks, couplings, moments, field)
        return field

    def bytes_stored(self) -> int:
        """The size of all that this rank keeps."""
        arrays = [*self._near.columns, self._near.values, *self._bases]
        arrays += [array for blocks, couplings in self._far for array in (*blocks, *couplings)]
        with self._x.localForm() as x, self._moments.localForm() as moments:
            return sum(
                array.nbytes for array in (*arrays, x.array_r, moments.array_r, self._parts.array_r)
            )


def _ghosted(comm: MPI.Intracomm, owned: int, ghosts: NDArray[np.int64], block: int) -> PETSc.Vec:
    return PETSc.Vec().createGhost(ghosts.astype(PETSc.IntType), (owned * block, None), block, comm)
