"""The parts of a system's unknown that nonlocal terms act on, each as a P1 space of its own.

What is known of a plain term, such as its symbol and the pieces that it joins, then holds for those
parts of a mixed space too.
"""

from typing import Any

import numpy as np
from dolfinx import fem

from ..forms.operands import Operand
from ..forms.terms import Term, create_plain_term
from ..operators.components import create_vertex_space, vertex_dofs
from ..operators.nonlocal_operator import NonlocalOperator
from ..operators.spaces import owned_size
from .bilinear import Forms
from .layout import Layout


class Subspace:
    """Some ``components`` of the space in one ``block`` of a system, or for None all of them.

    Attributes:
        space: A P1 space with those components.
        dofs: The block's owned dof for each one of that space.
        row_terms: The terms whose test function reads any of the components.
        column_terms: The terms whose trial function does.
    """

    def __init__(
        self, V: fem.FunctionSpace, forms: Forms, block: int, components: tuple[int, ...] | None
    ) -> None:
        self.block, self.components = block, components or tuple(range(V.value_size))
        self.space, self.dofs = V, np.arange(owned_size(V))
        if components:
            self.space = create_vertex_space(V, len(components))
            dofs = np.column_stack([vertex_dofs(V, k, self.space) for k in components])
            self.dofs = dofs.ravel()[: owned_size(self.space)]
        rows, columns = _terms_at(forms, block)
        self.row_terms = [term for term in rows if self._is_read_by(term.v)]
        self.column_terms = [term for term in columns if self._is_read_by(term.u)]
        self._plain: dict[NonlocalOperator, Term] = {}

    def _is_read_by(self, operand: Operand) -> bool:
        return not set(self.components).isdisjoint(_read_by(operand))

    def stand_in(self, term: Term) -> Term:
        """The plain term on `space` that has the operator and the scale of another."""
        if term.is_plain and term.u.space == self.space:
            return term
        if term.operator not in self._plain:
            self._plain[term.operator] = create_plain_term(term.operator, self.space)
        return self._plain[term.operator]._replace(scale=term.scale)


def find_subspaces(layout: Layout, forms: Forms) -> list[Subspace]:
    """The subspaces of a system. Each is a whole space, a displacement, or else one component."""
    return [
        Subspace(V, forms, block, components)
        for block, V in enumerate(layout.spaces)
        for components in _group_components(*_terms_at(forms, block))
    ]


def _terms_at(forms: Forms, block: int) -> tuple[list[Term], list[Term]]:
    """The nonlocal terms on P1 in a block row, and those in the block column."""
    terms = [(at, term) for at, form in forms.items() for term in form.terms if term.is_on_vertices]
    rows, columns = ([term for at, term in terms if at[axis] == block] for axis in (0, 1))
    return rows, columns


def _read_by(operand: Operand) -> tuple[int, ...]:
    return tuple(operand.components_of(operand.arguments[0]))


def _group_components(rows: list[Term], columns: list[Term]) -> list[Any]:
    sides = [(term, term.u) for term in columns] + [(term, term.v) for term in rows]
    if sides and all(operand.is_whole for _, operand in sides):
        return [None]
    reads = [(term, _read_by(operand)) for term, operand in sides]
    displacements = [read for term, read in reads if term.operator.is_elastic(len(read))]
    groups: list[tuple[int, ...]] = []
    for group in displacements + [(k,) for _, read in reads for k in read]:
        if all(set(group).isdisjoint(other) for other in groups):
            groups.append(group)
    return groups
