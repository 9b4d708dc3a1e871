"""FreeFem's .msh files: three counts, then vertices, cells and boundary facets with labels."""

from pathlib import Path

from .contents import SIMPLEX_KINDS, CellBlock, Contents, groups_of_labels
from .errors import RefusalError, damaged
from .text import integers, read_rows, table


def read_freefem(path: Path) -> Contents:
    """The mesh, with its region labels as tags."""
    header, *rows = read_rows(path)
    vertices, count, facets = integers(header)
    if len(rows) < vertices + count + facets:
        raise damaged(
            f"it announces {vertices} vertices, {count} cells and {facets} boundary facets, and "
            f"has {len(rows)} lines for them"
        )
    if not count:
        raise RefusalError("it has no cells. Save a mesh with savemesh.")
    # Each line ends with a label.
    coordinates, corners = len(rows[0]) - 1, len(rows[vertices]) - 1
    if coordinates not in (2, 3) or corners - 1 not in SIMPLEX_KINDS:
        raise RefusalError(
            f"it starts like a FreeFem mesh, but its vertices have {coordinates + 1} numbers and "
            f"its cells {corners + 1}. Save it with savemesh, or give it the suffix of its format."
        )
    points = table(rows[:vertices], vertices, coordinates + 1, "vertices")[:, :-1]
    elements = integers(table(rows[vertices:][:count], count, corners + 1, "cells"))
    cells, groups = elements[:, :-1] - 1, groups_of_labels(elements[:, -1])
    return Contents(points, [CellBlock(SIMPLEX_KINDS[corners - 1], cells, groups)])
