"""What the integrators of pairs take and give.

The *moments* of a pair of simplices are the means over it of γ λᵢ(x) λⱼ(x), γ λᵢ(x) λⱼ(y) and
γ λᵢ(y) λⱼ(y), with λ the hat functions. Since (u(x) − u(y)) (v(x) − v(y)) multiplies out to such
products, they are all that the matrix needs.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Indices, Mask, Reals, offsets, ranges
from ...runtime.jit import inline
from ...runtime.jit.records import Axes, Record, record_type
from ...runtime.jit.simd import WIDTH, store
from ..simplices import Cells, Partners, format_point

# A cell, a boundary facet, or a face of either. Further rows repeat its last corner.
SIMPLEX = record_type(
    corners=("f8", 4, 3),  # with the origin at a vertex of the pair
    height=("f8", 4),  # at the corners: a linear factor in the integrand
    dim=("i8",),
)
Simplex = Record

# The moments, as (corner, corner, lane). Of xx and yy, only the upper triangle is filled.
MOMENTS = record_type(
    xx=("f8", 4, 4, WIDTH),
    xy=("f8", 4, 4, WIDTH),
    yy=("f8", 4, 4, WIDTH),
)
Moments = Record

# A pair of cells, the place of its near block in `NearField.values`, and those of its two local
# matrices. Its order is 0 unless orders vary, and then its weight has the kernel's constant in it.
_PLACES = [(name, "i8") for name in ("cell", "other", "start", "stride")]
_LOCAL_PLACES = [("local", "u4"), ("other_local", "u4")]
PAIR = np.dtype([*_PLACES, *_LOCAL_PLACES, ("weight", "f8"), ("order", "f8")])


class NearBlocks(NamedTuple):
    """Pairs of leaves that are near to each other, sorted by the first leaf."""

    first: Indices  # (block, 2): the first leaf's range of cells
    second: Indices  # the second leaf's range of cells, or of boundary facets
    start: Indices  # (block,) in `NearField.values`
    stride: Indices  # (block,): the number of the first leaf's vertices
    # Of each pair, or none in a uniform medium. A block has them as (second's cell, first's cell).
    weights: Reals
    orders: Reals

    def count_pairs(self) -> Indices:
        """The number of pairs in each block."""
        return (np.diff(self.first) * np.diff(self.second)).ravel()

    def list_pairs(self) -> NDArray[np.void]:
        """Each unordered pair of cells, with no places yet."""
        cells, others = list_members(self.first, self.second)
        is_due = others >= cells
        pairs = np.zeros(np.count_nonzero(is_due), PAIR)
        pairs["cell"], pairs["other"] = cells[is_due], others[is_due]
        pairs["weight"] = 1
        if len(self.weights):
            pairs["weight"], pairs["order"] = self.weights[is_due], self.orders[is_due]
        return pairs

    def reduce(self, operation: np.ufunc, values: Reals) -> Reals:
        """The ``operation`` over each block, of a value for each pair."""
        return operation.reduceat(values, offsets(self.count_pairs())[:-1])

    def where(self, is_chosen: Mask) -> "NearBlocks":
        """Some of the blocks."""
        if is_chosen.all():
            return self
        of_pairs = np.repeat(is_chosen, self.count_pairs()) if len(self.weights) else slice(0)
        first, second, start, stride = (array[is_chosen] for array in self[:4])
        return NearBlocks(
            first, second, start, stride, self.weights[of_pairs], self.orders[of_pairs]
        )


def list_members(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """The two members of each pair, in the order of `NearBlocks.weights`."""
    counts = second[:, 1] - second[:, 0]
    starts, sizes = np.repeat(first[:, 0], counts), np.repeat(first[:, 1] - first[:, 0], counts)
    return ranges(starts, sizes), np.repeat(ranges(second[:, 0], counts), sizes)


@inline
def are_facets(partners: Partners) -> bool:
    """Whether the pairs are those of the exterior. They add to the local part alone."""
    return partners.corners.shape[1] == partners.corners.shape[2]


class NearField(NamedTuple):
    """Where the integrals over pairs are added."""

    local: Reals  # (cell, corner, corner), with ∬ φᵢ(x) φⱼ(x) γ as symmetric part
    # ∬ φᵢ(x) φⱼ(y) γ, block after block. Each is (vertex of its second leaf, vertex of its first).
    values: Reals
    slot: Indices  # (cell, corner): the vertex's place in its leaf

    def split(self, count: int) -> list["NearField"]:
        """The field of each of so many bonds, whose arrays lie one after the other in these."""
        parts = zip(np.split(self.local, count), np.split(self.values, count), strict=True)
        return [NearField(local, values, self.slot) for local, values in parts]


def create_own_field(pairs: NDArray[np.void], cells: Cells) -> NearField:
    """A field with a block and two local matrices for each pair, whose places are set here."""
    count, n = len(pairs), cells.corners.shape[1]
    pairs["local"], pairs["other_local"] = np.arange(2 * count).reshape(count, 2).T
    pairs["start"], pairs["stride"] = n * n * np.arange(count), n
    slot = np.tile(np.arange(n), (len(cells.corners), 1))
    return NearField(np.zeros((2 * count, n, n)), np.zeros(count * n * n), slot)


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


_FAULTS = {
    Fault.CONTACT: (
        "overlaps another, or touches it away from their vertices (a hanging node). Mesh the "
        "domain as a whole, so that cells meet vertex to vertex."
    ),
    Fault.TOO_CLOSE: (
        "runs along a gap or a sliver that is too thin for its width to be integrated. Close the "
        "gap, or use smaller cells there."
    ),
    Fault.TOO_THIN: (
        "or one near it is so thin that round-off would spoil tol, where the horizon cuts the "
        "two. Use a larger tol, less stretched cells, or cells shorter than half the horizon."
    ),
}


def check_fault(cells: Cells, fault: int, cell: int) -> None:
    """Raise the error for a fault at one of the ``cells``, if there is a fault."""
    if fault != Fault.NONE:
        where = format_point(cells.corners[cell].mean(axis=0))
        raise ValueError(f"The cell at {where} {_FAULTS[Fault(fault)]}")
