"""The stiffness matrix of a kernel with a horizon, as sparse rows and as a PETSc AIJ matrix."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse import bsr_array, coo_array, csr_array

from ..distribution.neighbours import ROW_REACH, count_neighbours
from ..distribution.workload import Workload
from ..integration.budget import budget_of
from ..integration.clusters.tree import NodeVertices
from ..integration.integral import Integral
from ..integration.simplices import Region
from ..integration.stiffness import Stiffness
from ..runtime.arrays import distinct, offsets
from ..runtime.mpi.exchange import Exchange
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import together
from ..runtime.petsc import events
from .matrix import Matrix
from .memory import require_indices, require_memory
from .sparse_rows import Entries, list_entries

BYTES_PER_ENTRY = 12  # of the finished matrix
_COPIES = 3.5  # that exist at once while it is made
# By dimension, in cells. Wider leaves share more of their facets, and sweep more pairs in vain.
_LEAF_WIDTH = {1: 16.0, 2: 5.0, 3: 2.0}
_REMEDY = 'Use a shorter horizon, a coarser mesh or more nodes, or kind="h2" (--kind h2).'


class SparseRows:
    """K, with the rows of the ``vertices`` that this rank owns, from its ``region`` of the mesh."""

    def __init__(
        self, comm: MPI.Intracomm, region: Region, vertices: Numbering, integral: Integral
    ) -> None:
        corners, size = region.cells.corners, vertices.starts[-1]
        per_row = count_neighbours(comm, corners, size, integral.kernel.horizon, ROW_REACH)
        _require_room(comm, per_row * vertices.owned, _COPIES * BYTES_PER_ENTRY, size)
        dim = corners.shape[2]
        budget = budget_of(integral, dim)._replace(leaf_width=_LEAF_WIDTH[dim])
        with events.TREE:
            stiffness = Workload(comm, region, integral, budget, near_only=True).stiffness
            labels = distinct(stiffness.vertices.labels)
        with together(comm):
            part = _integrate(stiffness, labels)
        del stiffness
        rows = _sum_on_owners(comm, part, labels, vertices)
        self._columns = Numbering(comm, vertices.owned, rows.indices)
        self._rows = _renumbered(rows, self._columns.to_local, len(self._columns.numbers))

    def rows(self) -> csr_array:
        """The owned rows, with the global numbers of their columns."""
        return _renumbered(self._rows, self._columns.numbers.take, self._columns.starts[-1])

    def diagonal(self) -> NDArray[np.float64]:
        """The owned entries of the diagonal."""
        return self._rows.diagonal()

    def multiply(self, x: NDArray[Any]) -> NDArray[Any]:
        """K x, from owned entries to owned entries."""
        return self._rows @ self._columns.with_ghosts(x)


def _require_room(comm: MPI.Intracomm, entries: float, each: float, size: int) -> None:
    """Refuse this many entries on this rank, of so many bytes ``each``."""
    what = f"The sparse matrix of {size:,} dofs and about {comm.allreduce(entries):.2g} entries"
    require_memory(comm, entries * each, what, _REMEDY)
    most = int(comm.allreduce(entries, MPI.MAX))
    require_indices(most, f"{what} has {most:,} of them on one rank", "Use more ranks.")


def _integrate(stiffness: Stiffness, labels: NDArray[np.int64]) -> csr_array:
    """This rank's part of K, with a row and a column for each of the ``labels``."""
    members = stiffness.vertices._replace(labels=np.searchsorted(labels, stiffness.vertices.labels))
    with events.NEAR:
        parts = [_list(members, *some) for some in stiffness.near_blocks()]
    with events.EXTERIOR:
        corners, blocks, values = stiffness.as_blocks(stiffness.near_local_matrices())
        corners = corners._replace(labels=np.searchsorted(labels, corners.labels))
        parts.append(_list(corners, blocks, values))
    rows, columns, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    parts.clear()
    upper = coo_array((values, (rows, columns)), shape=(len(labels),) * 2).tocsr()
    del rows, columns, values
    return upper + upper.T


def _list(vertices: NodeVertices, pairs: NDArray[np.int64], values: NDArray[np.float64]) -> Entries:
    room = np.count_nonzero(values) + 1
    entries = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    list_entries(vertices, pairs, values, entries)
    return Entries(entries.rows[:-1], entries.columns[:-1], entries.values[:-1])


def _sum_on_owners(
    comm: MPI.Intracomm, part: csr_array, labels: NDArray[np.int64], vertices: Numbering
) -> csr_array:
    """The owned rows of the sum of all ranks' parts."""
    first, shape = vertices.starts[comm.rank], (vertices.owned, vertices.starts[-1])
    part = _renumbered(part, labels.take, shape[1])
    is_owned = vertices.owner_of(labels) == comm.rank
    start, stop = part.indptr[np.searchsorted(labels, [first, first + vertices.owned])]
    counts = np.zeros(vertices.owned, np.int64)
    counts[labels[is_owned] - first] = np.diff(part.indptr)[is_owned]
    indptr = offsets(counts).astype(part.indices.dtype)
    own = csr_array((part.data[start:stop], part.indices[start:stop], indptr), shape=shape)

    others = part[~is_owned].tocoo()
    rows = labels[~is_owned][others.row]
    to_owners = Exchange(comm, vertices.owner_of(rows))
    rows, columns, values = map(to_owners.send, (rows, others.col.astype(np.int64), others.data))
    if not len(rows):
        return own
    places = (rows - first).astype(indptr.dtype), columns.astype(indptr.dtype)
    return own + coo_array((values, places), shape=shape).tocsr()


def _renumbered(rows: csr_array, new_numbers: Any, size: int) -> csr_array:
    """The same entries in other columns, of which there are ``size``. They share their values."""
    columns = new_numbers(rows.indices).astype(PETSc.IntType, copy=False)
    starts = rows.indptr.astype(PETSc.IntType, copy=False)
    return csr_array((rows.data, columns, starts), shape=(rows.shape[0], size))


def combine(
    comm: MPI.Intracomm,
    parts: Sequence[tuple[NDArray[Any], SparseRows]],
    local: PETSc.Mat | None,
) -> PETSc.Mat:
    """A new AIJ matrix: Σ part ⊗ coupling, plus ``local``."""
    size, total = len(parts[0][0]), None
    for coupling, part in parts:
        rows = part.rows()
        shape = size * rows.shape[0], size * rows.shape[1]
        copies = 1 if size == 1 and local is None and len(parts) == 1 else _COPIES
        each = np.dtype(PETSc.ScalarType).itemsize + np.dtype(PETSc.IntType).itemsize
        _require_room(comm, rows.nnz * size**2, copies * each, shape[1])
        if size > 1:
            blocks = rows.data[:, None, None] * coupling
            rows = bsr_array((blocks, rows.indices, rows.indptr), shape=shape).tocsr()
            rows.eliminate_zeros()
        elif coupling.item() != 1:
            rows = rows * coupling.item()
        total = rows if total is None else total + rows
    assert total is not None
    if local is not None:
        total = total + csr_array(local.getValuesCSR()[::-1], shape=shape)
    csr = total.indptr.astype(PETSc.IntType), total.indices.astype(PETSc.IntType, copy=False)
    return Matrix().createAIJ((shape, shape), size, csr=(*csr, total.data), comm=comm)
