"""Medit's text files (.mesh), as Mmg, FreeFem, gmsh and others write them."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .contents import CellBlock, Contents, groups_of_labels
from .errors import RefusalError, damaged, several, unsupported
from .text import integers, read_text, reals

_KEYWORD = re.compile(r"(?<!\S)(?!nan\b|inf\b)([a-z]\w*)", re.I)
# The kind of cell and the number of nodes under each keyword. A label follows each cell.
_CELLS = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4),
    "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra", 10),
    "pyramids": ("pyramid", 5),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "hexahedraq2": ("hexahedron", 27),
}
# Every keyword that lists cells, in the text or the binary format.
CELL_KEYWORDS = re.compile(
    r"(edges|triangles|quadrilaterals|tetrah?edra|prisms|pentahedra|pyramids|hexah?edra|polygons"
    r"|polyhedra)([pq]\d)?",
    re.I,
)
_REMEDY = "Save it with cells of the first order, and with no polygons or polyhedra."


def read_medit(path: Path) -> Contents:
    """The mesh, with its cells' references as tags."""
    parts = _KEYWORD.split(re.sub(r'#.*|"[^"]*"', " ", read_text(path)))
    dim, points, blocks = 3, None, []
    for keyword, body in zip(parts[1::2], parts[2::2], strict=True):
        name, words = keyword.lower(), body.split()
        if name == "dimension":
            dim = int(words[0])
        elif name == "vertices":
            if points is not None:
                raise several("a second list of Vertices")
            points = _section(keyword, words, dim + 1)[:, :dim]
        elif name in _CELLS:
            kind, size = _CELLS[name]
            rows = integers(_section(keyword, words, size + 1))
            blocks.append(CellBlock(kind, rows[:, :-1] - 1, groups_of_labels(rows[:, -1])))
        elif CELL_KEYWORDS.fullmatch(name) and words[:1] != ["0"]:
            raise unsupported(f"has cells of the type {keyword}", _REMEDY)
    if points is None:
        raise RefusalError(
            "it has no Vertices, so it is not a Medit mesh, which is what this suffix stands for. "
            "Give it the suffix of its format."
        )
    return Contents(points, blocks)


def _section(keyword: str, words: list[str], width: int) -> NDArray[np.float64]:
    """The rows that follow a keyword and their count."""
    values = reals(words)
    if not len(values) or len(values) - 1 < values[0] * width:
        raise damaged(f"its list of {keyword} is shorter than it announces")
    if len(values) - 1 > values[0] * width:
        raise RefusalError(
            f"it announces {words[0]} {keyword} of {width} numbers each, and has {len(values) - 1} "
            "numbers for them. Check that count and the Dimension."
        )
    return values[1:].reshape(-1, width)
