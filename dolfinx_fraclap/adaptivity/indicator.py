"""Where the error is: each cell's share of a(u − uₕ, u − uₕ) / a(u, u), up to a common factor.

It has three sources, and the form's symbol gives the energy of each.

The jump of uₕ's normal derivative across a facet is about h u″, with h the harmonic mean of the two
cells' heights. The best linear function misses u by h² u″ / √720 in the mean, and that error is a
wave of the length h.

In the cells at the boundary, a line misses dist^s by about (1 − s) / √3 of its rise.

Where a facet cuts off a piece of a curved Ω, the solution also lacks the energy that Hadamard's
formula gives: Γ(1 + s)² (u / dist^s)² times the volume of the piece.
"""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from numpy.typing import NDArray

from ..assembly.bilinear import Bilinear
from ..integration.simplices import hat_gradients
from ..meshes.entities import entities_of, owned_count, vertex_points
from ..meshes.refine.layers import Layered
from ..operators.spaces import owned_values
from ..runtime.arrays import Array, Mask, Reals
from ..solvers.preconditioners.symbol import Symbol
from .solved_problem import SolvedProblem

_MISFIT = 1 / 720  # the mean square of x² / 2 less its best line, on [0, 1]
_SAMPLES = 60  # of the nonlocal symbol, which is nearly a straight line on logarithmic axes


class Errors(NamedTuple):
    """Parts of the relative error, as (function, owned cell of the base mesh)."""

    layers: Reals  # across the layers: more of them would lower it
    cells: Reals  # in any other direction
    polygon: Reals  # from the volume between the mesh and a curved boundary


class _Sides(NamedTuple):
    """The facets of this rank's cells, as (cell, the corner opposite)."""

    facet: NDArray[np.int32]
    hat_gradients: Reals  # (cell, corner, axis)
    height: Reals  # of the corner over the facet
    volume: Reals  # (cell, 1)

    def sum_both(self, values: Array) -> Array:
        """Each side's value plus that of the other side of its facet."""
        sums = np.zeros((self.facet.max(initial=0) + 1, *values.shape[2:]), values.dtype)
        np.add.at(sums, self.facet, values)
        return sums[self.facet]


class _Weights(NamedTuple):
    """The energy of the error that each side of a cell stands for, as (cell, side)."""

    jump: Reals  # for a unit jump of the normal derivative
    singular: Reals  # for a unit normal derivative on the boundary
    rim: Reals  # likewise where a collar ends, since the data may be singular too
    sliver: Reals  # likewise
    # Where no condition holds u, the energy changes by this part, as it would if Ω were scaled.
    free_sliver: Reals


class _CellSymbol:
    """The form's symbol σ, cell by cell: the energy of a wave over its squared L² norm.

    σ = the nonlocal terms' symbols + reaction + diffusion × wavenumber².

    Attributes:
        order: The s for which the nonlocal terms grow like wavenumber^(2s), for the shortest waves.
        reaction: The coefficient of u v in each of this rank's cells.
    """

    def __init__(self, form: Bilinear, V: fem.FunctionSpace, lowest: float, highest: float) -> None:
        """Tabulate σ for wavenumbers from ``lowest`` to ``highest``."""
        wavenumbers = np.geomspace(lowest, highest, _SAMPLES)
        values = form.nonlocal_symbol(wavenumbers**2) + np.finfo(float).tiny
        self._log_wavenumbers, self._log_values = np.log(wavenumbers), np.log(values)
        slope = np.diff(self._log_values)[-1] / np.diff(self._log_wavenumbers)[-1]
        self.order = float(np.clip(slope / 2, 0, 1))
        coefficients = Symbol(form, V).local_coefficients()
        self.reaction, self._diffusion = (_cell_means(V, each) for each in coefficients)

    def __call__(self, wavenumbers: Reals) -> Reals:
        """σ for a row of wavenumbers in each of this rank's cells."""
        local = self.reaction[:, None] + self._diffusion[:, None] * wavenumbers**2
        return self.nonlocal_part(wavenumbers) + local

    def nonlocal_part(self, wavenumbers: Reals) -> Reals:
        """The symbol of the nonlocal terms alone."""
        return np.exp(np.interp(np.log(wavenumbers), self._log_wavenumbers, self._log_values))


def indicate(solved: SolvedProblem, layered: Layered) -> tuple[Errors, float]:
    """The errors of a solution on a mesh with layers, and the order s of its form."""
    msh, V = layered.data.mesh, solved.space
    sides = _measure_sides(msh)
    shortest = msh.comm.allreduce(sides.height.min(initial=np.inf), MPI.MIN)
    longest = msh.comm.allreduce(sides.height.max(initial=0), MPI.MAX)
    symbol = _CellSymbol(solved.form, V, 1 / longest, 2 * math.pi / shortest)
    is_held = _cell_means(V, solved.system.fixed) > 0  # by a condition, at any corner
    weights = _weigh(layered, sides, symbol, is_held)
    is_level = layered.to_cells(_find_level_facets(layered))

    parts = []
    for u, energy in zip(solved.functions, solved.energies, strict=True):
        slopes = _normal_slopes(u, sides)
        slopes2 = (abs(slopes) ** 2).sum(axis=2) / energy
        jumps2 = (abs(sides.sum_both(slopes)) ** 2).sum(axis=2) / energy
        errors = weights.jump * jumps2
        across = errors * is_level + weights.singular * slopes2
        along = errors * ~is_level + weights.rim * slopes2
        polygon = weights.sliver * slopes2 + weights.free_sliver * np.isfinite(energy)
        parts.append(np.sum([across, along, polygon], axis=2))
    by_cell = np.transpose(parts, (2, 1, 0))  # (cell, part, function)
    by_slice = layered.to_slices(by_cell[: owned_count(msh, msh.topology.dim)])
    by_base_cell = np.zeros((len(layered.levels), *by_slice.shape[1:]))
    np.add.at(by_base_cell, layered.slices.parent, by_slice)
    return Errors(*np.transpose(by_base_cell, (1, 2, 0))), symbol.order


def _weigh(layered: Layered, sides: _Sides, symbol: _CellSymbol, is_held: Mask) -> _Weights:
    data = layered.data
    dim, s, height = data.mesh.topology.dim, symbol.order, sides.height
    inside, ones = data.inside()[:, None], np.ones_like(height)
    is_between = sides.sum_both(inside * ones) == 1  # Ω and the rest
    on_boundary = is_between & inside
    area = dim * sides.volume / height

    is_outermost = sides.sum_both(ones) == 1
    has_jump = ~is_outermost & ~is_between
    width = 2 / sides.sum_both(1 / height)
    jump = _MISFIT * width**2 * symbol(2 * math.pi / width) * area * width / dim

    # Diffusion is left out, since with it u has a slope and no singularity.
    stiffness = (1 - s) ** 2 * symbol.nonlocal_part(1 / height) + symbol.reaction[:, None]
    singular = height**2 / 3 * stiffness * area * height

    slivers = on_boundary * area * _measure_gaps(layered)
    overshoot = 1 + 4 * s * (1 - s) ** 2  # of uₕ² at the first layer: a fit to 1D solutions
    hadamard = math.gamma(1 + s) ** 2 * height**2 * symbol(1 / height) / overshoot
    owned = owned_count(data.mesh, dim)
    volume = data.mesh.comm.allreduce((inside * sides.volume)[:owned].sum())
    return _Weights(
        jump=has_jump * jump,
        singular=on_boundary * singular,
        rim=(is_outermost & ~inside) * singular,
        sliver=is_held[:, None] * slivers * hadamard,
        free_sliver=~is_held[:, None] * slivers / volume * (1 + 2 * s / dim),
    )


def _measure_sides(msh: mesh.Mesh) -> _Sides:
    dim = msh.topology.dim
    corners = vertex_points(msh)[entities_of(msh, dim, 0)]
    edges, gradients = corners[:, 1:] - corners[:, :1], hat_gradients(corners)
    facets = entities_of(msh, dim, dim - 1)
    return _Sides(
        facet=facets[:, ::-1] if dim == 1 else facets,  # an interval's k-th facet is its corner k
        hat_gradients=gradients,
        height=1 / np.linalg.norm(gradients, axis=2),
        volume=abs(np.linalg.det(edges))[:, None] / math.factorial(dim),
    )


def _normal_slopes(u: fem.Function, sides: _Sides) -> Array:
    """The derivative along each side's inward normal, as (cell, side, component)."""
    dofmap = u.function_space.dofmap
    values = u.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list]
    gradient = sides.hat_gradients.swapaxes(1, 2) @ (values - values[:, :1])
    return sides.height[:, :, None] * (sides.hat_gradients @ gradient)


def _find_level_facets(layered: Layered) -> Mask:
    """For each side of a slice, whether it lies between two layers."""
    level = layered.slices.level
    is_alone = (level[:, :, None] == level[:, None]).sum(axis=2) == 1  # on its level
    is_cut = np.ptp(layered.levels, axis=1)[layered.slices.parent] > 1
    return is_alone & (is_cut | (level.min(axis=1) == 0))[:, None]


def _measure_gaps(layered: Layered) -> Reals:
    """The mean distance from each side to the sphere that it stands for, if there is one."""
    msh = layered.data.mesh
    dim, points = msh.topology.dim, vertex_points(msh)
    side_corners = (np.arange(dim + 1)[:, None] + np.arange(1, dim + 1)) % (dim + 1)
    vertices = entities_of(msh, dim, 0)[:, side_corners]  # (cell, side, corner)
    gaps = np.zeros(vertices.shape[:2])
    for sphere in layered.spheres:
        is_chord = np.isin(vertices, sphere.vertices(layered.data)).all(axis=2)
        corners = points[vertices[is_chord]]
        # The depth is (R² − |x|²) / 2R, whose mean over a simplex follows from corners and edges.
        squares = ((corners[:, :, None] - corners[:, None]) ** 2).sum(axis=(1, 2, 3)) / 2
        sagging = squares / (2 * sphere.radius * dim * (dim + 1))
        gaps[is_chord] = sphere.depths(corners).mean(axis=1) + sagging
    return gaps


def _cell_means(V: fem.FunctionSpace, values: Array) -> Reals:
    """The mean of |values| in each of this rank's cells, given ``values`` at the owned dofs."""
    function = fem.Function(V)
    owned_values(function)[:] = abs(values)
    function.x.scatter_forward()
    by_vertex = function.x.array.real.reshape(-1, V.dofmap.index_map_bs)
    return by_vertex[V.dofmap.list].mean(axis=(1, 2))
