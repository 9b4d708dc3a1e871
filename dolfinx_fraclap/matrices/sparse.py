"""The stiffness matrix of a kernel with a horizon, as sparse rows and as a PETSc AIJ matrix."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array

from ..distribution.neighbours import ROW_REACH, count_neighbours
from ..distribution.workload import Request, Workload
from ..integration.budget import budget_of
from ..integration.clusters.tree import NodeVertices
from ..integration.stiffness import Stiffness
from ..runtime.arrays import Indices, Reals, distinct, offsets
from ..runtime.mpi.exchange import Exchange
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import first_of_rank, together
from ..runtime.petsc import events
from ..runtime.petsc.ownership import petsc_comm, recycle, temporary
from ..runtime.petsc.vectors import scale_sides, set_diagonal
from .algebra.operator import Fixed, Operator
from .algebra.sparse_matrix import SparseMatrix, create_aij, diagonal_matrix, renumbered
from .matrix import Matrix
from .memory import require_indices, require_memory
from .sparse_rows import Entries, list_entries, merge_in_rows, sort_into_rows

BYTES_PER_ENTRY = 12  # of the finished matrix
_COPIES = 3.5  # that exist at once while it is made
# By dimension, in cells. Wider leaves share more of their facets, and sweep more pairs in vain.
_LEAF_WIDTH = {1: 16.0, 2: 8.0, 3: 3.0}
_REMEDY = 'Use a shorter horizon, a coarser mesh or more nodes, or kind="h2" (--kind h2).'


def integrate(request: Request) -> list[Operator]:
    """The K of each bond, with the rows of the vertices that this rank owns."""
    region, vertices, integral = request
    comm, corners, size = petsc_comm(vertices.comm), region.cells.corners, vertices.starts[-1]
    per_row = count_neighbours(comm, corners, size, integral.kernel.horizon, ROW_REACH)
    _require_room(
        comm, per_row * vertices.owned, _COPIES * BYTES_PER_ENTRY * len(integral.bonds), size
    )
    dim = corners.shape[2]
    budget = budget_of(integral, dim)._replace(leaf_width=_LEAF_WIDTH[dim])
    with events.TREE:
        stiffness = Workload(comm, region, integral, budget, near_only=True).stiffness
        labels = distinct(stiffness.vertices.labels)
    with together(comm):
        parts = _integrate(stiffness, labels, len(integral.bonds))
    del stiffness
    rows = (sum_on_owners(comm, part, labels, vertices) for part in parts)
    return [SparseMatrix(comm, each, vertices.owned, is_symmetric=True) for each in rows]


def _require_room(comm: MPI.Intracomm, entries: float, each: float, size: int) -> None:
    """Refuse this many entries on this rank, of so many bytes ``each``."""
    what = f"The sparse matrix of {size:,} dofs and about {comm.allreduce(entries):.2g} entries"
    require_memory(comm, entries * each, what, _REMEDY)
    most = int(comm.allreduce(entries, MPI.MAX))
    require_indices(most, f"{what} has {most:,} of them on one rank", "Use more ranks.")


def _integrate(stiffness: Stiffness, labels: Indices, bonds: int) -> list[csr_array]:
    """This rank's part of each bond's K, with a row and a column for each of the ``labels``."""
    members = stiffness.vertices._replace(labels=np.searchsorted(labels, stiffness.vertices.labels))
    with events.NEAR, stiffness.near_blocks() as found:
        steps = [_list(members, *some, bonds) for some in found]
    with events.EXTERIOR:
        corners, blocks, values = stiffness.as_blocks(stiffness.near_local_matrices())
        corners = corners._replace(labels=np.searchsorted(labels, corners.labels))
        steps.append(_list(corners, blocks, values, bonds))
    return [_add_up([step.pop(0) for step in steps], len(labels)) for _ in range(bonds)]


def _list(vertices: NodeVertices, pairs: Indices, values: Reals, bonds: int) -> list[Entries]:
    """The entries of some blocks, for each bond."""
    found = []
    for own in np.split(values, bonds):
        room = np.count_nonzero(own) + 1
        entries = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
        list_entries(vertices, pairs, own, entries)
        found.append(Entries(entries.rows[:-1], entries.columns[:-1], entries.values[:-1]))
    return found


def _add_up(parts: list[Entries], size: int) -> csr_array:
    """The symmetric matrix of these entries of a triangle. It empties the list, to save memory."""
    counts = np.zeros(size, np.int64)
    for part in parts:
        np.add.at(counts, part.rows, 1)
    start = offsets(counts)
    filled, columns, values = start.copy(), np.empty(start[-1], np.int32), np.empty(start[-1])
    while parts:
        sort_into_rows(parts.pop(), filled, columns, values)
    merge_in_rows(start, columns, values)
    start = start.astype(np.int32 if start[-1] < 2**31 else np.int64)  # or SciPy widens the columns
    lower = csr_array((values, columns, start), shape=(size, size)).T.tocsr()  # which is sorted
    del columns, values
    return lower + lower.T


def sum_on_owners(
    comm: MPI.Intracomm, part: csr_array, labels: Indices, vertices: Numbering
) -> csr_array:
    """The owned rows of the sum of all ranks' parts."""
    first, shape = vertices.starts[comm.rank], (vertices.owned, vertices.starts[-1])
    part = renumbered(part, labels.take, shape[1])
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


def assemble(operator: Operator, fixed: Fixed, earlier: PETSc.Mat) -> PETSc.Mat:
    """Write an operator into an AIJ matrix: the ``earlier`` one, if that can take it."""
    comm = petsc_comm(operator.comm)
    rows = operator.entries()
    if fixed.diagonal is not None:
        diagonal = rows.diagonal(first_of_rank(comm, len(fixed.rows)))
        if comm.allreduce(not diagonal.all(), MPI.LOR):  # PETSc would make room entry by entry
            rows = rows + diagonal_matrix(comm, 1.0 * (diagonal == 0)).entries()
    matrix = create_aij(operator, rows, fixed.block_sizes, Matrix)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    scale_sides(matrix, ~fixed.rows, ~fixed.columns)
    if fixed.diagonal is not None:
        set_diagonal(matrix, np.where(fixed.rows, fixed.diagonal, diagonal))
    if not recycle(earlier, "aij"):
        return matrix
    with temporary(matrix):  # a solver may hold the earlier one
        return matrix.copy(earlier, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)


def assemble_large(operator: Operator, fixed: Fixed, earlier: PETSc.Mat) -> PETSc.Mat:
    """Write an operator with a nonlocal term into an AIJ matrix, unless that would not fit."""
    each = np.dtype(PETSc.ScalarType).itemsize + np.dtype(PETSc.IntType).itemsize
    copies = 1 if isinstance(operator, SparseMatrix) else _COPIES
    size = operator.comm.allreduce(len(fixed.rows))
    _require_room(operator.comm, operator.count_entries(), copies * each, size)
    return assemble(operator, fixed, earlier)
