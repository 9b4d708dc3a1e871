"""The constrained matrix of one form, written again only when something in it has changed."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..matrices import sparse
from ..matrices.algebra.operator import Fixed, Operator
from ..matrices.algebra.sparse_matrix import diagonal_matrix
from ..matrices.formats import Format
from ..runtime.mpi.memo import Memo
from ..runtime.petsc.ownership import state_of
from .bilinear import Bilinear

Assemble = Callable[[Operator, Fixed, PETSc.Mat], PETSc.Mat]


class Block:
    """A form in a system. If it has nonlocal terms, ``assemble`` writes its matrix.

    Attributes:
        operator: The form before constraints.
        memo: The matrix, with the rows and columns of fixed dofs zeroed.
        is_shared: Whether that is the matrix of K itself, which other problems may use too.
    """

    operator: Operator

    def __init__(self, form: Bilinear, kind: Format, assemble: Assemble) -> None:
        self.form, self._kind, self.is_shared = form, kind, False
        self._assemble = assemble if form.terms else sparse.assemble
        self.memo: Memo[PETSc.Mat] = Memo(form.comm, state_of)

    def update(self, fixed: Fixed, may_share: bool) -> PETSc.Mat:
        """Bring the operator and the matrix up to date."""
        zeros = np.zeros(len(fixed.rows))  # a zero block holds the diagonal of the fixed dofs
        self.operator = self.form.operator(self._kind) or diagonal_matrix(self.form.comm, zeros)

        def write() -> PETSc.Mat:
            earlier = PETSc.Mat() if self.is_shared else self.memo.result or PETSc.Mat()
            shared = self.operator.as_matrix(fixed) if may_share else None
            matrix = self._assemble(self.operator, fixed, earlier) if shared is None else shared
            self.is_shared = shared is not None
            return matrix

        return self.memo.get(write, self.form.version(self._kind), *fixed[:2], may_share)
