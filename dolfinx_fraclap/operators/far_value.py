"""The *far value*: the one that a function keeps on the mesh's boundary, and everywhere beyond it.

Values on the boundary may differ if that has no effect on the free dofs: because a horizon keeps
those from reaching them, or because they are so far away.
"""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..integration.integral import Integral
from ..matrices.algebra.operator import Operator
from ..matrices.null_space import DENSE_ROW_SUM
from ..runtime.arrays import Array, Mask
from ..runtime.mpi.parallel import bounding_box
from .domain import Domain
from .spaces import free_box

REMOTE = 1e3  # times the size of the free dofs' box: from there on, a collar stands for all space
_UNSEEN = 100  # times the variation that the free dofs see, up to which data count as bounded


def goes_far_beyond(V: fem.FunctionSpace, is_fixed: Mask) -> bool:
    """Whether the mesh is so far beyond its free vertices' box that it stands for all space."""
    low, high = free_box(V, is_fixed)
    ends = bounding_box(V.mesh.comm, V.mesh.geometry.x[:, : len(low)])
    return bool(np.ptp(ends, axis=0).max() > REMOTE * (high - low).max())


class Exposure:
    """How strongly the vertices that are not ``fixed`` feel the others, in a scalar operator K.

    The *pull* on a free dof is the sum of its entries with all fixed dofs and with the exterior. By
    the maximum principle, data change u by about their mean, weighted with their share of the pull.

    Attributes:
        reached: The vertices of the boundary whose values go on to where free dofs feel them.
    """

    def __init__(self, domain: Domain, K: Operator, fixed: Mask, integral: Integral) -> None:
        self._domain, self._K, self._integral = domain, K, integral
        self._boundary = self.reached = domain.boundary[: domain.owned]
        self._is_free = ~fixed
        self._has_data = ~(self._is_free | self._boundary)
        sums = abs(K.apply(1.0 * self._is_free))
        self._weights = sums * self._has_data
        round_off = DENSE_ROW_SUM * abs(K.diagonal())
        self._pull = np.where(self._is_free, sums + round_off + 1e-300, np.inf)
        self.is_remote = not integral.has_horizon and goes_far_beyond(domain.space, fixed)
        if integral.has_horizon:  # beyond which the entries are exactly zero
            # A row's sum is the exterior's pull. It is judged against tol, and not against 0, since
            # a collar round a curved domain is a little thinner than its width between vertices.
            is_leaking = abs(K.apply(np.ones(len(sums)))) > integral.tol * self._pull
            is_leaking &= K.apply(1.0 * self._boundary) != 0
            sources = is_leaking | (self._is_free & domain.beside_boundary)
            self.reached = self._boundary & (K.apply(1.0 * sources) != 0)

    @cached_property
    def share(self) -> float:
        """The largest share that the boundary, and all beyond it, has in the pull on a free dof."""
        beside = self._domain.beside_boundary & ~self._boundary
        is_close = self._domain.comm.allreduce((beside & self._is_free).any(), MPI.LOR)
        if is_close or self._integral.has_horizon:
            return 1.0
        share = self._effect(1.0 * ~self._boundary)
        if self.is_remote and share < np.sqrt(DENSE_ROW_SUM):  # which may be that round-off alone
            # Then s is not small, and the last cells pull about as much as all beyond them.
            share = self._effect(1.0 * beside)
        return min(share, 1.0)

    def _effect(self, values: Array) -> float:
        ratios = abs(self._K.apply(values)) / self._pull
        return self._domain.comm.allreduce(ratios.max(initial=0), MPI.MAX)

    def typical(self, values: Array) -> Any:
        """The mean of the data, as the free dofs see them."""
        weight = self._domain.comm.allreduce(self._weights.sum())
        return self._domain.comm.allreduce(self._weights @ values) / (weight or 1)

    def variation(self, values: Array, centre: complex) -> float:
        """By about how much the data take u away from the value ``centre``."""
        return self._effect(abs(values - centre) * self._has_data)


def find_spread(comm: MPI.Comm, values: Array) -> tuple[Any, Any, float]:
    """The two corners of the box round the values of all ranks, and the distance between those."""
    if not comm.allreduce(len(values)):
        return 0.0, 0.0, 0.0
    ends = bounding_box(comm, np.column_stack([values.real, values.imag]))
    least, greatest = (complex(*end) if np.iscomplexobj(values) else end[0] for end in ends)
    return least, greatest, abs(greatest - least)


def find_far_value(
    domain: Domain, integral: Integral, values: Array, noise: float, exposure: Exposure | None
) -> Any:
    """The value beyond the mesh, of one component. Values that differ there are refused.

    Args:
        domain: The mesh.
        integral: Its tol is by how much that may change u, relative to the data's variation.
        values: The component at the owned vertices.
        noise: The round-off that they may have in any case.
        exposure: How the free dofs feel the data, if it is known which dofs are free.
    """
    comm = domain.comm
    own = values[exposure.reached if exposure else domain.boundary[: domain.owned]]
    if exposure and not comm.allreduce(len(own)):
        return exposure.typical(values)  # any value will do, and this one causes no round-off
    least, greatest, spread = find_spread(comm, own)
    far = least + (greatest - least) / 2
    if exposure and exposure.is_remote:
        return _judge_remote(exposure, values, far, spread, integral.tol)
    if spread <= noise:
        return far
    if exposure:
        allowed = integral.tol * exposure.variation(values, far) / (exposure.share or 1e-300)
    else:
        allowed = integral.tol * comm.allreduce(abs(values - far).max(initial=0), MPI.MAX)
    if spread > allowed:
        raise ValueError(
            f"The values on the mesh's boundary range from {least:.15g} to {greatest:.15g}, but "
            "each operand of a nonlocal form keeps one value there and beyond (u keeps 0 where no "
            f"DirichletBC is given). {_remedy(integral, exposure is not None)}"
        )
    return far


def _judge_remote(exposure: Exposure, values: Array, far: Any, spread: float, tol: float) -> Any:
    """The far value on a collar that stands for all space. What lies beyond it must not count."""
    typical = exposure.typical(values)
    variation = exposure.variation(values, typical) + DENSE_ROW_SUM * abs(typical)
    # Data that vary more out there than they seem to from here may go on growing.
    growth = abs(far - typical) - _UNSEEN * variation
    change = max(spread, growth) * exposure.share
    if change <= tol * variation:
        return typical if growth > 0 else far  # a far value that large would swamp the others
    raise ValueError(
        f"The data reach {max(abs(far), spread):.3g} at the end of the collar, and what lies "
        f"beyond it could still change u by {change / max(variation, 1e-300):.1e} of its "
        "variation, which is more than tol. If they grow like |x|^(2s) or faster, the integral "
        "over the exterior is infinite, and there is no solution. Otherwise, give "
        "create_with_collar a smaller s, for a longer collar."
    )


def _remedy(integral: Integral, knows_conditions: bool) -> str:
    if not integral.has_horizon:
        unless = " (a collar of infinite width takes any data)" * knows_conditions
        return (
            "Data on the boundary alone do not define a nonlocal problem: mesh a collar round the "
            "domain (create_with_collar), and give the data on its dofs as a DirichletBC that is "
            f"constant on the collar's outer boundary{unless}. If nothing beyond the mesh is to "
            'take part, pass exterior="none".'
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
