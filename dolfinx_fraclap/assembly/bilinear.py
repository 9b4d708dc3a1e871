"""A bilinear form before constraints: its nonlocal terms, and the matrix of its local part."""

from numbers import Number
from typing import Any

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from ..forms.algebra import split
from ..matrices.algebra.combinations import Sum
from ..matrices.algebra.operator import Operator
from ..matrices.algebra.sparse_matrix import SparseMatrix
from ..matrices.formats import Format
from ..operators.nonlocal_operator import Data, NonlocalOperator
from ..runtime import compat
from ..runtime.arrays import Array, Reals, fingerprint
from ..runtime.jit.local_forms import compile_form
from ..runtime.mpi.memo import Memo
from ..runtime.petsc.ownership import petsc_comm, temporary


class Bilinear:
    """A bilinear form, or zero for None. Its methods are collective, and follow present values."""

    def __init__(self, form: Any, comm: MPI.Intracomm) -> None:
        self.terms, local = split(form)
        self.comm = petsc_comm(comm)
        self._compiled = compile_form(local)
        self._local: Memo[SparseMatrix] = Memo(self.comm)

    def operators(self) -> list[NonlocalOperator]:
        """The operators of the nonlocal terms, but for those whose factor is now zero."""
        return [term.operator for term in self.terms if term.factor()]

    def local(self) -> SparseMatrix | None:
        """The matrix of the local part, if there is one. It is replaced, and never changed."""
        if self._compiled is None:
            return None
        data = compat.packed_data(self._compiled)
        return self._local.get(self._assemble_local, self._compiled.mesh.geometry.x, *data)

    def _assemble_local(self) -> SparseMatrix:
        with temporary(dolfinx.fem.petsc.assemble_matrix(self._compiled)) as matrix:
            matrix.assemble()
            (rows, _), (columns, width) = matrix.getSizes()
            entries = csr_array(matrix.getValuesCSR()[::-1], (rows, width))
        return SparseMatrix(self.comm, entries, columns)

    def nonlocal_part(self, kind: Format) -> Operator | None:
        """The sum of the nonlocal terms in this format, if there are any."""
        parts = [(term.factor(), term.operator.matrix(kind)) for term in self.terms]
        if len(parts) == 1 and isinstance(self.terms[0].scale, Number) and parts[0][0] == 1:
            return parts[0][1]  # whose own matrix may then serve
        return Sum(*parts) if parts else None

    def operator(self, kind: Format) -> Operator | None:
        """The whole form, with its nonlocal terms in this format."""
        parts = [part for part in (self.nonlocal_part(kind), self.local()) if part]
        return Sum(*((1, part) for part in parts)) if len(parts) > 1 else next(iter(parts), None)

    def version(self, kind: Format) -> bytes:
        """A value that differs whenever the last result of `operator` does."""
        versions = [term.operator.version(kind) for term in self.terms]
        return fingerprint([term.factor() for term in self.terms], self._local.version, *versions)

    def apply(self, values: Array, kind: Format | None, data: Data) -> Any:
        """The action on a function's owned dofs, which keeps its far value beyond the mesh."""
        result = sum(term.factor() * term.operator.apply(values, kind, data) for term in self.terms)
        local = self.local()
        return result if local is None else result + local.apply(values)

    def nonlocal_symbol(self, eigenvalues: Reals) -> Reals:
        """The size of the nonlocal terms on waves that have these eigenvalues of the Laplacian."""
        parts = (abs(term.factor()) * term.operator.symbol(eigenvalues) for term in self.terms)
        return sum(parts, np.zeros(len(eigenvalues)))

    def has_medium(self) -> bool:
        """Whether any nonlocal term has a weight or an order that varies."""
        return any(term.operator.coefficients.medium for term in self.terms)

    def has_bonds(self) -> bool:
        """Whether any nonlocal term is a bond form."""
        return any(term.operator.has_bonds for term in self.terms)


class Shifted(Bilinear):
    """a − shift × m, for the values that the two forms have now."""

    def __init__(self, a: Bilinear, m: Bilinear, shift: complex) -> None:
        super().__init__(None, a.comm)
        shifted = (term._replace(scale=-shift * term.factor()) for term in m.terms)
        self.terms = (*a.terms, *shifted)
        parts: Any = [part for part in ((1, a.local()), (-shift, m.local())) if part[1]]
        self._sum = None
        if parts:
            self._sum = SparseMatrix(a.comm, Sum(*parts).entries(), parts[0][1].shape[1])

    def local(self) -> SparseMatrix | None:
        """The sum of the two local parts."""
        return self._sum


def mass_form(V: fem.FunctionSpace) -> Bilinear:
    """The inner product of L²."""
    return Bilinear(ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx, V.mesh.comm)
