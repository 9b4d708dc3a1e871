"""The XML files of legacy FEniCS (DOLFIN), with the cell markers in them or beside them."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from .contents import CellBlock, Contents, find_nodes, groups_of_labels
from .errors import RefusalError, check_count, damaged, several, unsupported
from .text import integers, parse_xml, read_bytes, read_start, reals

# For each type of cell: its kind, its dimension, and the numbers of its corners in our order.
_CELL_TYPES = {
    "interval": ("line", 1, (0, 1)),
    "triangle": ("triangle", 2, (0, 1, 2)),
    "quadrilateral": ("quad", 2, (0, 1, 3, 2)),
    "tetrahedron": ("tetra", 3, (0, 1, 2, 3)),
    "hexahedron": ("hexahedron", 3, (0, 1, 3, 2, 4, 5, 7, 6)),
}
_MARKERS = ("mesh_function", "meshfunction", "mesh_value_collection")
_UNMARKED = np.iinfo(np.int32).max  # DOLFIN gives an unmarked cell the largest value of its type


def read_dolfin(path: Path) -> Contents:
    """The mesh, tagged by its own <domains>, or else by a file such as NAME_physical_region.xml."""
    root = parse_xml(read_bytes(path))
    mesh = _find_mesh(root, path)
    cell_type = mesh.attrib["celltype"]
    if cell_type not in _CELL_TYPES:
        raise unsupported(f"has {cell_type} cells", "Mesh it with triangles or tetrahedra.")
    kind, dim, corners = _CELL_TYPES[cell_type]
    vertices = _entries(mesh, "vertices")
    axes = "xyz"[: int(mesh.attrib["dim"])]
    points = reals([[vertex.attrib[axis] for axis in axes] for vertex in vertices])
    cells = _entries(mesh, "cells")
    nodes = integers([[cell.attrib[f"v{k}"] for k in corners] for cell in cells])
    order = np.argsort(_column(cells, "index"))
    (whole,) = find_nodes(_column(vertices, "index"), [CellBlock(kind, nodes[order], {})])
    markers = mesh.find(f"domains/mesh_value_collection[@dim='{dim}']")
    if markers is not None and len(markers):
        return Contents(points, [whole, _marked_cells(markers, whole)])
    return Contents(points, [whole, *_neighbours_markers(path, dim, whole)])


def _find_mesh(root: Element, path: Path) -> Element:
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # without its namespace
    meshes = list(root.iter("mesh"))
    if len(meshes) == 1 and "celltype" in meshes[0].attrib:
        return meshes[0]
    if len(meshes) > 1:
        raise several(f"{len(meshes)} meshes")
    if any(element.tag in _MARKERS for element in root.iter()):
        likely = re.sub(r"_(facet|physical)_region", "", path.name)
        example = f", {likely}" if likely != path.name else ""
        raise RefusalError(
            f"it holds a mesh function, which marks a mesh, and no mesh. Name the mesh's own "
            f"file{example}."
        )
    found = root[0].tag if root.tag == "dolfin" and len(root) else root.tag
    raise RefusalError(f"it holds <{found}>, and no mesh of legacy FEniCS. Name a mesh file.")


def _entries(mesh: Element, name: str) -> list[Element]:
    parent = mesh.find(name)
    if parent is None:
        raise damaged(f"its mesh has no <{name}>")
    check_count(int(parent.get("size", len(parent))), len(parent), name)
    return list(parent)


def _column(entries: list[Element], attribute: str) -> NDArray[np.int64]:
    return integers([entry.attrib[attribute] for entry in entries])


def _neighbours_markers(path: Path, dim: int, whole: CellBlock) -> list[CellBlock]:
    """The cells that files NAME_*.xml mark. Without dolfin-convert's file, each gives a field."""
    stem = re.sub(r"(?i)\.xml(\.gz)?$", "", path.name)
    pattern = re.compile(rf"{re.escape(stem)}_([^.]+)\.(?i:xml(\.gz)?)")
    blocks = []
    for other in sorted(path.parent.iterdir()):
        if not (found := pattern.fullmatch(other.name)) or not other.is_file():
            continue
        try:
            markers = _cell_markers(other, dim)
            if markers is not None and found[1] == "physical_region":
                return [_marked_cells(markers, whole)]
            # Another name may belong to another mesh, such as NAME_fine.xml.
            if markers is not None and len(markers) == len(whole.cells):
                blocks.append(_marked_cells(markers, whole, field=found[1]))
        except RefusalError as error:
            raise RefusalError(f"its tags are in {other.name}, but {error}") from None
    return blocks


def _cell_markers(path: Path, dim: int) -> Element | None:
    marks_cells = rf"""<mesh_?(function|value_collection)[^>]*\bdim=["']{dim}"""
    if not re.search(marks_cells, read_start(path)):
        return None
    for element in parse_xml(read_bytes(path)).iter():
        if element.tag in _MARKERS and element.get("dim") == str(dim):
            return element
    return None


def _marked_cells(markers: Element, whole: CellBlock, field: str = "") -> CellBlock:
    """The cells that have a marker, listed again with it as their tag, or as the ``field``."""
    entries, count = list(markers), len(whole.cells)
    cells = _column(entries, "cell_index" if markers.tag == "mesh_value_collection" else "index")
    complete = markers.tag == "mesh_value_collection" or len(cells) == count
    if not complete or not np.isin(cells, np.arange(count)).all():
        raise RefusalError(
            f"it has {len(cells)} markers that do not match the {count} cells. Convert the mesh "
            "again, or remove the markers."
        )
    words = [entry.attrib["value"] for entry in entries]
    values = reals([{"true": "1", "false": "0"}.get(word, word) for word in words])
    marked = values < _UNMARKED
    nodes, values = whole.cells[cells[marked]], values[marked]
    if field:
        return CellBlock(whole.kind, nodes, {}, {field: values})
    return CellBlock(whole.kind, nodes, groups_of_labels(integers(values)))
