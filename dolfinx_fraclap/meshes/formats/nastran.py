"""Nastran's bulk data, in small, large or free fields."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .contents import CORNERS, CellBlock, Contents, find_nodes, groups_of_labels
from .errors import RefusalError, axisymmetric, damaged, unsupported
from .text import integers, lines_with_includes, real

_INCLUDE = re.compile(r"""^[ \t]*INCLUDE\s+('[^']*'|"[^"]*"|\S+).*""", re.I | re.M)
_NAME_WIDTH, _DATA_END = 8, 72  # the columns of a line's first field, and of the end of its data
# The kind of cell of each card, and the most nodes that it has. They follow its property's number.
_CELLS = {
    **dict.fromkeys(("CROD", "CONROD", "CTUBE", "CBAR", "CBEAM"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), ("quad", 4)),
    **dict.fromkeys(("CQUAD8", "CQUAD", "CPLSTN8", "CPLSTS8"), ("quad", 8)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13)),
    "CTETRA": ("tetra", 10),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hexahedron", 20),
}
_MOST_FIELDS = 22  # of the cards above: a number, a property and the nodes
_AXISYMMETRIC = re.compile(
    "CTRIAX|CTRAX|CTAXI|CQUADX|CQAXI|CTRAPAX|CTRAPRG|CTRIARG|CCONEAX|CAXISYM"
)
_OTHER_CELLS = re.compile("CTRI|CTRA|CTET|CQUAD|CHEX|CIHEX|CPENT|CWEDGE|CPYR")
_GENERATORS = re.compile(r"=.*|EGRID|GRIDG|GRIDB|CGEN|SEBULK|SELOC|SEMPLN|INSTNCE|RELOC")
_WRITE_OUT = "Export the mesh as one model, with every GRID in the basic coordinate system."


def read_nastran(path: Path) -> Contents:
    """The mesh, with the elements' property numbers as tags."""
    numbers, points = [], []
    elements: dict[str, list[list[str]]] = {}
    for name, *fields in _cards(path):
        fields += [""] * _MOST_FIELDS
        if name in ("GRID", "GRDSET") and fields[1].strip("0"):
            raise unsupported(f"places nodes in the coordinate system {fields[1]}", _WRITE_OUT)
        if _GENERATORS.fullmatch(name):
            raise unsupported(f"builds or moves its mesh with {name} cards", _WRITE_OUT)
        if name == "GRID":
            numbers.append(fields[0])
            points.append([_coordinate(field) for field in fields[2:5]])
        elif name in _CELLS:
            elements.setdefault(name, []).append(fields[1:])
        elif _AXISYMMETRIC.match(name):
            raise axisymmetric(name)
        elif _OTHER_CELLS.match(name):
            raise unsupported(f"has {name} cells", "Mesh it with CTRIA3, CQUAD4, CTETRA or CHEXA.")
    blocks = [_block(name, rows) for name, rows in elements.items()]
    return Contents(np.array(points).reshape(-1, 3), find_nodes(integers(numbers), blocks))


def _block(name: str, rows: list[list[str]]) -> CellBlock:
    kind, size = _CELLS[name]
    if name == "CONROD":  # which has no property
        rows = [["", *row] for row in rows]
    nodes = integers([[field or "0" for field in row[1 : size + 1]] for row in rows])
    corners = CORNERS[kind]
    if not nodes[:, :corners].all():
        raise damaged(f"a {name} card lacks a corner")
    cells = np.where(nodes == 0, nodes[:, :1], nodes)  # any node but a corner may be left out
    if not nodes[:, corners:].any():
        cells = cells[:, :corners]
    tagged = np.flatnonzero([row[0].isdigit() for row in rows])  # or blank
    groups = groups_of_labels(integers([rows[k][0] for k in tagged]))
    return CellBlock(kind, cells, {tag: tagged[some] for tag, some in groups.items()})


def _coordinate(field: str) -> float:
    """A number in which the exponent needs no letter, as in 1.5-3."""
    return real(re.sub(r"(?<=[\d.])([+-])", r"E\1", field.replace(" ", "")) or "0")


def _cards(path: Path) -> Iterator[list[str]]:
    """Each card's name and fields, with those of its continuation lines."""
    card = [""]  # which takes any continuation lines before the first card
    for line in _bulk_lines(path):
        first, fields = _split(line)
        if first and first[0] not in "+*":
            yield card
            card = [first.rstrip("* ")]
        card += fields
    yield card


def _bulk_lines(path: Path) -> list[str]:
    written = lines_with_includes(path, _INCLUDE)
    lines = [line.partition("$")[0].rstrip().upper() for line in written]
    lines = [line for line in lines if line and not line.startswith(("#", "//"))]
    starts = [k for k, line in enumerate(lines) if line.split()[0] == "BEGIN"]
    ends = [k for k, line in enumerate(lines) if line.lstrip().startswith("ENDDATA")]
    for k in starts:
        if lines[k].split() != ["BEGIN", "BULK"]:
            raise unsupported(f"has a part of its own after {lines[k].strip()}", _WRITE_OUT)
    if starts and not ends:
        raise damaged("its BEGIN BULK has no ENDDATA")
    # A file that is meant to be included has neither mark.
    bulk = lines[starts[0] + 1 if starts else 0 : ends[0] if ends else None]
    if not any(line.lstrip().startswith("GRID") for line in bulk):
        raise RefusalError("it has no GRID cards, so it holds no Nastran mesh. Name the main file.")
    return bulk


def _split(line: str) -> tuple[str, list[str]]:
    """A line's first field, and its data: eight fields, or four of twice the width."""
    if "," in line[: 2 * _NAME_WIDTH + 1]:
        first, *fields = (field.strip() for field in line.split(","))
        count = 4 if "*" in first else 8
        if len(fields) == count + 1 and not fields[count].isdigit():
            fields.pop()  # the mark of a continuation
        return first, fields + [""] * (count - len(fields))
    line = line.expandtabs(_NAME_WIDTH)
    first = line[:_NAME_WIDTH].strip()
    width = 2 * _NAME_WIDTH if "*" in first else _NAME_WIDTH
    return first, [line[k : k + width].strip() for k in range(_NAME_WIDTH, _DATA_END, width)]
