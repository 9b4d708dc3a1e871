"""Bring things that are close in space to one rank, whichever ranks have them."""

from mpi4py import MPI

import numpy as np

from ..arrays import Indices, Reals, ranges
from .exchange import Exchange, concatenate

_ACROSS = np.array([0.77, 0.53, 0.35])  # shorter than 1, and along no likely side of a domain
_SAMPLES = 16  # from each rank, which balances the slabs to within about that part of a share
_ROUND_OFF = 4 * np.finfo(float).eps


class Slabs:
    """Space, cut into a slab for each rank. They hold about equal shares of the ``points``."""

    def __init__(self, comm: MPI.Comm, points: Reals) -> None:
        self._comm = comm
        own = np.sort(_position(points))
        # Ranks take different quantiles, in case that their points are spread alike.
        quantiles = (np.arange(_SAMPLES if len(own) else 0) + comm.rank / comm.size) / _SAMPLES
        samples = own[(quantiles * len(own)).astype(np.int64)]
        samples = concatenate(comm, np.column_stack([samples, np.full(len(samples), len(own))]))
        positions, weights = samples[np.argsort(samples[:, 0])].T
        shares = np.arange(1, comm.size if len(weights) else 0) / comm.size * weights.sum()
        self._cuts = positions[np.searchsorted(weights.cumsum(), shares)]

    def route(self, centres: Reals, radii: Reals | float) -> tuple[Indices, Exchange]:
        """Take balls to all slabs that they meet: the ball of each row, and the rows' route."""
        position = _position(centres)
        reach = radii + _ROUND_OFF * abs(centres).sum(axis=1)
        first = np.searchsorted(self._cuts, position - reach)
        counts = np.searchsorted(self._cuts, position + reach, "right") - first + 1
        balls = np.repeat(np.arange(len(centres)), counts)
        return balls, Exchange(self._comm, ranges(first, counts))


def _position(points: Reals) -> Reals:
    return points @ _ACROSS[: points.shape[1]]
