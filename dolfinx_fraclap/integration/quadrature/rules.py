"""The rules and scratch space of the pair integrator, as one record.

A record is passed as one pointer and its shapes are known at compile time. It is sized for three
dimensions; compiled code learns the dimension from the length of a tuple, ``axes``.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import inline
from ...runtime.simd import WIDTH, padded
from . import calibration as quadrature

Axes = tuple[int, ...]
Work = Any  # a record of the dtype below

# Kinds of pair, each with a tolerance of its own.
SEPARATE, TOUCHING, EXTERIOR = range(3)
# The moments of a pair: of λᵢ(x) λⱼ(x), λᵢ(x) λⱼ(y) and λᵢ(y) λⱼ(y).
XX, XY, YY = range(3)
# Why a pair could not be integrated.
CONTACT, TOO_CLOSE = 1, 2

WEIGHT = 4  # the row of `rule` below the barycentric coordinates
MAX_RULES = 24
MAX_POINTS = 4104  # 16 Gauss points in three directions; no power of two, to spread cache sets
MAX_DEPTH = 320

_DTYPE = np.dtype(
    [
        # Quadrature: points of the first face, their weights times λᵢ, and sums over y.
        ("x", "f8", (3, MAX_POINTS)),
        ("wx", "f8", (4, MAX_POINTS)),
        ("over_y", "f8", (MAX_POINTS, WIDTH)),
        ("located", "f8", (MAX_POINTS, 2, WIDTH)),
        ("sum_y", "f8", (1, MAX_POINTS)),
        ("moments", "f8", (3, 4, 4, WIDTH)),
        # Columns 0 and MAX_POINTS start the rules of two pieces; the stored rules follow.
        ("rule", "f8", (5, 3 * MAX_POINTS)),
        ("start", "i8", (4, MAX_RULES)),  # (simplex dimension, rule): first column
        ("count", "i8", (4, MAX_RULES)),
        ("reach", "f8", (3, 4, MAX_RULES)),  # (kind of pair, simplex dimension, rule)
        # The two simplices, with the origin at a vertex, and a linear weight on the first.
        ("simplex", "f8", (2, 4, 3)),
        ("label", "i8", (2, 4)),
        ("height", "f8", (4,)),
        # Two disjoint faces of them, and which corners those are.
        ("face", "f8", (2, 4, 3)),
        ("corner", "i8", (2, 4)),
        # Bisection: (side, part, vertex, barycentric coordinate in the face), and boxes to do.
        ("part", "f8", (2, 2, 4, 4)),
        ("share", "f8", (2, 2)),
        ("boxes", "f8", (MAX_DEPTH, 2, 3, 2)),  # (box, side, direction, lower or upper)
        ("hull", "f8", (2, 8, 3)),
        ("order", "i8", (2, 3)),
        # Distances between two hulls.
        ("centre", "f8", (2, 3)),
        ("distance", "f8", (2, 8)),
        ("fault", "i8"),
        ("culprit", "i8"),
    ],
    align=True,
)


def create_workspace(
    dim: int, errors: tuple[float, float, float], hardness: float = 1.0
) -> NDArray[np.void]:
    """An array of one record, for the error allowed to each kind of pair."""
    memory = np.zeros(_DTYPE.itemsize + 64, np.uint8)  # so that no vector straddles a cache line
    workspace = memory[-memory.ctypes.data % 64 :][: _DTYPE.itemsize].view(_DTYPE)
    work = workspace[0]
    work["reach"] = np.inf
    column = 2 * MAX_POINTS
    for a in range(dim + 1):
        for k, rule in enumerate(quadrature.rules(a, dim)):
            count = len(rule.weights)
            work["start"][a, k], work["count"][a, k] = column, count
            work["reach"][:, a, k] = [hardness * rule.reach(error) for error in errors]
            work["rule"][0, column : column + padded(count)] = 1
            work["rule"][: a + 1, column : column + count] = rule.barycentric.T
            work["rule"][WEIGHT, column : column + count] = rule.weights
            column += padded(count)
    return workspace


@inline
def choose_rule(work: Work, kind: int, simplex_dim: int, clearance: float) -> int:
    """The cheapest rule that is accurate at this clearance, or −1."""
    for k in range(MAX_RULES):
        if clearance >= work.reach[kind, simplex_dim, k]:
            return k
    return -1


@inline
def best_rule(work: Work, kind: int, simplex_dim: int, clearance: float) -> int:
    """As `choose_rule`, with the highest rule in place of −1."""
    k = 0
    while clearance < work.reach[kind, simplex_dim, k] and work.count[simplex_dim, k + 1] > 0:
        k += 1
    return k
