"""Rules on [0, 1] that are graded toward a singularity near 0.

Along a straight line the kernel is singular at two conjugate complex points. If they lie at a
distance ε from 0, Gauss's rule in u, with t = ε (e^(uU) − 1) and U = log(1 + 1/ε), needs a number
of points that grows only like U. That number also depends on how close the singularity comes to the
rest of the segment, which is its *opening*: the least distance to a point t, over t plus the
distance to 0.

As in `calibration`, no table is stored: the errors are measured when a rule is first needed.
"""

from functools import cache

import numpy as np
from scipy.special import roots_sh_legendre

from ...runtime.arrays import Array, Indices, Reals

OCTAVES = 25  # rule j is for ε = 2^−j
OPENINGS = (0.9, 0.66, 0.5, 0.34)  # 1 straight behind the end, and 0.71 beside it
MAX_GRADED_POINTS = 64
_SIZES = (*range(3, 20), *range(20, 40, 2), *range(40, MAX_GRADED_POINTS + 1, 4))
_REFERENCE_SIZE = 160
_PROBES = 16  # distances of the singularity, from ε to 1
_gauss = cache(roots_sh_legendre)


def _graded_rule(octave: Indices, size: int) -> tuple[Array, Array]:
    """The points and weights for each octave, as (octave, point)."""
    nodes, weights = _gauss(size)
    nearest = 0.5 ** octave[:, None]
    span = np.log1p(1 / nearest)
    points = nearest * np.expm1(span * nodes)
    return points, weights * span * (points + nearest)


def _least_sizes(dim: int, error: float) -> Indices:
    """The number of points for each (opening, octave), or 0 if no rule is within ``error``."""
    sizes = np.zeros((len(OPENINGS), OCTAVES), np.int64)
    for size in _SIZES:
        sizes[(sizes == 0) & (_errors(dim, size) <= error)] = size
        if sizes.all():
            break
    return sizes


@cache
def _errors(dim: int, size: int) -> Reals:
    """The worst relative error for each (opening, octave), over probes and polynomials."""
    errors = abs(_integrals(dim, size) / _integrals(dim, _REFERENCE_SIZE) - 1)
    return errors.max(axis=(2, 3))


@cache
def _integrals(dim: int, size: int) -> Reals:
    """∫ tᵏ (1 − t)ⁿ⁻ᵏ γ, as (opening, octave, probe, k), for the steepest kernel and a constant."""
    octave = np.arange(OCTAVES)
    t, weights = _graded_rule(octave, size)
    angle = 2 * np.arcsin(OPENINGS)[:, None, None, None]
    distance = (0.5 ** np.outer(octave, np.linspace(1, 0, _PROBES)))[:, :, None]
    r2 = (t[:, None] - distance * np.cos(angle)) ** 2 + (distance * np.sin(angle)) ** 2
    kernels = np.concatenate([r2 ** -(dim / 2 + 1), np.ones_like(r2[:, :, :1])], axis=2)
    degree = 2 * dim + 1  # n, of two hat functions and the Jacobians
    k = np.arange(degree + 1)
    polynomials = t[:, :, None] ** k * (1 - t[:, :, None]) ** (degree - k)
    return kernels @ (weights[:, :, None] * polynomials)


@cache
def graded_table(dim: int, error: float, hardness: float) -> tuple[Array, ...]:
    """Sizes (opening, octave), and the points and weights (opening, octave, point).

    A kernel of a greater ``hardness`` varies that much more quickly in log r.
    """
    sizes = np.ceil(hardness * _least_sizes(dim, error)).astype(np.int64)
    sizes[sizes > MAX_GRADED_POINTS] = 0
    points = np.zeros((*sizes.shape, MAX_GRADED_POINTS))
    weights = np.zeros_like(points)
    for size in np.unique(sizes[sizes > 0]):
        opening, octave = np.nonzero(sizes == size)
        points[opening, octave, :size], weights[opening, octave, :size] = _graded_rule(octave, size)
    return sizes, points, weights
