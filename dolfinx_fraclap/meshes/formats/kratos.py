"""Kratos's model part files (.mdpa)."""

import re
from pathlib import Path

from .contents import CellBlock, Contents, find_nodes
from .errors import RefusalError, axisymmetric, damaged, periodic
from .text import integers, read_text, table

_SECTION = re.compile(r"Begin\s+(Nodes|Elements|Conditions|Geometries)\b(.*?)\n(.*?)End\s+\1", re.S)
# The kinds of cell by their number of nodes. Kratos has an element for each equation, so its name
# must tell which of these tables applies.
_CURVES = {1: "vertex", 2: "line", 3: "line"}
_SURFACES = _CURVES | {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLIDS = _SURFACES | {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")


def read_kratos(path: Path) -> Contents:
    """The elements, conditions and geometries."""
    text = re.sub(r"//.*", "", read_text(path))
    if len(re.findall(r"\bBegin\b", text)) > len(re.findall(r"\bEnd\s+\w", text)):
        raise damaged("a Begin has no End")
    nodes, blocks = [], []
    for section, name, body in _SECTION.findall(text):
        rows = [words for line in body.split("\n") if (words := line.split())]
        if section == "Nodes":
            nodes += rows
        elif rows:
            start = 1 if section == "Geometries" else 2  # after its number and its properties
            cells = integers(table(rows, len(rows), len(rows[0]), section))[:, start:]
            blocks.append(CellBlock(_kind(section, name.strip(), cells.shape[1]), cells, {}))
    if not nodes:
        raise RefusalError("it has no Begin Nodes with nodes. Name a Kratos model part file.")
    points = table(nodes, len(nodes), 4, "Nodes")
    return Contents(points[:, 1:], find_nodes(integers(points[:, 0]), blocks))


def _kind(section: str, name: str, size: int) -> str:
    if re.search("(?i)axisym", name):
        raise axisymmetric(name)
    if "Periodic" in name:
        raise periodic(f"it has a {name}")
    if re.search("Line(?!ar)|Beam|Truss|Cable", name):
        kinds = _CURVES
    elif re.search("Triangle|Quadrilateral|Shell|Membrane|Surface", name):
        kinds = _SURFACES
    elif section == "Conditions" and "Tetrahedra" not in name:  # these lie on the boundary
        kinds = _CURVES if "2D" in name else _SURFACES
    else:
        kinds = _SURFACES if "2D" in name else _SOLIDS
    return kinds.get(size, name)
