"""An operand that is known by its *moments*: its integrals against the functions of some space.

DOLFINx computes those, so the operand may have any element.
"""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array
from ufl.classes import Expr

from ..matrices.algebra.sparse_matrix import SparseMatrix
from ..operators.local_matrices import assemble_load, assemble_local, list_inputs
from ..operators.spaces import owned_values
from ..runtime.arrays import Array, Mask
from ..runtime.jit.local_forms import compile_form
from .expressions import conjugate, flatten
from .operands import Operand


class MomentOperand(Operand):
    """An `Operand` whose values follow from its moments."""

    is_whole = False

    def __init__(self, expression: Expr, domain: Any) -> None:
        super().__init__(expression, domain)
        is_whole = self.selection is not None and self.selection == tuple(
            range(self.space.value_size)
        )
        self._is_bare = is_whole and self.factor == 1 and not any(read.axes for read in self.reads)
        self.factor = ufl.as_ufl(1)  # the forms here keep it

    @cached_property
    def _test_space(self) -> fem.FunctionSpace:
        """The space whose functions give the moments."""
        raise NotImplementedError

    def _projection(self) -> csr_array:
        """From the moments of one component of the values, to those values."""
        raise NotImplementedError

    def largest_coefficient(self) -> float:
        """Zero, since no value on the boundary is compared with one beyond the mesh."""
        return 0.0

    def fixed_vertices(self, fixed: Mask) -> Mask:
        """No rows, for the same reason."""
        return fixed[:0]

    @cached_property
    def _moments(self) -> fem.Form:
        """The form of the moments. The operand's own argument becomes the trial function."""
        operand = ufl.as_vector(self._scalars)
        if self.arguments:
            operand = conjugate(operand) if self.arguments[0].number() == 0 else operand
            operand = ufl.replace(operand, {self.arguments[0]: ufl.TrialFunction(self.space)})
        test = flatten(ufl.TestFunction(self._test_space))
        return compile_form(ufl.inner(operand, test) * ufl.dx)

    def values(self, argument: Array | None = None) -> Array:
        """The values as (owned row, component), given the owned dofs of any argument."""
        if argument is not None:
            return np.column_stack([part.apply(argument) for part in self.matrices()])
        return self._projection() @ assemble_load(self._moments).reshape(-1, self.size)

    def test(self, loads: Array) -> Array:
        """Pᵀ times ``loads``, which are given as (owned row, component)."""
        parts = zip(self.matrices(), loads.T, strict=True)
        return np.sum([part.apply(load, transposed=True) for part, load in parts], axis=0)

    def matrices(self) -> list[SparseMatrix]:
        """The present P of each component. It is collective."""

        def create() -> list[SparseMatrix]:
            moments, projection = assemble_local(self._moments), self._projection()
            rows = moments.entries()
            rows = rows.conj() if self.arguments[0].number() == 0 else rows
            parts = (projection @ rows[k :: self.size] for k in range(self.size))
            return [SparseMatrix(moments.comm, part, moments.shape[1]) for part in parts]

        return self._matrices.get(create, *list_inputs(self._moments))

    @cached_property
    def _weighted(self) -> tuple[fem.Function, fem.Form]:
        weights = fem.Function(self._test_space)
        integrand = ufl.dot(ufl.as_vector(self._scalars), flatten(weights))
        return weights, compile_form(integrand * ufl.dx)

    def weigh(self, loads: Array) -> SparseMatrix:
        """The matrix of the operand's product with ``loads``, if it has two arguments."""
        weights, form = self._weighted
        owned_values(weights)[:] = (self._projection().T @ loads).ravel()
        weights.x.scatter_forward()
        matrix = assemble_local(form)
        weights.x.array[:] = 0  # or they would count among the inputs
        return matrix

    def list_inputs(self) -> list[Any]:
        """The arrays that `weigh` depends on, besides its loads."""
        return list_inputs(self._weighted[1])
