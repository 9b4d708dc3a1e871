"""Geomview's OFF files."""

import re
from pathlib import Path

from .contents import Contents, polygon_blocks
from .errors import RefusalError, damaged
from .text import integers, read_rows, table

# The prefixes announce texture coordinates, colours and normals, which follow a vertex's x, y, z.
_HEADER = re.compile(r"(ST)?C?N?OFF")


def read_off(path: Path) -> Contents:
    """The faces, without their colours."""
    header, *rows = read_rows(path) or [[""]]
    if not _HEADER.fullmatch(header[0]) or "BINARY" in header:
        raise RefusalError(
            f"it starts with {' '.join(header)[:40]!r}, and only text files that start with OFF "
            "are read. Export it as plain OFF."
        )
    if len(header) == 1 and not rows:
        raise damaged("it ends after its first line")
    vertices, count = integers(header[1:] or rows.pop(0))[:2]
    points = table(rows[:vertices], vertices, 3, "vertices")
    rows = rows[vertices:]
    sizes = integers(table(rows, count, 1, "faces")).ravel()
    faces = []
    for size, row in zip(sizes, rows, strict=True):
        if len(row) <= size:
            raise damaged(f"its face {' '.join(row)!r} lacks a vertex")
        faces.append([int(word) for word in row[1 : size + 1]])
    return Contents(points, polygon_blocks(faces, None))
