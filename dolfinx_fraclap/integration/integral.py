"""What is integrated, and its tables."""

from typing import NamedTuple

import numpy as np

from ..kernels import Kernel
from .ball import Ball
from .pairs.subdivision import SMALLEST_PIECE
from .radial.profiles import Profile, create_profile
from .radial.table import Table, tabulate

_BEYOND = 2.0**40  # the tail is sampled this much farther out, and continued as a power from there


class Integral(NamedTuple):
    """½∬ (u(x) − u(y)) (v(x) − v(y)) γ with an exterior, or the ``product`` ∬ u(y) γ v(x)."""

    kernel: Kernel
    tol: float
    exterior: str | Ball = "all"
    product: bool = False


class Tables(NamedTuple):
    """An integral's kernels, on the distances that a mesh has."""

    gamma: Profile
    kappa: Profile | None  # of the boundary integral
    cells: Table  # for two cells: see `duffy`
    facets: Table | None  # for a cell and a boundary facet
    hardness: float  # see `Sampled.hardness`


def create_tables(
    integral: Integral, dim: int, smallest: float, longest: float, error: float
) -> Tables:
    """Tables to the relative ``error``, for cells of radius ``smallest`` or more."""
    kernel, tol, exterior, product = integral
    shortest, trusted = smallest * SMALLEST_PIECE / 64, smallest * min(tol, 1e-5) / 100
    reach = 4 * longest if exterior == "none" else _BEYOND * longest
    gamma = create_profile(kernel, dim, (shortest / 2, trusted, reach), error / 10)
    r = np.geomspace(trusted, longest, 1000)
    if not product and (negative := gamma(r) < -error * gamma.envelope(r)).any():
        raise ValueError(
            f"The kernel is negative at r = {r[negative.argmax()]:.3g}, so tol cannot be kept. "
            "Subtract one form with a positive kernel from another."
        )
    kappa = None if exterior == "none" else gamma.tail()
    hardness = max(
        profile.hardness(8 * trusted, longest, tol) for profile in (gamma, kappa) if profile
    )
    span = shortest, longest, error / hardness**4

    def contractions(profile: Profile, most: int, lost: int = 0) -> list[Profile]:
        return [
            profile.contracted(2 * dim + 2 - k - lost, k - 1 + lost) for k in range(1, most + 1)
        ]

    passes = [
        part for lost in range(3 if product else 1) for part in contractions(gamma, dim + 1, lost)
    ]
    cells = tabulate([gamma, *passes], *span)
    if product:  # its blocks are added, where those of the difference are subtracted
        cells = cells._replace(cubics=-cells.cubics)
    facets = tabulate([kappa, *contractions(kappa, dim)], *span) if kappa else None
    return Tables(gamma, kappa, cells, facets, hardness)
