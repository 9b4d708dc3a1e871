"""The matrix of one bilinear form, assembled again only when something in it has changed."""

from numbers import Number
from typing import Any

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from .. import compat
from ..algebra import split
from ..matrices import dense
from ..matrices.shell import Part, create_shell
from ..matrices.vectors import multiply
from ..operators import fingerprint
from ..parallel import free_dropped_objects, petsc_comm
from .constraints import Constraints


class Bilinear:
    """A bilinear form, before constraints."""

    def __init__(self, form: Any, comm: MPI.Intracomm) -> None:
        self.terms, self._source = split(form)
        self.comm = petsc_comm(comm)
        free_dropped_objects(self.comm)
        self._compiled = fem.form(self._source)
        self._sparse, self._state = PETSc.Mat(), b""

    def state(self) -> bytes:
        """A fingerprint of this rank's share of all that the form depends on."""
        arrays = [np.array([term.factor() for term in self.terms])]
        arrays += [term.operator.space.mesh.geometry.x for term in self.terms[:1]]
        if self._compiled is not None:
            arrays += [self._compiled.mesh.geometry.x, *compat.packed_data(self._compiled)]
        return fingerprint(*arrays)

    def sparse(self) -> PETSc.Mat | None:
        """The matrix of the local part, if there is one."""
        if self._compiled is None:
            return None
        if self.comm.allreduce((state := self.state()) != self._state, MPI.LOR):
            new = dolfinx.fem.petsc.assemble_matrix(self._compiled)  # on the mesh's communicator
            new.assemble()
            self._sparse.destroy().createAIJ(
                new.getSizes(), new.getBlockSizes(), csr=new.getValuesCSR(), comm=self.comm
            )
            new.destroy()
            self._state = state
        return self._sparse

    def apply(self, values: NDArray[Any], noise: float = 0.0, kind: str | None = None) -> Any:
        """The action on a function's owned dofs. See `Operator.apply`."""
        result = sum(
            term.factor() * term.operator.apply(values, noise, kind) for term in self.terms
        )
        sparse = self.sparse()
        return result if sparse is None else result + multiply(sparse, values)

    def is_hermitian(self) -> bool:
        """Whether the matrix is, to round-off."""
        if any(term.factor().imag for term in self.terms):
            return False
        if (sparse := self.sparse()) is None:
            return True
        skew = sparse.hermitianTranspose(PETSc.Mat())
        skew.axpy(-1, sparse)
        size = skew.norm(PETSc.NormType.FROBENIUS)
        skew.destroy()
        return size <= 1e-13 * sparse.norm(PETSc.NormType.FROBENIUS)


class Block:
    """A form's matrix with the rows and columns of fixed dofs zeroed.

    A block on the diagonal has the same `Constraints` for both, and ``diag`` on their diagonal.
    """

    def __init__(
        self, form: Any, rows: Constraints, columns: Constraints, diag: float, kind: str
    ) -> None:
        self.form, self._kind = Bilinear(form, rows.space.mesh.comm), kind
        self.rows, self.columns, self._diag = rows, columns, diag
        if self.form.terms and rows is not columns:
            raise ValueError("Only the blocks on the diagonal of a system may be nonlocal.")
        self.matrix, self._state, self._borrowed = PETSc.Mat(), b"", False

    def update(self) -> bool:
        """Bring `matrix` up to date, and say whether that changed it."""
        state = self.form.state()
        if not self.form.comm.allreduce(state != self._state or not self.matrix, MPI.LOR):
            return False
        if not self.form.terms:
            self._update_sparse()
        elif self._kind == "h2":
            self._update_shell()
        elif not self._borrow():
            self._update_dense()
        self._state = state
        return True

    def free_constants(self) -> list[NDArray[np.float64]]:
        """The constants, component by component, that a diagonal block maps to zero."""
        integrals = [term.operator.integral for term in self.form.terms]
        size = self.rows.space.dofmap.index_map_bs
        if not integrals or any(part.product or part.exterior != "none" for part in integrals):
            return []
        found, sparse, comm = [], self.form.sparse(), self.form.comm
        for component in range(size):
            ones = 1.0 * (np.arange(len(self.rows.fixed)) % size == component)
            held = ones @ self.rows.fixed > 0
            if sparse is not None:
                round_off = 1e-13 * sparse.norm(PETSc.NormType.INFINITY)
                held |= (abs(multiply(sparse, ones)) > round_off).any()
            if not comm.allreduce(bool(held), MPI.LOR):
                found.append(ones)
        return found

    def _borrow(self) -> bool:
        """Use the operator's own matrix, if the form is nothing but that."""
        (term, *others), V = self.form.terms, self.rows.space
        bare = not others and self.form.sparse() is None and isinstance(term.scale, Number)
        bare = bare and term.scale == self._diag == V.dofmap.index_map_bs == 1
        bare = bare and np.array_equal(
            self.rows.fixed, term.operator.boundary()[: len(self.rows.fixed)]
        )
        lent = term.operator.lend() if self.form.comm.allreduce(bare, MPI.LAND) else None
        if lent is not None or self._borrowed:
            self.matrix, self._borrowed = lent or PETSc.Mat(), lent is not None
        return self._borrowed

    def _update_dense(self) -> None:
        parts = [(term.factor(), term.operator.matrix()) for term in self.form.terms]
        if not self.matrix:
            free_dropped_objects(self.form.comm)
            dense.require_room(self.form.comm, len(self.rows.fixed))
            block_size = self.rows.space.dofmap.index_map_bs
            self.matrix = dense.allocate(self.form.comm, len(self.rows.fixed), block_size)[0]
        dense.combine(self.matrix, parts, self.form.sparse())
        dense.constrain(self.matrix, self.rows.fixed, self._diag)

    def _update_shell(self) -> None:
        free, block_size = 1.0 * ~self.rows.fixed, self.rows.space.dofmap.index_map_bs
        parts = [
            Part(term.factor() * free, term.operator.compressed(), free) for term in self.form.terms
        ]
        if (sparse := self.form.sparse()) is not None:
            parts.append(Part(free, sparse.copy(), free))
        self.matrix = self.matrix or create_shell(self.form.comm, len(free), block_size)
        context = self.matrix.getPythonContext()
        context.parts, context.diagonal = parts, self._diag * (1 - free)
        self.matrix.assemble()

    def _update_sparse(self) -> None:
        self.matrix = constrain_sparse(
            self.form.sparse(),
            self.rows.fixed,
            self.columns.fixed,
            self._diag if self.rows is self.columns else 0.0,
            self.matrix,
        )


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
        target.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
        target.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    right, left = target.createVecs()
    left.array[:], right.array[:] = ~rows, ~columns
    target.diagonalScale(left, right)
    if diag:
        left.array[:] = diag * rows
        target.setDiagonal(left, PETSc.InsertMode.ADD)
    left.destroy()
    right.destroy()
    return target
