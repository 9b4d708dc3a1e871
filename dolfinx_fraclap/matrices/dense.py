"""The stiffness matrix as a dense PETSc Mat, in row blocks."""

from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ..distribution.workload import Request
from ..integration.budget import budget_of
from ..runtime.arrays import Array, Mask
from ..runtime.mpi.exchange import concatenate
from ..runtime.mpi.parallel import together
from ..runtime.petsc.ownership import petsc_comm, recycle, state_of
from ..runtime.progress import track
from .algebra.operator import Fixed, Operator, PetscMatrix
from .dense_filling import fill_rows
from .dense_rows import Rows
from .general.matrix import GeneralMatrix
from .matrix import Matrix
from .memory import require_memory

_WORKING_BYTES_PER_DOF = 12_000  # the tree and its moments at the default tol, on every rank
_COLUMNS = 16  # worked on at a time, so that they stay in cache
_ENTRIES = 2**18  # that are written at a time, if so many columns have fewer


class _Stored(PetscMatrix):
    """A dense PETSc matrix."""

    def count_entries(self) -> float:
        return self.shape[0] * self.matrix.getSize()[1]

    def entries(self) -> csr_array:
        return csr_array(self.matrix.getDenseArray(readonly=True))

    def add_columns(self, target: Array, start: int, factor: complex) -> None:
        target += factor * self.matrix.getDenseArray(readonly=True).T[start : start + len(target)]

    def combine_columns(self, shares: csr_array) -> Array:
        return shares @ self.matrix.getDenseArray(readonly=True).T


class DenseMatrix(_Stored):
    """K, from each rank's region of the mesh, with the identity on the ``boundary`` vertices.

    It takes over the memory of an ``earlier`` K, which a solver may still hold.
    """

    def __init__(self, request: Request, boundary: Mask, earlier: "DenseMatrix | None") -> None:
        region, vertices, integral = request
        comm, matrix = petsc_comm(vertices.comm), earlier.matrix if earlier else PETSc.Mat()
        if recycle(matrix, "dense"):
            matrix.getDenseArray()[:] = 0
        else:
            matrix = _allocate(comm, (vertices.owned,) * 2)
        rows = Rows(matrix.getDenseArray().T.real, matrix.getOwnershipRange()[0])
        if integral.kernel.is_radial:
            fill_rows(comm, rows, request, budget_of(integral, len(region.cells.axes)))
            self.is_symmetric = True
        else:
            (compressed := GeneralMatrix(request)).write(rows.values)
            self.is_symmetric = compressed.is_symmetric
        _constrain(matrix, Fixed(boundary, boundary, 1.0))
        super().__init__(matrix)
        self._boundary = boundary

    def as_matrix(self, fixed: Fixed) -> PETSc.Mat | None:
        """K's own matrix, if just its boundary is fixed. That saves an array of N² entries."""
        is_same = fixed.diagonal == 1 and np.array_equal(fixed.rows, self._boundary)
        return self.matrix if self.comm.allreduce(is_same, MPI.LAND) else None

    def state(self) -> Any:
        return state_of(self.matrix)


def store(operator: Operator) -> Operator:
    """A square operator that has only products, with its columns written out."""
    matrix = _allocate(petsc_comm(operator.comm), operator.shape)
    rows = np.arange(*matrix.getOwnershipRange())
    for k, column in enumerate(track(matrix.getDenseArray().T, "writing")):
        column[:] = operator.apply(1.0 * (rows == k))
    matrix.assemble()
    stored = _Stored(matrix)
    stored.is_symmetric = operator.is_symmetric
    return stored


def assemble(operator: Operator, fixed: Fixed, earlier: PETSc.Mat) -> PETSc.Mat:
    """Write an operator into a dense matrix: the ``earlier`` one, if that can take it."""
    size, matrix = fixed.block_sizes[1], earlier
    if not recycle(matrix, "dense"):
        matrix = _allocate(petsc_comm(operator.comm), operator.shape, fixed.block_sizes)
    values = matrix.getDenseArray().T
    step = size * max(_COLUMNS, _ENTRIES * operator.comm.size // (size * matrix.getSize()[0]))
    for start in range(0, len(values), step):
        some = values[start : start + step]
        some[:] = 0
        operator.add_columns(some, start, 1)
    _constrain(matrix, fixed)
    return matrix


def _allocate(
    comm: MPI.Intracomm, shape: tuple[int, int], block_sizes: tuple[int, int] = (1, 1)
) -> PETSc.Mat:
    """A matrix of zeros that has this ``shape`` here. It is refused if it would not fit."""
    rows, size = shape[0], comm.allreduce(shape[1])
    require_room(comm, rows, size)
    with together(comm):
        values = np.zeros((size, rows), PETSc.ScalarType)  # quicker to write than PETSc's memory
    sizes = (rows, None), (shape[1], size)
    matrix = Matrix().createDense(sizes, block_sizes, array=values.T, comm=comm)
    matrix.assemble()
    return matrix


def require_room(comm: MPI.Intracomm, rows: float, size: float) -> None:
    """Refuse a matrix of this ``size`` if a rank's ``rows`` would not fit."""
    require_memory(
        comm,
        size * (rows * np.dtype(PETSc.ScalarType).itemsize + _WORKING_BYTES_PER_DOF),
        f"The dense matrix of {size:,.0f} dofs",
        'Use kind="h2" (--kind h2), whose memory grows in proportion to the dofs, or a coarser '
        "mesh.",
    )


def _constrain(matrix: PETSc.Mat, fixed: Fixed) -> None:
    """Zero the fixed rows and columns, and set their diagonal.

    PETSc's parallel dense matrix has no zeroRowsColumns.
    """
    rows, first = np.flatnonzero(fixed.rows), matrix.getOwnershipRangeColumn()[0]
    values = matrix.getDenseArray().T
    values[concatenate(matrix.comm.tompi4py(), np.flatnonzero(fixed.columns) + first)] = 0
    for start in range(0, len(values), _COLUMNS):
        values[start : start + _COLUMNS, rows] = 0
    if fixed.diagonal is not None:
        values[rows + first, rows] = fixed.diagonal
    matrix.assemble()
