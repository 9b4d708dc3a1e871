"""A nonlocal operator on one space, whose element pairs are integrated once."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from ..distribution.neighbours import ROW_REACH, count_neighbours
from ..integration.integral import NO_BOND, Integral
from ..matrices import formats
from ..matrices.coupling import multiply_coupled
from ..pairwise import Pairwise
from ..runtime.arrays import fingerprint
from .coefficients import Coefficients
from .domain import Domain
from .far_value import Reach, Scalar, find_far_value
from .kernel_matrix import Stored

_in_use: WeakValueDictionary[tuple[Any, ...], "Operator"] = WeakValueDictionary()


def find_operator(
    V: fem.FunctionSpace, integral: Integral, weight: Pairwise | None, has_bonds: bool
) -> "Operator":
    """The operator that another form already uses, or a new one."""
    key = id(V._cpp_object), integral, weight, has_bonds
    operator = _in_use.get(key)
    if not V.mesh.comm.allreduce(operator is not None, MPI.LAND) or operator is None:
        operator = _in_use[key] = Operator(V, integral, weight, has_bonds)
    return operator


class Summand(NamedTuple):
    """K ⊗ coupling. See `matrices.coupling`."""

    coupling: NDArray[Any]
    stored: Stored


def _couple(axes: tuple[int, ...], size: int) -> NDArray[np.float64]:
    """The symmetric coupling of two components."""
    coupling = np.zeros((size, size))
    coupling[axes] = coupling[axes[::-1]] = 1
    return coupling


class Operator:
    """The matrix of an integral on a space, kept while a form uses it.

    Attributes:
        integral: As the user has stated it. Its `coefficients` give it with their present values.
        summands: One for all components alike, or for bonds one for each two components.
    """

    def __init__(
        self, V: fem.FunctionSpace, integral: Integral, weight: Pairwise | None, has_bonds: bool
    ) -> None:
        self.space, self.integral, self.has_bonds = V, integral, has_bonds
        self._domain, identity = Domain(V, integral.exterior), np.eye(V.dofmap.index_map_bs)
        self._reach: tuple[bytes, Any] = b"", None  # the last, and what it was for
        self.coefficients = Coefficients(V.mesh, integral, weight)
        stored = partial(Stored, self._domain, self.coefficients)
        if has_bonds:
            bonds = combinations_with_replacement(range(len(identity)), 2)
            self.summands = [Summand(_couple(bond, len(identity)), stored(bond)) for bond in bonds]
        else:
            self.summands = [Summand(identity, stored(NO_BOND))]

    def boundary(self) -> NDArray[np.bool_]:
        """Which of this rank's vertices, ghosts included, keep the value beyond the mesh."""
        return self._domain.boundary

    def count_row_entries(self) -> float:
        """About how many vertices interact with each, on average over the whole mesh."""
        comm, corners = self._domain.comm, self._domain.corners()
        size, horizon = self.space.dofmap.index_map.size_global, self.integral.kernel.horizon
        own = count_neighbours(comm, corners, size, horizon, ROW_REACH)
        return comm.allreduce(own * self._domain.owned) / size

    def apply(
        self,
        values: NDArray[Any],
        noise: float = 0.0,
        kind: str | None = None,
        given: NDArray[np.bool_] | None = None,
    ) -> NDArray[Any]:
        """The action on the owned dofs of a function that is constant beyond the mesh.

        The other arguments are those of `subtract_far_value`.
        """
        inside = self.subtract_far_value(values, noise, kind, given)
        if not self._domain.comm.allreduce(bool(inside.any()), MPI.LOR):
            return inside.ravel()
        kind = kind or self._choose_kind()
        result = sum(
            multiply_coupled(partial(stored.multiply, kind), coupling, inside)
            for coupling, stored in self.summands
        )
        return result * ~self.boundary()[: self._domain.owned].repeat(inside.shape[1])

    def _choose_kind(self) -> str:
        """One that has been integrated already, or else that which suits the size."""
        kept = filter(self.summands[0].stored.has, formats.KINDS[::-1])
        return next(kept, None) or choose_kind(None, [self], needs_entries=False)

    def subtract_far_value(
        self,
        values: NDArray[Any],
        noise: float = 0.0,
        kind: str | None = None,
        given: NDArray[np.bool_] | None = None,
    ) -> NDArray[Any]:
        """Owned values as (vertex, component), less the one value that each has beyond the mesh.

        Args:
            values: Of the owned dofs.
            noise: See `find_far_value`.
            kind: The format, if the matrix is needed. By default any.
            given: The dofs that Dirichlet conditions fix. If they are known, the values on the
                boundary are judged by their effect on the others.
        """
        comm, block_size = self._domain.comm, self.space.dofmap.index_map_bs
        boundary = self.boundary()[: self._domain.owned]
        inside = values.reshape(-1, block_size).copy()
        if not comm.allreduce(bool(inside[boundary].any()), MPI.LOR):
            return inside
        reach = None if given is None else self._find_reach(given, kind)
        # One component may be nothing but the round-off of another.
        noise = max(noise, 1e-13 * comm.allreduce(abs(inside).max(initial=0), MPI.MAX))
        for k, component in enumerate(inside.T):
            data = None if given is None else given[k::block_size]
            component -= find_far_value(self._domain, self.integral, component, noise, data, reach)
        inside[reach.reached if reach else boundary] = 0
        return inside

    def _find_reach(self, given: NDArray[np.bool_], kind: str | None) -> Reach:
        key = fingerprint(given) + self.coefficients.state()
        if self._domain.comm.allreduce(key != self._reach[0], MPI.LOR):
            kind = kind or self._choose_kind()
            parts = [stored for coupling, stored in self.summands if coupling.trace()]
            scalar = Scalar(
                lambda x: np.sum([stored.multiply(kind, x) for stored in parts], axis=0),
                lambda: np.sum([stored.diagonal(kind) for stored in parts], axis=0),
            )
            self._reach = key, Reach(self._domain, scalar, given.copy(), self.integral)
        return self._reach[1]


def choose_kind(kind: str | None, operators: Sequence[Operator], needs_entries: bool) -> str:
    """The user's format for a matrix with these operators, checked, or the one that suits it."""
    all_have_horizons = all(operator.integral.has_horizon for operator in operators)
    if kind is not None:
        return formats.check_kind(kind, all_have_horizons)
    if not operators:
        return "dense"
    vertices = max(operator.space.dofmap.index_map.size_global for operator in operators)
    entries = np.inf
    if all_have_horizons:
        entries = max(operator.count_row_entries() for operator in operators)
    return formats.suit_kind(vertices, operators[0].space.mesh.topology.dim, entries, needs_entries)
