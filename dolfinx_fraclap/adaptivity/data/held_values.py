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
from ...runtime.arrays import Array, Reals, quotient
from ...solvers.bounds import read_bound
from ..measures.cell_values import corner_values
from ..measures.quantities import Nonlocal, Quantity
from ..measures.solved_problem import SolvedProblem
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
    comm, is_collar = quantity.system.comm, ~quantity.is_near
    if not isinstance(quantity, Nonlocal) or not quantity.terms:
        return None
    if not comm.allreduce(is_collar.any(), MPI.LOR):
        return None
    K: Any = quantity.form.nonlocal_part(quantity.system.kind)
    mass: Any = mass_form(quantity.space).local()
    free, bump = 1.0 * ~quantity.fixed, _create_bump(quantity)
    pull, landing = abs(K.apply(free)), abs(K.apply(bump))

    # K's rows on the mesh's boundary have no meaning, so a cell is judged by its other corners.
    is_known = corner_values(quantity.layout, 1.0 * ~quantity.on_boundary).real.min(axis=2) > 0

    def densities(values: Reals) -> Reals:
        own = values * quantity.fixed / mass.row_sums().real
        at_corners = is_known * corner_values(quantity.layout, own).real.mean(axis=2)
        means = quotient(at_corners.sum(axis=1), is_known.sum(axis=1))
        return np.where(is_collar[:, None], np.where(is_known, at_corners, means[:, None]), 0.0)

    in_cells = densities(landing).mean(axis=1) * quantity.sides.volume[:, 0]
    energy, total = comm.allreduce(bump @ landing), comm.allreduce(free @ landing)
    return Reach(densities(pull).min(axis=1), in_cells, bump, energy, total)


def _create_bump(quantity: Nonlocal) -> Reals:
    """The depth to the power s at the free dofs, which is about the solution for a unit load."""
    V, orders = quantity.space, quantity.symbol.orders[quantity.is_near]
    msh, vertices = V.mesh, V.dofmap.index_map
    depths = np.empty(vertices.size_local + vertices.num_ghosts)
    cells = entities_of(msh, msh.topology.dim, 0)
    depths[V.dofmap.list] = Boundary(msh, quantity.is_near).depths()[cells]
    s = msh.comm.allreduce(orders.min(initial=1), MPI.MIN)
    return ~quantity.fixed * depths[: vertices.size_local].repeat(V.dofmap.index_map_bs) ** s


def _find_gaps(probe: Probe, x: Array) -> list[Array]:
    """By how much the probe's conditions, and its bounds, would move a function's owned dofs x."""
    layout = probe.layout
    constraints = Constraints(layout, probe.bcs, [[] for _ in layout.spaces])
    lower, upper = probe.statement.bounds or (None, None)
    bounded = np.clip(x.real, read_bound(layout, lower, -np.inf), read_bound(layout, upper, np.inf))
    fixed = constraints.fixed
    gaps = np.where(fixed, constraints.values() - x, 0), np.where(fixed, 0, bounded - x.real)
    noise = _ROUND_OFF * np.maximum(layout.largest(abs(x), ~fixed), abs(x))
    return [np.where(np.isfinite(gap) & (abs(gap) > noise), gap, 0) for gap in gaps]


def compare_held_values(
    solved: SolvedProblem, probe: Probe, x: Array, energies: list[float], reaches: list[Any]
) -> Effect:
    """The effect, given the solution x on the probe, and each quantity's energy and reach."""
    comm, sides, dim = solved.system.comm, solved.sides, solved.sides.corners.shape[2]
    energy, shift = np.zeros(probe.count), np.zeros(probe.count, x.dtype)
    # A condition varies along the boundary, however thin the cells are there.
    of_conditions = sides.length, sides.length**dim / math.factorial(dim)
    shapes = of_conditions, (sides.height.min(axis=1), sides.volume[:, 0])
    for gaps, shape in zip(_find_gaps(probe, x), shapes, strict=True):
        if not comm.allreduce(gaps.any(), MPI.LOR):
            continue
        at_corners = corner_values(probe.layout, gaps)
        for quantity, own, reach in zip(solved.quantities, energies, reaches, strict=True):
            values = at_corners[:, :, quantity.columns] * quantity.gain() ** 0.5
            errors = _weigh_nearby(quantity, probe, values, *shape)
            if reach:
                felt = reach.landing[: probe.count, None] * probe.mean(values.mean(axis=1))
                errors += _weigh_collar(quantity, probe, values, reach, felt)
                shift += felt.sum(axis=1) * _weigh_by_load(solved, reach)
            energy += relative(comm, errors, own)
    return Effect(energy, shift, np.zeros(probe.count))


def _weigh_nearby(
    quantity: Quantity, probe: Probe, gaps: Array, size: Reals, volume: Reals
) -> Reals:
    """The energies of the ``gaps`` at the children's corners, in the cells that have free dofs."""
    squares, dim = (abs(gaps) ** 2).sum(axis=2), gaps.shape[1] - 1
    mean, peak = probe.mean(squares.mean(axis=1)), probe.largest(squares.max(axis=1))
    wavenumbers = _WAVENUMBER / size
    wavenumbers[: probe.count] *= np.maximum(quotient(peak, 2 * mean), 1) ** (1 / dim)
    symbol = quantity.symbol(wavenumbers[:, None])[:, 0]
    return (quantity.is_near * volume * symbol)[: probe.count] * mean


def _weigh_collar(quantity: Any, probe: Probe, gaps: Array, reach: Reach, felt: Array) -> Reals:
    """The energies of the gaps in a collar: a cell's own, and its share of what ψ has felt."""
    sides, comm, sizes = quantity.sides, quantity.system.comm, abs(felt).sum(axis=1)
    symbol = quantity.symbol(_WAVENUMBER / sides.length[:, None])[:, 0]
    decay = np.minimum(quotient(reach.pull, symbol), 1)  # of a wave, on its way to Ω
    squares = probe.mean((abs(gaps) ** 2).sum(axis=2).mean(axis=1))
    own = (reach.pull * decay * sides.volume[:, 0])[: probe.count] * squares
    together = quotient((abs(comm.allreduce(felt.sum(axis=0))) ** 2).sum(), reach.energy)
    return own + together * quotient(sizes, comm.allreduce(sizes.sum()))


def _weigh_by_load(solved: SolvedProblem, reach: Reach) -> float:
    """The relative change of ∫fu, for a unit change of the data as the bump feels them."""
    system = solved.system
    if solved.problem._statement.L is None or not system.is_plain():
        return 0.0
    load = abs(solved.problem._loads.assemble())
    work = system.comm.allreduce(load @ abs(solved.vectors[0]))
    return quotient(system.comm.allreduce(load @ reach.bump), reach.energy * work)
