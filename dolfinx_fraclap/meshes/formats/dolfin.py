"""The XML files of legacy FEniCS (DOLFIN), with the cell markers in them or beside them."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from .contents import (
    SIMPLEX_KINDS,
    Block,
    Contents,
    Groups,
    find_nodes,
    groups_of_fields,
    groups_of_labels,
)
from .errors import RefusalError, damaged, unsupported
from .text import integers, parse_xml, read_bytes, reals

_DIMENSIONS = {"interval": 1, "triangle": 2, "tetrahedron": 3}
_MARKERS = ("mesh_function", "meshfunction", "mesh_value_collection")
_UNMARKED = np.iinfo(np.int32).max  # DOLFIN gives an unmarked cell the largest value of its type
_START = 2000  # bytes that hold the root element and its first children


def read_dolfin(path: Path) -> Contents:
    """The mesh, tagged by its own <domains>, or else by a file such as NAME_physical_region.xml."""
    root = parse_xml(read_bytes(path))
    mesh = _find_mesh(root, path)
    cell_type = mesh.attrib["celltype"]
    if cell_type not in _DIMENSIONS:
        raise unsupported(f"has {cell_type} cells", "Mesh it with triangles or tetrahedra.")
    dim = _DIMENSIONS[cell_type]
    vertices = _entries(mesh, "vertices")
    axes = "xyz"[: int(mesh.attrib["dim"])]
    points = reals([[vertex.attrib[axis] for axis in axes] for vertex in vertices])
    cells = _entries(mesh, "cells")
    nodes = integers([[cell.attrib[f"v{k}"] for k in range(dim + 1)] for cell in cells])
    order = np.argsort(_column(cells, "index"))
    nodes = find_nodes(_column(vertices, "index"), nodes[order])
    groups = _own_groups(mesh, dim, len(cells)) or _neighbours_groups(path, dim, len(cells))
    return Contents(points, [Block(SIMPLEX_KINDS[dim], nodes, groups)])


def _find_mesh(root: Element, path: Path) -> Element:
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # without its namespace
    meshes = list(root.iter("mesh"))
    if len(meshes) == 1 and "celltype" in meshes[0].attrib:
        return meshes[0]
    if len(meshes) > 1:
        raise RefusalError(
            f"it holds {len(meshes)} meshes. Write the one you need to its own file."
        )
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
    if len(parent) != int(parent.get("size", len(parent))):
        raise damaged(f"it announces {parent.get('size')} {name} and lists {len(parent)}")
    return list(parent)


def _column(entries: list[Element], attribute: str) -> NDArray[np.int64]:
    return integers([entry.attrib[attribute] for entry in entries])


def _own_groups(mesh: Element, dim: int, count: int) -> Groups:
    markers = mesh.find(f"domains/mesh_value_collection[@dim='{dim}']")
    return {} if markers is None else _groups(markers, count)


def _neighbours_groups(path: Path, dim: int, count: int) -> Groups:
    """The groups of the first file NAME_*.xml that marks cells, as dolfin-convert writes them."""
    stem = re.sub(r"(?i)\.xml(\.gz)?$", "", path.name)
    pattern = re.compile(rf"{re.escape(stem)}_([^.]+)\.(?i:xml(\.gz)?)")
    usual = f"{stem}_physical_region."
    others = sorted(other for other in path.parent.iterdir() if pattern.fullmatch(other.name))
    for other in sorted(others, key=lambda other: not other.name.startswith(usual)):
        try:
            markers = _cell_markers(other, dim)
            # Another name may belong to another mesh, such as NAME_fine.xml.
            if markers is None or (len(markers) != count and not other.name.startswith(usual)):
                continue
            if groups := _groups(markers, count):
                return groups
        except RefusalError as error:
            raise RefusalError(f"its tags are in {other.name}, but {error}") from None
    return {}


def _cell_markers(path: Path, dim: int) -> Element | None:
    data = read_bytes(path) if path.is_file() else b""
    marks_cells = rf"""<mesh_?(function|value_collection)[^>]*\bdim=["']{dim}"""
    if not re.search(marks_cells.encode(), data[:_START]):
        return None
    for element in parse_xml(data).iter():
        if element.tag in _MARKERS and element.get("dim") == str(dim):
            return element
    return None


def _groups(markers: Element, count: int) -> Groups:
    entries = list(markers)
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
    if markers.get("type") in ("double", "float"):  # perhaps a coefficient, which gives no tags
        groups = groups_of_fields({"markers": values[marked]})
    else:
        groups = groups_of_labels(values[marked])
    return {tag: cells[marked][members] for tag, members in groups.items()}
