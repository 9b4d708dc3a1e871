"""The derivative of vᵀK u by the weight's value on each cell, in one sweep that keeps nothing.

It is the sum, over the cell's pairs, of the pair's energy times the slope of its weight. Near pairs
are integrated one by one. In far blocks, (u(x) − u(y)) (v(x) − v(y)) is multiplied out, and each of
its terms takes one pass through the tree.
"""

from itertools import permutations
from typing import Any

from mpi4py import MPI

import numpy as np

from ..distribution.samples import select_samples
from ..distribution.workload import Request, Workload
from ..integration.budget import budget_of
from ..integration.clusters.moments import add_quadratic_moments, integrate_field
from ..integration.media.medium import WEIGHT
from ..integration.media.on_cells import sites_of
from ..integration.media.slopes import SlopeMedium, Slopes
from ..integration.pairs.energies import find_energies
from ..runtime.arrays import Reals
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import blas_threads, together
from ..runtime.petsc import events
from ..runtime.petsc.ownership import petsc_comm
from . import far_rows

# By dimension. A near pair costs some twenty times as much here as in a matrix.
_LEAF_SCALE = {1: 0.3, 2: 0.6, 3: 0.6}
_SAMPLES = 64  # of the values, between which the slopes are looked at first


def sweep_gradient(request: Request, u: Reals, v: Reals) -> Reals:
    """The derivative for each cell of this rank's region. u and v are (owned row, component)."""
    region, rows, integral = request
    comm, dim = petsc_comm(rows.comm), len(region.cells.axes)
    given: Any = integral.medium
    samples = select_samples(comm, sites_of(region), _SAMPLES)[0].values[:, WEIGHT]
    with together(comm):
        slopes: Any = Slopes(given.weight, samples)
    slopes.unit = comm.bcast(slopes.unit)  # the same to the last bit on any processor
    integral = integral._replace(medium=SlopeMedium(slopes, given.order))
    budget = budget_of(integral, dim)
    budget = budget._replace(leaf_width=_LEAF_SCALE[dim] * budget.leaf_width)
    with events.INTEGRATE, blas_threads(1):
        with events.TREE:
            work = Workload(comm, region, integral, budget)
        held = work.stiffness.region
        used = Numbering(comm, rows.owned, held.rows)
        u, v = (used.with_ghosts(w)[used.to_local(held.rows)].swapaxes(1, 2).copy() for w in (u, v))
        sweep = _Sweep(comm, work, integral, u, v)
        with events.NEAR, together(comm):
            gradient = sweep.sum_near()
        with events.FAR:
            gradient += sweep.sum_far()
        with events.EXTERIOR:
            gradient += sweep.sum_exterior()
    cells = Numbering(comm, len(region.numbers), held.numbers)
    shares = np.bincount(cells.to_local(held.numbers), gradient, len(cells.numbers))
    return cells.combine(np.add, shares.astype(float))[: cells.owned]


class _Sweep:
    """The parts of the gradient on a rank's cells, for u and v as (cell, component, corner)."""

    def __init__(self, comm: MPI.Comm, work: Workload, integral: Any, u: Reals, v: Reals) -> None:
        self._comm, self._work, self._stiffness, self._u, self._v = comm, work, work.stiffness, u, v
        self._is_product, self._medium = integral.is_product, integral.medium
        self._slopes, self._sites = integral.medium.weight, sites_of(work.stiffness.region)
        self._values = self._sites.values[:, WEIGHT].copy()

    def sum_near(self) -> Reals:
        gradient, values, axes = np.zeros(len(self._u)), self._values, self._stiffness.cells.axes
        own_slopes = self._slopes.of_both(values)
        for pairs, field in self._stiffness.near_pairs():
            energies = np.empty(len(pairs))
            find_energies(axes, pairs, field, self._is_product, self._u, self._v, energies)
            for own, other in permutations([pairs["cell"].copy(), pairs["other"].copy()]):
                slopes = self._slopes.of_first(values[own], values[other])
                slopes[own == other] = own_slopes[own[own == other]] / 2
                np.add.at(gradient, own, slopes * energies)
        return gradient

    def sum_exterior(self) -> Reals:
        stiffness = self._stiffness
        shape = stiffness.channel_count, len(stiffness.tree.start), len(stiffness.basis.degrees)
        local = self._work.local_matrices(np.zeros(shape))
        with together(self._comm):
            slopes = self._slopes.of_both(self._values)
        return slopes * np.einsum("cij,cmi,cmj->c", local, self._u, self._v)

    def sum_far(self) -> Reals:
        stiffness, u, v = self._stiffness, self._u, self._v
        gradient = np.zeros(len(u))
        if not stiffness.expansion:
            return gradient
        with together(self._comm):
            channels = stiffness.expansion.channels(self._medium.with_twins(self._sites))
            groups = list(stiffness.far_groups())
        plain, twins = (np.ascontiguousarray(each) for each in np.hsplit(channels, 2))
        # The far blocks have the sign of u(y) v(x). A linear function is a quadratic one too.
        ones = np.ones((len(u), u.shape[2], u.shape[2]))
        terms = [
            (ones * a[:, m, None], ones * b[:, m, None])
            for a, b in ((u, v), (v, u))
            for m in range(u.shape[1])
        ]
        if not self._is_product:
            products = np.einsum("cmi,cmj->cij", u, v)
            terms += [(ones, -products), (products, -ones)]
        branches = far_rows.create_branches(stiffness)
        for of_y, of_x in terms:
            moments = np.zeros(
                (len(plain), len(stiffness.tree.start), len(stiffness.basis.degrees))
            )
            add_quadratic_moments(stiffness.boxes, stiffness.has_own, of_y, plain, moments)
            field = far_rows.find_field(
                branches, self._work.links, groups, stiffness.basis.parity, moments
            )
            local, field = np.zeros_like(ones), field.swapaxes(0, 1).copy()
            integrate_field(
                stiffness.boxes, stiffness.transfers, stiffness.has_own, field, twins - plain, local
            )
            gradient += np.einsum("cij,cij->c", local, of_x)
        return self._slopes.unit * gradient
