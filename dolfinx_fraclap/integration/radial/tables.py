"""All the radial functions that an integral needs on a mesh."""

from typing import NamedTuple

import numpy as np

from ..integral import Integral
from .profiles import Profile, create_profile
from .table import Table, tabulate

_BEYOND = 2.0**40  # the tail is sampled this much farther out, and continued as a power from there


class Distances(NamedTuple):
    """The distances that matter on a mesh."""

    shortest: float  # between two quadrature points
    smallest_cell: float  # its radius
    longest: float


class Tables(NamedTuple):
    """An integral's kernels, on the distances that a mesh has."""

    gamma: Profile
    kappa: Profile | None  # of the boundary integral
    cells: Table  # γ, for two cells
    facets: Table | None  # κ, for a cell and a boundary facet
    hardness: float  # see `Sampled.hardness`


def create_tables(integral: Integral, dim: int, distances: Distances, error: float) -> Tables:
    """Tables to the relative ``error``."""
    shortest, longest = distances.shortest, distances.longest
    # Pairs that are closer than this hold too little of the energy for a user's round-off to count.
    trusted = distances.smallest_cell * min(integral.tol, 1e-5) / 100
    farthest = longest * (_BEYOND if integral.has_exterior else 4)
    gamma = create_profile(integral.kernel, dim, (shortest / 2, trusted, farthest), error / 10)
    if not integral.is_product:
        _require_positive(gamma, trusted, longest, error)
    kappa = gamma.tail() if integral.has_exterior else None
    hardness = gamma.hardness(8 * trusted, longest, integral.tol)
    if kappa:
        hardness = max(hardness, kappa.hardness(8 * trusted, longest, integral.tol))

    error /= hardness**4  # the error of a cubic
    terms = range(3 if integral.is_product else 1)
    functions = [_recursion(gamma, dim, dim + 1, means) for means in terms]
    cells = tabulate(functions, shortest, longest, error)
    facets = tabulate([_recursion(kappa, dim, dim, 0)], shortest, longest, error) if kappa else None
    return Tables(gamma, kappa, cells, facets, hardness)


def _recursion(profile: Profile, dim: int, most_shared: int, means: int) -> list[Profile]:
    """The kernel after 0, …, ``most_shared`` steps of the recursion in `pairs.singular`."""
    steps = range(1, most_shared + 1)
    return [profile, *(profile.contracted(2 * dim + 2 - k - means, k - 1 + means) for k in steps)]


def _require_positive(gamma: Profile, shortest: float, longest: float, error: float) -> None:
    r = np.geomspace(shortest, longest, 1000)
    negative = gamma(r) < -error * gamma.envelope(r)
    if negative.any():
        raise ValueError(
            f"The kernel is negative at r = {r[negative.argmax()]:.3g}, so tol cannot be kept. "
            "Subtract one form with a positive kernel from another."
        )
