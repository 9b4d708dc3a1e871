"""The stiffness matrix as a dense PETSc Mat, in row blocks."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..integration import cache
from ..integration.simplices import Cells, create_cells
from ..integration.stiffness import Integral, Stiffness
from ..kernels import Fractional
from ..parallel import (
    blas_threads,
    concatenate,
    free_dropped_objects,
    gather_on_node,
    petsc_comm,
    together,
)
from ..progress import show_progress, working
from . import events
from .dense_rows import Rows, fill_rows
from .memory import require_memory

_WORKING_BYTES_PER_DOF = 12_000  # mesh, tree and moments at the default tol, on every rank
_COLUMNS = 16  # worked on at a time, so that they stay in cache


def allocate(comm: MPI.Intracomm, rows: int, block_size: int = 1) -> tuple[PETSc.Mat, NDArray[Any]]:
    """A square matrix of zeros with ``rows`` rows here, and its entries as (column, row)."""
    size = comm.allreduce(rows)
    comm = petsc_comm(comm)
    free_dropped_objects(comm)
    require_memory(
        comm,
        size * (rows * np.dtype(PETSc.ScalarType).itemsize + _WORKING_BYTES_PER_DOF),
        f"The dense matrix of {size:,} dofs",
        "Use a coarser mesh, or spread the ranks over more nodes.",
    )
    with together(comm):
        values = np.zeros((size, rows), PETSc.ScalarType)  # quicker to write than PETSc's memory
    sizes = ((rows, size), (rows, size))
    matrix = PETSc.Mat().createDense(sizes, block_size, array=values.T, comm=comm)
    matrix.assemble()
    return matrix, values


def integrate(comm: MPI.Intracomm, cells: Cells, rows: int, integral: Integral) -> PETSc.Mat:
    """K, with ``rows`` rows on this rank. ``cells`` is the whole mesh, labelled by global dof."""
    matrix, values = allocate(comm, rows)
    first = matrix.getOwnershipRange()[0]
    _compile(comm, len(cells.axes))
    # The products are too small to gain from threads.
    with events.INTEGRATE, together(comm), blas_threads(1):
        if rows:
            shifted = cells._replace(labels=(cells.labels - first) % len(values))
            with events.TREE:
                stiffness = Stiffness(shifted, rows, integral)
            fill_rows(Rows(values.real, first), stiffness)
    return matrix


def combine(
    matrix: PETSc.Mat, parts: Sequence[tuple[complex, PETSc.Mat]], sparse: PETSc.Mat | None
) -> None:
    """Set ``matrix`` to Σ factor × part, for each component of its block size, plus ``sparse``."""
    values, size = matrix.getDenseArray().T, matrix.getBlockSize()
    sources = [(factor, part.getDenseArray(readonly=True).T) for factor, part in parts]
    for start in range(0, len(values) // size, _COLUMNS):
        total = sum(factor * source[start : start + _COLUMNS] for factor, source in sources)
        target = values[start * size : (start + _COLUMNS) * size]
        if size > 1:
            target[:] = 0
        for component in range(size):
            target[component::size, component::size] = total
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


def _compile(comm: MPI.Intracomm, dim: int) -> None:
    """Fill the cache: by rank 0, and then by one rank of each node that does not see its result."""
    variant = f"{dim} {np.dtype(PETSc.ScalarType)}"
    for on_each_node in (False, True):
        if comm.allreduce(cache.is_complete(variant), MPI.LAND):
            return
        leader = gather_on_node(comm, comm.rank)[0] if on_each_node else 0
        with together(comm, patient=True):
            if comm.rank == leader and not cache.is_complete(variant):
                with (
                    working("compiling, on the first run only"),
                    cache.compiling(variant) as needed,
                ):
                    if needed:
                        _assemble_two_cells(dim)


def _assemble_two_cells(dim: int) -> None:
    simplex = np.concatenate([np.zeros((1, dim)), np.eye(dim)])
    points = np.concatenate([simplex, simplex + 100])
    cells = create_cells(points, np.arange(len(points)).reshape(2, -1))
    values = np.zeros((len(points), len(points)), PETSc.ScalarType)
    with show_progress(False):
        fill_rows(
            Rows(values.real, 0), Stiffness(cells, len(points), Integral(Fractional(0.5), 1e-2))
        )
