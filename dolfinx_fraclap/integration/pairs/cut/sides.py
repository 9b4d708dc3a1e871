"""What stands for a cell in the formula: its facets, or a fan of fibres.

The fibres run from one corner, the *apex*, to the points of a rule on the opposite facet.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....runtime.arrays import Indices, Reals, distinct_rows
from ....runtime.jit import inline
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import WIDTH, store
from ...quadrature.rules import Rule, hat, weight
from ...simplices import Beside, Cells, Region, facet_corners, hat_gradients, measure_thickness
from ..clearance import squared_distance
from .records import FACTORS, ROW, first_hat

# A facet or a fibre of each of two cells.
SIDES = record_type(
    rows=("f8", 2, 3, ROW),  # (side, corner, entry)
    dim=("i8", 2),
    vertex=("i8", 2, 3),  # of a facet
    normal=("f8", 2, 3),  # of a facet, times its measure. It is 0 for a fibre.
)


class Outlines(NamedTuple):
    """The facets of the cells. Each is opposite a corner, and numbered (d + 1) × cell + corner.

    The two cells at a facet share its integrals, if they are in one leaf. Those are taken on the
    *original*, which is the copy that comes first.
    """

    gradient: Reals  # (cell, corner, d) of the hat functions
    thickness: Reals  # (cell,) the least altitude
    facets: NDArray[np.void]  # of the type `_facet_type`


def _facet_type(dim: int) -> np.dtype:
    return np.dtype(
        [
            ("points", "f8", (dim, dim)),  # (corner, axis), in the order of the original's corners
            ("normal", "f8", (dim,)),  # outward, times the measure
            ("beside", "f8", (len(Beside),)),
            ("labels", "i8", (dim,)),
            ("original", "u4"),
            ("corner", "u1", (dim,)),  # of the cell
        ],
        align=True,
    )


def create_outlines(region: Region, leaves: Indices) -> Outlines:
    """The outlines of a region's cells, given the leaf of each."""
    assert region.beside is not None
    cells, d = region.cells, len(region.cells.axes)
    labels = cells.labels[:, facet_corners(d)].reshape(-1, d)
    first, kind = distinct_rows(np.column_stack([np.sort(labels, axis=1), leaves.repeat(d + 1)]))
    cell, gradient = np.arange(len(leaves)).repeat(d + 1), hat_gradients(cells.corners)
    facets = np.empty(len(labels), _facet_type(d))
    facets["original"], facets["labels"] = first[kind], labels[first[kind]]
    facets["corner"] = (facets["labels"][:, :, None] == cells.labels[cell, None]).argmax(axis=2)
    facets["points"] = cells.corners[cell[:, None], facets["corner"]]
    facets["normal"] = (-d * cells.volume[:, None, None] * gradient).reshape(-1, d)
    facets["beside"] = region.beside.reshape(-1, len(Beside))
    return Outlines(gradient, measure_thickness(gradient), facets)


@inline
def load_facet(
    axes: Axes, facet: Record, origin: Any, scale: float, side: int, sides: Record
) -> None:
    """Make a facet one of the ``sides``, with its lengths times ``scale``."""
    d = len(axes)
    sides.dim[side] = d - 1
    for i in range(d):
        row = sides.rows[side, i]
        _clear_row(axes, side, i, row)
        sides.vertex[side, i] = facet.labels[i]
        for k in range(d):
            row[k] = (facet.points[i, k] - origin[k]) * (scale if side else -scale)
        row[FACTORS + 2 + side] = 1.0
    for k in range(d):
        sides.normal[side, k] = facet.normal[k] * scale ** (d - 1)


@inline
def load_fibre(
    cells: Cells,
    cell: int,
    apex: int,
    rule: Rule,
    q: int,
    origin: Any,
    scale: float,
    side: int,
    sides: Record,
) -> None:
    """Load, in place of a facet, the fibre that ends at the rule's point q."""
    axes, d = cells.axes, len(cells.axes)
    sides.dim[side] = 1
    start, end = sides.rows[side, 0], sides.rows[side, 1]
    _clear_row(axes, side, 0, start)
    _clear_row(axes, side, 1, end)
    signed = scale if side else -scale
    for k in range(d):
        sides.normal[side, k] = 0.0
        start[k] = (cells.corners[cell, apex, k] - origin[k]) * signed
        for i in range(d):
            corner = cells.corners[cell, (apex + 1 + i) % (d + 1), k]
            end[k] += hat(rule, i, q) * (corner - origin[k]) * signed
    # The density along a fibre is d t^(d − 1).
    end[FACTORS + side] = d * weight(rule, q) * cells.volume[cell] * scale**d
    end[FACTORS + 2 + side] = 1.0
    if d == 1:
        start[FACTORS + side] = end[FACTORS + side]


@inline
def _clear_row(axes: Axes, side: int, corner: int, row: Any) -> None:
    for start in range(0, ROW, WIDTH):
        store(row, (start,), 0.0)
    row[first_hat(axes, side) + corner] = 1.0


@inline
def add_heights(axes: Axes, sides: Record) -> None:
    """Give each facet its factor n·z, once both sides are loaded."""
    for side in range(2):
        for corner in range(sides.dim[side] + 1):
            row = sides.rows[side, corner]
            for facet in range(2):
                for k in range(len(axes)):
                    row[FACTORS + facet] += sides.normal[facet, k] * row[k]


@inline
def choose_apex(axes: Axes, corners: Any) -> tuple[int, float]:
    """The corner of a cell that is opposite its smallest facet, and that facet's diameter."""
    apex, least2 = 0, np.inf
    for corner in range(len(axes) + 1):
        diameter2 = 0.0
        for j in range(len(axes) + 1):
            for i in range(j):
                if corner != i and corner != j:
                    diameter2 = max(diameter2, squared_distance(axes, corners, i, j))
        if diameter2 < least2:
            apex, least2 = corner, diameter2
    return apex, np.sqrt(least2)
