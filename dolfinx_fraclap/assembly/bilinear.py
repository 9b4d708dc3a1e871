"""A bilinear form before constraints: its nonlocal terms, and the matrix of its local part."""

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..forms.splitting import split
from ..forms.terms import Term
from ..matrices.algebra.combinations import Couplings, Sum
from ..matrices.algebra.operator import Operator
from ..matrices.algebra.sparse_matrix import SparseMatrix
from ..matrices.formats import Format
from ..operators.local_matrices import assemble_local, list_inputs
from ..operators.nonlocal_operator import Data, NonlocalOperator
from ..runtime.arrays import Array, Reals, fingerprint
from ..runtime.jit.local_forms import compile_form
from ..runtime.mpi.memo import Memo
from ..runtime.petsc.ownership import petsc_comm


class Bilinear:
    """A bilinear form, or zero for None. Its methods are collective, and follow present values.

    Attributes:
        terms: The nonlocal terms with the trial function in one operand and the test function in
            the other. A term of a Hessian can have both in one, and then counts as local.
    """

    def __init__(self, form: Any, comm: MPI.Intracomm) -> None:
        terms, local = split(form)
        self.terms: Sequence[Term] = [term for term in terms if term.u.arguments]
        self._pointwise = [term for term in terms if not term.u.arguments]
        self.comm = petsc_comm(comm)
        self._compiled = compile_form(local)
        self._local: Memo[SparseMatrix | None] = Memo(self.comm)

    def is_plain(self) -> bool:
        """Whether each nonlocal term is one of just the trial and the test function."""
        return all(term.is_plain for term in self.terms)

    def operators(self) -> list[NonlocalOperator]:
        """The operators of the nonlocal terms, but for those whose factor is now zero."""
        return [term.operator for term in self.terms if term.factor()]

    def local(self) -> SparseMatrix | None:
        """The matrix of the local part, if there is one. It is replaced, and never changed."""
        inputs: list[Any] = [term.state() for term in self._pointwise]
        if self._compiled is not None:
            inputs += list_inputs(self._compiled)
        return self._local.get(self._assemble_local, *inputs) if inputs else None

    def _assemble_local(self) -> SparseMatrix | None:
        parts = [term.local_matrix() for term in self._pointwise]
        if self._compiled is not None:
            parts.append(assemble_local(self._compiled))
        return parts[0] if len(parts) == 1 else _add([(1, part) for part in parts])

    def sparse_part(self, kind: Format | None, terms: Sequence[Term]) -> SparseMatrix | None:
        """The local part, with the `lumped` matrix of each of the ``terms`` that is not on P1."""
        lumped = [(1, t.lumped(kind)) for t in terms if not t.is_on_vertices and t.factor()]
        return _add([(1, self.local()), *lumped]) if lumped else self.local()

    def nonlocal_part(self, kind: Format | None) -> Operator | None:
        """The sum of the nonlocal terms, if there are any, in this format or in any."""
        parts = [(term.factor(), term.matrix(kind)) for term in self.terms]
        if len(parts) == 1 and isinstance(self.terms[0].scale, Number) and parts[0][0] == 1:
            return parts[0][1]  # whose own matrix may then serve
        are_alike = all(term.is_identity for term in self.terms)
        return (Sum if are_alike else Couplings)(*parts) if parts else None

    def operator(self, kind: Format | None) -> Operator | None:
        """The whole form, with its nonlocal terms in this format or in any."""
        parts = [part for part in (self.nonlocal_part(kind), self.local()) if part]
        return Sum(*((1, part) for part in parts)) if len(parts) > 1 else next(iter(parts), None)

    def version(self, kind: Format) -> bytes:
        """A value that differs whenever the last result of `operator` does."""
        versions = [term.version(kind) for term in self.terms]
        return fingerprint([term.factor() for term in self.terms], self._local.version, *versions)

    def apply(self, values: Array, kind: Format | None, data: Data) -> Any:
        """The action on a function's owned dofs, which keeps its far value beyond the mesh."""
        result = sum(term.apply(values, kind, data) for term in self.terms)
        local = self.local()
        return result if local is None else result + local.apply(values)

    def nonlocal_symbol(self, eigenvalues: Reals) -> Reals:
        """The size of the nonlocal terms on waves that have these eigenvalues of the Laplacian."""
        parts = (abs(term.factor()) * term.operator.symbol(eigenvalues) for term in self.terms)
        return sum(parts, np.zeros(len(eigenvalues)))

    def cell_symbols(self, eigenvalues: Reals) -> Any:
        """The `nonlocal_symbol` in each owned cell's own medium, as (cell, eigenvalue)."""
        return sum(abs(t.factor()) * t.operator.cell_symbols(eigenvalues) for t in self.terms)

    def has_medium(self) -> bool:
        """Whether any nonlocal term has a weight or an order that varies."""
        return any(term.operator.coefficients.medium for term in self.terms)

    def has_bonds(self) -> bool:
        """Whether any nonlocal term is a bond form of displacements."""
        return any(term.is_elastic for term in self.terms)


Forms = Mapping[tuple[int, int], Bilinear]  # by block row and column


class Derived(Bilinear):
    """A form of some ``terms`` and a local ``matrix``, which were taken from other forms."""

    def __init__(
        self, comm: MPI.Intracomm, terms: Sequence[Term], matrix: SparseMatrix | None = None
    ) -> None:
        super().__init__(None, comm)
        self.terms, self.matrix = terms, matrix

    def local(self) -> SparseMatrix | None:
        """The matrix."""
        return self.matrix


def subtract(a: Forms, m: Forms, shift: complex) -> Forms:
    """A − shift × m, for the values that the forms have now."""
    result = {}
    for place in {**a, **m}:
        parts = [(factor, each[place]) for factor, each in ((1, a), (-shift, m)) if place in each]
        terms = [t._replace(scale=f * t.factor()) for f, form in parts for t in form.terms]
        local = _add([(factor, form.local()) for factor, form in parts])
        result[place] = Derived(parts[0][1].comm, terms, local)
    return result


def _add(parts: Sequence[tuple[complex, Any]]) -> SparseMatrix | None:
    """The sum of some multiples of matrices, in which None stands for zero."""
    if not (parts := [part for part in parts if part[1]]):
        return None
    total = Sum(*parts)
    return SparseMatrix(total.comm, total.entries(), total.shape[1])


def mass_form(V: fem.FunctionSpace) -> Bilinear:
    """The inner product of L²."""
    return Bilinear(ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx, V.mesh.comm)
