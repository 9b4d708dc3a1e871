"""Choose the next mesh: the fewest new cells that lower the error by a given factor.

Every way to refine has a price, in new cells for each unit of error that it removes. All that is
cheaper than one limit is done, and the limit is found by bisection.
"""

import math
from typing import NamedTuple

import numpy as np

from ..meshes.refine.layers import Layered
from ..runtime.arrays import Indices
from .indicator import Errors

_MOST_BISECTIONS = 2  # of a cell in one round, since the indicator knows little of finer scales
_MOST_LAYER_GROWTH = 4.0  # likewise
_LEAST_GAIN = 2.0  # by which the indicator must fall, so that the change can be compared with it
_PRICES = 1e-3, 1e20  # the range of the limit, in cells for the whole error
_STEPS = 40  # of the bisection


class Plan(NamedTuple):
    """How to refine."""

    times: Indices  # how often to halve the edges of each owned base cell
    growth: float  # of the number of layers


class Goal(NamedTuple):
    """What a plan is to do, and what it may."""

    reduction: float  # the factor on the error
    most_growth: float  # the factor on the number of cells, which takes precedence
    may_add_layers: bool  # if not, the layers get thinner only with the cells at the boundary


def make_plan(layered: Layered, errors: Errors, order: float, goal: Goal) -> Plan:
    """The plan that meets the goal for the sum of the ``errors``, or comes nearest to it."""
    comm, dim = layered.data.mesh.comm, layered.data.mesh.topology.dim
    layers, cells, polygon = (part.sum(axis=0) for part in errors)
    indicated, across = comm.allreduce((layers + cells).sum()), comm.allreduce(layers.sum())
    total = indicated + comm.allreduce(polygon.sum())
    if total == 0:  # nothing is known, so look everywhere
        return Plan(np.ones(len(cells), np.int64), 2.0)

    rate = 4 - 2 * order  # the error of a smooth function falls like h to this power
    halvings = np.arange(_MOST_BISECTIONS + 1)[:, None]
    left = cells * 2.0 ** (-rate * halvings)  # (halvings, cell)
    if not goal.may_add_layers:
        left, across = left + layers * 0.5**halvings, 0.0
    polygon_left = polygon * 0.25**halvings
    slices = np.bincount(layered.slices.parent, minlength=len(cells))
    # Across the layers, the children of a cell share its slices.
    count = (slices - 1 + 2**halvings) * 2 ** ((dim - 1) * halvings)
    in_layers = max(comm.allreduce(slices[slices > 1].sum()), 1)
    most_cells = goal.most_growth * comm.allreduce(slices.sum())

    def plan_at(price: float) -> tuple[Plan, bool]:
        """The plan, and whether it goes far enough."""
        times = np.argmin(count + price / total * (left + polygon_left), axis=0)
        best = (price / total * rate * across / in_layers) ** (1 / (rate + 1))
        growth = min(max(best, 1.0), _MOST_LAYER_GROWTH)
        chosen = times, np.arange(len(times))
        rest = comm.allreduce(left[chosen].sum()) + across * growth**-rate
        error = rest + comm.allreduce(polygon_left[chosen].sum())
        new_cells = comm.allreduce(np.sum(count[chosen] * np.where(slices > 1, growth, 1)))
        is_enough = error <= goal.reduction * total and rest <= indicated / _LEAST_GAIN
        return Plan(times, growth), is_enough or new_cells > most_cells

    low, high = _PRICES
    for _ in range(_STEPS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if plan_at(middle)[1] else (middle, high)
    return plan_at(high)[0]
