"""A plain form's symbol σ, cell by cell: the energy of a wave over its squared L² norm."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...assembly.bilinear import Bilinear
from ...assembly.layout import Layout
from ...matrices.formats import Format
from ...meshes.entities import from_owners
from ...runtime.arrays import Array, Reals
from ...solvers.preconditioners.symbol import Symbol
from .cell_values import corner_values
from .sides import Sides

_SAMPLES = 60  # of a kernel's symbol, which is nearly a straight line on logarithmic axes
_TINY = 1e-300


class CellSymbol:
    """σ = the nonlocal terms' symbols + reaction + diffusion × wavenumber², in this rank's cells.

    Attributes:
        orders: The s for which the nonlocal terms grow like wavenumber^(2s), for short waves.
        reaction: The size of the coefficient of u v.
        instability: That coefficient's negative part, which makes the solution a wave.
    """

    def __init__(self, form: Bilinear, V: fem.FunctionSpace, sides: Sides, kind: Format) -> None:
        comm, symbol = form.comm, Symbol(form, V)
        shortest = comm.allreduce(sides.height.min(initial=np.inf), MPI.MIN)
        longest = comm.allreduce(sides.height.max(initial=0), MPI.MAX)
        self._wavenumbers = np.geomspace(1 / longest, 2 * np.pi / shortest, _SAMPLES)

        def at_corners(values: Array) -> Array:
            return np.hstack(list(corner_values(Layout([V]), values).swapaxes(0, 1)))

        # A vertex on an interface has a share of both sides, so the least of a cell's is its own.
        reaction, diffusion = map(at_corners, symbol.local_coefficients())
        self.reaction, self._diffusion = abs(reaction).min(axis=1), abs(diffusion).min(axis=1)
        self._table = form.nonlocal_symbol(self._wavenumbers**2)[None]  # (cell or all, wavenumber)
        if form.has_medium():
            columns = form.cell_symbols(self._wavenumbers**2).T
            self._table = np.transpose(
                [from_owners(V.mesh, V.mesh.topology.dim, c) for c in columns]
            )
        sign = np.sign(sum(term.factor().real for term in form.terms))
        self.instability = np.maximum(-sign * reaction.real, 0).min(axis=1)
        if form.has_medium():  # a cell with no weight of its own is held by the others alone
            K: Any = form.nonlocal_part(kind)
            pull = at_corners(abs(K.diagonal()) / symbol.matrices()[1].diagonal()).real.min(axis=1)
            self.reaction += pull * (self.nonlocal_part(1 / sides.height[:, :1])[:, 0] == 0)
        last = np.broadcast_to(self._wavenumbers[-2:], (len(sides.facet), 2))
        slopes = np.diff(np.log(self.nonlocal_part(last) + _TINY)) / np.diff(np.log(last))
        self.orders = np.clip(slopes[:, 0] / 2, 0, 1)

    def __call__(self, wavenumbers: Reals) -> Reals:
        """σ for a row of wavenumbers in each cell."""
        local = self.reaction[:, None] + self._diffusion[:, None] * wavenumbers**2
        return self.nonlocal_part(wavenumbers) + local

    def nonlocal_part(self, wavenumbers: Reals) -> Reals:
        """The symbol of the nonlocal terms alone."""
        places = np.interp(np.log(wavenumbers), np.log(self._wavenumbers), np.arange(_SAMPLES))
        lower = np.minimum(places.astype(np.int64), _SAMPLES - 2)
        rows = np.arange(len(self._table))[:, None]
        below, above = self._table[rows, lower], self._table[rows, lower + 1]
        return below ** (lower + 1 - places) * above ** (places - lower)
