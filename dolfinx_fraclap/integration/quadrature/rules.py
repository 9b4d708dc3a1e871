"""The quadrature rules as compiled code reads them, and the choice among them."""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...runtime.jit import inline, pasted
from ...runtime.jit.records import Record, create_record, record_type
from ...runtime.jit.simd import padded
from . import calibration
from .graded import MAX_GRADED_POINTS, OCTAVES, OPENINGS, graded_table

MAX_RULES = 24  # for a simplex of one dimension
_ALL_POINTS = 4104  # of all stored rules together; no power of two, to spread cache sets
NO_RULE = -1


class PairKind(IntEnum):
    """The kinds of pair, each of which has its own share of tol."""

    # Faces of two cells, by the number of vertices that the cells share. A cell with a boundary
    # facet that it touches counts as two cells that share one vertex more.
    SEPARATE = 0
    ONE_SHARED = 1
    TWO_SHARED = 2
    THREE_SHARED = 3
    FOUR_SHARED = 4
    EXTERIOR = 5  # a cell and a boundary facet that do not touch
    FIBRES = 6  # any faces that are integrated as bundles of fibres
    SHARP = 7  # such faces with at most d dimensions between them


# Quadrature points. The weights of a rule sum to 1, and it is padded to whole vectors.
POINTS = record_type(barycentric=("f8", 4, _ALL_POINTS), weight=("f8", _ALL_POINTS))
_RULES = record_type(
    points=POINTS,  # of all rules, one after the other
    start=("i8", 4, MAX_RULES),  # (simplex dimension, rule), cheapest first
    count=("i8", 4, MAX_RULES),
    # The least clearance at which it is accurate: on an ordinary cell, and then on a *large* one.
    reach=("f8", 2, len(PairKind), 4, MAX_RULES),
    size_jump=("f8",),  # a cell is large if its radius is over so many times its partner's
    graded_size=("i8", len(OPENINGS), OCTAVES),  # see `graded_table`
    graded_points=("f8", len(OPENINGS), OCTAVES, MAX_GRADED_POINTS),
    graded_weights=("f8", len(OPENINGS), OCTAVES, MAX_GRADED_POINTS),
)
Rules = Record


class Errors(NamedTuple):
    """The error that is allowed to a rule, for each `PairKind`."""

    ordinary: tuple[float, ...]
    large: tuple[float, ...]
    size_jump: float


class Rule(NamedTuple):
    """A range of quadrature points."""

    points: Record
    start: int
    size: int


@lru_cache(maxsize=8)  # a program seldom has more forms, and each record takes 0.3 MB
def create_rules(
    dim: int, errors: Errors, hardness: float, most_clearance: float, is_constant: bool
) -> Rules:
    """The rules in ``dim`` dimensions, for these ``errors``. They are shared.

    A kernel that is hard to approximate needs ``hardness`` times the clearance. If it has waves, no
    distance gives a cell more than the ``most_clearance``. For one that ``is_constant``, the lowest
    rule is exact on any two separate cells.
    """
    rules = create_record(_RULES)
    rules["reach"], rules["size_jump"] = np.inf, errors.size_jump
    barycentric, weight = rules["points"]["barycentric"], rules["points"]["weight"]
    start, allowed, reach = 0, np.array([errors.ordinary, errors.large]), rules["reach"]
    for simplex_dim in range(dim + 1):
        for k, rule in enumerate(calibration.measure_rules(simplex_dim, dim)):
            count = len(rule.weights)
            rules["start"][simplex_dim, k] = start
            rules["count"][simplex_dim, k] = count
            reach[..., simplex_dim, k] = hardness * rule.reach(allowed)
            barycentric[0, start : start + padded(count)] = 1  # the padding lies on a corner
            barycentric[: simplex_dim + 1, start : start + count] = rule.barycentric.T
            weight[start : start + count] = rule.weights
            start += padded(count)
    if dim == 3:  # two triangles that face each other attain their error, as sharp rules do
        for k, rule in enumerate(calibration.measure_facing_rules()):
            own = reach[:, PairKind.TWO_SHARED, 2, k]  # the only kind with two triangles
            np.maximum(own, hardness * rule.reach(allowed[:, PairKind.SHARP]), out=own)
        # For small s the facets' terms cancel. The lowest rule's errors would, if all took it.
        reach[:, PairKind.EXTERIOR, 3, 0] = np.inf
    reach[reach > hardness * most_clearance] = np.inf
    if is_constant:
        reach[:, PairKind.SEPARATE, :, 0] = 0
    graded = graded_table(dim, errors.ordinary[PairKind.SHARP], hardness)
    rules["graded_size"], rules["graded_points"], rules["graded_weights"] = graded
    return rules


@pasted
def get_rule(rules: Rules, simplex_dim: int, number: int) -> Rule:
    """One of the stored rules."""
    return Rule(rules.points, rules.start[simplex_dim, number], rules.count[simplex_dim, number])


@inline
def choose_rule(rules: Rules, is_large: bool, kind: int, simplex_dim: int, clearance: float) -> int:
    """The number of the cheapest rule that is accurate at this clearance, or NO_RULE."""
    for k in range(MAX_RULES):
        if clearance >= rules.reach[np.uintp(is_large), kind, simplex_dim, k]:
            return k
    return NO_RULE


@inline
def best_rule(rules: Rules, kind: PairKind, simplex_dim: int, clearance: float) -> int:
    """The lowest rule that serves at this clearance, or the highest if none does."""
    k = 0
    while (
        clearance < rules.reach[0, kind.value, simplex_dim, k] and rules.count[simplex_dim, k + 1]
    ):
        k += 1
    return k


@inline
def hat(rule: Rule, corner: int, q: int) -> float:
    """A corner's hat function λ at the rule's point q."""
    return rule.points.barycentric[corner, rule.start + q]


@inline
def weight(rule: Rule, q: int) -> float:
    """The weight of the rule's point q."""
    return rule.points.weight[rule.start + q]
