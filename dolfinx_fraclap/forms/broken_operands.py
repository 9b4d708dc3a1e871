"""An operand that may jump between cells, as its L² projection in each cell.

That is the operand itself if it is constant or linear there. DOLFINx integrates it against the
polynomials of each cell, so it may have any element.
"""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from ..matrices.algebra.sparse_matrix import SparseMatrix
from ..operators.broken_domain import BrokenDomain
from ..operators.local_matrices import assemble_local, list_inputs
from ..operators.spaces import owned_size, owned_values
from ..runtime.arrays import Array, Indices, Mask
from ..runtime.jit.local_forms import compile_form
from .expressions import conjugate, list_components
from .operands import Operand
from .regularity import find_far_value


class BrokenOperand(Operand):
    """An `Operand` whose values are those at the rows of a `BrokenDomain`."""

    _domain: BrokenDomain
    is_whole = False

    def __init__(self, expression: Expr, domain: BrokenDomain) -> None:
        if domain.exterior != "none":
            scalars = list_components(expression, domain.space.mesh)
            expression = ufl.as_vector([scalar - find_far_value(scalar) for scalar in scalars])
        super().__init__(expression, domain)
        self._is_bare, self.factor = self.factor == 1, ufl.as_ufl(1)  # the forms here keep it

    @cached_property
    def is_identity(self) -> bool:
        """Whether P is: the operand is a whole argument, and K's rows are its dofs."""
        domain, own = self._domain, self._domain.cell_space
        is_whole = self._is_bare and self.selection == tuple(range(self.space.value_size))
        if not is_whole or not domain.is_aligned or any(read.axes for read in self.reads):
            return False
        element = self.space.ufl_element()
        if element.is_mixed or element.basix_element != own.ufl_element().basix_element:
            return False
        is_same = np.array_equal(self.space.dofmap.list, own.dofmap.list)
        return domain.comm.allreduce(is_same and element.block_size == self.size, MPI.LAND)

    def boundary_dofs(self, function: Any) -> list[Indices]:
        """No dofs, since the operand may jump to its value beyond the mesh."""
        return []

    def largest_coefficient(self) -> float:
        """Zero, since no value on the boundary is compared with that beyond the mesh."""
        return 0.0

    def fixed_vertices(self, fixed: Mask) -> Mask:
        """No rows, for the same reason."""
        return self._domain.boundary

    @cached_property
    def _polynomials(self) -> fem.FunctionSpace:
        return fem.functionspace(self._domain.space.mesh, ("DG", self._domain.degree, (self.size,)))

    @cached_property
    def _moments(self) -> fem.Form:
        """The operand against the polynomials. Its own argument becomes the trial function."""
        operand = ufl.as_vector(self._scalars)
        if self.arguments:
            operand = conjugate(operand) if self.arguments[0].number() == 0 else operand
            operand = ufl.replace(operand, {self.arguments[0]: ufl.TrialFunction(self.space)})
        return compile_form(ufl.inner(operand, ufl.TestFunction(self._polynomials)) * ufl.dx)

    def values(self, argument: Array | None = None) -> Array:
        """The values as (owned row, component), given the owned dofs of any argument."""
        if argument is not None:
            return np.column_stack([part.apply(argument) for part in self.matrices()])
        moments = fem.assemble_vector(self._moments).array[: owned_size(self._polynomials)]
        return self._domain.projection() @ moments.reshape(-1, self.size)

    def test(self, loads: Array) -> Array:
        """Pᵀ times ``loads``, which are given as (owned row, component)."""
        if self.is_identity:
            return loads.ravel()
        parts = zip(self.matrices(), loads.T, strict=True)
        return np.sum([part.apply(load, transposed=True) for part, load in parts], axis=0)

    def matrices(self) -> list[SparseMatrix]:
        """The present P of each component. It is collective."""

        def create() -> list[SparseMatrix]:
            moments, projection = assemble_local(self._moments), self._domain.projection()
            rows = (
                moments.entries().conj() if self.arguments[0].number() == 0 else moments.entries()
            )
            parts = (projection @ rows[k :: self.size] for k in range(self.size))
            return [SparseMatrix(moments.comm, part, moments.shape[1]) for part in parts]

        return self._matrices.get(create, *list_inputs(self._moments))

    @cached_property
    def _weighted(self) -> tuple[fem.Function, fem.Form]:
        weights = fem.Function(self._polynomials)
        return weights, compile_form(ufl.dot(ufl.as_vector(self._scalars), weights) * ufl.dx)

    def weigh(self, loads: Array) -> SparseMatrix:
        """The matrix of the operand's product with ``loads``, if it has two arguments."""
        weights, form = self._weighted
        owned_values(weights)[:] = (self._domain.projection().T @ loads).ravel()
        matrix = assemble_local(form)
        weights.x.array[:] = 0  # or they would count among the inputs
        return matrix

    def list_inputs(self) -> list[Any]:
        """The arrays that `weigh` depends on, besides its loads."""
        return list_inputs(self._weighted[1])
