"""The energy of a wave in a form, over its squared L² norm: the form's symbol σ, cell by cell."""

import numpy as np
from dolfinx import fem

from ..assembly.bilinear import Bilinear
from ..operators.spaces import owned_values
from ..runtime.arrays import Reals
from ..solvers.symbol import Symbol

_SAMPLES = 60  # of the nonlocal symbol, which is nearly a straight line on logarithmic axes


class CellSymbol:
    """σ = the nonlocal terms' symbols + reaction + diffusion × wavenumber².

    Attributes:
        order: The s for which the nonlocal terms grow like wavenumber^(2s), for the shortest waves.
        reaction: For each of this rank's cells.
    """

    def __init__(self, form: Bilinear, V: fem.FunctionSpace, lowest: float, highest: float) -> None:
        """Tabulate σ for wavenumbers from ``lowest`` to ``highest``."""
        wavenumbers = np.geomspace(lowest, highest, _SAMPLES)
        values = form.nonlocal_symbol(wavenumbers**2) + np.finfo(float).tiny
        self._log_wavenumbers, self._log_values = np.log(wavenumbers), np.log(values)
        slope = np.diff(self._log_values)[-1] / np.diff(self._log_wavenumbers)[-1]
        self.order = float(np.clip(slope / 2, 0, 1))
        coefficients = Symbol(form, V).local_coefficients()
        self.reaction, self._diffusion = (_cell_means(V, abs(each)) for each in coefficients)

    def __call__(self, wavenumbers: Reals) -> Reals:
        """σ for a row of wavenumbers in each of this rank's cells."""
        local = self.reaction[:, None] + self._diffusion[:, None] * wavenumbers**2
        return self.nonlocal_part(wavenumbers) + local

    def nonlocal_part(self, wavenumbers: Reals) -> Reals:
        """The symbol of the nonlocal terms alone."""
        return np.exp(np.interp(np.log(wavenumbers), self._log_wavenumbers, self._log_values))


def _cell_means(V: fem.FunctionSpace, values: Reals) -> Reals:
    function = fem.Function(V)
    owned_values(function)[:] = values
    function.x.scatter_forward()
    by_vertex = function.x.array.real.reshape(-1, V.dofmap.index_map_bs)
    return by_vertex[V.dofmap.list].mean(axis=(1, 2))
