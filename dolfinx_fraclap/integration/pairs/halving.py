"""Faces in 3D that are too close for their rules are cut into *pieces* that are not.

For cells that are not very thin, that is several times as quick as fibres. The pieces are handed to
the other integrators as cells of their own, and their moments are then added to the whole faces'.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Indices, Mask, Reals
from ...runtime.jit import entry, inline
from ...runtime.jit.helpers import adding_entry
from ...runtime.jit.records import Record
from ..simplices import Cells, Partners
from .clearance import longest_edge
from .faces import FACES, Batch, add_moments
from .records import PAIR, NearField, are_facets

_AXES, _CORNERS = (0, 1, 2), 4


class Pieces(NamedTuple):
    """Pairs of pieces, with one of each of two faces. Corners beyond a piece's own are not read."""

    whole: Indices  # (pair,) the place of its faces in their list
    corners: Reals  # (pair, side, corner, axis)
    hats: NDArray[np.float32]  # (pair, side, corner, corner of the face), which are exact
    faces: NDArray[np.void]  # (pair,) with their factors and their rules

    def take(self, is_chosen: Mask) -> "Pieces":
        """Some of the pairs of pieces."""
        return Pieces(*(array.compress(is_chosen, axis=0) for array in self))


def create_pieces(batch: Batch) -> Pieces:
    """The faces of a batch, in one piece each."""
    cells, partners, pairs, faces = batch
    own, corner = pairs[faces["pair"]], faces["corner"]
    first = cells.corners[own["cell"][:, None], corner[:, 0]]
    second = partners.corners[own["other"][:, None], corner[:, 1]]
    corners = np.stack([first, second], axis=1) - first[:, None, :1]
    whole = faces.copy()
    whole["corner"] = np.minimum(np.arange(_CORNERS), faces["dim"][:, :, None])
    hats = np.eye(_CORNERS, dtype=np.float32)[whole["corner"]]
    return Pieces(np.arange(len(faces)), np.ascontiguousarray(corners), hats, whole)


def join_pieces(parts: list[Pieces]) -> Pieces:
    """The pieces of several lists, one list after the other."""
    whole, corners, hats, faces = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    faces["pair"] = np.arange(len(faces))
    return Pieces(whole, corners, hats, faces.astype(FACES, copy=False))


def halve(pieces: Pieces) -> Pieces:
    """Twice as many pieces, with the longest edge of each pair cut in two."""
    arrays: list[Any] = [array.repeat(2, axis=0) for array in pieces]
    halves = Pieces(*arrays)
    halves.faces["factor"] /= 2
    halves.faces["pair"] = np.arange(len(halves.faces))
    _move_corners(halves)
    return halves


@entry
def _move_corners(halves: Pieces) -> None:
    for p in range(0, len(halves.whole), 2):
        longest, side, ends = 0.0, 0, (0, 0)
        for each in range(2):
            square, i, j = longest_edge(_AXES, halves.corners[p, each], halves.faces[p].dim[each])
            if square > longest:
                longest, side, ends = square, each, (i, j)
        for half in range(2):
            _move_to_middle(halves.corners[p + half, side], ends[half], ends[1 - half])
            _move_to_middle(halves.hats[p + half, side], ends[half], ends[1 - half])


@inline
def _move_to_middle(rows: Any, moved: int, other: int) -> None:
    for k in range(rows.shape[1]):
        rows[moved, k] = (rows[moved, k] + rows[other, k]) / 2


def as_cells(pieces: Pieces, batch: Batch) -> Batch:
    """The pieces of a batch's faces, as pairs of cells of their own with the whole cells' radii."""
    partners, pairs = batch.partners, batch.pairs[batch.faces["pair"]]
    count, size = len(pieces.whole), partners.corners.shape[1]
    numbers = np.arange(count)
    own = np.zeros(count, PAIR)
    own["cell"], own["other"] = 2 * numbers, 2 * numbers + 1
    own["order"] = pairs["order"][pieces.whole]

    corners, unused = pieces.corners.reshape(2 * count, _CORNERS, len(_AXES)), np.empty(0)
    radii = np.column_stack([batch.cells.radius[pairs["cell"]], partners.radius[pairs["other"]]])
    labels = np.empty((0, _CORNERS), np.int64)
    cells = Cells(_AXES, corners, labels, unused, radii.take(pieces.whole, axis=0).ravel())
    normal = partners.normal
    if are_facets.py_func(partners):
        normal = normal[pairs["other"][pieces.whole]].repeat(2, axis=0)
    others = Partners(np.ascontiguousarray(corners[:, :size]), *cells[2:], normal, partners.cell)
    return Batch(cells, others, own, pieces.faces)


@adding_entry
def add_pieces(
    batch: Batch, pieces: Pieces, found: NearField, moments: Record, field: NearField
) -> None:
    """Add what was ``found`` for the pieces of a batch's faces to ``field``."""
    cells, partners, pairs, faces = batch
    sums = np.zeros((len(faces), 3, _CORNERS, _CORNERS))  # xx, the transpose of xy, and yy
    cross = found.values.reshape((len(pieces.whole), _CORNERS, _CORNERS))
    for p in range(len(pieces.whole)):
        own, first, second = sums[pieces.whole[p]], pieces.hats[p, 0], pieces.hats[p, 1]
        if not are_facets(partners):
            _restore_rows(found.local[2 * p], cross[p], found.local[2 * p + 1])
            _add_converted(second, cross[p], first, own[1])
            _add_converted(second, found.local[2 * p + 1], second, own[2])
        _add_converted(first, found.local[2 * p], first, own[0])
    for k in range(len(faces)):
        for i in range(_CORNERS):
            for j in range(_CORNERS):
                moments.xx[i, j, 0] = (sums[k, 0, i, j] + sums[k, 0, j, i]) / 2
                moments.xy[i, j, 0] = sums[k, 1, j, i]
                moments.yy[i, j, 0] = (sums[k, 2, i, j] + sums[k, 2, j, i]) / 2
        add_moments(cells, partners, pairs[faces[k].pair], faces[k], 0, moments, 0, field)


@inline
def _restore_rows(xx: Any, yx: Any, yy: Any) -> None:
    """Make the rows sum to 0, or round-off would weigh u's change over a face, not a piece."""
    for i in range(_CORNERS):
        first, second = 0.0, 0.0
        for j in range(_CORNERS):
            first += yx[j, i] - (xx[i, j] + xx[j, i]) / 2
            second += yx[i, j] - (yy[i, j] + yy[j, i]) / 2
        xx[i, i] += first
        yy[i, i] += second


@inline
def _add_converted(left: Any, matrix: Any, right: Any, sums: Any) -> None:
    """Add leftᵀ × matrix × right."""
    for a in range(_CORNERS):
        for j in range(_CORNERS):
            value = 0.0
            for b in range(_CORNERS):
                value += matrix[a, b] * right[b, j]
            for i in range(_CORNERS):
                sums[i, j] += left[a, i] * value
