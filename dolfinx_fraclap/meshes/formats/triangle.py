"""The .node and .ele files of Triangle and TetGen."""

from pathlib import Path

from .contents import SIMPLEX_KINDS, CellBlock, Contents, find_nodes
from .errors import RefusalError, unsupported
from .text import integers, read_rows, table

_DIMENSIONS = {3: 2, 6: 2, 4: 3, 10: 3}  # by a cell's number of nodes, of first or second order


def read_triangle(path: Path) -> Contents:
    """The mesh of both files, whichever is named. The cells' attributes give the tags."""
    count, dim, rows = _read_list(_partner(path, ".node"), 2)
    nodes = table(rows, count, 1 + dim, "nodes in the .node file")
    count, size, rows = _read_list(_partner(path, ".ele"), dim + 1)
    if size not in _DIMENSIONS or _DIMENSIONS[size] > dim:
        raise unsupported(f"has {dim}D cells of {size} nodes", "Use triangles or tetrahedra.")
    width = max(1 + size, len(rows[0]) if rows else 0)
    elements = table(rows, count, width, "cells in the .ele file")
    fields = {f"attribute {k}": column for k, column in enumerate(elements[:, 1 + size :].T, 1)}
    kind, cells = SIMPLEX_KINDS[_DIMENSIONS[size]], integers(elements[:, 1 : 1 + size])
    blocks = find_nodes(integers(nodes[:, 0]), [CellBlock(kind, cells, {}, fields)])
    return Contents(nodes[:, 1:], blocks)


def _partner(path: Path, suffix: str) -> Path:
    if path.suffix.lower() == suffix:
        return path
    for spelling in (suffix, suffix.upper()):
        if path.with_suffix(spelling).is_file():
            return path.with_suffix(spelling)
    raise RefusalError(
        f"its partner {path.with_suffix(suffix).name} is missing. A .node file holds the points "
        "of a mesh and an .ele file its cells. Keep the two together."
    )


def _read_list(path: Path, usual_size: int) -> tuple[int, int, list[list[str]]]:
    """The number of entries, their dimension or number of nodes, and their rows."""
    header, *rows = read_rows(path) or [["0"]]
    count = int(integers(header)[0])
    if not count:
        raise RefusalError(f"its list in {path.name} is empty. Write the mesh with its nodes.")
    return count, int(header[1]) if len(header) > 1 else usual_size, rows
