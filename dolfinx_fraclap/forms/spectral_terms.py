"""A power of a local operator as a term, between operands that are projected into its space."""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array, identity
from ufl.classes import Expr

from ..matrices.algebra.combinations import Sum
from ..matrices.algebra.operator import Operator
from ..matrices.algebra.product import Product
from ..matrices.algebra.sparse_matrix import SparseMatrix, local_matrix
from ..matrices.formats import Format
from ..operators.components import component_dofs, find_part
from ..operators.spaces import owned_size
from ..operators.spectral.operator import SpectralOperator
from ..runtime.arrays import Indices
from .expressions import Read, find_reads
from .moment_operands import MomentOperand
from .terms import Term


class SpectralOperand(MomentOperand):
    """An `Operand` whose values are its moments against the operator's space, in one column."""

    def __init__(self, expression: Expr, operator: SpectralOperator) -> None:
        super().__init__(expression, operator)
        self._local, self._test_space, self.size = operator.local, operator.space, 1
        reads = [(k, read) for k, each in enumerate(self._scalars) for read in find_reads([each])]
        self._alike = [(k, read) for k, read in reads if self._is_alike(k, read)]
        for k, read in reads:
            if read.function in self.arguments and (k, read) not in self._alike:
                raise ValueError(
                    "The test and trial functions of spectral_form must have its operator's "
                    f"element, {operator.space.ufl_element()}, and no derivative."
                )

    def _is_alike(self, component: int, read: Read) -> bool:
        """Whether a function has the same dofs in each cell as a component of the operand."""
        own = find_part(self._test_space, component).element
        return not read.axes and read.element.basix_hash() == own.basix_hash()

    def _projection(self) -> csr_array:
        return csr_array(identity(owned_size(self._test_space)))

    @cached_property
    def is_identity(self) -> bool:
        """Whether the operand is the test or trial function of the operator's space."""
        V = self._test_space
        is_same = self._is_bare and self.space.ufl_element() == V.ufl_element()
        is_same = is_same and np.array_equal(self.space.dofmap.list, V.dofmap.list)
        return V.mesh.comm.allreduce(is_same, MPI.LAND)

    def _pair_dofs(self, function: Any) -> Indices:
        """Some local dofs of the operator's space, and below them those of a function."""
        spaces = self._test_space, function.ufl_function_space()
        pairs = [np.empty((2, 0), np.int64)]
        for components in [(k, r.component) for k, r in self._alike if r.function == function]:
            own, theirs = (dofs.ravel() for dofs in map(component_dofs, spaces, components))
            pairs.append(np.array([own, theirs])[:, np.unique(own, return_index=True)[1]])
        return np.hstack(pairs)

    def boundary_dofs(self, function: Any) -> list[Indices]:
        """The local dofs of a function that the operand reads where the operator fixes it."""
        own, theirs = self._pair_dofs(function)
        return [theirs[self._local.fixed[own]]]

    def to_dofs(self) -> SparseMatrix:
        """From the argument's dofs to the operand's. It is exact if no coefficient varies."""
        (moments,), resolvents = self.matrices(), self._local.resolvents()
        pairs = self._pair_dofs(self.arguments[0])
        pairs = pairs[:, pairs[0] < moments.shape[0]]
        pattern = csr_array((np.ones(pairs.shape[1]), tuple(pairs)), moments.shape).sign()
        own = moments.local[:, : moments.shape[1]].multiply(pattern)
        factors = resolvents.free / resolvents.M.diagonal()
        return local_matrix(moments.comm, csr_array(own.multiply(factors[:, None])))


class SpectralTerm(Term):
    """A `Term` whose operator is a `SpectralOperator`. Each method does what `Term` says of it."""

    operator: Any
    u: SpectralOperand
    v: SpectralOperand
    has_jumps = is_on_vertices = is_elastic = False
    may_hold_constants = True

    @property
    def is_compact(self) -> bool:
        return self.operator.exponent() < 0

    def boundary_dofs(self, function: Any) -> list[Indices]:
        return self.u.boundary_dofs(function) + self.v.boundary_dofs(function)

    def matrix(self, kind: Format | None) -> Operator:
        K = self.operator.matrix(kind, of_moments=not self.is_identity)
        return K if self.is_identity else Product(self.v.matrices()[0], K, self.u.matrices()[0])

    def value(self) -> complex:
        return self.factor() * np.sum(self.v.values() * self.operator.apply(self.u.values()))

    def lumped(self, kind: Format | None) -> Operator:
        return Sum((self.factor(), Product(self.v.to_dofs(), self.nearest(), self.u.to_dofs())))

    def nearest(self) -> Operator:
        """The multiple of A or of M that has K's null space, and is closest to K."""
        s, resolvents = self.operator.exponent(), self.operator.local.resolvents()
        middle = np.sqrt(resolvents.lowest * resolvents.highest)
        return Sum((middle ** (s - 1), resolvents.A) if s > 0 else (middle**s, resolvents.M))
