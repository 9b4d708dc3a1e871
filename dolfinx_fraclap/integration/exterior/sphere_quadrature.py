"""Means over cells of functions that are singular on a sphere, like a power of the distance."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, roots_sh_legendre

from ...runtime.arrays import Indices, Reals

# (cell numbers, barycentric (point, corner), R² − |x|² (cell, point)) to values (cell, point, m)
Integrand = Callable[[Indices, Reals, Reals], Reals]

# (points per direction, p): Gauss rules after a map that flattens like tᵖ at both ends.
_RULES = ((3, 1), (4, 1), (6, 1), (9, 1), (14, 2), (22, 3), (36, 4), (60, 4), (100, 5))
_POINTS_AT_A_TIME = 200_000


class Means(NamedTuple):
    """Means over cells."""

    values: Reals  # (cell, m)
    unsettled: Indices  # the cells on which the finest rules still disagreed


def mean_over_cells(
    corners: Reals, radius: float, integrand: Integrand, error: float, floor: float = 0.0
) -> Means:
    """The means of the integrand, to the relative ``error``.

    ``corners`` are relative to the sphere's centre. Each cell takes finer rules until two agree, to
    that error or to the absolute ``floor``.
    """
    # R² − |x|² as a quadratic form in the barycentric coordinates, which has no cancellation.
    depth = depth_below(corners, radius)
    sides = np.square(corners[:, :, None] - corners[:, None]).sum(axis=3)
    form = ((depth[:, :, None] + depth[:, None] + sides) / 2).reshape(
        len(corners), corners.shape[1] ** 2
    )
    todo, means = np.arange(len(corners)), None
    for count, flatness in _RULES:
        if count ** corners.shape[2] > _POINTS_AT_A_TIME:
            break
        barycentric, weights = _rule(corners.shape[2], count, flatness)
        products = (barycentric[:, :, None] * barycentric[:, None]).reshape(len(weights), -1)
        sums, sizes = [], []
        for cells in np.array_split(todo, len(todo) * len(weights) // _POINTS_AT_A_TIME + 1):
            values = integrand(cells, barycentric, form[cells] @ products.T)
            sums.append(weights @ values)
            sizes.append(weights @ abs(values))
        new = np.concatenate(sums)
        if means is None:
            means = new
            continue
        settled = (abs(new - means[todo]) <= error * np.concatenate(sizes) + floor).all(axis=1)
        means[todo] = new
        todo = todo[~settled]
    assert means is not None
    return Means(means, todo)


def depth_below(points: Reals, radius: float) -> Reals:
    """R² − |x|² along the last axis. It is zero for points on the sphere to round-off."""
    depth = radius**2 - np.square(points).sum(axis=-1)
    return np.where(abs(depth) < 1e-14 * radius**2, 0.0, depth)


@cache
def _rule(dim: int, count: int, flatness: int) -> tuple[Reals, Reals]:
    nodes, weights = roots_sh_legendre(count)
    t, rest = betainc(flatness, flatness, nodes), betainc(flatness, flatness, 1 - nodes)
    weights = weights * (nodes * (1 - nodes)) ** (flatness - 1)
    barycentric, w = np.ones((1, 1)), np.ones(1)
    for a in range(dim):  # a cone over the rule so far
        barycentric = np.column_stack([np.kron(t[:, None], barycentric), np.repeat(rest, len(w))])
        w = np.kron(weights * t**a, w)
    return barycentric, w / w.sum()
