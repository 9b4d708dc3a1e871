"""The constrained matrix of one form, assembled again only when something in it has changed."""

from numbers import Number
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..matrices import dense, sparse
from ..matrices.null_space import create_null_space
from ..matrices.shell import Part, create_shell
from ..operators.nonlocal_operator import Summand
from ..runtime.arrays import fingerprint
from ..runtime.petsc.ownership import Seal, petsc_comm, recycle, temporary
from ..runtime.petsc.vectors import diagonal_of, scale_sides, set_diagonal
from .bilinear import Bilinear
from .constraints import Constraints
from .modes import find_free_modes, rigid_motions_of

# What a form that is just one operator does with that operator's dense matrix: show it, have one
# made to give to the caller, or copy it as any other form does.
Sharing = Literal["show", "give", "copy"]


class Block:
    """A form's matrix with the rows and columns of fixed dofs zeroed.

    A block on the diagonal has the same `Constraints` for both, and ``diag`` on their diagonal.
    """

    def __init__(
        self, form: Any, rows: Constraints, columns: Constraints, diag: float, kind: str
    ) -> None:
        self.form = Bilinear(form, rows.space.mesh.comm)
        if self.form.terms and rows is not columns:
            raise ValueError("Only the blocks on the diagonal of a system may be nonlocal.")
        self.rows, self.columns = rows, columns
        self._diag, self._kind = diag, kind
        self.matrix = PETSc.Mat()  # the block's own, or for a bare form the operator's
        self._own = PETSc.Mat()
        self._state, self._seal = b"", Seal()

    def update(self, sharing: Sharing) -> bool:
        """Bring `matrix` up to date, and say whether that changed it."""
        comm = self.form.comm
        state = self.form.state() + fingerprint(self.rows.fixed, self.columns.fixed)
        if comm.allreduce(self._seal.is_intact() and state == self._state, MPI.LAND):
            return False
        if not self.form.terms:
            self.matrix = self._own = self._assemble_local()
        elif self._kind == "sparse":
            self.matrix = self._own = self._assemble_sparse()
        elif self._kind == "h2":
            self.matrix = self._own = self._assemble_shell()
        elif sharing != "copy" and self._is_bare():
            stored = self.form.terms[0].operator.summands[0].stored
            self._own = PETSc.Mat()
            self.matrix = stored.create_dense() if sharing == "give" else stored.dense()
        else:
            self.matrix = self._own = self._assemble_dense()
        self._state, self._seal = state, Seal(self.matrix)
        return True

    def accept(self) -> None:
        """Take the matrix for unchanged, whatever PETSc has counted."""
        self._seal = Seal(self.matrix)

    def is_hermitian(self) -> bool:
        """Whether the matrix of a block on the diagonal is, to round-off."""
        return self.form.is_hermitian(~self.rows.fixed)

    def free_modes(self) -> NDArray[np.float64]:
        """The modes that a block on the diagonal maps to zero."""
        return find_free_modes(self.form, self.rows, self.matrix)

    def _is_bare(self) -> bool:
        """Whether the matrix is just an operator's. Sharing it then saves an array of N²."""
        if len(self.form.terms) > 1 or self.form.sparse() is not None:
            return False
        (term,) = self.form.terms
        unscaled = isinstance(term.scale, Number) and term.scale == 1 and self._diag == 1
        if not unscaled or self.rows.space.dofmap.index_map_bs > 1:
            return False
        if not term.operator.summands[0].stored.is_constrained:
            return False
        boundary = term.operator.boundary()[: len(self.rows.fixed)]
        return self.form.comm.allreduce(np.array_equal(self.rows.fixed, boundary), MPI.LAND)

    def _summands(self) -> list[Summand]:
        """Those of all nonlocal terms, with the terms' factors in their couplings."""
        return [
            Summand(term.factor() * coupling, stored)
            for term in self.form.terms
            for coupling, stored in term.operator.summands
        ]

    def _assemble_dense(self) -> PETSc.Mat:
        parts = [(coupling, stored.dense()) for coupling, stored in self._summands()]
        fixed, block_size = self.rows.fixed, self.rows.space.dofmap.index_map_bs
        matrix = self._own
        if not recycle(matrix, "dense"):
            matrix = dense.allocate(self.form.comm, len(fixed), block_size)
        dense.combine(matrix, parts, self.form.sparse())
        dense.constrain(matrix, fixed, self._diag)
        return matrix

    def _assemble_shell(self) -> PETSc.Mat:
        free, block_size = 1.0 * ~self.rows.fixed, self.rows.space.dofmap.index_map_bs
        parts = [
            Part(term.factor() * free, stored.compressed(), free, coupling)
            for term in self.form.terms
            for coupling, stored in term.operator.summands
        ]
        if (local := self.form.sparse()) is not None:
            parts.append(Part(free, local, free))
        matrix = self._own
        if not recycle(matrix, "python"):
            matrix = create_shell(petsc_comm(self.form.comm), len(free), block_size)
        context = matrix.getPythonContext()
        context.parts, context.diagonal = parts, self._diag * (1 - free)
        matrix.assemble()
        return matrix

    def _assemble_sparse(self) -> PETSc.Mat:
        parts = [(coupling, stored.sparse()) for coupling, stored in self._summands()]
        matrix = sparse.combine(petsc_comm(self.form.comm), parts, self.form.sparse())
        _allow_new_entries(matrix)
        if recycle(self._own, "aij"):  # a solver may hold it
            with temporary(matrix):
                matrix.copy(self._own, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            matrix = self._own
        _constrain(matrix, self.rows.fixed, self.rows.fixed, self._diag)
        if self.form.has_bonds():  # for PETSc's multigrid
            matrix.setNearNullSpace(create_null_space(matrix, rigid_motions_of(self.rows.space)))
        return matrix

    def _assemble_local(self) -> PETSc.Mat:
        target = self._own if recycle(self._own, "aij") else PETSc.Mat()
        diag = self._diag if self.rows is self.columns else 0.0
        source = self.form.sparse()
        return constrain_sparse(source, self.rows.fixed, self.columns.fixed, diag, target)


def constrain_sparse(
    source: PETSc.Mat,
    rows: NDArray[np.bool_],
    columns: NDArray[np.bool_],
    diag: float,
    target: PETSc.Mat,
) -> PETSc.Mat:
    """Copy ``source`` to ``target``, which may be empty, with those rows and columns zeroed."""
    if target:
        source.copy(target, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    else:
        target = source.copy()
        _allow_new_entries(target)
    _constrain(target, rows, columns, diag)
    return target


def _allow_new_entries(matrix: PETSc.Mat) -> None:
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)


def _constrain(
    matrix: PETSc.Mat, rows: NDArray[np.bool_], columns: NDArray[np.bool_], diag: float
) -> None:
    scale_sides(matrix, ~rows, ~columns)
    if diag:
        set_diagonal(matrix, np.where(rows, diag, diagonal_of(matrix)))
