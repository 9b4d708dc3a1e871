"""How `tol` is shared among the approximations.

Every approximation replaces γ by a γ̃ within ½∬ (u(x) − u(y))² γ, so a relative error in the kernel
is at most the same relative error in the energy. The errors below are worst cases for one pair or
block, which few pairs attain. Their factors come from ``benchmarks/calibrate.py``, which loosens
only one of them at a time and reports the energy error that it causes.
"""

import math
from typing import NamedTuple


class Budget(NamedTuple):
    """The error allowed to each approximation, and the sizes that follow."""

    separate: float  # of a rule, on two cells that do not touch
    touching: float  # of a rule, on the faces that the Duffy recursion leaves
    exterior: float  # of a rule, on a cell and a boundary facet
    table: float  # of the tabulated kernel
    truncation: float  # of a coupling matrix
    order: int  # Chebyshev points per direction
    leaf_width: float  # in cells


def share(tol: float, dim: int) -> Budget:
    """The budget that keeps the energy error within ``tol``."""
    # Approximations of high degree are further from their worst case than those of low degree.
    rule = tol * min(40 * (1e-5 / tol) ** 0.25, 60)
    order = math.ceil(math.log(1 / tol, 5) + 0.8)  # each point gains a factor of about 5
    leaf_width = 0.5 + 0.25 * order  # where near and far blocks cost about the same
    truncation = rule / 4
    if dim == 1:  # errors have no directions to cancel over, and accuracy costs little
        rule, truncation = rule / 100, truncation / 100
        order, leaf_width = order + 3, 5 * leaf_width
    if dim == 3:  # here they have more
        rule, order, leaf_width = 4 * rule, order - 1, 0.55 * leaf_width
    return Budget(rule, rule / 1.5, rule / 4, tol / 30, truncation, order, leaf_width)
