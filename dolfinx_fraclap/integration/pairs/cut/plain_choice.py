"""Reduce pairs of facets to faces that do not touch, and choose plain rules for those.

A plain rule has two errors. The R are singular at r = 0, which gives that of Bernstein's ellipse.
And the rule steps over the horizon, where the first R that is not skipped has a kink.
"""

import math
from typing import Any

import numpy as np

from ....runtime.arrays import Indices
from ....runtime.jit import inline, inner
from ....runtime.jit.helpers import adding_entry
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import WIDTH, Lanes, load, root, store
from ...quadrature.calibration import DEGREES
from ...quadrature.rules import NO_RULE
from ...radial.power import raise_two, take_logarithm
from ..faces import Faces
from ..rule_choice import RULE_CHOICE, find_clearances
from ..singular import choose_faces, find_shared
from .listing import Lists, Setup
from .plan import measure_beside
from .records import Limits
from .sides import Outlines

# The degrees of the rules, by the dimension of a face. With more, the queues would fill too slowly.
# Beyond the last, halving costs less.
_DEGREES = {1: range(5, 33, 2), 2: (4, 5, 6, 8, 9, 10, 12, 14, 17, 20, 24)}
MOST_POINTS = 112  # of those rules
_LEAST_CLEARANCE = 1.05
_NEVER = 32  # a degree
# The factors of the two errors, by the dimension of a facet. They are fitted to the energy errors
# of ``python -m benchmarks.calibrate horizon``, which are largest on grids, where least cancels.
_SMOOTH = (0.0, 7.0, 3.0)
# Facets that touch hold more of the energy, and the more so the shorter the horizon is.
_TOUCHING_FACTOR, _LEAST_FOR_TOUCHING = 10, (0.0, 3000.0, 20_000.0)
# By how many R are skipped. If none is, clipped lines are quicker in 2D.
_KINK = ((0.0, 0.0, 0.0), (1e90, 4.0, 3.0), (3.0, 3.0, 2.0))
_USUAL_STRETCH = 6  # of the larger cell over the thinner. Beyond it the errors average out less.
_TINY = 1e-100  # keeps a logarithm finite

# The scratch space of `choose_plain_rules`. All lengths are in units of the horizon.
PLAIN_CHOICE = record_type(
    faces=RULE_CHOICE,
    size=("f8", WIDTH),  # see `measure_beside`
    thickness=("f8", WIDTH),  # this and the next two are as in `Task`
    thinnest=("f8", WIDTH),
    skipped=("f8", WIDTH),
    touches=("f8", WIDTH),  # 1 if the facets do
    kink=("f8", WIDTH),  # the factor of the second error, or 0
    gap=("f8", WIDTH),
    degree=("f8", 2, WIDTH),  # that each side needs
)


def _list_rules() -> Indices:
    """The rule that serves each (dimension of a face, degree), or NO_RULE."""
    rules = np.zeros((3, _NEVER + 1), np.int64)
    for dim, degrees in _DEGREES.items():
        numbers = [*map(DEGREES[dim].index, degrees), NO_RULE]
        rules[dim] = np.take(numbers, np.searchsorted(degrees, np.arange(_NEVER + 1)))
    return rules


_RULES = _list_rules()


@adding_entry
def choose_plain_rules(setup: Setup, count: int, scratch: Record, lists: Lists) -> int:
    """Write the faces of the first ``count`` pairs of facets, with their rules. Says how many.

    A pair counts as done if all its faces have rules, or lie beyond the horizon.
    """
    listed = _list_faces(setup, count, lists)
    _choose(setup, lists.faces[:listed], scratch, lists)
    return listed


@inner
def _choose(setup: Setup, faces: Any, scratch: Record, lists: Lists) -> None:
    axes, scale = setup.cells.axes, 1 / setup.tails.horizon
    for first in range(0, len(faces), WIDTH):
        some = faces[first : first + WIDTH]
        for lane in range(len(some)):
            own = lists.facet_pairs[some[lane].pair]
            load_faces(axes, setup.outlines, own, some[lane], scale, lane, scratch.faces.corners)
            _describe(setup, own, some[lane], scale, np.uintp(lane), scratch)
        _find_degrees(axes, setup.limits, scratch)
        for lane in range(len(some)):
            each = some[lane]
            rule = _RULES[each.dim[0], np.uintp(math.ceil(scratch.degree[0, lane]))]
            other_rule = _RULES[each.dim[1], np.uintp(math.ceil(scratch.degree[1, lane]))]
            is_zero = (scratch.gap[lane] >= 1) & (each.shared == 0)
            has_rules = (rule != NO_RULE) & (other_rule != NO_RULE)
            lists.facet_pairs[each.pair].done *= has_rules | is_zero
            each.rule[0], each.rule[1] = NO_RULE if is_zero else rule, other_rule


@inner
def _list_faces(setup: Setup, count: int, lists: Lists) -> int:
    """Write the faces by the recursion of `pairs.singular`, but for terms that have means."""
    axes, facets, listed = setup.cells.axes[1:], setup.outlines.facets, 0
    for place in range(count):
        own = lists.facet_pairs[place]
        shared = find_shared(axes, facets[own.facet[0]].labels, facets[own.facet[1]].labels)
        is_reduced = shared.number <= (0 if setup.has_means else len(axes))
        own.done = is_reduced * len(lists.moments)
        for choice in range(is_reduced << shared.number):
            faces = lists.faces[np.uintp(listed)]
            faces.pair, faces.shared = place, shared.number
            listed += choose_faces(axes, shared, choice, len(axes), 1.0, faces)
    return listed


@inline
def load_faces(
    axes: Axes, outlines: Outlines, own: Record, faces: Faces, scale: float, lane: int, corners: Any
) -> None:
    """Write one lane of ``corners``, (side, corner, axis, lane), from the first corner."""
    origin = outlines.facets[own.facet[0]].points[faces.corner[0, 0]]
    origin = origin[0], origin[1], origin[len(axes) - 1]
    for side in range(2):
        facet = outlines.facets[own.facet[side]]
        for i in range(len(axes)):
            point = facet.points[faces.corner[side, i]]
            for k in range(len(axes)):
                corners[side, i, k, np.uintp(lane)] = (point[k] - origin[k]) * scale


@inline
def _describe(
    setup: Setup, own: Record, faces: Faces, scale: float, lane: int, scratch: Record
) -> None:
    """Write one lane of all that the errors depend on, but for the corners."""
    facets, dim = setup.outlines.facets, len(setup.cells.axes) - 1
    task, size = measure_beside(facets[own.facet[0]].beside, facets[own.facet[1]].beside, scale)
    scratch.size[lane], scratch.thickness[lane] = size, task.thickness
    scratch.thinnest[lane], scratch.skipped[lane] = task.thinnest, own.skipped
    scratch.touches[lane] = faces.shared > 0
    scratch.kink[lane] = _KINK[dim][own.skipped] * own.is_cut
    scratch.faces.dim[0, lane], scratch.faces.dim[1, lane] = faces.dim[0], faces.dim[1]


@inner
def _find_degrees(axes: Axes, limits: Limits, scratch: Record) -> None:
    """Write the gap between the faces, and the degree that each needs."""
    corners, d = scratch.faces.corners, len(axes)
    for side in range(2):
        for k in range(d):
            store(corners, (side, d, k, 0), load(corners, (side, d - 1, k, 0)))
    gap, radius = find_clearances(axes, scratch.faces)
    store(scratch.gap, (0,), gap)
    size, thinnest = load(scratch.size, (0,)), load(scratch.thinnest, (0,))
    # A term has the square of a slope in it, and its cell's energy has the volume.
    amplitude = max(size / (thinnest * _USUAL_STRETCH), 1.0) / (thinnest * thinnest * thinnest)
    amplitude = amplitude * _SMOOTH[d - 1]
    if_touching = max(amplitude * _TOUCHING_FACTOR, _LEAST_FOR_TOUCHING[d - 1])
    amplitude = max(amplitude, if_touching * load(scratch.touches, (0,)))
    distance2 = min(gap * gap + radius * radius, 1.0)  # the terms grow like r^(1 − d)
    allowed = (distance2 if d == 3 else root(distance2)) * limits.smooth
    needed = take_logarithm(amplitude / allowed)
    for_kinks = 2.0 * _count_for_kinks(axes, limits, gap, radius, scratch) - 1.0
    for side in range(2):
        clearance = load(scratch.faces.clearance, (side, 0)) * (1 / limits.hardness)
        alpha = max(min(min(clearance, limits.length / (radius + _TINY)), 1e9), 1.01)
        degree = needed / take_logarithm(alpha + root(alpha * alpha - 1.0)) - 1.0
        degree = max(degree, (1.0 - (alpha >= _LEAST_CLEARANCE)) * _NEVER)
        store(scratch.degree, (side, 0), min(max(max(degree, for_kinks), 0.0), _NEVER))


@inline
def _count_for_kinks(
    axes: Axes, limits: Limits, gap: Lanes, radius: Lanes, scratch: Record
) -> Lanes:
    """The points in each direction that step over the horizon accurately.

    The error is a power of their spacing, or of the faces' depth within the horizon if that is
    less. It is averaged over the directions along the horizon.
    """
    thinnest, skipped = load(scratch.thinnest, (0,)), load(scratch.skipped, (0,))
    amplitude = load(scratch.size, (0,)) / load(scratch.thickness, (0,))
    factor = amplitude * load(scratch.kink, (0,)) * (1.0 - (gap >= 1.0))
    steepness = take_logarithm(max(radius * (2 / 3) / thinnest, 1.0))  # for 3 points
    needed = take_logarithm(factor * (1 / (limits.plain + _TINY)) + _TINY)
    needed = needed + (2.0 - skipped) * steepness - skipped * take_logarithm(thinnest)
    power, averaging = skipped + 2.0, len(axes) - 1.5
    by_spacing = (needed + power * take_logarithm(2.0 * radius + _TINY)) / (power + averaging)
    by_depth = (needed + power * take_logarithm(max(1.0 - gap, _TINY))) * (1 / averaging)
    points = raise_two(min(max(min(by_spacing, by_depth), 0.0), 10.0))
    return max(points, (factor >= _TINY) * (radius >= 0.5) * _NEVER)
