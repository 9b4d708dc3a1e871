"""How much harder a kernel is to approximate than the power that the rules are calibrated for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...runtime.arrays import Reals
from .sampled import Sampled
from .sampling import SMOOTH

_HARDNESS = 1.2 ** np.arange(9)  # tried in turn. Each step costs a fifth more in every direction.
_CLEARANCES = np.array([1.5, 3, 8])[:, None, None]  # at which the fits are compared
_NODES = np.cos(np.pi * (np.arange(24) + 0.5) / 24)
_TRANSFORM = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1)).T
_WINDOWS_PER_OCTAVE = 5
_MOST_WINDOWS = 4000  # of one length, which is 25 to each of 160 waves
_LEAST_LENGTH = 2  # in radii of the widest cell: the highest rules need that clearance
# For a root at the horizon, no rule is exact enough to stop at. These are measured against sums of
# constant kernels with many horizons, as in tests/integration/test_covariances.py.
_ROOT_CLEARANCE = {1: 2.0, 2: 2.0, 3: 3.0}  # by dimension: every near pair gets the rule for this
_ROOT_HARDNESS = 4  # for the tables, whose last piece has the root
_EASE_MARGIN = 4  # since the errors of a smooth kernel's pairs cancel less than the power's do
_MOST_EASE = 30  # with which even the roughest modes of exp(−r), far below tol, are right to 1%


class Smoothness(NamedTuple):
    """At the distance r, polynomials fit the kernel as they fit r^(−d − 2) at a shorter distance.

    That is r / ``hardness``, and at most ``length``, as for a kernel with waves of one length. A
    root at the horizon is a second singularity, which far blocks avoid and near pairs run into.
    Their misfit may be smaller still, by the factor ``ease``.
    """

    hardness: float = 1.0
    length: float = math.inf
    has_root: bool = False
    ease: float = 1.0

    def at_worst(self, longest: float) -> float:
        """The one hardness that a table needs for all distances up to the ``longest``."""
        return max(self.hardness, longest / self.length, _ROOT_HARDNESS * self.has_root)

    def most_clearance(self, dim: int, radius: float) -> float:
        """The clearance that no distance exceeds, for cells up to this ``radius``."""
        return min(self.length / radius, _ROOT_CLEARANCE[dim] if self.has_root else math.inf)


def measure_smoothness(
    functions: Sequence[Sampled],
    dim: int,
    distances: tuple[float, float],
    radius: float,
    tol: float,
) -> Smoothness:
    """The best for all ``functions`` between two ``distances``, on cells up to a ``radius``."""
    length, shortest_length = math.inf, _LEAST_LENGTH * radius
    while length >= shortest_length:
        for hardness in _HARDNESS:
            trial = Smoothness(float(hardness), length, functions[0].has_root)
            excess, where = max(
                _find_excess(each, dim, trial, distances, tol) for each in functions
            )
            if excess <= 1:
                return trial
        length = min(length, distances[1] / _HARDNESS[-1]) / math.sqrt(2)
    raise ValueError(
        f"The kernel is not smooth enough for tol near r = {where:.3g}, on cells of this size. "
        f"{SMOOTH} Smaller cells help too."
    )


def measure_on_cells(
    function: Sampled,
    dim: int,
    overall: Smoothness,
    distances: tuple[float, float],
    radius: float,
    tol: float,
) -> Smoothness:
    """The smoothness over lengths of one cell, which may be better than the ``overall`` one."""
    for hardness in _HARDNESS[overall.hardness >= _HARDNESS]:
        trial = overall._replace(hardness=float(hardness))
        excess = _find_excess(function, dim, trial, distances, tol, radius)[0]
        if excess <= 1:
            return trial._replace(ease=max(1 / max(_EASE_MARGIN * excess, 1 / _MOST_EASE), 1))
    return overall


def _find_excess(
    function: Sampled,
    dim: int,
    trial: Smoothness,
    distances: tuple[float, float],
    tol: float,
    widest: float = math.inf,
) -> tuple[float, float]:
    """The worst misfit of polynomials over that which is allowed, and its distance.

    No interval that they are fitted on has more than the ``widest`` radius.
    """
    allowed = np.maximum(1.5 * _misfits((1 + _NODES / _CLEARANCES) ** -(dim + 2.0)), tol)
    shortest, longest = distances
    r = np.geomspace(
        shortest, longest, int(_WINDOWS_PER_OCTAVE * math.log2(longest / shortest)) + 2
    )
    count = min(int(_WINDOWS_PER_OCTAVE * longest / trial.length), _MOST_WINDOWS)
    r = np.append(r, np.linspace(longest, 0, count, endpoint=False))[:, None]
    spread = 1 / (trial.hardness * _CLEARANCES)
    last = np.maximum(function.end / (1 + spread), function.end - trial.length / _CLEARANCES)
    centres = np.minimum(r, last)
    scales = np.minimum(centres / trial.hardness, trial.length)
    if function.has_root:  # which is a second singularity
        scales = np.minimum(scales, (function.end - centres) / trial.hardness)
    radii = np.minimum(scales / _CLEARANCES, widest)
    values = function(centres + radii * _NODES) / function.envelope(centres)
    excess = (_misfits(values) / allowed).max(axis=(0, 2))
    return float(excess.max()), float(r[excess.argmax(), 0])


def _misfits(values: Reals) -> Reals:
    """The error of the polynomial of each degree, the highest first, for values at the nodes."""
    return np.cumsum(abs(values @ _TRANSFORM)[..., :0:-1], axis=-1)
