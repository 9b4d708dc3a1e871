"""What the integrators of pairs take and give.

The *moments* of a pair of simplices are the means over it of γ λᵢ(x) λⱼ(x), γ λᵢ(x) λⱼ(y) and
γ λᵢ(y) λⱼ(y), with λ the hat functions. Since (u(x) − u(y)) (v(x) − v(y)) multiplies out to such
products, they are all that the matrix needs.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import inline
from ...runtime.records import Axes, Record, record_type
from ...runtime.simd import WIDTH, store

# A cell, a boundary facet, or a face of either. Rows beyond its corners hold old values.
SIMPLEX = record_type(
    corners=("f8", 4, 3),  # with the origin at a vertex of the pair
    height=("f8", 4),  # at the corners: a linear factor in the integrand
    vertex=("i8", 4),  # the corners' numbers in the mesh
    corner=("i8", 4),  # their numbers in the cell or facet, in increasing order
    dim=("i8",),
)
Simplex = Record

# The moments, as (corner, corner, lane).
MOMENTS = record_type(
    xx=("f8", 4, 4, WIDTH),
    xy=("f8", 4, 4, WIDTH),
    yy=("f8", 4, 4, WIDTH),
)
Moments = Record

# A pair of cells, and the place of its near block in `NearField.values`. Its order is 0 unless
# orders vary, and then its weight has the kernel's constant in it.
_PLACES = [(name, "i8") for name in ("cell", "other", "start", "stride")]
PAIR = np.dtype([*_PLACES, ("weight", "f8"), ("order", "f8")])


class NearField(NamedTuple):
    """Where the integrals over pairs are added."""

    local: NDArray[np.float64]  # (cell, corner, corner): ∬ φᵢ(x) φⱼ(x) γ
    # ∬ φᵢ(x) φⱼ(y) γ, block after block. Each is (vertex of its second leaf, vertex of its first).
    values: NDArray[np.float64]
    slot: NDArray[np.int64]  # (cell, corner): the vertex's place in its leaf


class Fault(IntEnum):
    """Why a pair could not be integrated."""

    NONE = 0
    CONTACT = 1  # the cells overlap, or touch away from their vertices
    TOO_CLOSE = 2
    TOO_THIN = 3  # for the round-off in a pair that a horizon cuts


@inline
def clear(axes: Axes, moments: Moments) -> None:
    """Set the moments to zero."""
    for i in range(len(axes) + 1):
        for j in range(len(axes) + 1):
            store(moments.xx, (i, j, 0), 0.0)
            store(moments.xy, (i, j, 0), 0.0)
            store(moments.yy, (i, j, 0), 0.0)


@inline
def add_entry(field: NearField, pair: Record, i: int, j: int, value: float) -> None:
    """Add to the entry of the cell's corner i and the other cell's corner j."""
    row = pair.start + field.slot[np.uintp(pair.other), j] * pair.stride
    field.values[np.uintp(row + field.slot[np.uintp(pair.cell), i])] += value
