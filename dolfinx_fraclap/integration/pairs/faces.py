"""Two faces that do not touch, to which `singular` reduces a pair. A face may be a whole cell."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from ...runtime.arrays import Mask
from ...runtime.jit import inline, inner
from ...runtime.jit.records import Axes, Record
from ..simplices import Cells, Partners
from .records import Moments, NearField, add_entry, are_facets

# Each array has an entry for the first face, which is the cell's, and one for the partner's.
FACES = np.dtype(
    [
        ("factor", "f8"),  # of the moments, with the volumes and the weight in it
        ("pair", "u4"),  # its place in the list of pairs
        ("shared", "u1"),  # how many vertices the pair shares
        ("dim", "u1", (2,)),
        ("corner", "u1", (2, 4)),  # numbered as in the whole simplex. The last one is repeated.
        ("rule", "i1", (2,)),  # see `rule_choice`
    ],
    align=True,
)
Faces = Record


class Batch(NamedTuple):
    """Some pairs of a cell and a partner, and faces of them."""

    cells: Cells
    partners: Partners
    pairs: NDArray[np.void]  # of the type PAIR
    faces: NDArray[np.void]

    def where(self, is_chosen: Mask) -> "Batch":
        """The same pairs, with some of the faces."""
        return self if is_chosen.all() else self._replace(faces=self.faces.compress(is_chosen))


@inline
def load_corners(
    cells: Cells, partners: Partners, pair: Record, faces: Faces, lane: int, corners: Any
) -> None:
    """Write one lane of ``corners``, (side, corner, axis, lane), from the first corner."""
    first, second = cells.corners[np.uintp(pair.cell)], partners.corners[np.uintp(pair.other)]
    own, theirs = _corners_of(faces, 0), _corners_of(faces, 1)
    for k in range(len(cells.axes)):
        origin = first[own[0], k]
        for i in range(len(cells.axes) + 1):
            corners[0, i, k, np.uintp(lane)] = first[own[i], k] - origin
            corners[1, i, k, np.uintp(lane)] = second[theirs[i], k] - origin


@inline
def _corners_of(faces: Faces, side: int) -> tuple[Any, ...]:
    """A face's corners as a tuple, which stays in registers. An array would be read repeatedly."""
    corner = faces.corner[side]
    return corner[0], corner[1], corner[2], corner[3]


@inline
def find_height(cells: Cells, partners: Partners, pair: Record, corner: int) -> float:
    """(y − x)·normal at a corner of the cell, which is the same for all y on the facet."""
    height = 0.0
    for k in range(len(cells.axes)):
        step = partners.corners[pair.other, 0, k] - cells.corners[pair.cell, corner, k]
        height += step * partners.normal[pair.other, k]
    return height


@inline
def add_moments(
    cells: Cells,
    partners: Partners,
    pair: Record,
    faces: Faces,
    means: int,
    moments: Moments,
    lane: int,
    field: NearField,
) -> None:
    """Add one lane of ``moments`` to ``field``, as the term that has so many ``means``."""
    if means:
        _add_term_with_means(cells, partners, pair, faces, means, moments, lane, field)
        return
    axes, first, second = cells.axes, _corners_of(faces, 0), _corners_of(faces, 1)
    cell, other, start, stride = np.uintp(pair.cell), np.uintp(pair.other), pair.start, pair.stride
    _add_local(axes, first, moments.xx, np.uintp(lane), field.local[pair.local])
    if are_facets(partners):
        return
    _add_local(axes, second, moments.yy, np.uintp(lane), field.local[pair.other_local])
    columns = (0, 0, 0, 0)  # as `add_entry`, with each slot read once
    for i in range(len(axes) + 1):
        columns = tuple_setitem(columns, i, start + field.slot[cell, first[i]])
    for j in range(len(axes) + 1):
        row = field.slot[other, second[j]] * stride
        for i in range(len(axes) + 1):
            field.values[np.uintp(row + columns[i])] += moments.xy[i, j, np.uintp(lane)]


@inline
def _add_local(axes: Axes, corner: Any, upper_triangle: Any, lane: Any, matrix: Any) -> None:
    for j in range(len(axes) + 1):
        matrix[corner[j], corner[j]] += upper_triangle[j, j, lane]
        for i in range(j):
            matrix[corner[i], corner[j]] += 2 * upper_triangle[i, j, lane]


@inner
def _add_term_with_means(
    cells: Cells,
    partners: Partners,
    pair: Record,
    faces: Faces,
    means: int,
    moments: Moments,
    lane: int,
    field: NearField,
) -> None:
    """Add the term that has one or two ``means`` in it: see `singular`.

    The term's kernel is divided by (k − 1 + means)!. That has the means of a hat function and of a
    product of two on the shared face in it: 1/k and (1 + δᵢⱼ) / (k (k + 1)).
    """
    n, sides = len(cells.axes) + 1, 1 if are_facets(partners) else 2
    first, second = cells.labels[pair.cell], partners.labels[pair.other]
    # The corners of both simplices in turn: whether each is shared, and the moment of its hat.
    shared, hats = 0, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for place in range(n * len(second)):
        b, a = divmod(place, n)
        shared |= (first[a] == second[b]) * (1 << a | 1 << n + b)
    for place in range(sides * n * n):
        side, i, j = place // (n * n), place // n % n, place % n
        corner, upper = side * n + faces.corner[side, i], moments.yy if side else moments.xx
        hats = tuple_setitem(hats, corner, hats[corner] + upper[min(i, j), max(i, j), lane])
    whole = hats[0] + hats[1] + (n > 2) * hats[2] + (n > 3) * hats[3]
    for place in range(sides * n * sides * n):
        a, b = divmod(place, sides * n)
        has_a, has_b = shared >> a & 1, shared >> b & 1
        value = has_a * hats[b] + has_b * hats[a]
        if means == 2:
            labels = first[a] if a < n else second[a - n], first[b] if b < n else second[b - n]
            value = whole * has_a * has_b * (1 + (labels[0] == labels[1]))
        if a // n == b // n:
            field.local[pair.local if a < n else pair.other_local, a % n, b % n] += value
        elif a < b:
            add_entry(field, pair, a, b - n, value)
