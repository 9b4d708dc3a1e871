"""A symmetric and positive preconditioner for any system, which ignores what couples its fields.

Each subspace has the `ShiftedLaplacians` of its own equation, in which the operands' coefficients
are replaced by their means. The other dofs of each block have the inverse of their local terms.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...assembly.bilinear import Derived, Forms
from ...assembly.layout import Layout
from ...assembly.subspaces import Subspace, find_subspaces
from ...forms.terms import Term
from ...matrices.algebra.operator import Operator
from ...matrices.algebra.product import Product
from ...matrices.algebra.sparse_matrix import SparseMatrix, diagonal_matrix, local_matrix
from ...matrices.formats import Format
from ...runtime.arrays import Array, Indices, Mask
from .powers import Powers, has_only_powers
from .shifted_laplacians import Inverses, ShiftedLaplacians


def create_positive(
    layout: Layout, forms: Forms, kind: Format | None, inverses: Inverses | None = None
) -> Any:
    """A symmetric and positive approximate inverse of some forms, whose K have this format."""
    if len(layout.spaces) == 1 and forms[0, 0].is_plain():
        return ShiftedLaplacians(forms[0, 0], layout.spaces[0], kind, inverses)
    if len(layout.spaces) == 1 and has_only_powers(forms[0, 0]):
        return Powers(forms[0, 0])
    return BySubspace(layout, forms, kind)


class _Part:
    """The equations of some ``dofs`` of a block, as a plain form on the space V."""

    def __init__(
        self, layout: Layout, block: int, V: Any, dofs: Indices, kind: Format | None
    ) -> None:
        self.block, self.dofs, self._kind = block, layout.starts[block] + dofs, kind
        self.form = Derived(layout.comm, [])
        self.method = ShiftedLaplacians(self.form, V, kind)
        places = dofs, np.arange(len(dofs))
        own = csr_array((np.ones(len(dofs)), places), (layout.sizes[block], len(dofs)))
        self._into_block = local_matrix(layout.comm, own)

    def prepare(self, terms: list[Term], local: SparseMatrix | None, held: Mask) -> None:
        """Make the inverse, given plain ``terms`` on V and the ``local`` terms of the block."""
        form, size = self.form, len(self.dofs)
        form.terms, form.matrix = terms, diagonal_matrix(form.comm, np.zeros(size))
        if local:
            rows = Product(self._into_block, local, self._into_block).entries()
            form.matrix = SparseMatrix(form.comm, rows, size)
        self.held = held[self.dofs]
        self.method.prepare(form.operator(self._kind), self.held)  # type: ignore[arg-type]


class BySubspace:
    """The sum of an approximate inverse for each subspace, and for the rest of each block."""

    def __init__(self, layout: Layout, forms: Forms, kind: Format | None) -> None:
        self._layout, self._forms, self._kind = layout, forms, kind
        self._parts: dict[_Part, Subspace | None] = {}
        self._is_covered = np.zeros(sum(layout.sizes), np.bool_)
        for subspace in find_subspaces(layout, forms):
            part = _Part(layout, subspace.block, subspace.space, subspace.dofs, kind)
            self._parts[part], self._is_covered[part.dofs] = subspace, True
        for k, is_covered in enumerate(layout.parts(self._is_covered)):
            if layout.comm.allreduce(int((~is_covered).sum())):
                part = _Part(layout, k, layout.spaces[k], np.arange(len(is_covered)), kind)
                self._parts[part] = None

    def prepare(self, _: Operator, held: Mask) -> None:
        """Make the inverse for the present forms, without the ``held`` dofs."""
        for part, subspace in self._parts.items():
            form = self._forms.get((part.block, part.block))
            local = form.sparse_part(self._kind, form.terms) if form else None
            if subspace is None:
                part.prepare([], local, held | self._is_covered)
            else:
                own = [t for t in form.terms if t in subspace.row_terms] if form else []
                part.prepare([_mean_of(term, subspace) for term in own], local, held)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The approximate solution for the right-hand side x."""
        return self._gather([part.method.apply(x[part.dofs]) for part in self._parts])

    def apply_shifts(self, x: Array) -> Array:
        """The approximate solution, as if each floating piece were held as firmly as it bends."""
        return self._gather([part.method.apply_shifts(x[part.dofs]) for part in self._parts])

    def _gather(self, solutions: list[Array]) -> Array:
        result = np.zeros(len(self._is_covered), np.result_type(*solutions))
        for part, solution in reversed(list(zip(self._parts, solutions, strict=True))):
            result[part.dofs] = solution  # a subspace prevails over the rest of its block
        return result


def _mean_of(term: Term, subspace: Subspace) -> Term:
    """The plain term on a subspace that has the mean of another's coefficients there."""
    pairs = zip(term.v.matrices(), term.u.matrices(), strict=True)
    products = sum(v.local.multiply(u.local).T @ np.ones(v.shape[0]) for v, u in pairs)
    own, comm = products[subspace.dofs], term.operator.domain.comm
    total, size, count = comm.allreduce(
        np.array([own.sum(), abs(own).sum(), np.count_nonzero(own)])
    )
    mean = size / count * np.sign(total.real or 1) if count else 0.0
    return subspace.stand_in(term)._replace(scale=term.factor() * mean)
