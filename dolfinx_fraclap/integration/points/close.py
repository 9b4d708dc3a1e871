"""The integral of a radial function over a simplex that is close to the origin, or holds it."""

from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Mask, Reals
from ..general.rules import simplex_rule
from ..simplices import measure_radii
from .potential import Demand, Potential

_PIECES_AT_A_TIME = 2**15


def integrate_close(corners: Reals, function: Callable[[Reals], Reals], demand: Demand) -> Reals:
    """The means of each hat function times a function of r, on simplices that miss the origin.

    The ``corners`` are (simplex, corner, axis). A simplex is halved until a rule serves.
    """
    count, size = corners.shape[:2]
    points, weights = simplex_rule(size - 1, demand.degree + 1)
    means = np.zeros((count, size))
    # Each piece has the number of its simplex, its share of that, and its corners' hat functions.
    waiting = [(np.arange(count), 1.0, np.tile(np.eye(size), (count, 1, 1)))]
    while waiting:
        whole, share, hats = waiting.pop()
        if len(whole) > _PIECES_AT_A_TIME:
            waiting += [(whole[k::2], share, hats[k::2]) for k in range(2)]
            continue
        pieces = hats @ corners[whole]
        distances, radii = np.linalg.norm(pieces.mean(axis=1), axis=1), measure_radii(pieces)
        is_within = demand.is_within(distances, radii)
        is_met = demand.is_met(distances, radii) & is_within
        values = function(np.linalg.norm(points.T @ pieces[is_met], axis=2)) * weights
        np.add.at(
            means, whole[is_met], share * np.einsum("pi,pij->pj", values @ points.T, hats[is_met])
        )
        if (is_left := is_within & ~is_met).any():
            waiting.append(
                (np.tile(whole[is_left], 2), share / 2, _halve(pieces[is_left], hats[is_left]))
            )
    return means


def _halve(pieces: Reals, hats: Reals) -> Reals:
    """The hat functions of the first halves and then of the second, across the longest edges."""
    count, size = hats.shape[:2]
    lengths = np.linalg.norm(pieces[:, :, None] - pieces[:, None], axis=3)
    ends, each = np.divmod(lengths.reshape(count, -1).argmax(axis=1), size), np.arange(count)
    halves = np.array([hats, hats])
    for half, end in zip(halves, ends, strict=True):
        half[each, end] = (hats[each, ends[0]] + hats[each, ends[1]]) / 2
    return halves.reshape(-1, size, size)


def find_origin(corners: Reals, slack: float) -> tuple[Mask, Reals]:
    """Whether each simplex holds the origin, but for the ``slack``; and its hat functions there."""
    edges = corners[:, 1:] - corners[:, :1]
    gradients = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    hats = np.eye(corners.shape[1])[0] - np.einsum("pik,pk->pi", gradients, corners[:, 0])
    margins = slack * np.linalg.norm(gradients, axis=2)
    is_in_plane = np.linalg.norm(np.einsum("pi,pik->pk", hats, corners), axis=1) <= slack
    return is_in_plane & (hats >= -margins).all(axis=1), np.where(hats > margins, hats, 0)


def integrate_through(corners: Reals, hats: Reals, potential: Potential) -> Reals:
    """The mean of G on facets that hold the origin, where they have these ``hats``.

    A facet is made of the cones from the origin to its sides.
    """
    count, size = hats.shape
    if size == 1:
        return np.full(count, potential.over_cone(np.array(potential.ends[1])))
    means, demand = np.zeros(count), potential.demand
    for corner, shares in enumerate(hats.T):
        sides = np.delete(corners[shares > 0], corner, axis=1)
        found = integrate_close(sides, potential.over_cone, demand._replace(horizon=np.inf))
        means[shares > 0] += shares[shares > 0] * found.sum(axis=1)
    return means
