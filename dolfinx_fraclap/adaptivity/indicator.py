"""Where the solution's own error is: each cell's share of it, up to a common factor.

For a P1 function it has three sources, and the form's symbol gives the energy of each.

The jump of uₕ's normal derivative across a facet is about h u″, with h the harmonic mean of the two
cells' heights. The best linear function misses u by h² u″ / √720 in the mean, and that error is a
wave of the length h.

In the cells at the boundary, a line misses dist^s by about (1 − s) / √3 of its rise. Where the
medium jumps, the same holds for the part of the rise that the other side does not have.

Where a facet cuts off a piece of a curved Ω, the solution also lacks the energy that Hadamard's
formula gives: Γ(1 + s)² (u / dist^s)² times the volume of the piece.
"""

import math
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.special import gamma

from ..meshes.boundary import Boundary
from ..meshes.entities import entities_of, owned_count
from ..meshes.refine.layers import Layered
from ..runtime.arrays import Array, Reals, quotient
from .measures.cell_values import Polynomials, corner_values, to_polynomials
from .measures.quantities import Local, Nonlocal
from .measures.sides import Sides, find_level_facets, measure_gaps
from .measures.solved_problem import SolvedProblem

_MISFIT = 1 / 720  # the mean square of x² / 2 less its best line, on [0, 1]
_KINK_MISFIT = 1 / 48  # likewise of |x − ½|, which has the same jumps at its ends
_MOST_RATIO = 2  # of two lengths. Beyond it the cells are layers, where the shorter has the jump.
_SLIVER_SAFETY = 1.15  # on ellipses the formula is exact to within that
_INTERFACE = 1.5  # the least ratio of two neighbours' symbols, where the medium jumps
_INTERFACE_SAFETY = 1.5  # since the cells at an interface are no layers, and converge more slowly


class Indicated(NamedTuple):
    """Parts of the relative error, as (function, owned cell)."""

    layers: Reals  # across the layers: more of them would lower it
    cells: Reals  # in any other direction
    polygon: Reals  # from the volume between the mesh and a curved boundary


class _Weights(NamedTuple):
    """The energy of the error that each side of a cell stands for, as (cell, side)."""

    jump: Reals  # for a unit jump of the normal derivative, on the stiffer side
    stiffness: Reals  # the symbol of the cell, over the larger one of the two at the side
    singular: Reals  # for a unit normal derivative on the boundary
    sliver: Reals  # likewise
    # Where no condition holds u, the energy changes by this part, as it would if Ω were scaled.
    free_sliver: Reals
    held_sliver: (
        Reals  # its volume, which ∫fu lacks if exterior data hold u at another value than 0
    )
    volume: Reals  # (cell,) of the owned cells in Ω, and 0 for the others


def indicate(solved: SolvedProblem, layered: Layered) -> Indicated:
    """The errors of a solution on a mesh with layers."""
    sides, is_level = solved.sides, find_level_facets(layered)
    gaps, masses = measure_gaps(layered, sides), solved.mass_quantities()
    parts, values = np.zeros((3, len(solved.vectors), len(sides.facet))), solved.eigenvalues
    for quantity in [*solved.quantities, *masses]:
        weights: Any = _weigh(layered, quantity, gaps) if isinstance(quantity, Nonlocal) else None
        for k in np.flatnonzero(~solved.is_exact):
            x, polygon = solved.vectors[k], np.zeros_like(gaps)
            if values is None:
                energy = quantity.energy(x)
            else:
                energy = 1.0 if quantity in masses else abs(values[k])
            if isinstance(quantity, Local):
                errors = _indicate_local(quantity, sides, x, energy, in_l2=values is None)
            else:
                errors, polygon = _indicate_nonlocal(quantity, weights, x, energy)
            parts[:, k] += np.sum([errors * is_level, errors * ~is_level, polygon], axis=2)
    msh = layered.data.mesh
    return Indicated(*parts[:, :, : owned_count(msh, msh.topology.dim)])


def find_order(solved: SolvedProblem, layered: Layered) -> float:
    """The least order s of the nonlocal terms, on the boundary of Ω.

    It is 1 beside a local field with diffusion, whose round-off would suffer from steeper layers.
    """
    fields = [each for each in solved.quantities if isinstance(each, Local)]
    if any(field.has_diffusion(solved.vectors[-1]) for field in fields):
        return 1.0
    is_outer = layered.to_cells(layered.slices.level.min(axis=1) == 0) & layered.data.inside()
    symbols = [each.symbol for each in solved.quantities if isinstance(each, Nonlocal)]
    least = min((symbol.orders[is_outer].min(initial=1) for symbol in symbols), default=1)
    return solved.system.comm.allreduce(float(least), MPI.MIN)


def _indicate_nonlocal(
    quantity: Nonlocal, weights: _Weights, x: Array, energy: float
) -> tuple[Reals, Reals]:
    """The errors of a P1 function and those of the polygon, as (cell, side)."""
    sides, values = quantity.sides, corner_values(quantity.layout, quantity.values(x))
    slopes = sides.height[:, :, None] * (sides.hat_gradients @ sides.gradients(values))  # inward

    def square(vectors: Array) -> Reals:
        return quotient((abs(vectors) ** 2).sum(axis=2), energy)

    # Between two materials it may be the flux that is continuous, and not the slope.
    fluxes = weights.stiffness[:, :, None] * slopes
    softer = np.minimum(weights.stiffness, sides.behind(weights.stiffness))
    jumps = np.minimum(square(sides.sum_both(slopes)) * softer**2, square(sides.sum_both(fluxes)))
    errors = weights.jump * quotient(jumps, softer) + weights.singular * square(slopes)
    sizes = np.linalg.norm(values, axis=2)
    on_sides = (sizes.sum(axis=1, keepdims=True) - sizes) / (sizes.shape[1] - 1)
    integral = quantity.form.comm.allreduce(weights.volume @ sizes.mean(axis=1))
    of_data = quotient(weights.held_sliver * on_sides, integral)
    return errors, weights.sliver * square(slopes) + weights.free_sliver + of_data


def _weigh(layered: Layered, quantity: Nonlocal, gaps: Reals) -> _Weights:
    data, sides, symbol = layered.data, quantity.sides, quantity.symbol
    dim, s, height = data.mesh.topology.dim, symbol.orders[:, None], sides.height
    inside = data.inside() & quantity.is_near
    is_within = inside[:, None] & inside[sides.neighbour] & ~sides.is_outermost
    on_boundary, is_held = inside[:, None] & ~is_within, quantity.is_held[:, None]
    is_near = quantity.is_near[:, None] & quantity.is_near[sides.neighbour] & ~sides.is_outermost
    is_between = inside[:, None] != inside[sides.neighbour]

    width = 2 / sides.sum_both(1 / height)
    own = symbol(2 * math.pi / width)
    larger = np.maximum(own, sides.behind(own))
    stiffness = quotient(own, larger)
    is_interface = _INTERFACE * np.minimum(stiffness, sides.behind(stiffness)) < 1
    # Diffusion is left out, since with it u has a slope and no singularity.
    rough = (1 - s) ** 2 * symbol.nonlocal_part(1 / height) + symbol.reaction[:, None]
    singular = height**2 / 3 * rough * sides.area * height
    misfit = _MISFIT if dim > 1 else _find_misfits(layered, quantity, width)
    jump = misfit * width**2 * larger * sides.area * width / dim
    is_softer = is_interface & (own < larger)
    jump = np.maximum(jump, _INTERFACE_SAFETY * is_softer * quotient(singular, stiffness))

    slivers = on_boundary * sides.area * gaps
    overshoot = 1 + 4 * s * (1 - s) ** 2  # of uₕ² at the first layer: a fit to 1D solutions
    hadamard = gamma(1 + s) ** 2 * height**2 * symbol(1 / height) / overshoot
    volumes = sides.volume[:, 0] * inside * (np.arange(len(inside)) < owned_count(data.mesh, dim))
    volume = data.mesh.comm.allreduce(volumes.sum())
    misplaced = is_interface * is_within * sides.area * gaps * (1 - stiffness)
    return _Weights(
        jump=(is_near & ~is_between) * jump,
        stiffness=stiffness,
        singular=on_boundary * singular,
        sliver=_SLIVER_SAFETY * is_held * slivers * hadamard,
        free_sliver=(~is_held * slivers + misplaced) / volume * (1 + 2 * s / dim),
        held_sliver=is_held * slivers,
        volume=volumes,
    )


def _find_misfits(layered: Layered, quantity: Nonlocal, width: Reals) -> Reals:
    """`_MISFIT` for each side of the cells of a line, where a few cells have most of the error.

    The longer of two neighbours has more than its share. And one horizon from the ends, the
    kernel's edge leaves a kink in u, which also spoils the jumps of the next cells.
    """
    data, sides, s = layered.data, quantity.sides, quantity.symbol.orders[:, None]
    own = np.minimum(sides.height, _MOST_RATIO * sides.behind(sides.height))
    share = (2 * own / sides.sum_both(own)) ** 2 * (own / width) ** (3 - 2 * s)
    horizons = [term.operator.horizon for term in quantity.terms]
    depths = Boundary(data.mesh, data.inside()).depths()[entities_of(data.mesh, 1, 0)]
    gaps = abs(depths.mean(axis=1, keepdims=True) - horizons).min(axis=1, initial=np.inf)
    return share * np.where(gaps < sides.length, _KINK_MISFIT, _MISFIT)[:, None]


def _indicate_local(quantity: Local, sides: Sides, x: Array, energy: float, in_l2: bool) -> Reals:
    """The errors of any element, from how far each cell's polynomial is from its neighbours'."""
    part: Polynomials = to_polynomials(quantity.system.layout, x)[quantity.number]
    count, corners = sides.facet.shape
    middles, cells = sides.corners.mean(axis=1), np.arange(count).repeat(corners)
    steps = middles[sides.neighbour] - middles[:, None]
    beyond = 1 / corners + steps @ sides.hat_gradients.swapaxes(1, 2)  # the neighbours' middles
    own = part.evaluate(np.arange(count), np.full((count, corners), 1 / corners))
    continued = part.evaluate(cells, beyond.reshape(-1, corners))
    differences = abs(continued - own[sides.neighbour.ravel()])
    squares = (differences**2).sum(axis=1).reshape(count, corners)
    squares = np.minimum(squares, sides.behind(squares))  # a thin cell's does not reach far
    # That difference is like the next derivative. The factor is exact for the degree 0, and
    # close for 1 and 2.
    misfit = 1 / (12 * 5 ** max(quantity.part.element.embedded_subdegree, 0))
    is_inner = quantity.is_near[:, None] & quantity.is_near[sides.neighbour]
    errors = is_inner * misfit * squares * sides.volume / (corners - 1)
    of_square = quotient(1.0 * in_l2, quantity.square(x))
    return errors * (quotient(quantity.symbol(errors), energy) + of_square)
