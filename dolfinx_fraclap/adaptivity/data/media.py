"""The weights and the orders of nonlocal terms, between the middles of the mesh's cells.

If a kernel is larger by the share δ somewhere, the energy there is too, in the first order. Where δ
varies within a cell, the solution's gradient should vary by as much, and that is the second order.
"""

from typing import Any

import numpy as np

from ...assembly.bilinear import mass_form
from ...forms.splitting import operators_of
from ...forms.terms import Term
from ...meshes.entities import count_listings, entities_of, owned_count
from ...operators.nonlocal_operator import NonlocalOperator
from ...runtime.arrays import Array, Reals, quotient
from ...runtime.mpi.parallel import bounding_box
from ..measures.cell_values import corner_values
from ..measures.energies import share_energy
from ..measures.quantities import Nonlocal
from ..measures.solved_problem import SolvedProblem
from .effects import Effect
from .probe import Probe

_WAVENUMBER = 2  # of the solution's answer to a δ within a cell, times the cell's size


def compare_media(solved: SolvedProblem, probe: Probe, x: Array, energies: list[float]) -> Effect:
    """The effect on the solution with the owned dofs x, given each quantity's energy."""
    stated = [operators_of(s.list_forms()) for s in (solved.problem._statement, probe.statement)]
    finer, effect = dict(zip(*stated, strict=True)), np.zeros((3, probe.count))
    for quantity, energy in zip(solved.quantities, energies, strict=True):
        if not isinstance(quantity, Nonlocal):
            continue
        for term in quantity.terms:
            if term.operator.coefficients.medium and term.operator in finer:
                own = _compare(quantity, term, finer[term.operator], probe, quantity.values(x))
                effect += quotient(np.array(own), energy)
    return Effect(*effect)


def _compare(
    quantity: Nonlocal, term: Term, finer: NonlocalOperator, probe: Probe, w: Array
) -> Effect:
    """The effect of one term's medium on a quantity's values w, not yet relative to its energy."""
    sides, count, parent = quantity.sides, probe.count, probe.parent
    middles, volumes = sides.corners[:count].mean(axis=1), sides.volume[:count]
    weights, orders = term.operator.coefficients.of_each(middles)
    fine_weights, fine_orders = finer.coefficients.of_each(middles[parent])
    nearby = _mean_nearby(quantity.space.mesh, weights)[parent]
    by_weight = quotient(fine_weights - weights[parent], np.where(nearby > 0, nearby, fine_weights))

    # An order changes the symbol k^(2s) by a factor that depends on the solution's wavenumber k.
    values, height = corner_values(quantity.layout, w), sides.height.min(axis=1)
    slopes = (abs(sides.gradients(values)) ** 2).sum(axis=(1, 2))
    wavenumbers = np.sqrt(quotient(slopes, (abs(values) ** 2).sum(axis=2).mean(axis=1)))
    lowest, powers = 1 / _measure_diameter(quantity), 2 * (fine_orders - orders[parent])
    logs = abs(np.log(np.clip(wavenumbers, lowest, lowest + 1 / height)))
    by_order = powers * np.maximum(logs, 1)[parent]  # the kernel's constant changes too

    energies = abs(term.factor()) * volumes * _energy_density(quantity, term, w)[:count]
    at_children = (probe.corners.mean(axis=1) * energies[parent]).sum(axis=1)
    of_order = probe.mean(by_order) * energies.mean(axis=1)
    shift = probe.mean(by_weight * at_children) + of_order
    doubt = probe.mean(abs(by_weight + by_order) * at_children) * probe.coarseness
    # An order also acts by its variation within the cell, with a sign that is not known.
    rest = abs(probe.mean(by_order * at_children) - of_order)
    rest += probe.mean(np.minimum(by_order**2, abs(by_order)) * at_children)

    finest = by_weight + powers * abs(np.log(height))[parent]
    symbol = quantity.symbol.nonlocal_part(_WAVENUMBER / height[:, None])[:, 0]
    rise = (quantity.is_near * symbol * height**2 * slopes / 12)[:count] * volumes[:, 0]
    return Effect(rise * probe.mean(np.minimum(finest**2, 1)) + rest, shift, doubt)


def _measure_diameter(quantity: Nonlocal) -> float:
    corners = quantity.sides.corners[quantity.is_near].reshape(-1, quantity.sides.corners.shape[2])
    return float(np.ptp(bounding_box(quantity.form.comm, corners), axis=0).max())


def _mean_nearby(msh: Any, values: Reals) -> Reals:
    """For each owned cell, the mean of some values over the cells at its vertices."""
    dim = msh.topology.dim
    cells = entities_of(msh, dim, 0)[: owned_count(msh, dim)]
    sums = count_listings(msh, 0, cells, values[:, None].repeat(dim + 1, axis=1))
    return (sums[cells] / count_listings(msh, 0, cells)[cells]).mean(axis=1)


def _energy_density(quantity: Nonlocal, term: Term, w: Array) -> Reals:
    """A term's energy for a unit volume, as (cell, corner)."""
    shares = share_energy(term, quantity.system.kind, *quantity.at_vertices(term, w))
    masses: Any = mass_form(quantity.space).local()
    densities = np.empty(len(w))
    densities[term.u.dofs[0]] = shares[:, None]
    return corner_values(quantity.layout, densities / masses.row_sums().real).real[:, :, 0]
