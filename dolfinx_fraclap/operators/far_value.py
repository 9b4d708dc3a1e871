"""The one value that a function keeps on the mesh's boundary, and everywhere beyond it.

Values on the boundary that differ are accepted if that has no effect on the free dofs: because a
horizon keeps those from reaching them, or because they are so far away.
"""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from ..integration.integral import Integral
from ..runtime.mpi.parallel import bounding_box
from .domain import Domain
from .spaces import free_box

REMOTE = 1e3  # times the size of the free dofs' box: from there on, a collar stands for all space
_ROUND_OFF = 1e-10  # of data, relative to their size: it leaves room for a solver's error
_UNSEEN = 100  # times the size that the free dofs see, up to which data count as bounded
_LOST = 1e-7  # a share below it may be the round-off of the row sums that it comes from
_ROW_SUM = 1e-12  # its round-off, relative to the diagonal


def goes_far_beyond(
    V: fem.FunctionSpace, low: NDArray[np.float64], high: NDArray[np.float64]
) -> bool:
    """Whether the mesh is so much larger than the free dofs' box that it stands for all space."""
    ends = bounding_box(V.mesh.comm, V.mesh.geometry.x[:, : len(low)])
    return bool(np.ptp(ends, axis=0).max() > REMOTE * (high - low).max())


class Scalar(NamedTuple):
    """An operator on one component: for bonds, the sum of the blocks on the diagonal."""

    multiply: Callable[[NDArray[Any]], NDArray[Any]]
    diagonal: Callable[[], NDArray[Any]]


class Reach:
    """How far the dofs that are not ``given`` reach beyond the mesh. All is collective."""

    def __init__(
        self, domain: Domain, scalar: Scalar, given: NDArray[np.bool_], integral: Integral
    ) -> None:
        self._domain, self._scalar, self._integral = domain, scalar, integral
        self._given, self._boundary = given, domain.boundary[: domain.owned]
        self._is_free = ~given.reshape(-1, domain.space.dofmap.index_map_bs).all(axis=1)

    @cached_property
    def reached(self) -> NDArray[np.bool_]:
        """The boundary vertices within the horizon of a free one that reaches beyond the mesh.

        The sum of a row is what it reaches. That is judged against tol, and not against 0, since a
        collar round a curved domain is a little thinner than its width between two vertices.
        """
        if not self._integral.has_horizon:
            return self._boundary
        sums = self._scalar.multiply(np.ones(len(self._boundary)))
        is_leaking = abs(sums) > self._integral.tol * abs(self._scalar.diagonal())
        sources = self._is_free & (is_leaking | self._domain.beside_boundary)
        return (self._scalar.multiply(1.0 * sources) != 0) & self._boundary

    @cached_property
    def is_remote(self) -> bool:
        """Whether the mesh goes on far beyond the free dofs."""
        V = self._domain.space
        return goes_far_beyond(V, *free_box(V, self._given))

    @cached_property
    def _pull(self) -> NDArray[np.float64]:
        """On each free dof, of all fixed ones together. Elsewhere it is infinite."""
        pull = abs(self._scalar.multiply(1.0 * self._is_free))
        return np.where(
            self._is_free, pull + _ROW_SUM * abs(self._scalar.diagonal()) + 1e-300, np.inf
        )

    @cached_property
    def share(self) -> float:
        """The largest share that the boundary, and all beyond it, has in the pull on a free dof.

        By the maximum principle, that bounds the effect on u of a change of 1 in the value there.
        """
        comm, beside = self._domain.comm, self._is_free & self._domain.beside_boundary
        if comm.allreduce(bool(beside.any()), MPI.LOR):
            return 1.0
        share = self.effect(1.0 * ~self._boundary)
        if self.is_remote and share < _LOST:
            # Then s is not small, and the last cells pull about as much as all beyond them.
            share = self.effect(1.0 * (self._domain.beside_boundary & ~self._boundary))
        return min(share, 1.0)

    def effect(self, values: NDArray[Any]) -> float:
        """About the greatest effect on u of these values of the fixed dofs."""
        ratios = abs(self._scalar.multiply(values)) / self._pull
        return self._domain.comm.allreduce(ratios.max(initial=0), MPI.MAX)

    def seen(self, values: NDArray[Any]) -> float:
        """The size of some data as the free dofs see them, or of u if that is greater."""
        free = self._domain.comm.allreduce(abs(values[self._is_free]).max(initial=0), MPI.MAX)
        return max(self.effect(abs(values) * ~(self._is_free | self._boundary)), free)


def find_far_value(
    domain: Domain,
    integral: Integral,
    values: NDArray[Any],
    noise: float,
    given: NDArray[np.bool_] | None,
    reach: Reach | None,
) -> Any:
    """The value beyond the mesh, of one component. Values that differ there are refused.

    Args:
        domain: The mesh.
        integral: Its tol is by how much they may differ, relative to the component's size.
        values: The component at the owned vertices.
        noise: The round-off that they may have in any case.
        given: Which of them are Dirichlet data, if the others only stand in for unknowns.
        reach: That of the free dofs, if it is known which they are.
    """
    comm, tol, boundary = domain.comm, integral.tol, domain.boundary[: domain.owned]
    is_reached = not reach or comm.allreduce(bool(reach.reached.any()), MPI.LOR)
    own = values[reach.reached if reach and is_reached else boundary]
    low, high = bounding_box(comm, np.column_stack([own.real, own.imag]))
    spread = np.hypot(*(high - low))
    least, greatest = (complex(*end) if np.iscomplexobj(own) else end[0] for end in (low, high))
    far = least + comm.allreduce((own - least).sum()) / comm.allreduce(len(own))
    size = comm.allreduce(abs(values).max(initial=0), MPI.MAX)
    if not is_reached:  # any value will do, and a typical one keeps what little is reached small
        return far
    if reach and reach.is_remote and not integral.has_horizon:
        return _judge_remote(comm, reach, values, far, spread, tol)
    if spread <= max(_ROUND_OFF * size, noise):
        return far
    fault = (
        f"The values on the mesh's boundary range from {least:.12g} to "
        f"{greatest:.12g}, but u keeps one value there and beyond (0 where no "
        "DirichletBC is given)."
    )
    remedy = _remedy(integral, reach is not None)
    if reach and not integral.has_horizon:
        spread *= reach.share
    if spread > tol * size:
        raise ValueError(f"{fault} {remedy}")
    if given is not None:  # a large constant in the data must not hide how they vary
        variation = comm.allreduce(abs(values[given] - far).max(initial=0), MPI.MAX)
        if spread > tol * variation:
            warnings.warn(f"{fault} Their mean is used. {remedy}", stacklevel=2)
    return far


def _judge_remote(
    comm: MPI.Comm, reach: Reach, values: NDArray[Any], far: Any, spread: float, tol: float
) -> Any:
    """The far value on a collar that stands for all space. What lies beyond it must not count."""
    seen = reach.seen(values)
    # Data that are larger out there than they look from here may go on growing.
    doubt = max(spread, abs(far) - _UNSEEN * seen)
    if doubt * reach.share <= tol * seen:
        return far if abs(far) <= _UNSEEN * seen else 0 * far  # which would swamp the others
    raise ValueError(
        f"The data reach {max(abs(far), spread):.3g} at the end of the collar, and what lies "
        f"beyond it could still change u by {doubt * reach.share / max(seen, 1e-300):.1e} of its "
        "size, which is more than tol. If they grow like |x|^(2s) or faster, the integral over the "
        "exterior is infinite, and there is no solution. Otherwise, give create_with_collar a "
        "smaller s, for a longer collar."
    )


def _remedy(integral: Integral, knows_conditions: bool) -> str:
    if not integral.has_horizon:
        unless = ", unless its width is math.inf" * knows_conditions
        return (
            "Data on the boundary alone do not define a nonlocal problem: mesh a collar round the "
            "domain (create_with_collar), and give the data on its dofs as a DirichletBC that is "
            f"constant on the collar's outer boundary{unless}."
        )
    collar = f"a collar whose width is at least the horizon, {integral.kernel.horizon:g}"
    if knows_conditions:
        return (
            f"Free dofs reach beyond the mesh there. Data of any shape need {collar} "
            "(create_with_collar), with a DirichletBC on all its dofs (exterior_bc)."
        )
    return (
        f'If the data lie on {collar}, pass exterior="none". That leaves the equations of the '
        "other dofs as they are."
    )
