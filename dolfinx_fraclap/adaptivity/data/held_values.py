"""The values that conditions and obstacles hold the solution to, between the mesh's points.

Beside free dofs, a *gap* between those values and the solution has the energy of a wave of its own
width. In a collar it counts only as far as Ω feels it. A bump ψ in Ω measures that: the pull of a
vertex is −(K 1)ⱼ, and the chance of landing there is about −(K ψ)ⱼ.
"""

import math
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ...assembly.bilinear import mass_form
from ...assembly.constraints import Constraints
from ...meshes.boundary import Boundary
from ...meshes.entities import entities_of
from ...runtime.arrays import Array, Reals
from ...solvers.bounds import read_bound
from ..cell_values import corner_values
from ..quantities import Nonlocal, Quantity
from ..solved_problem import SolvedProblem
from .effects import Effect, relative
from .probe import Probe

_WAVENUMBER = 3  # of a gap that fills its cell, times the cell's size
_ROUND_OFF = 1e-12  # of a field, below which there is no gap


class Reach(NamedTuple):
    """How strongly the free dofs of a quantity feel each of this rank's cells in a collar."""

    pull: Reals  # for a unit volume
    landing: Reals  # for the whole cell
    bump: Reals  # ψ, at the owned dofs
    energy: float  # of ψ
    total: float  # of the landing, in the collar and beyond


def measure_reach(quantity: Quantity) -> Reach | None:
    """The reach of a quantity, if its terms reach into a collar."""
    comm = quantity.system.comm
    if not isinstance(quantity, Nonlocal) or comm.allreduce(quantity.is_near.all(), MPI.LAND):
        return None
    K, V = quantity.form.nonlocal_part(quantity.system.kind), quantity.space
    if K is None:
        return None
    msh, free, order = V.mesh, ~quantity.fixed, quantity.symbol.orders[quantity.is_near]
    depths = np.empty(V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts)
    depths[V.dofmap.list] = Boundary(msh, quantity.is_near).depths()[
        entities_of(msh, msh.topology.dim, 0)
    ]
    s = comm.allreduce(order.min(initial=1), MPI.MIN)
    bump = free * depths.repeat(V.dofmap.index_map_bs)[: len(free)] ** s
    masses: Any = mass_form(V).local()
    pull, landing = (abs(K.apply(each)) for each in (1.0 * free, bump))
    energy, total = (comm.allreduce(each @ landing) for each in (bump, free))
    pull, landing = (
        corner_values(quantity.layout, each * ~free / masses.row_sums().real).real.mean(axis=2)
        for each in (pull, landing)
    )
    is_collar = ~quantity.is_near
    landing = is_collar * landing.mean(axis=1) * quantity.sides.volume[:, 0]
    return Reach(is_collar * pull.min(axis=1), landing, bump, energy or math.inf, total or math.inf)


def find_gaps(probe: Probe, x: Array) -> tuple[Array, Array]:
    """By how much the probe's conditions and its bounds would move a function's owned dofs x."""
    layout = probe.layout
    constraints = Constraints(layout, probe.bcs, [[] for _ in layout.spaces])
    lower, upper = probe.statement.bounds or (None, None)
    bounded = np.clip(x.real, read_bound(layout, lower, -np.inf), read_bound(layout, upper, np.inf))
    gaps = constraints.fixed * (constraints.values() - x), ~constraints.fixed * (bounded - x.real)
    noise = _ROUND_OFF * np.maximum(layout.largest(abs(x), ~constraints.fixed), abs(x))
    return tuple(gap * (abs(gap) > noise) for gap in gaps)


def compare_held_values(
    solved: SolvedProblem, probe: Probe, x: Array, energies: list[float], reaches: list[Any]
) -> Effect:
    """The effect, given the solution x on the probe, and each quantity's energy and reach."""
    count, comm, sides = probe.count, solved.system.comm, solved.sides
    energy, shift, dim = np.zeros(count), np.zeros(count, x.dtype), sides.corners.shape[2]
    # A condition varies along the boundary, however thin the cells are there.
    shapes = (
        (sides.length, sides.length**dim / math.factorial(dim)),
        (sides.height.min(axis=1), sides.volume[:, 0]),
    )
    for gaps, (size, volume) in zip(find_gaps(probe, x), shapes, strict=True):
        if not comm.allreduce(gaps.any(), MPI.LOR):
            continue
        at_corners = corner_values(probe.layout, gaps)
        for quantity, own, reach in zip(solved.quantities, energies, reaches, strict=True):
            values = at_corners[:, :, quantity.columns] * quantity.gain() ** 0.5
            squares = (abs(values) ** 2).sum(axis=2)
            mean, peak = probe.mean(squares.mean(axis=1)), probe.largest(squares.max(axis=1))
            narrowness = np.ones(len(size))
            narrowness[:count] = np.maximum(peak / np.where(mean > 0, 2 * mean, np.inf), 1) ** (
                1 / dim
            )
            symbol = quantity.symbol((_WAVENUMBER * narrowness / size)[:, None])[:count, 0]
            errors = (quantity.is_near * volume)[:count] * symbol * mean
            if reach:
                pull = reach.pull[:count]
                decay = np.minimum(
                    pull / (quantity.symbol((_WAVENUMBER / size)[:, None])[:count, 0] + 1e-300), 1
                )
                errors += pull * decay * mean * sides.volume[:count, 0]
                felt = reach.landing[:count, None] * probe.mean(values.mean(axis=1))
                errors += (
                    _spread(comm, felt)
                    * (abs(comm.allreduce(felt.sum(axis=0))) ** 2).sum()
                    / reach.energy
                )
                shift += felt.sum(axis=1) * _weigh_by_load(solved, reach)
            energy += relative(errors, comm.allreduce(errors.sum()), own)
    return Effect(energy, shift, np.zeros(count))


def _spread(comm: MPI.Comm, values: Array) -> Reals:
    """Each cell's share of the sizes of some rows."""
    sizes = abs(values).sum(axis=1)
    return sizes / (comm.allreduce(sizes.sum()) or 1)


def _weigh_by_load(solved: SolvedProblem, reach: Reach) -> float:
    """The relative change of ∫fu, for a unit change of the data as the bump feels them."""
    system = solved.system
    if solved.problem._statement.L is None or not system.is_plain():
        return 0.0
    load = abs(solved.problem._loads.assemble())
    work = system.comm.allreduce(load @ abs(solved.vectors[0]))
    return system.comm.allreduce(load @ reach.bump) / reach.energy / (work or math.inf)
