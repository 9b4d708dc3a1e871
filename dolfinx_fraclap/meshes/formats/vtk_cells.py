"""From VTK's pieces and cells, which its XML and legacy formats share, to one mesh."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .contents import (
    CellBlock,
    Contents,
    check_nodes,
    concatenate,
    join_pieces,
    polygon_kind,
    scalar_fields,
)
from .errors import RefusalError, damaged

# VTK's numbers for the types of cell, from its vtkCellType.h.
_EMPTY, _POLY_VERTEX, _POLY_LINE, _TRIANGLE_STRIP, _POLYGON = 0, 2, 4, 6, 7
# The types of a surface's four lists of cells, in the order in which its cell fields run.
SURFACE_TYPES = (_POLY_VERTEX, _POLY_LINE, _POLYGON, _TRIANGLE_STRIP)
_TYPES = {
    "vertex": (1, _POLY_VERTEX),
    "line": (3, _POLY_LINE, 21, 35, 68, 75),
    "triangle": (5, _TRIANGLE_STRIP, 22, 34, 69, 76),
    "tetra": (10, 24, 71, 78),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polygonal prism": (15, 16),
    "polygon": (_POLYGON, 36),
    "polyhedron": (41, 42),
}
_KINDS = {number: kind for kind, numbers in _TYPES.items() for number in numbers}
_CHAINS = {_POLY_LINE: 2, _TRIANGLE_STRIP: 3}  # so many nodes in a row make one cell
# The corners of a pixel and of a voxel, in the order of a quadrilateral's and a hexahedron's.
_BY_AXES = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_DUPLICATE, _HIDDEN = 1, 32  # bits of vtkGhostType
_ROUNDING = 1e-6  # of the largest coordinate: pieces may be saved in single precision


class VtkCells(NamedTuple):
    """Cells of any types and sizes."""

    nodes: NDArray[np.int64]  # of all cells, one after the other
    sizes: NDArray[np.int64]
    types: NDArray[np.int64]


class Piece(NamedTuple):
    """A mesh, or one process's share of it."""

    points: NDArray[np.float64]
    cells: VtkCells
    fields: dict[str, NDArray[Any]]  # with a row for each cell
    point_ids: NDArray[np.int64] | None = None  # the points' numbers in the whole mesh


def create_cells(nodes: NDArray[Any], ends: NDArray[Any], types: NDArray[Any] | int) -> VtkCells:
    """Cells from the position at which each one's nodes end."""
    sizes = np.diff(ends, prepend=0).astype(np.int64)
    if (sizes < 0).any() or sizes.sum() > len(nodes):
        raise damaged(f"its cells' offsets do not fit their {len(nodes)} nodes")
    if not isinstance(types, int) and len(types) != len(sizes):
        raise damaged(f"it has {len(sizes)} cells and {len(types)} cell types")
    every_type = np.broadcast_to(types, len(sizes)).astype(np.int64)
    return VtkCells(nodes[: sizes.sum()].astype(np.int64), sizes, every_type)


def concatenate_cells(parts: list[VtkCells]) -> VtkCells:
    """Several lists of cells as one."""
    nothing = VtkCells(*[np.empty(0, np.int64)] * 3)
    return VtkCells(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def _ghost_mask(piece: Piece) -> NDArray[np.bool_]:
    """Which cells are copies of cells in another piece."""
    copies = _flags(piece, "vtkGhostType") & _DUPLICATE != 0
    return copies | (_flags(piece, "vtkGhostLevels") > 0)


def _flags(piece: Piece, name: str) -> NDArray[np.int64]:
    return piece.fields.get(name, np.zeros(len(piece.cells.sizes))).ravel().astype(np.int64)


def _piece_blocks(piece: Piece) -> list[CellBlock]:
    """The piece's own cells with their fields. Strips and poly-lines are cut into simplices."""
    nodes, sizes, types = piece.cells
    check_nodes(nodes, len(piece.points))
    starts = np.cumsum(sizes) - sizes
    hidden = _flags(piece, "vtkGhostType") & _HIDDEN != 0
    own = ~_ghost_mask(piece) & ~hidden & (types != _EMPTY)
    blocks = []
    for number in np.unique(types[own]):
        of_type = own & (types == number)
        for size in np.unique(sizes[of_type]):
            chosen = np.flatnonzero(of_type & (sizes == size))
            cells = nodes[starts[chosen, None] + np.arange(size)]
            if number in _CHAINS:
                cells, chosen = _cut_chains(cells, chosen, _CHAINS[number])
            if number in _BY_AXES:
                cells = cells[:, _BY_AXES[number]]
            kind = _KINDS.get(number, f"VTK type {number}")
            kind = polygon_kind(size) if number == _POLYGON else kind
            fields = {name: values[chosen] for name, values in piece.fields.items()}
            blocks.append(CellBlock(kind, cells, {}, scalar_fields(fields)))
    return blocks


def _cut_chains(
    chains: NDArray[np.int64], numbers: NDArray[np.int64], size: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The cells of ``size`` consecutive nodes, and the number of the chain of each."""
    links = max(chains.shape[1] - size + 1, 0)
    cells = chains[:, np.arange(links)[:, None] + np.arange(size)].reshape(-1, size)
    # A strip repeats a node to turn a corner, which makes a triangle with no area.
    proper = np.diff(np.sort(cells, axis=1), axis=1).all(axis=1)
    return cells[proper], numbers.repeat(links)[proper]


def assemble_pieces(pieces: Sequence[Piece]) -> Contents:
    """The mesh, with no ghost cells, and with the nodes between pieces joined."""
    parts = [Contents(piece.points, _piece_blocks(piece)) for piece in pieces]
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
    masks = [_ghost_mask(piece) for piece in pieces]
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
