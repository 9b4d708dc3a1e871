"""Faces that have no rule, since they are too close or thin. They are taken one at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....runtime.jit import entry, inline
from ....runtime.jit.records import Record, record_type
from ...quadrature.rules import NO_RULE, Rules
from ...radial.table import Table, curve_of, with_order
from ...simplices import Cells
from ..faces import Faces, add_moments, find_height
from ..records import MOMENTS, SIMPLEX, Fault, NearField, Partners, are_facets, clear
from .face_pairs import SUBDIVISION, integrate_fibres

# The scratch space of `integrate_close`.
CLOSE = record_type(subdivision=SUBDIVISION, moments=MOMENTS, first=SIMPLEX, second=SIMPLEX)


@entry
def integrate_close(
    cells: Cells,
    partners: Partners,
    rules: Rules,
    table: Table,
    pairs: NDArray[np.void],
    faces: NDArray[np.void],
    scratch: Record,
    field: NearField,
) -> tuple[int, int]:
    """Add those ``faces`` that have no rule to ``field``. Returns a fault, and its cell."""
    axes, moments = cells.axes, scratch.moments
    for own in faces:
        if own.rule[0] != NO_RULE:
            continue
        pair, simplices = pairs[own.pair], (scratch.first, scratch.second)
        _load(cells, partners, pair, own, simplices)
        for means in range(len(table.pieces) if own.shared else 1):
            curve = with_order(curve_of(table, np.intp(own.shared), means), pair.order)
            clear(axes, moments)
            fault = integrate_fibres(
                axes, rules, curve, simplices, own.factor, scratch.subdivision, moments
            )
            if fault != Fault.NONE:
                return fault.value, pair.cell
            add_moments(cells, partners, pair, own, means, moments, 0, field)
    return Fault.NONE.value, 0


@inline
def _load(cells: Cells, partners: Partners, pair: Record, faces: Faces, simplices: Any) -> None:
    first, second = simplices
    first.dim, second.dim = faces.dim[0], faces.dim[1]
    origin = cells.corners[pair.cell, faces.corner[0, 0]]
    for row in range(len(cells.axes) + 1):
        i, j = faces.corner[0, row], faces.corner[1, row]
        first.height[row] = find_height(cells, partners, pair, i) if are_facets(partners) else 1.0
        for k in range(len(cells.axes)):
            first.corners[row, k] = cells.corners[pair.cell, i, k] - origin[k]
            second.corners[row, k] = partners.corners[pair.other, j, k] - origin[k]
