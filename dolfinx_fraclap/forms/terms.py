"""A nonlocal term, and its matrix Pᵥᵀ K Pᵤ, its vector or its value."""

from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..matrices.algebra.combinations import Couplings, Sum
from ..matrices.algebra.operator import Operator
from ..matrices.algebra.product import Product
from ..matrices.algebra.sparse_matrix import SparseMatrix, diagonal_matrix
from ..matrices.formats import Format
from ..operators.nonlocal_operator import Data, NonlocalOperator
from ..runtime.arrays import Array, Indices, fingerprint
from ..runtime.constants import evaluate_scalar
from .expressions import conjugate
from .operands import Operand


class Term(NamedTuple):
    """scale × Σ vᵢ Kᵢⱼ uⱼ. Any conjugate is a part of the operands, and any test function of v.

    Its methods are collective, and follow the present values of Constants and Functions.
    """

    operator: NonlocalOperator
    u: Operand
    v: Operand
    scale: Any  # a number, or a UFL expression of Constants

    def factor(self) -> complex:
        """The scale's present value."""
        return evaluate_scalar(self.scale)

    @property
    def arguments(self) -> tuple[ufl.Argument, ...]:
        """The test function and the trial function, as far as the term has them."""
        return self.v.arguments + self.u.arguments

    @property
    def is_plain(self) -> bool:
        """Whether the operands are the trial and the test function of one P1 space."""
        return self.u.is_whole and self.v.is_whole and self.u.space == self.v.space

    @property
    def has_jumps(self) -> bool:
        """Whether K is on functions that may jump between cells."""
        return self.operator.integral.has_jumps

    @property
    def is_on_vertices(self) -> bool:
        """Whether K is on P1. Otherwise only a `lumped` matrix shows what the term joins."""
        return not self.has_jumps

    @property
    def is_compact(self) -> bool:
        """Whether short waves have no energy."""
        return self.operator.integral.is_product

    @property
    def may_hold_constants(self) -> bool:
        """Whether a constant u can have any energy."""
        return self.operator.integral.has_exterior or self.is_compact or not self.u.is_even

    @property
    def is_identity(self) -> bool:
        """Whether the matrix is K itself."""
        return self.u.is_identity and self.v.is_identity

    @property
    def is_elastic(self) -> bool:
        """Whether the operands are displacements, which bonds couple."""
        return self.operator.is_elastic(self.u.size)

    def boundary_dofs(self, function: Any) -> list[Indices]:
        """The local dofs of a Function or an argument that the term's exterior holds."""
        if not self.operator.integral.has_exterior:
            return []
        return self.u.boundary_dofs(function) + self.v.boundary_dofs(function)

    def matrix(self, kind: Format | None) -> Operator:
        """Pᵥᵀ K Pᵤ without the scale, if u has the trial function."""
        if self.is_identity:
            return self.operator.matrix(kind, self.u.size)
        left, right = self.v.matrices(), self.u.matrices()
        parts = [
            (coupling[a, b], Product(left[a], K, right[b]))
            for K, coupling in self.operator.parts(kind, self.u.size)
            for a, b in np.argwhere(coupling)
        ]
        return Couplings(*parts)

    def version(self, kind: Format) -> list[int]:
        """A value that differs whenever the last result of `matrix` does."""
        return [self.operator.version(kind), self.u.version(), self.v.version()]

    def vector(self, kind: Format | None = None, data: Data | None = None) -> Array:
        """The vector over the owned dofs, if u has no argument. ``data`` are of those dofs."""
        return self._apply(self.u.values(), kind, data)

    def apply(self, values: Array, kind: Format | None, data: Data) -> Array:
        """The vector, with a function that has these owned dofs in place of the trial function."""
        noise = data.noise * self.u.largest_coefficient()
        return self._apply(self.u.values(values), kind, data._replace(noise=noise))

    def _apply(self, values: Array, kind: Format | None, data: Data | None) -> Array:
        data = data and data._replace(fixed=self.v.fixed_vertices(data.fixed))
        return self.factor() * self.v.test(self.operator.apply(values, kind, data))

    def value(self) -> complex:
        """This rank's share of the term, if it has no argument."""
        v = self.operator.subtract_far_value(self.v.values())
        return self.factor() * np.sum(v * self.operator.apply(self.u.values()))

    def state(self) -> bytes:
        """A fingerprint of this rank's share of all that `local_matrix` depends on."""
        operator = self.operator.state()
        return fingerprint(operator, self.factor(), self.u.values(), *self.v.list_inputs())

    def local_matrix(self) -> SparseMatrix:
        """The matrix, if v has both the test and the trial function. It joins no two cells."""
        return self.v.weigh(self.factor() * self.operator.apply(self.u.values()))

    def lumped(self, kind: Format | None) -> Operator:
        """A sparse matrix of the term's size, scale included. Here K's diagonal stands for K."""
        diagonal = abs(self.operator.matrix(kind, self.u.size).diagonal()).reshape(-1, self.u.size)
        middles = [diagonal_matrix(self.operator.domain.comm, each) for each in diagonal.T]
        products = map(Product, self.v.matrices(), middles, self.u.matrices())
        return Sum(*((self.factor(), product) for product in products))


def create_plain_term(operator: NonlocalOperator, V: fem.FunctionSpace) -> Term:
    """An operator between the trial and the test function of a P1 space."""
    u, v = ufl.TrialFunction(V), conjugate(ufl.TestFunction(V))
    return Term(operator, Operand(u, operator.domain), Operand(v, operator.domain), 1)
