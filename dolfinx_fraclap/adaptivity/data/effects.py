"""The ways in which a difference in the data changes the solution."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, Reals


class Effect(NamedTuple):
    """The effect of the data in each owned cell.

    The difference has an energy, which is of second order in it. It also changes ∫fu or the
    eigenvalue in the first order, where cells of opposite signs cancel.
    """

    energy: Reals  # relative to the solution's
    shift: Array  # of ∫fu or of the eigenvalue, relative to that
    doubt: Reals  # of the shift, since the probe itself is not exact


def relative(energies: Reals, total: float, own: float) -> Reals:
    """Cells' energies, whose sum is ``total``, relative to that of the true solution.

    The present solution, with the energy ``own``, may have missed most of it.
    """
    return energies / (own + total) if total else np.zeros(len(energies))
