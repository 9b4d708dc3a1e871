"""Rules on a pair of cells, of which the first few corners may be the same points.

For cells that touch, they follow the recursion of `pairs.singular`: x = t x′ + (1 − t) p and
y = t y′ + (1 − t) p, with p on the shared face. A kink or a jump at x = y is then smooth in t. For
a logarithm, the higher rules are graded toward t = 0.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import basix
import numpy as np
from scipy.special import roots_sh_legendre

from ...runtime.arrays import Reals

# By dimension: the points for each direction, of one rule after the other. The last has at most a
# few hundred thousand points.
ORDERS = {1: (2, 3, 4, 6, 9, 14, 20, 30), 2: (2, 3, 4, 5, 7, 10, 14), 3: (2, 3, 4, 5, 6)}
_MOST_GRADING = 4  # beyond it, x and y would differ by round-off alone
_SIMPLICES = (None, basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)


class PairRule(NamedTuple):
    """Points in both cells, with weights whose sum is 1."""

    first: Reals  # (corner, point): barycentric coordinates
    second: Reals
    weights: Reals
    hats: Reals  # (point, first's corner × second's corner): the products of those three


@cache
def simplex_rule(dim: int, degree: int) -> tuple[Reals, Reals]:
    """Barycentric points as (corner, point), and weights whose sum is 1."""
    if (cell := _SIMPLICES[dim]) is None:
        return np.ones((1, 1)), np.ones(1)
    points, weights = map(np.asarray, basix.make_quadrature(cell, degree))
    if weights.min() < 0:
        return simplex_rule(dim, degree + 1)
    return np.vstack([1 - points.sum(axis=1), points.T]), weights / weights.sum()


@cache
def create_rule(dim: int, shared: int, order: int) -> PairRule:
    """The rule of an order from ORDERS, for cells that have so many ``shared`` corners."""
    parts = [_on_faces(dim, shared, order, sides) for sides in product((0, 1), repeat=shared)]
    first, second, weights = (np.concatenate(each, -1) for each in zip(*parts, strict=True))
    hats = (weights * first[:, None] * second).reshape(-1, len(weights))
    return PairRule(first, second, weights, np.ascontiguousarray(hats.T))


def _on_faces(dim: int, shared: int, order: int, sides: tuple[int, ...]) -> tuple[Reals, ...]:
    """The part of a rule in which the k-th shared corner is removed from the cell ``sides[k]``."""
    faces, factor, degree = [list(range(dim + 1)), list(range(dim + 1))], 1.0, 2 * order - 2
    for corner, side in enumerate(sides):
        faces[side].remove(corner)
        factor *= len(faces[side])
    corners = np.eye(dim + 1)
    if not factor:
        return corners[:, :0], corners[:, :0], np.empty(0)
    if shared:
        faces.append(list(range(shared)))
    rules = [simplex_rule(len(face) - 1, degree) for face in faces]
    grid = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
    weights = factor * np.prod([w[k] for (_, w), k in zip(rules, grid, strict=True)], axis=0)
    points = [corners[:, f] @ p[:, k] for f, (p, _), k in zip(faces, rules, grid, strict=True)]
    if not shared:
        return *points, weights
    t, along = _radial_rule(dim, shared, order)
    x, y = (each[:, :, None] * t + points[2][:, :, None] * (1 - t) for each in points[:2])
    return x.reshape(dim + 1, -1), y.reshape(dim + 1, -1), np.outer(weights, along).ravel()


def _radial_rule(dim: int, shared: int, order: int) -> tuple[Reals, Reals]:
    """Points t, and weights that have the recursion's own factor in them."""
    grading = min(1 + (order - 1) // 3, _MOST_GRADING)
    roots, weights = roots_sh_legendre(grading * (dim + 1) + order - 2)
    t = roots**grading
    factor = t ** (2 * dim - shared) * (1 - t) ** (shared - 1) / math.factorial(shared - 1)
    return t, weights * grading * t / roots * factor
