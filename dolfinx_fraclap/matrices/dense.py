"""The stiffness matrix as a dense PETSc Mat, in row blocks."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..integration.budget import budget_of
from ..integration.integral import Integral
from ..integration.simplices import Region
from ..runtime.mpi.exchange import concatenate
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import together
from ..runtime.petsc.ownership import petsc_comm
from .dense_filling import fill_rows
from .dense_rows import Rows
from .matrix import Matrix
from .memory import require_memory

_WORKING_BYTES_PER_DOF = 12_000  # the tree and its moments at the default tol, on every rank
_COLUMNS = 16  # worked on at a time, so that they stay in cache


def allocate(comm: MPI.Intracomm, rows: int, block_size: int = 1) -> PETSc.Mat:
    """A square matrix of zeros with ``rows`` rows here. It is refused if it would not fit."""
    comm = petsc_comm(comm)
    require_room(comm, rows, comm.allreduce(rows))
    return create_zeros(comm, rows, block_size)


def require_room(comm: MPI.Intracomm, rows: float, size: float) -> None:
    """Refuse a matrix of this ``size`` if a rank's ``rows`` would not fit."""
    require_memory(
        comm,
        size * (rows * np.dtype(PETSc.ScalarType).itemsize + _WORKING_BYTES_PER_DOF),
        f"The dense matrix of {size:,.0f} dofs",
        'Use kind="h2" (--kind h2), whose memory grows in proportion to the dofs, or a coarser '
        "mesh.",
    )


def create_zeros(comm: MPI.Intracomm, rows: int, block_size: int = 1) -> PETSc.Mat:
    """As `allocate`, without the check."""
    size = comm.allreduce(rows)
    with together(comm):
        values = np.zeros((size, rows), PETSc.ScalarType)  # quicker to write than PETSc's memory
    sizes = ((rows, size), (rows, size))
    matrix = Matrix().createDense(sizes, block_size, array=values.T, comm=comm)
    matrix.assemble()
    return matrix


def integrate(matrix: PETSc.Mat, region: Region, vertices: Numbering, integral: Integral) -> None:
    """Write K into a matrix of zeros, from each rank's ``region`` of the mesh."""
    rows = Rows(matrix.getDenseArray().T.real, matrix.getOwnershipRange()[0])
    budget = budget_of(integral, len(region.cells.axes))
    fill_rows(petsc_comm(vertices.comm), rows, region, vertices, integral, budget)


def combine(
    matrix: PETSc.Mat, parts: Sequence[tuple[NDArray[Any], PETSc.Mat]], sparse: PETSc.Mat | None
) -> None:
    """Set ``matrix`` to Σ part ⊗ coupling, plus ``sparse``."""
    values, size = matrix.getDenseArray().T, matrix.getBlockSize()
    sources = [(coupling, part.getDenseArray(readonly=True).T) for coupling, part in parts]
    for start in range(0, len(values) // size, _COLUMNS):
        target, some = (
            values[start * size : (start + _COLUMNS) * size],
            slice(start, start + _COLUMNS),
        )
        for a, b in np.ndindex(size, size):
            terms = (factors[a, b] * source[some] for factors, source in sources if factors[a, b])
            target[b::size, a::size] = sum(terms)
    if sparse is not None:
        starts, columns, entries = sparse.getValuesCSR()
        values[columns, np.repeat(np.arange(values.shape[1]), np.diff(starts))] += entries


def constrain(matrix: PETSc.Mat, fixed: NDArray[np.bool_], diagonal: float) -> None:
    """Zero the rows and columns of the owned dofs marked ``fixed``, and set their diagonal.

    PETSc's parallel dense matrix has no zeroRowsColumns.
    """
    rows, first = np.flatnonzero(fixed), matrix.getOwnershipRange()[0]
    values = matrix.getDenseArray().T
    values[concatenate(matrix.comm.tompi4py(), rows + first)] = 0
    for start in range(0, len(values), _COLUMNS):
        values[start : start + _COLUMNS, rows] = 0
    values[rows + first, rows] = diagonal
    matrix.assemble()
