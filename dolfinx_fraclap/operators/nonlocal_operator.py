"""A nonlocal operator on the vertices of a mesh, whose pairs of cells are integrated once."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, NoReturn
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from ufl.classes import Expr

from ..distribution.contacts import Contacts, find_contacts
from ..distribution.neighbours import ROW_REACH, count_neighbours
from ..distribution.workload import Request
from ..integration.integral import NO_BOND, Bond, Integral
from ..kernels.slope import KernelSlope
from ..matrices import formats
from ..matrices.algebra.combinations import Components, Sum
from ..matrices.algebra.operator import Operator
from ..matrices.formats import Format
from ..matrices.gradient import sweep_gradient
from ..pairwise import Pairwise, as_pairwise
from ..runtime.arrays import Array, Mask, Reals
from ..runtime.constants import is_constant_expression
from ..runtime.mpi.memo import Memo
from .broken_domain import BrokenDomain
from .coefficients import Coefficients
from .domain import Domain
from .far_value import Exposure, find_far_value, find_spread

SOLVER_ERROR = 1e-9  # of a function's size: by so much a user's solver may miss its boundary value
_in_use: WeakValueDictionary[tuple[Any, ...], "NonlocalOperator"] = WeakValueDictionary()


class Data(NamedTuple):
    """Which owned dofs, or vertices, have Dirichlet data, and the round-off in those."""

    fixed: Mask
    noise: float


def find_operator(
    V: fem.FunctionSpace, integral: Integral, weight: Pairwise | None, has_bonds: bool
) -> "NonlocalOperator":
    """The operator that another form on the same mesh already uses, or a new one for V."""
    integral.check_singularity(V.mesh.topology.dim)
    key = id(V.mesh._cpp_object), integral, weight, has_bonds
    operator = _in_use.get(key)
    if not V.mesh.comm.allreduce(operator is not None, MPI.LAND) or operator is None:
        domain = (BrokenDomain if integral.has_jumps else Domain)(V, integral)
        operator = _in_use[key] = NonlocalOperator(domain, integral, weight, has_bonds)
    return operator


class NonlocalOperator:
    """The matrix K of an integral, kept while a form uses it. All is collective.

    It acts on values at the owned vertices, which are given as (vertex, component). On a
    `BrokenDomain`, that domain's rows take the place of the vertices.

    With an exterior, K's rows of boundary dofs have no meaning. Nor have those columns, but in rows
    that a horizon keeps from reaching beyond the mesh.

    Attributes:
        space: The P1 space that gives the vertices their numbers.
        integral: The integral as the user has stated it.
        coefficients: The present values of its kernel and its medium.
        is_new: Whether it has never been integrated.
        has_entries: Whether a matrix with entries is about as quick to make as one without.
    """

    has_entries = True

    def __init__(
        self, domain: Domain, integral: Integral, weight: Pairwise | None, has_bonds: bool
    ) -> None:
        V = domain.space
        self.space, self.integral, self.has_bonds, self.is_new = V, integral, has_bonds, True
        self.weight = weight
        self.domain, comm = domain, V.mesh.comm
        self.coefficients = Coefficients(V.mesh, integral.kernel, weight)  # type: ignore[arg-type]
        axes = range(V.mesh.topology.dim)
        self._bonds: Any = (
            tuple(combinations_with_replacement(axes, 2)) if has_bonds else (NO_BOND,)
        )
        self._kept: dict[Format, Memo[list[Operator]]] = defaultdict(
            partial(Memo, comm, _list_states)
        )
        self._contacts: Memo[Contacts] = Memo(comm)
        self._exposure: Memo[Exposure] = Memo(comm)
        self._transposed: NonlocalOperator | None = None

    def __str__(self) -> str:
        return type(self.integral.kernel).__name__

    @property
    def tol(self) -> float:
        """The bound on K's error."""
        return self.integral.tol

    @property
    def horizon(self) -> float:
        """The present horizon."""
        return self.coefficients.kernel().horizon

    def state(self) -> bytes:
        """A fingerprint of this rank's share of all that K depends on."""
        return self.coefficients.state()

    def _fields(self) -> dict[str, Any]:
        kernel: Any = self.integral.kernel
        return {"weight": self.weight, "s": kernel.order}

    def list_parameters(self) -> dict[str, Expr]:
        """The kernel's expressions of Constants, and the Functions of the medium, by name."""
        kernel: Any = self.integral.kernel
        return kernel.expressions() | {
            name: field.values
            for name, field in self._fields().items()
            if isinstance(field, Pairwise) and isinstance(field.values, fem.Function)
        }

    def with_parameters(self, changed: dict[str, Expr]) -> "NonlocalOperator":
        """The same operator, once UFL has replaced some of those."""
        kernel: Any = self.integral.kernel
        given = {name: self._convert(name, present) for name, present in changed.items()}
        weight = given.pop("weight", self.weight)
        integral = self.integral._replace(kernel=kernel.with_parameters(**given))
        return find_operator(self.space, integral, weight, self.has_bonds)

    def _convert(self, name: str, present: Expr) -> Any:
        """A parameter that UFL has replaced, as a kernel or an operator takes it."""
        combine = getattr(self._fields().get(name), "combine", None)
        if name == "weight" or combine or (name == "s" and not is_constant_expression(present)):
            return Pairwise(as_pairwise(present, f"The replaced {name}", "").values, combine)
        return present

    def differentiated(self, name: str) -> "NonlocalOperator":
        """The derivative by one of the kernel's `list_parameters`."""
        kernel: Any = self.integral.kernel
        if name == "horizon" or name not in kernel.expressions():
            refuse_derivative("by its horizon" if name == "horizon" else "by an order that varies")
        integral = self.integral._replace(kernel=KernelSlope(kernel, name))
        return find_operator(self.space, integral, self.weight, self.has_bonds)

    def transposed(self) -> "NonlocalOperator":
        """The operator with x and y exchanged, which for most kernels is this one."""
        kernel: Any = self.integral.kernel
        if (exchanged := kernel.transposed()) is kernel:
            return self
        if self._transposed is None:
            integral = self.integral._replace(kernel=exchanged)
            self._transposed = NonlocalOperator(self.domain, integral, self.weight, self.has_bonds)
        return self._transposed

    def is_elastic(self, size: int) -> bool:
        """Whether values with so many components are displacements, which bonds couple."""
        return self.has_bonds and size == self.space.mesh.topology.dim

    def parts(self, kind: Format | None, size: int) -> list[tuple[Operator, Reals]]:
        """K on so many components, as a sum of scalar matrices, each with its coupling of those.

        It is integrated in this format if it has not been. Bonds act on any other values than
        displacements by their mean over the axes.
        """
        scalars = self._scalars(kind or self._find_format())
        return [(scalars[k], coupling) for k, coupling in self._list_couplings(size)]

    def _list_couplings(self, size: int) -> list[tuple[int, Reals]]:
        """The number of each bond that acts on so many components, and its coupling of those."""
        if self.is_elastic(size):
            return [(k, _couple(bond, size)) for k, bond in enumerate(self._bonds)]
        alike = [k for k, (a, b) in enumerate(self._bonds) if a == b]
        return [(k, np.eye(size) / len(alike)) for k in alike]

    def matrix(self, kind: Format | None, size: int) -> Operator:
        """The sum of the `parts`."""
        parts = self.parts(kind, size)
        if size == len(parts) == 1:
            return parts[0][0]
        return Sum(*((1, Components(*part)) for part in parts))

    def _scalars(self, kind: Format) -> list[Operator]:
        """K for one component, or for bonds the K of each two components."""
        return self._kept[kind].get(partial(self._integrate, kind), self.state())

    def version(self, kind: Format) -> int:
        """How often K has been integrated in this format."""
        return self._kept[kind].version

    def request(self, bonds: tuple[Bond, ...] = (NO_BOND,)) -> Request:
        """The present integral, with this rank's cells."""
        (region, vertices), integral = self.domain.prepare(), self._present_integral()
        integral.check_singularity(len(region.cells.axes))
        if integral.has_horizon and not integral.has_exterior:
            integral = integral._replace(has_islands=self.contacts().has_islands)
        region = region._replace(values=self.coefficients.values()[self.domain.parents])
        return Request(region, vertices, integral._replace(bonds=bonds))

    def _integrate(self, kind: Format) -> list[Operator]:
        # With a horizon, the columns of the boundary take data to the rows that do not reach
        # beyond.
        request, self.is_new = self.request(self._bonds), False
        unused = self.domain.boundary[: self.domain.owned] & (not self.integral.has_horizon)
        return kind.integrate(request, unused, self._kept[kind].result)

    def gradient(self, u: Array, v: Array) -> Array:
        """The derivative of Σ vᵢ Kᵢⱼ uⱼ by the weight's value on each owned cell."""
        u, v, comm = self.subtract_far_value(u), self.subtract_far_value(v), self.domain.comm
        parts: list[tuple[complex, Reals, Reals]] = [(1, u.real, v.real)]
        if comm.allreduce(u.imag.any() or v.imag.any(), MPI.LOR):
            both = np.hstack([u.real, u.imag])
            parts = [
                (1, both, np.hstack([v.real, -v.imag])),
                (1j, both, np.hstack([v.imag, v.real])),
            ]
        topology = self.space.mesh.topology
        cells = np.arange(topology.index_map(topology.dim).size_local)
        gradient = np.zeros(len(cells), u.dtype)
        for k, coupling in self._list_couplings(u.shape[1]):
            request = self.request((self._bonds[k],))
            for factor, first, second in parts:
                coupled = second @ np.kron(np.eye(len(parts)), coupling)
                np.add.at(
                    gradient,
                    cells[self.domain.parents],
                    factor * sweep_gradient(request, first, coupled),
                )
        return gradient

    def _present_integral(self) -> Integral:
        kernel, medium = self.coefficients.kernel(), self.coefficients.medium
        return self.integral._replace(kernel=kernel, medium=medium)

    def forget(self) -> None:
        """Keep K no longer, since its matrix now belongs to a user."""
        self._kept.clear()
        self._exposure = Memo(self.domain.comm)

    def contacts(self) -> Contacts:
        """The pieces of the mesh that the integral joins, and those that it holds."""

        def find() -> Contacts:
            mesh, values = self.domain.mesh(), self.coefficients.values()[self.domain.parents]
            return find_contacts(mesh, self.domain.surface, self._present_integral(), values)

        return self._contacts.get(find, self.state())

    def symbol(self, eigenvalues: Reals) -> Reals:
        """The operator's size on waves that have these eigenvalues of the Laplacian."""
        if not self.integral.ignores_constants:  # a product is compact: short waves have no energy
            return np.zeros(len(eigenvalues))
        kernel, dim = self.coefficients.kernel(), self.space.mesh.topology.dim
        values = kernel.symbol(dim, self._stretched(eigenvalues), not self.integral.has_exterior)
        return self.domain.stretch * (values / dim if self.has_bonds else values)

    def _stretched(self, eigenvalues: Reals) -> Reals:
        """The Laplacian's eigenvalues on the mesh as the metric stretches it, on average."""
        return eigenvalues * self.domain.stretch ** (-2 / self.space.mesh.topology.dim)

    def cell_symbols(self, eigenvalues: Reals) -> Reals:
        """The `symbol` for each owned cell's own weight and order, as (cell, eigenvalue)."""
        mesh, values = self.domain.mesh(), self.symbol(eigenvalues)
        if not (medium := self.coefficients.medium) or not self.integral.ignores_constants:
            return np.broadcast_to(values, (len(mesh.cells), len(values)))
        weights, orders = self.coefficients.of_each(mesh.points[mesh.cells].mean(axis=1))
        if medium.order:  # waves that are longer than the horizon see a Laplacian
            floor, own = self.horizon**-2, self._stretched(eigenvalues)
            values = self.domain.stretch * own * (own + floor) ** (orders[:, None] - 1)
        return weights[:, None] * values

    def count_row_entries(self) -> float:
        """About how many vertices interact with each, on average over the whole mesh."""
        mesh, horizon = self.domain.mesh(), self.horizon
        size = self.domain.size
        own = count_neighbours(mesh.comm, mesh.points[mesh.cells], size, horizon, ROW_REACH)
        return mesh.comm.allreduce(own * self.domain.owned) / size

    def apply(self, values: Array, kind: Format | None = None, data: Data | None = None) -> Array:
        """The action on a function that is constant beyond the mesh.

        The other arguments are those of `subtract_far_value`.
        """
        inside = self.subtract_far_value(values, kind, data)
        if not self.domain.comm.allreduce(bool(inside.any()), MPI.LOR):
            return inside
        is_inner = ~self.domain.boundary[: self.domain.owned]
        image = self.matrix(kind, inside.shape[1]).apply(inside.ravel())
        return image.reshape(inside.shape) * is_inner[:, None]

    def _find_format(self) -> Format:
        """A format in which K is kept already, or else the one that suits its size."""
        state = self.state()
        kept = (kind for kind, memo in self._kept.items() if memo.holds(state))
        return next(kept, None) or choose_format(None, [self], needs_entries=False)

    def subtract_far_value(
        self, values: Array, kind: Format | None = None, data: Data | None = None
    ) -> Array:
        """A function's values, less the one value that each component has beyond the mesh.

        Args:
            values: The values at the owned vertices.
            kind: The format, if the matrix is needed. By default any.
            data: The vertices that Dirichlet conditions fix. If they are known, the values on
                the boundary are judged by their effect on the others.
        """
        comm, boundary = self.domain.comm, self.domain.boundary[: self.domain.owned]
        if not comm.allreduce(bool(values[boundary].any()), MPI.LOR):
            return values
        exposure = data and self._find_exposure(data.fixed, kind or self._find_format())
        inside, integral = values.copy(), self._present_integral()
        noise = SOLVER_ERROR * comm.allreduce(abs(values).max(initial=0), MPI.MAX)
        for component in inside.T:
            if data:  # a function that is known at the free vertices has a variation of its own
                noise = max(data.noise, integral.tol * find_spread(comm, component[~data.fixed])[2])
            component -= find_far_value(self.domain, integral, component, noise, exposure)
        inside[exposure.reached if exposure else boundary] = 0
        return inside

    def _find_exposure(self, fixed: Mask, kind: Format) -> Exposure:
        trace = self.matrix(kind, 1)
        find = partial(Exposure, self.domain, trace, fixed, self.integral)
        return self._exposure.get(find, fixed, self.version(kind), kind.name)


def _list_states(scalars: list[Operator]) -> list[Any]:
    return [K.state() for K in scalars]


def refuse_derivative(which: str) -> NoReturn:
    """Refuse a derivative that we cannot give."""
    raise ValueError(
        f"The derivative of a nonlocal term {which} is not supported. Take a difference of two "
        "values of the form."
    )


def _couple(bond: Bond, size: int) -> Reals:
    """The symmetric coupling of a bond's two components."""
    coupling = np.zeros((size, size))
    coupling[bond] = coupling[bond[::-1]] = 1
    return coupling


def longest_horizon(operators: Sequence[NonlocalOperator]) -> float:
    """The greatest distance at which points interact in any of some operators."""
    return max((operator.horizon for operator in operators), default=0.0)


def choose_format(
    kind: str | None, operators: Sequence[NonlocalOperator], needs_entries: bool
) -> Format:
    """The user's format for a matrix with these operators, checked, or the one that suits it."""
    if kind is not None:
        return formats.find_format(kind, longest_horizon(operators))
    if not operators:
        return formats.DENSE
    if not all(operator.has_entries for operator in operators):
        return formats.DENSE if needs_entries else formats.H2
    vertices = max(operator.domain.size for operator in operators)
    entries = np.inf
    if longest_horizon(operators) < np.inf:
        entries = max(operator.count_row_entries() for operator in operators)
    dim = operators[0].space.mesh.topology.dim
    return formats.suit_format(vertices, dim, entries, needs_entries)
