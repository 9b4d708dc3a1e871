"""The derivative of a term by its weight, as a local form whose coefficient is the gradient."""

from functools import cached_property
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import extract_arguments, strip_variables
from ufl.classes import Expr

from ..matrices.formats import Format
from ..operators.local_matrices import assemble_cell_masses, assemble_load
from ..operators.nonlocal_operator import Data, NonlocalOperator, refuse_derivative
from ..runtime.arrays import Array, Indices
from ..runtime.jit.local_forms import compile_form
from .expressions import as_read, conjugate, multiply_out
from .operands import Operand
from .terms import Term


def create_gradient_term(
    operator: NonlocalOperator, u: Operand, v: Operand, direction: Expr
) -> "GradientTerm":
    """The derivative in a ``direction``, which may have a test function."""
    if u.arguments or v.arguments:
        refuse_derivative(
            "by its weight, while an operand has a test or a trial function (put a Function in its "
            "place with ufl.action),"
        )

    def is_argument(node: Expr) -> bool:
        return isinstance(getattr(as_read(node), "function", None), ufl.Argument)

    products = multiply_out(strip_variables(direction), is_argument)
    # UFL's derivative leaves the test function without its conjugate.
    parts = (
        value * conjugate(factors[0].node) if factors else value
        for factors, value in products.items()
    )
    return GradientTerm(operator, u, v, sum(parts))


class GradientTerm(Term):
    """A `Term` whose ``scale`` is the direction. Each method does what `Term` says of it."""

    @property
    def arguments(self) -> tuple[ufl.Argument, ...]:
        return tuple(extract_arguments(self.scale))

    def boundary_dofs(self, function: Any) -> list[Indices]:
        return []

    @cached_property
    def _local(self) -> tuple[fem.Function, fem.Form]:
        density = fem.Function(fem.functionspace(self.operator.space.mesh, ("DG", 0)))
        return density, compile_form(density * self.scale * ufl.dx)

    def _update(self) -> fem.Form:
        """The local form, with the present gradient in it."""
        density, form = self._local
        gradient = self.operator.gradient(self.u.values(), self.v.values())
        Q = density.function_space
        density.x.array[Q.dofmap.list[: len(gradient), 0]] = (
            gradient / assemble_cell_masses(Q).ravel()
        )
        return form

    def vector(self, kind: Format | None = None, data: Data | None = None) -> Array:
        return assemble_load(self._update())

    def value(self) -> complex:
        return fem.assemble_scalar(self._update())
