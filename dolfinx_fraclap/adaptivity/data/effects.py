"""The ways in which a difference in the data changes the solution."""

from typing import NamedTuple

from mpi4py import MPI

from ...runtime.arrays import Array, Reals, quotient


class Effect(NamedTuple):
    """The effect of the data in each owned cell.

    The difference has an energy, which is of second order in it. It also changes ∫fu or the
    eigenvalue in the first order, where cells of opposite signs cancel.
    """

    energy: Reals  # relative to the solution's
    shift: Array  # of ∫fu or of the eigenvalue, relative to that
    doubt: Reals  # of the shift, since the probe itself is not exact


def relative(comm: MPI.Comm, energies: Reals, own: float) -> Reals:
    """The energies of cells' errors, relative to that of the true solution.

    The present solution, which has the energy ``own``, may have missed most of that.
    """
    return quotient(energies, own + comm.allreduce(energies.sum()))
