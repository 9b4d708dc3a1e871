"""The mesh of each round: a *base* mesh that is bisected from round to round, cut into layers.

The next mesh has the fewest new cells that lower the error by a given factor.
"""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..meshes.curves.boundaries import find_spheres
from ..meshes.entities import entities_of, global_count, owned_count, vertex_points
from ..meshes.mesh_data import MeshData
from ..meshes.refine.bisection import Refinement, bisect, without_chords
from ..meshes.refine.layers import Base, Layered
from ..runtime.arrays import Indices, Mask, Reals
from .settings import SETTINGS

_FIRST_ORDER = 0.5  # until the first problem says what it is
_LEAST_LAYERS = 2  # in a typical cell at the boundary
_MOST_PLANS = 4  # for one round
_MARGIN = 0.9  # so that the second plan nearly always fits
_MOST_BISECTIONS = 2  # of a cell in one round, since the indicator knows little of finer scales
_MOST_LAYER_GROWTH = 4.0  # likewise
_DATA_RATE = 1.5  # the power of h in the data's error: 1 at a jump, and 2 if they are smooth
_LEAST_GAIN = 2.0  # by which the indicator must fall, so that the change can be compared with it
_CUT_MARGIN = 10  # on the thickness at which the round-off of a horizon's cut is tol
_PRICES = 1e-3, 1e20  # the range of the limit, in cells for the whole error
_STEPS = 40  # of the bisection


class Errors(NamedTuple):
    """Parts of the relative error of all functions, in each owned cell of the base mesh."""

    layers: Reals  # across the layers: more of them would lower it
    cells: Reals  # in any other direction
    polygon: Reals  # from the volume between the mesh and a curved boundary
    data: Reals  # from what the mesh misses of the data


class _Plan(NamedTuple):
    """How to refine."""

    times: Indices  # how often to halve the edges of each owned base cell
    growth: float  # of the number of layers


class Goal(NamedTuple):
    """What the next mesh is to gain, and what it may cost."""

    reduction: float  # the factor on the error
    most_growth: float  # the factor on the number of cells, which takes precedence
    horizon: float  # the shortest of the kernels', or infinity
    tol: float  # about that of the next round


class RoundMesh(NamedTuple):
    """The mesh of one round."""

    refinement: Refinement  # its base mesh, as a refinement of the last round's
    layered: Layered
    levels: float | None  # how many lie in Ω, if it has been cut into layers

    @property
    def vertices(self) -> int:
        """The number of vertices, on all ranks."""
        return global_count(self.layered.data.mesh, 0)


def first_mesh(data: MeshData, inner_vertices: int) -> RoundMesh:
    """The user's mesh, refined until it has that many vertices within Ω."""
    dim, spheres = data.mesh.topology.dim, find_spheres(data)
    refinement = without_chords(data)
    while (base := Base(refinement.data, spheres)).inner_vertices < inner_vertices:
        once = np.ones(owned_count(refinement.data.mesh, dim), np.int64)
        refinement = bisect(refinement.data, spheres, once)
    if SETTINGS[dim].adds_layers:
        return _cut(refinement, base, 0.0, _FIRST_ORDER)
    # Then the second round gains by its layers alone, which saves a refinement.
    return RoundMesh(refinement, base.slice(np.zeros(1)), None)


def next_mesh(last: RoundMesh, errors: Errors, order: float, goal: Goal) -> RoundMesh:
    """The mesh that meets the goal. Conformity refines more than planned, so a plan may shrink."""
    data, spheres = last.refinement.data, last.layered.spheres
    if last.levels is None:
        refinement = without_chords(data)
        return _cut(refinement, Base(refinement.data, spheres), 0.0, order)
    allowed = goal.most_growth
    for _ in range(_MOST_PLANS):
        plan = _make_plan(last.layered, errors, order, goal)
        refinement = bisect(data, spheres, plan.times)
        levels = last.levels * plan.growth if SETTINGS[data.mesh.topology.dim].adds_layers else 0.0
        new = _cut(refinement, Base(refinement.data, spheres), levels, order)
        while data.mesh.comm.allreduce((is_long := _are_too_long(new, goal)).any(), MPI.LOR):
            refinement = refinement.then(bisect(refinement.data, spheres, 1 * is_long))
            new = _cut(refinement, Base(refinement.data, spheres), levels, order)
        growth = new.vertices / last.vertices
        if growth <= allowed:
            break
        planned = min(goal.most_growth, growth) - 1  # new cells, over the old ones
        excess = (growth - 1) / (allowed - 1)
        goal = goal._replace(most_growth=1 + _MARGIN * planned / excess)
    return new


def _are_too_long(new: RoundMesh, goal: Goal) -> Mask:
    """The owned base cells whose layers are too thin for a horizon to cut them, and yet so long.

    The round-off of that cut grows like the cube of the horizon over the layer's thickness.
    """
    msh, layered = new.refinement.data.mesh, new.layered
    dim, levels = msh.topology.dim, layered.levels
    if dim == 1 or goal.horizon == math.inf:
        return np.zeros(len(levels), np.bool_)
    corners = vertex_points(msh)[entities_of(msh, dim, 0)[: len(levels)]]
    lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    thinnest = np.diff(layered.depths, append=np.inf)[levels.min(axis=1)]
    least = _CUT_MARGIN * goal.horizon * (np.finfo(float).eps / goal.tol) ** (1 / 3)
    return (np.ptp(levels, axis=1) > 1) & (thinnest < least) & (lengths > goal.horizon / 2)


def _cut(refinement: Refinement, base: Base, levels: float, order: float) -> RoundMesh:
    """Cut along that many levels, or along as many as give the least number of layers."""
    settings = SETTINGS[refinement.data.mesh.topology.dim]
    grading = min(5 - 2 * order, settings.most_grading)  # the best for dist^s
    levels = max(levels, base.count_levels(_LEAST_LAYERS, grading))
    depths = base.grade(levels, grading)
    if not settings.adds_layers:  # then cuts further inside would cost much, and gain little
        depths = depths[: _LEAST_LAYERS + 1]
    return RoundMesh(refinement, base.slice(depths), levels)


def _make_plan(layered: Layered, errors: Errors, order: float, goal: Goal) -> _Plan:
    """The plan that meets the goal for the sum of the ``errors``, or comes nearest to it.

    Every way to refine has a price, in new cells for each unit of error that it removes. All that
    is cheaper than one limit is done, and the limit is found by bisection.
    """
    comm, dim = layered.data.mesh.comm, layered.data.mesh.topology.dim
    layers, cells, polygon, data = errors
    indicated, across = comm.allreduce((layers + cells).sum()), comm.allreduce(layers.sum())
    total = indicated + comm.allreduce((polygon + data).sum())
    if total == 0:  # nothing is known, so look everywhere
        return _Plan(np.ones(len(cells), np.int64), 2.0)

    rate = 4 - 2 * order  # the error of a smooth function falls like h to this power
    halvings = np.arange(SETTINGS[dim].most_bisections + 1)[:, None]
    trusted = np.minimum(halvings, _MOST_BISECTIONS)
    left = cells * 2.0 ** (-rate * trusted)  # (halvings, cell)
    if not SETTINGS[dim].adds_layers:  # then they get thinner only with the cells at the boundary
        left, across = left + layers * 0.5**trusted, 0.0
    others_left = polygon * 0.25**trusted + data * 2.0 ** (-_DATA_RATE * halvings)
    slices = np.bincount(layered.slices.parent, minlength=len(cells))
    # Across the layers, the children of a cell share its slices.
    count = (slices - 1 + 2**halvings) * 2 ** ((dim - 1) * halvings)
    in_layers = max(comm.allreduce(slices[slices > 1].sum()), 1)
    most_cells = goal.most_growth * comm.allreduce(slices.sum())

    def plan_at(price: float) -> tuple[_Plan, bool]:
        """The plan, and whether it goes far enough."""
        times = np.argmin(count + price / total * (left + others_left), axis=0)
        best = (price / total * rate * across / in_layers) ** (1 / (rate + 1))
        growth = min(max(best, 1.0), _MOST_LAYER_GROWTH)
        chosen = times, np.arange(len(times))
        rest = comm.allreduce(left[chosen].sum()) + across * growth**-rate
        error = rest + comm.allreduce(others_left[chosen].sum())
        new_cells = comm.allreduce(np.sum(count[chosen] * np.where(slices > 1, growth, 1)))
        is_enough = error <= goal.reduction * total and rest <= indicated / _LEAST_GAIN
        return _Plan(times, growth), is_enough or new_cells > most_cells

    low, high = _PRICES
    for _ in range(_STEPS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if plan_at(middle)[1] else (middle, high)
    return plan_at(high)[0]
