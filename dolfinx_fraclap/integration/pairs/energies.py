"""The value of a form on each pair of cells, for two given functions."""

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Reals
from ...runtime.jit import entry
from ...runtime.jit.records import Axes
from .records import NearField


@entry
def find_energies(
    axes: Axes,
    pairs: NDArray[np.void],
    field: NearField,
    is_product: bool,
    u: Reals,
    v: Reals,
    energies: Reals,
) -> None:
    """Write each pair's energy, from a field of `create_own_field`.

    The functions are (cell, component, corner), and their components are summed over.
    """
    n = len(axes) + 1
    for k in range(len(pairs)):
        pair, cross, local = pairs[k], 0.0, 0.0
        first, second = field.local[pair.local], field.local[pair.other_local]
        for m in range(u.shape[1]):
            u_x, u_y, v_x, v_y = (
                u[pair.cell, m],
                u[pair.other, m],
                v[pair.cell, m],
                v[pair.other, m],
            )
            # A difference ignores a constant, which would only bring round-off.
            u_0, v_0 = (0.0, 0.0) if is_product else (u_x[0], v_x[0])
            for i in range(n):
                for j in range(n):
                    mixed = (u_x[i] - u_0) * (v_y[j] - v_0) + (v_x[i] - v_0) * (u_y[j] - u_0)
                    cross += field.values[pair.start + n * j + i] * mixed
                    local += (first[i, j] + first[j, i]) * (u_x[i] - u_0) * (v_x[j] - v_0)
                    local += (second[i, j] + second[j, i]) * (u_y[i] - u_0) * (v_y[j] - v_0)
        energies[k] = cross if is_product else local / 2 - cross
