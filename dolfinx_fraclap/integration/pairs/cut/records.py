"""What the steps of a cut pair's integral pass to each other.

A *row* of numbers belongs to each corner of two faces. It is such that the sum of two rows, one
interpolated in each face, is the *state* of that pair of points: first z, then the hat functions of
the first face and of the second, and from FACTORS on some linear factors of the integrand.

The *moments* are the means of the products of two entries of the state, with R₂ for two hat
functions, R₃ for one and R₄ for none. They are kept as a packed triangle.
"""

from typing import Any, NamedTuple

from ....runtime.jit import inline
from ....runtime.jit.records import Axes
from ....runtime.jit.simd import WIDTH, load, store

ROW = 2 * WIDTH
FACTORS = 9  # after three coordinates and twice three hat functions
MAX_MOMENTS = FACTORS * (FACTORS + 1) // 2


class Task(NamedTuple):
    """What is integrated over two faces."""

    curves: int  # the row of the table, which is 0 for the R themselves
    facets: int  # how many of the two sides are facets, and not fibres
    thickness: float  # the product of those cells' least altitudes, each at most 1
    thinnest: float  # the lesser of them
    skipped: int  # how many of the R, from the first on, are not needed


class Limits(NamedTuple):
    """The errors allowed on one pair of cells, relative to its energy without the cut."""

    smooth: float  # of Gauss's rule, where the integrand is analytic
    kinks: float  # of a rule that steps over the places where it is not
    plain: float  # of a rule that steps over the horizon in every direction
    hardness: float  # this and the next are the kernel's `Smoothness`
    length: float
    amplification: float  # of round-off, beyond which a cell becomes fibres if it can
    most_amplification: float  # beyond which the pair is refused


@inline
def hats_per_side(axes: Axes) -> int:
    """A facet has d hat functions, and a fibre two."""
    return max(len(axes), 2)


@inline
def first_hat(axes: Axes, side: int) -> int:
    """Where a side's hat functions start in the state. For side 2, where they all stop."""
    return len(axes) + side * hats_per_side(axes)


@inline
def packed(u: int, v: int) -> int:
    """The place of the moment of the entries u and v."""
    return max(u, v) * (max(u, v) + 1) // 2 + min(u, v)


@inline
def count_moments(axes: Axes, skipped: int) -> int:
    """The number of moments, up to the last one that is needed if so many R are ``skipped``."""
    return packed(0, len(axes) if skipped == 2 else first_hat(axes, 2))


@inline
def copy_row(source: Any, target: Any) -> None:
    """Set one row to another."""
    for start in range(0, ROW, WIDTH):
        store(target, (start,), load(source, (start,)))


@inline
def amplification(task: Task, length: float) -> float:
    """The size of the formula's terms over that of their sum, where the R vary over this length."""
    size = 1 / task.thickness
    for _ in range(task.facets):
        size *= length
    return size * (1 + (length / task.thinnest) ** 2) if task.facets else 1.0
