"""What a reader finds in a file, and the steps that readers share to put it together."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import RefusalError, damaged

# For each tag or name, an index that selects its cells from a block: numbers, or ALL.
Groups = dict[int | str, Any]
Fields = dict[str, NDArray[Any]]  # by name, a number for each cell of a block
ALL = slice(None)
SIMPLEX_KINDS = {1: "line", 2: "triangle", 3: "tetra"}  # by dimension
# The number of corners of each kind of cell that is read. They are in VTK's order: round a
# quadrilateral, and round the bottom of a solid before its top.
CORNERS = {
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
LARGEST_TAG = np.iinfo(np.int32).max  # DOLFINx's tags have 32 bits
MOST_TAGS = 1000  # a field with more values is a result or a numbering, not a list of regions


class CellBlock(NamedTuple):
    """Cells of one kind: a key of `CORNERS`, "vertex", or the name of an unsupported kind."""

    kind: str
    cells: NDArray[np.int64]  # (cell, node), with the corners first
    groups: Groups
    fields: Fields | None = None  # of a format that does not say which of them holds the tags


class Contents(NamedTuple):
    """A mesh as its file lists it. A cell may be listed more than once."""

    points: NDArray[np.float64]  # (node, coordinate)
    blocks: list[CellBlock]
    # For a mesh stored in pieces that repeat the nodes between them, the piece of each node.
    pieces: NDArray[np.int64] | None = None
    is_elevated: bool = False  # whether its cells have more nodes only to show a script's curves

    def repeats(self, other: "Contents") -> bool:
        """Whether this mesh has the same points as another, and the same cells in any order."""
        if not np.array_equal(self.points, other.points):
            return False
        cells, others = ([block.cells for block in each.blocks] for each in (self, other))
        if len(cells) == len(others) and all(map(np.array_equal, cells, others)):
            return True  # without sorting, in the usual case
        own, theirs = self._sorted_cells(), other._sorted_cells()
        return own.keys() == theirs.keys() and all(np.array_equal(own[k], theirs[k]) for k in own)

    def _sorted_cells(self) -> dict[tuple[str, int], NDArray[np.int64]]:
        """The different cells of each kind and number of nodes."""
        alike: dict[tuple[str, int], list[NDArray[np.int64]]] = {}
        for block in self.blocks:
            alike.setdefault((block.kind, block.cells.shape[1]), []).append(np.sort(block.cells))
        return {key: np.unique(np.concatenate(cells), axis=0) for key, cells in alike.items()}

    def emptied(self) -> "Contents":
        """The same blocks and fields, with no cells and no points."""
        blocks = [
            CellBlock(
                kind, cells[:0], {}, fields and {name: each[:0] for name, each in fields.items()}
            )
            for kind, cells, _, fields in self.blocks
        ]
        return Contents(self.points[:0], blocks, None, self.is_elevated)


class Share(NamedTuple):
    """One of some equal ``parts`` of each of a file's arrays."""

    number: int = 0
    parts: int = 1

    def of(self, rows: int) -> slice:
        """The rows of this share, out of so many in all."""
        return slice(rows * self.number // self.parts, rows * (self.number + 1) // self.parts)


def groups_of_labels(labels: ArrayLike) -> Groups:
    """A group for each value of a label that every cell has."""
    values = np.asarray(labels)
    order = np.argsort(values, kind="stable")
    tags, starts = np.unique(values[order], return_index=True)
    members = np.split(order, starts[1:])
    return {int(tag): some for tag, some in zip(tags, members, strict=False)}


def oversized_tag(tag: int) -> RefusalError:
    """The error for a tag beyond LARGEST_TAG."""
    return RefusalError(f"it has the tag {tag}, beyond {LARGEST_TAG}. Use smaller tags.")


def scalar_fields(arrays: Mapping[str, NDArray[Any]]) -> Fields:
    """The arrays that have one real number for each cell."""
    return {
        name: values.ravel().astype(float)
        for name, values in arrays.items()
        if values.dtype.kind in "iufb" and values.size == len(values)
    }


def holds_tags(values: NDArray[np.float64]) -> bool:
    """Whether a field's values could be tags: whole numbers, and not too many different ones."""
    whole = (values == np.floor(values)) & (abs(values) <= LARGEST_TAG)
    return bool(whole.all()) and len(np.unique(values)) <= MOST_TAGS


def find_nodes(numbers: ArrayLike, blocks: list[CellBlock]) -> list[CellBlock]:
    """The blocks, with each node's number replaced by its position among the ``numbers``."""
    # Of two nodes with one number, the later counts.
    listed, from_end = np.unique(np.asarray(numbers, np.int64)[::-1], return_index=True)
    positions, found = np.size(numbers) - 1 - from_end, []
    for block in blocks:
        wanted = block.cells.astype(np.int64)
        places = np.searchsorted(listed, wanted)
        if len(missing := wanted[places == np.searchsorted(listed, wanted, "right")]):
            raise damaged(f"a cell has the node {missing[0]}, which the file does not define")
        found.append(block._replace(cells=positions[places]))
    return found


def concatenate(parts: Sequence[Contents]) -> Contents:
    """Several meshes as one, each with its own nodes."""
    points, blocks, start = [np.empty((0, 3))], [], 0
    for part in parts:
        for block in part.blocks:
            check_nodes(block.cells, len(part.points))
            blocks.append(block._replace(cells=block.cells + start))
        points.append(np.pad(part.points, ((0, 0), (0, 3 - part.points.shape[1]))))
        start += len(part.points)
    return Contents(np.concatenate(points), blocks)


def join_pieces(parts: Sequence[Contents]) -> Contents:
    """Pieces of one mesh, which are to be joined where their nodes coincide."""
    if len(parts) == 1:
        return parts[0]
    pieces, start = [np.empty(0, np.int64)], 0
    for part in parts:
        own = np.zeros(len(part.points), np.int64) if part.pieces is None else part.pieces
        pieces.append(start + own)
        start += int(own.max(initial=0)) + 1
    return concatenate(parts)._replace(pieces=np.concatenate(pieces))


def check_nodes(cells: NDArray[np.int64], count: int) -> None:
    """Refuse cells whose nodes are not among the ``count`` that the file defines."""
    if cells.size and (cells.min() < 0 or cells.max() >= count):
        raise damaged(f"a cell has a node that is not among the {count} that are defined")


def polygon_kind(corners: int) -> str:
    """The kind of a flat cell with this many corners."""
    return {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}.get(corners, "polygon")


def polygon_blocks(faces: Sequence[Sequence[int]], labels: Sequence[int] | None) -> list[CellBlock]:
    """Faces of any sizes as blocks, with a label for each face or for none."""
    sizes = np.array([len(face) for face in faces])
    blocks = []
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        cells = np.array([faces[k] for k in chosen.tolist()], np.int64)
        groups = {} if labels is None else groups_of_labels(np.array(labels)[chosen])
        blocks.append(CellBlock(polygon_kind(size), cells, groups))
    return blocks
