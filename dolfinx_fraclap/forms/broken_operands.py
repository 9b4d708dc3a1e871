"""An operand that may jump between cells, as its L² projection in each cell.

That is the operand itself if it is constant or linear there.
"""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array
from ufl.classes import Expr

from ..operators.broken_domain import BrokenDomain
from ..runtime.arrays import Array, Indices
from .expressions import list_components
from .moment_operands import MomentOperand
from .regularity import find_far_value


class BrokenOperand(MomentOperand):
    """An `Operand` whose values are those at the rows of a `BrokenDomain`."""

    _domain: BrokenDomain

    def __init__(self, expression: Expr, domain: BrokenDomain) -> None:
        if domain.exterior != "none":
            scalars = list_components(expression, domain.space.mesh)
            expression = ufl.as_vector([scalar - find_far_value(scalar) for scalar in scalars])
        super().__init__(expression, domain)

    @cached_property
    def is_identity(self) -> bool:
        """Whether P is: the operand is a whole argument, and K's rows are its dofs."""
        domain, own = self._domain, self._domain.cell_space
        if not self._is_bare or not domain.is_aligned:
            return False
        element = self.space.ufl_element()
        if element.is_mixed or element.basix_element != own.ufl_element().basix_element:
            return False
        is_same = np.array_equal(self.space.dofmap.list, own.dofmap.list)
        return domain.comm.allreduce(is_same and element.block_size == self.size, MPI.LAND)

    def boundary_dofs(self, function: Any) -> list[Indices]:
        """No dofs, since the operand may jump to its value beyond the mesh."""
        return []

    @cached_property
    def _test_space(self) -> fem.FunctionSpace:
        return fem.functionspace(self._domain.space.mesh, ("DG", self._domain.degree, (self.size,)))

    def _projection(self) -> csr_array:
        return self._domain.projection()

    def test(self, loads: Array) -> Array:
        """Pᵀ times ``loads``, which are given as (owned row, component)."""
        return loads.ravel() if self.is_identity else super().test(loads)
