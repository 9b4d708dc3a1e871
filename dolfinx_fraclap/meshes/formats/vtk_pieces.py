"""One mesh from the pieces in which the processes of a parallel program wrote it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .contents import Contents, concatenate, join_pieces
from .errors import RefusalError
from .vtk_cells import Piece, ghost_mask, piece_blocks

_ROUNDING = 1e-6  # of the largest coordinate: pieces may be saved in single precision


def assemble_pieces(pieces: Sequence[Piece]) -> Contents:
    """The mesh, with no ghost cells, and with the nodes between pieces joined."""
    parts = [Contents(piece.points, piece_blocks(piece)) for piece in pieces]
    _check_ghosts(pieces)
    whole = _join_by_ids(pieces, parts) or join_pieces(parts)
    if any("vtkOriginalCellIds" in piece.fields for piece in pieces):
        return _join_discontinuous(whole)
    return whole


def same_points(some: NDArray[np.float64], others: NDArray[np.float64]) -> bool:
    """Whether each of ``some`` points is among the ``others``, up to rounding."""
    if not len(some) or not len(others):
        return not len(some)
    distances = KDTree(others).query(some)[0]
    return bool(distances.max() <= _ROUNDING * abs(others).max())


def _check_ghosts(pieces: Sequence[Piece]) -> None:
    """Refuse ghost cells whose originals are in a piece that is not here."""
    masks = [ghost_mask(piece) for piece in pieces]
    if not any(mask.any() for mask in masks):
        return
    ghost = np.concatenate(masks)
    centres = np.concatenate([_centres(piece) for piece in pieces])
    if not same_points(centres[ghost], centres[~ghost]):
        raise RefusalError(
            "it holds only some pieces of a mesh: its ghost cells belong to a piece that is not "
            "in it. Name the .pvtu or .pvd file that lists all the pieces."
        )


def _centres(piece: Piece) -> NDArray[np.float64]:
    sizes = piece.cells.sizes
    sums = np.zeros((len(sizes), piece.points.shape[1]))
    np.add.at(sums, np.arange(len(sizes)).repeat(sizes), piece.points[piece.cells.nodes])
    return sums / np.maximum(sizes, 1)[:, None]


def _join_by_ids(pieces: Sequence[Piece], parts: Sequence[Contents]) -> Contents | None:
    """The mesh by its points' global numbers, which keep a slit open, or None if it has none."""
    ids = [piece.point_ids for piece in pieces if piece.point_ids is not None]
    if len(pieces) < 2 or len(ids) < len(pieces):
        return None
    whole = concatenate(parts)
    first, number = np.unique(np.concatenate(ids), return_index=True, return_inverse=True)[1:]
    points = whole.points[first]
    if abs(points[number] - whole.points).max() > _ROUNDING * abs(points).max():
        return None  # the numbers are each piece's own
    return Contents(points, [block._replace(cells=number[block.cells]) for block in whole.blocks])


def _join_discontinuous(whole: Contents) -> Contents:
    """Make each cell a piece if none shares a node, as DOLFINx writes a discontinuous function."""
    pieces = np.zeros(len(whole.points), np.int64)
    count = 0
    for block in whole.blocks:
        pieces[block.cells] = count + 1 + np.arange(len(block.cells))[:, None]
        count += len(block.cells)
    unshared = np.count_nonzero(pieces) == sum(block.cells.size for block in whole.blocks)
    return whole._replace(pieces=pieces) if unshared else whole
