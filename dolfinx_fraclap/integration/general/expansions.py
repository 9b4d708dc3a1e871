"""Chebyshev expansions of a kernel between two boxes, each checked at some other points."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...runtime.arrays import Indices, Mask, Reals
from ..clusters.chebyshev import Basis
from ..clusters.tree import Tree
from .rules import simplex_rule
from .values import VALUES_AT_A_TIME, Function, evaluate_kernel

_CHECKS = 16  # points in a box
_INSET = 1e-9  # of a check from the side of its box, where the mesh may end and k be infinite
_RANK_STEP = 8  # so that there are few sizes of couplings


class Boxes(NamedTuple):
    """Boxes, with their centres and half-widths as (axis, box, 1)."""

    centre: Reals
    half: Reals

    def take(self, chosen: Indices | slice) -> "Boxes":
        """Some of the boxes."""
        return Boxes(self.centre[:, chosen], self.half[:, chosen])

    def place(self, points: Reals) -> Reals:
        """Points of [−1, 1]^d in each box. Both are given as (axis, box, point)."""
        return self.centre + self.half * points

    def locate(self, points: Reals) -> Reals:
        """The inverse of `place`, for the nearest points within the boxes."""
        return np.clip((points - self.centre) / self.half, _INSET - 1, 1 - _INSET)


def clip_boxes(tree: Tree, bounds: Reals) -> Boxes:
    """The boxes of a tree, as far as they lie between the two corners of the mesh's ``bounds``."""
    low, high = (np.clip(tree.centre + sign * tree.half[:, None], *bounds) for sign in (-1, 1))
    return Boxes((low + high).T[:, :, None] / 2, (high - low).T[:, :, None] / 2)


def evaluate_polynomials(basis: Basis, points: Reals) -> Reals:
    """The basis at points (axis, ...), as (..., polynomial)."""
    factors = zip(points, basis.degrees.T, strict=True)
    return reduce(np.multiply, (chebvander(x, basis.order - 1)[..., n] for x, n in factors))


def integrate_polynomials(basis: Basis, boxes: Boxes, corners: Reals) -> Reals:
    """The means of φ Pᵣ over cells that each lie in one box, as (cell, corner, polynomial)."""
    hats, weights = simplex_rule(len(boxes.centre), basis.order + 1)
    points = boxes.locate(corners.transpose(2, 0, 1) @ hats)
    return hats * weights @ evaluate_polynomials(basis, points)


def expand(
    function: Function, basis: Basis, first: Boxes, second: Boxes, tol: float, floor: float
) -> tuple[Mask, list[Reals]]:
    """Whether each pair of boxes has an expansion, and the coupling of each that has.

    The error may be ``tol`` times the sum of the ``floor`` and the mean of |k| between the two.
    """
    dim, count, _ = first.centre.shape
    size = basis.order**dim
    nodes, transform = basis.nodes[:, None, :size], basis.transform[:, :size]
    is_good, step = np.zeros(count, np.bool_), max(VALUES_AT_A_TIME // size**2, 1)
    couplings: list[Reals] = []
    for start in range(0, count, step):
        some = slice(start, start + step)
        a, b = first.take(some), second.take(some)
        points = np.broadcast_arrays(a.place(nodes)[..., None], b.place(nodes)[:, :, None])
        values = evaluate_kernel(function, *points)
        with np.errstate(all="ignore"):  # a value that is not finite fails the check
            found = transform @ values @ transform.T
            allowed = tol * (abs(values).mean(axis=(1, 2)) + floor) / 2
            errors = _measure_errors(function, basis, a, b, found)
            is_good[some] = (errors <= allowed) & np.isfinite(allowed)
        couplings += map(_truncate, found[is_good[some]], allowed[is_good[some]])
    return is_good, couplings


def _measure_errors(function: Function, basis: Basis, a: Boxes, b: Boxes, found: Reals) -> Reals:
    """The greatest error at some scattered points, and at those nearest to x = y."""
    dim, count, _ = a.centre.shape
    scattered = np.random.default_rng(0).uniform(-1, 1, (2, dim, 1, _CHECKS))
    own, theirs = scattered + np.zeros((count, 1))
    close = b.locate(a.place(own))
    x = np.concatenate([own, a.locate(b.place(close))], axis=2)
    y = np.concatenate([theirs, close], axis=2)
    expanded = (evaluate_polynomials(basis, x) @ found * evaluate_polynomials(basis, y)).sum(axis=2)
    return abs(evaluate_kernel(function, a.place(x), b.place(y)) - expanded).max(axis=1)


def _truncate(coupling: Reals, allowed: float) -> Reals:
    """A coupling, with as few polynomials as leave this error."""
    kept = abs(coupling).cumsum(axis=0).cumsum(axis=1).diagonal()
    rank = np.count_nonzero(kept[-1] - kept > allowed) + 1
    rank = -(-rank // _RANK_STEP) * _RANK_STEP
    return coupling[:rank, :rank].copy()
