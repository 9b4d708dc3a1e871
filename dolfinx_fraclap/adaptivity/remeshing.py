"""The mesh of each round: a *base* mesh that is bisected from round to round, cut into layers."""

from typing import NamedTuple

import numpy as np

from ..meshes.curved import find_spheres
from ..meshes.entities import owned_count
from ..meshes.mesh_data import MeshData
from ..meshes.refine.bisection import Refinement, bisect, without_chords
from ..meshes.refine.layers import Base, Layered
from .indicator import Errors
from .plan import Goal, make_plan
from .settings import SETTINGS

_FIRST_ORDER = 0.5  # until the first problem says what it is
_LEAST_LAYERS = 2  # in a typical cell at the boundary
_MOST_PLANS = 4  # for one round
_MARGIN = 0.9  # so that the second plan nearly always fits


class RoundMesh(NamedTuple):
    """The mesh of one round."""

    refinement: Refinement  # its base mesh, as a refinement of the last round's
    layered: Layered
    levels: float | None  # how many lie in Ω, if it has been cut into layers

    @property
    def vertices(self) -> int:
        """How many it has, on all ranks."""
        return int(self.layered.data.mesh.topology.index_map(0).size_global)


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
        plan = make_plan(last.layered, errors, order, goal)
        refinement = bisect(data, spheres, plan.times)
        levels = last.levels * plan.growth if goal.may_add_layers else 0.0
        new = _cut(refinement, Base(refinement.data, spheres), levels, order)
        growth = new.vertices / last.vertices
        if growth <= allowed:
            break
        planned = min(goal.most_growth, growth) - 1  # new cells, over the old ones
        excess = (growth - 1) / (allowed - 1)
        goal = goal._replace(most_growth=1 + _MARGIN * planned / excess)
    return new


def _cut(refinement: Refinement, base: Base, levels: float, order: float) -> RoundMesh:
    """Cut along that many levels, or along as many as give the least number of layers."""
    settings = SETTINGS[refinement.data.mesh.topology.dim]
    grading = min(5 - 2 * order, settings.most_grading)  # the best for dist^s
    levels = max(levels, base.count_levels(_LEAST_LAYERS, grading))
    depths = base.grade(levels, grading)
    if not settings.adds_layers:  # then cuts further inside would cost much, and gain little
        depths = depths[: _LEAST_LAYERS + 1]
    return RoundMesh(refinement, base.slice(depths), levels)
