"""VTK's cells, which its XML and legacy formats list in the same way."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .contents import CellBlock, check_nodes, polygon_kind, scalar_fields
from .errors import damaged

# VTK's numbers for the types of cell, from its vtkCellType.h.
POLY_VERTEX, POLY_LINE, TRIANGLE_STRIP, POLYGON = 2, 4, 6, 7
_EMPTY = 0
_TYPES = {
    "vertex": (1, POLY_VERTEX),
    "line": (3, POLY_LINE, 21, 35, 68, 75),
    "triangle": (5, TRIANGLE_STRIP, 22, 34, 69, 76),
    "tetra": (10, 24, 71, 78),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polygonal prism": (15, 16),
    "polygon": (POLYGON, 36),
    "polyhedron": (41, 42),
}
_KINDS = {number: kind for kind, numbers in _TYPES.items() for number in numbers}
_CHAINS = {POLY_LINE: 2, TRIANGLE_STRIP: 3}  # so many nodes in a row make one cell
# The corners of a pixel and of a voxel, in the order of a quadrilateral's and a hexahedron's.
_BY_AXES = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_DUPLICATE, _HIDDEN = 1, 32  # bits of vtkGhostType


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


def ghost_mask(piece: Piece) -> NDArray[np.bool_]:
    """Which cells are copies of cells in another piece."""
    copies = _flags(piece, "vtkGhostType") & _DUPLICATE != 0
    return copies | (_flags(piece, "vtkGhostLevels") > 0)


def _flags(piece: Piece, name: str) -> NDArray[np.int64]:
    return piece.fields.get(name, np.zeros(len(piece.cells.sizes))).ravel().astype(np.int64)


def piece_blocks(piece: Piece) -> list[CellBlock]:
    """The piece's own cells with their fields. Strips and poly-lines are cut into simplices."""
    nodes, sizes, types = piece.cells
    check_nodes(nodes, len(piece.points))
    starts = np.cumsum(sizes) - sizes
    hidden = _flags(piece, "vtkGhostType") & _HIDDEN != 0
    own = ~ghost_mask(piece) & ~hidden & (types != _EMPTY)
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
            kind = polygon_kind(size) if number == POLYGON else kind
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
