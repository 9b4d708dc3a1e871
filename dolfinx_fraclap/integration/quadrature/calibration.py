"""Quadrature rules on simplices, and how close to a singularity each can be used.

Closeness is one number, the *clearance* α > 1. For a simplex of radius ρ about its centroid, with
a singularity at distance D from the centroid and g from the simplex, α = max(D, √(ρ² + g²)) / ρ.
On a segment this bounds from below the semi-major axis of the Bernstein ellipse.

No table of orders is stored: `measure_rules` measures each rule's error against α.
"""

from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from ...runtime.arrays import Reals

_CELL_TYPES = {
    1: basix.CellType.interval,
    2: basix.CellType.triangle,
    3: basix.CellType.tetrahedron,
}
DEGREES = {1: range(3, 33, 2), 2: (2, *range(4, 21), 22, 24, 26, 28, 30), 3: range(2, 16)}
_REFERENCE_DEGREE = {1: 70, 2: 70, 3: 36}
# Below the first clearance, two halves cost less than one rule of high order.
_CLEARANCES = np.array([1.01, 1.03, 1.06, 1.12, 1.25, 1.5, 2, 3, 5, 10, 30, 1e3])
# The error of most rules changes sign from one side of a cell to the other, and so cancels. That of
# the tetrahedron's rule of degree 3 goes with the kernel's curvature, and does not.
_CUBIC_PENALTY = 1.6


class MeasuredRule(NamedTuple):
    """A rule for the mean over a simplex of dimension a."""

    barycentric: Reals  # (points, a + 1)
    weights: Reals  # (points,), with sum 1
    errors: Reals  # the worst error at each of _CLEARANCES

    def reach(self, errors: Reals) -> Reals:
        """The least clearance at which the rule is within each of the ``errors``."""
        # The error is close to a power of the Bernstein radius exp(arccosh α).
        log_radius = np.interp(-np.log(errors), -np.log(self.errors), np.arccosh(_CLEARANCES))
        return np.where(errors < self.errors[-1], np.inf, np.cosh(log_radius))


@cache
def measure_rules(simplex_dim: int, dim: int) -> tuple[MeasuredRule, ...]:
    """Positive rules on a simplex in R^dim, cheapest first.

    A rule's error is Σᵢⱼ |error in the mean of λᵢ λⱼ γ| / (mean of γ), where λ are the barycentric
    coordinates and γ = r^(−dim − 2) is the limit s = 1, the steepest kernel. It is the worst over
    round, needle-like and flat simplices and over directions of the singularity.
    """
    if simplex_dim == 0:
        return (MeasuredRule(np.ones((1, 1)), np.ones(1), np.full(len(_CLEARANCES), 1e-300)),)
    corners = _probes(simplex_dim, dim)
    exact = _moments(*_make(simplex_dim, _REFERENCE_DEGREE[simplex_dim]), corners)
    found = []
    for degree in DEGREES[simplex_dim]:
        rule = _make(simplex_dim, degree)
        error = abs(_moments(*rule, corners) - exact).sum(axis=-1) / exact.sum(axis=-1)
        worst = error.max(axis=1) * (_CUBIC_PENALTY if degree == simplex_dim == 3 else 1)
        found.append(MeasuredRule(*rule, _decreasing(worst)))
    return tuple(found)


@cache
def measure_facing_rules() -> tuple[MeasuredRule, ...]:
    """The rules on a triangle in space, with their errors on two that face each other.

    In a mesh of layers, one is often the other's copy. Then each point of the rule lies straight
    above itself, and the mean of γ comes out too large on all such pairs alike.
    """
    corners = np.array([[0, 0], [2, 0], [1, np.sqrt(3)]]) * np.sqrt(3) / 2  # of the radius 1
    gaps2 = _CLEARANCES[:, None] ** 2 - 1

    def mean(steps: Reals, weights: Reals) -> Reals:
        r2 = (steps**2).sum(axis=-1).ravel() + gaps2
        return r2**-2.5 @ weights.ravel()  # the steepest kernel, as in `measure_rules`

    # The steps y − x fill six such triangles round a corner, with the square of its λ as density.
    hats, weights = _make(2, _REFERENCE_DEGREE[2])
    exact = mean(hats @ corners, 6 * hats[:, 0] ** 2 * weights)
    found = []
    for rule in measure_rules(2, 3):
        points = rule.barycentric @ corners
        error = mean(points[:, None] - points, np.outer(rule.weights, rule.weights)) / exact - 1
        found.append(rule._replace(errors=_decreasing(abs(error))))
    return tuple(found)


def _decreasing(errors: Reals) -> Reals:
    """The greatest error at each clearance or beyond, since one may be small by chance."""
    return np.maximum(np.maximum.accumulate(errors[::-1])[::-1], 1e-17)


def _make(simplex_dim: int, degree: int) -> tuple[Reals, Reals]:
    symmetric = simplex_dim > 1 and degree < _REFERENCE_DEGREE[simplex_dim]
    family = basix.QuadratureType.xiao_gimbutas if symmetric else basix.QuadratureType.gauss_jacobi
    points, weights = map(
        np.asarray, basix.make_quadrature(_CELL_TYPES[simplex_dim], degree, family)
    )
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def _probes(simplex_dim: int, dim: int) -> Reals:
    """Corners (clearance, probe, corner, axis) of simplices placed about a singularity at 0."""
    rng = np.random.default_rng(0)
    count = 96
    corners = rng.normal(size=(count, simplex_dim + 1, dim))
    corners[: count // 4, :, 1:] *= 0.05  # a quarter are needles
    corners[-count // 4 :, :, 2:] *= 0.05  # in 3D a quarter are plates
    corners -= corners.mean(axis=1, keepdims=True)
    corners /= np.linalg.norm(corners, axis=2).max(axis=1)[:, None, None]
    direction = rng.normal(size=(count, dim))
    direction[-count // 4 :, 2:] *= 10  # which face the singularity
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    extent = np.einsum("pck,pk->pc", corners, direction).max(axis=1)
    alpha = _CLEARANCES[:, None]
    distance = np.minimum(alpha, extent + np.sqrt(alpha**2 - 1))
    return corners - (distance[..., None] * direction)[:, :, None]


def _moments(barycentric: Reals, weights: Reals, corners: Reals) -> Reals:
    products = np.einsum("qi,qj->qij", barycentric, barycentric).reshape(len(weights), -1)
    gram = (corners @ corners.swapaxes(2, 3)).reshape(*corners.shape[:2], -1)
    gamma = (1 / (gram @ products.T)) ** (corners.shape[-1] / 2 + 1)
    return gamma @ (weights[:, None] * products)
