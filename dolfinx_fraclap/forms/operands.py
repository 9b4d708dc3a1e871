"""An *operand*: what stands for u or for v in a nonlocal term, as values at K's vertices."""

from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array
from ufl.classes import Expr

from ..matrices.algebra.sparse_matrix import SparseMatrix, local_matrix
from ..operators.components import vertex_dofs
from ..operators.domain import Domain
from ..operators.spaces import is_p1, owned_size
from ..runtime.arrays import Array, Indices, Mask
from ..runtime.constants import is_constant_expression
from ..runtime.mpi.memo import Memo
from .expressions import (
    IS_COMPLEX,
    Factor,
    Read,
    as_read,
    find_reads,
    list_components,
    multiply_out,
)
from .vertex_values import VertexValues


class Summand(NamedTuple):
    """A part of one component of an operand: a coefficient times a component of each argument."""

    component: int
    reads: tuple[Read, ...]
    coefficient: Expr


class Operand:
    """An expression, which is linear in each test or trial function that it has.

    With one such *argument*, it is a sparse matrix P from that one's dofs to the vertices.

    Attributes:
        size: The number of its components.
        reads: The components of Functions and arguments that it depends on.
        summands: Its parts, without the ``factor``.
        factor: An expression of Constants, which all its coefficients were.
        arguments: Its arguments, the test function first.
        is_even: Whether each coefficient is the same everywhere.
    """

    def __init__(self, expression: Expr, domain: Domain) -> None:
        self._domain, scalars = domain, list_components(expression, domain.space.mesh)
        self.size, self.reads, self._scalars = len(scalars), list(find_reads(scalars)), scalars
        self.summands = [
            Summand(k, _sort_arguments(factors), coefficient)
            for k, scalar in enumerate(scalars)
            for factors, coefficient in multiply_out(scalar, _is_argument).items()
        ]
        arguments = {tuple(read.function for read in each.reads) for each in self.summands}
        if len(arguments) > 1:
            raise ValueError(
                f"Only a part of the operand {expression} has the trial or the test function. "
                "Separate the form's two sides with a, L = ufl.system(F)."
            )
        self.arguments: tuple[ufl.Argument, ...] = next(iter(arguments), ())
        coefficients = {each.coefficient for each in self.summands}
        self.is_even, self.factor = all(map(is_constant_expression, coefficients)), ufl.as_ufl(1)
        if self.is_even and len(coefficients) == 1:
            self.summands = [each._replace(coefficient=self.factor) for each in self.summands]
            self.factor = coefficients.pop()
        self._matrices: Memo[list[SparseMatrix]] = Memo(domain.comm)

    @property
    def space(self) -> fem.FunctionSpace:
        """The space of the first argument."""
        return self.arguments[0].ufl_function_space()

    @cached_property
    def selection(self) -> tuple[int, ...] | None:
        """The components of its one argument, if the operand is just a list of those."""
        is_bare = len(self.arguments) == 1 and all(each.coefficient == 1 for each in self.summands)
        if not is_bare or [each.component for each in self.summands] != list(range(self.size)):
            return None
        return tuple(each.reads[0].component for each in self.summands)

    @cached_property
    def is_whole(self) -> bool:
        """Whether the operand is the test or trial function of a P1 space."""
        if self.selection is None or not is_p1(self.space.ufl_element()):
            return False
        return self.selection == tuple(range(self.space.value_size))

    @cached_property
    def is_identity(self) -> bool:
        """Whether P is: the operand is whole, and its space numbers the vertices as K does."""
        in_order = self.is_whole and np.array_equal(
            self.space.dofmap.list, self._domain.space.dofmap.list
        )
        return self._domain.comm.allreduce(in_order, MPI.LAND)

    def components_of(self, function: Any) -> list[int]:
        """The components of a Function or an argument that the operand reads."""
        return [read.component for read in self.reads if read.function == function]

    def _dofs_of(self, read: Read) -> Indices:
        return vertex_dofs(read.function.ufl_function_space(), read.component, self._domain.space)

    def boundary_dofs(self, function: Any) -> list[Indices]:
        """The local dofs of a function that the operand reads where the exterior holds it."""
        reads = [Read(function, component) for component in self.components_of(function)]
        return [self._dofs_of(read)[self._domain.boundary] for read in reads]

    @cached_property
    def dofs(self) -> Indices:
        """The dofs that the summands read, as (argument, owned vertex, summand)."""
        dofs = [[self._dofs_of(read) for read in each.reads] for each in self.summands]
        return np.transpose(dofs, (1, 2, 0))[:, : self._domain.owned].copy()

    @cached_property
    def _coefficients(self) -> VertexValues:
        return VertexValues([each.coefficient for each in self.summands], self._domain.space)

    @cached_property
    def components(self) -> Indices:
        """The component that each summand is a part of."""
        return np.array([each.component for each in self.summands])

    def coefficients(self) -> Array:
        """The present coefficients, as (owned vertex, summand)."""
        return self._coefficients.evaluate()

    def inner_coefficients(self) -> Array:
        """The coefficients, but 0 where an exterior holds the vertex, and K has no meaning."""
        return np.where(self._domain.boundary[: self._domain.owned, None], 0, self.coefficients())

    def values(self, argument: Array | None = None) -> Array:
        """The values as (owned vertex, component), given the owned dofs of any argument."""
        parts = self.coefficients()
        if argument is not None:
            parts = parts * argument[self.dofs[0]]
        if np.array_equal(self.components, range(self.size)):
            return parts
        return np.column_stack([parts[:, self.components == k].sum(1) for k in range(self.size)])

    def test(self, loads: Array) -> Array:
        """Pᵀ times ``loads``, which are given as (owned vertex, component)."""
        if self.is_identity:
            return loads.ravel()
        parts = self.inner_coefficients() * loads[:, self.components]
        result = np.zeros(owned_size(self.space), parts.dtype)
        for dofs, part in zip(self.dofs[0].T, parts.T, strict=True):
            result[dofs] += part
        return result

    def weigh(self, loads: Array) -> SparseMatrix:
        """The matrix of the operand's product with ``loads``, if it has two arguments."""
        values = self.inner_coefficients() * loads[:, self.components]
        shape = tuple(owned_size(argument.ufl_function_space()) for argument in self.arguments)
        rows, columns = self.dofs
        own = csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)
        return local_matrix(self._domain.comm, own)

    def list_inputs(self) -> list[Any]:
        """The arrays that `weigh` depends on, besides its loads."""
        return [self.coefficients()]

    def largest_coefficient(self) -> float:
        """The most by which the operand magnifies the round-off in Dirichlet data."""
        return self._domain.comm.allreduce(abs(self.coefficients()).max(initial=0), MPI.MAX)

    def fixed_vertices(self, fixed: Mask) -> Mask:
        """The owned vertices at which all dofs of the first argument that it reads are fixed."""
        return fixed[self.dofs[0]].all(axis=1)

    def matrices(self) -> list[SparseMatrix]:
        """The present P of each component. It is collective."""
        coefficients, shape = (
            self.inner_coefficients(),
            (self._domain.owned, owned_size(self.space)),
        )

        def create(is_in: Mask) -> SparseMatrix:
            places = np.arange(shape[0]).repeat(is_in.sum()), self.dofs[0][:, is_in].ravel()
            own = csr_array((coefficients[:, is_in].ravel(), places), shape)
            return local_matrix(self._domain.comm, own)

        masks = [self.components == k for k in range(self.size)]
        return self._matrices.get(lambda: list(map(create, masks)), coefficients)

    def version(self) -> int:
        """How often `matrices` has made new ones."""
        return self._matrices.version


def _is_argument(node: Expr) -> bool:
    read = as_read(node)
    return read is not None and isinstance(read.function, ufl.Argument)


def _sort_arguments(factors: tuple[Factor, ...]) -> tuple[Read, ...]:
    """The components of arguments in a product, the test function's first. They are checked."""
    reads: list[Any] = [as_read(factor.node) for factor in factors]
    numbers = [read.function.number() for read in reads]
    if len(set(numbers)) < len(numbers):
        raise ValueError(
            "A form must be linear in its test and trial functions, and an operand has a product "
            "of one with itself. For a nonlinear problem, write it with a Function."
        )
    if IS_COMPLEX and [factor.is_conjugate for factor in factors] != [n == 0 for n in numbers]:
        raise ValueError(
            "With complex numbers a form must be conjugate-linear in its test function, and linear "
            "in its trial function. A nonlocal term is not. It conjugates v, as ufl.inner does."
        )
    return tuple(sorted(reads, key=lambda read: read.function.number()))
