"""VTK's XML files: grids (.vtu), surfaces (.vtp), their parallel forms, and series (.pvd)."""

import re
from collections import Counter
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from .contents import CORNERS, Contents
from .errors import RefusalError, check_count, damaged, unsupported
from .text import find_partner
from .vtk_arrays import VtkDocument
from .vtk_cells import (
    SURFACE_TYPES,
    Piece,
    VtkCells,
    assemble_pieces,
    concatenate_cells,
    create_cells,
    same_points,
)

_GRIDS = ("UnstructuredGrid", "PolyData")
_PARALLEL_GRIDS = ("PUnstructuredGrid", "PPolyData")
_SURFACE_LISTS = dict(zip(("Verts", "Lines", "Polys", "Strips"), SURFACE_TYPES, strict=True))
_POINT_IDS = ("vtkOriginalPointIds", "GlobalPointIds", "GlobalNodeId")


def read_vtk_xml(path: Path) -> Contents:
    """The mesh of all pieces."""
    document = VtkDocument(path)
    if document.root.get("type") == "Collection":
        return _read_series(document, path.parent)
    _refuse_lone_piece(path)
    return assemble_pieces(_gather_pieces(document, path.parent))


def _refuse_lone_piece(path: Path) -> None:
    """Refuse one rank's file NAME_p0_000000.vtu, if FEniCS wrote several for NAME000000.pvtu."""
    found = re.fullmatch(r"(.*)_p\d+_(\d+)\.vtu", path.name)
    if not found:
        return
    index = path.with_name(f"{found[1]}{found[2]}.pvtu")
    count = index.read_bytes().count(b"<Piece ") if index.is_file() else 1
    if count > 1:
        raise RefusalError(f"it is one of the {count} pieces of a mesh. Name {index.name}.")


def _read_series(document: VtkDocument, folder: Path) -> Contents:
    """The one mesh that every step of a series has."""
    steps: dict[tuple[str, int], list[str]] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for entry in document.root.iter("DataSet"):
        time, part = entry.get("timestep", ""), entry.get("part", entry.attrib["file"])
        # A part that is written twice at one time starts a new step.
        steps.setdefault((time, seen[time, part]), []).append(entry.attrib["file"])
        seen[time, part] += 1
    if not steps:
        raise RefusalError("it lists no data sets. Write a mesh or a function to it.")
    first, *later = steps.values()
    mesh = _read_step(first, folder)
    centres = _centres(mesh)
    for names in later:
        others = _centres(_read_step(names, folder))
        if len(others) != len(centres) or not same_points(others, centres):
            raise RefusalError(
                f"it lists different meshes, in {first[0]} and {names[0]}. Name the one you need."
            )
    return mesh


def _read_step(names: list[str], folder: Path) -> Contents:
    paths = [find_partner(name, folder) for name in names]
    pieces = []
    for path in paths:
        pieces += _gather_pieces(VtkDocument(path), path.parent)
    return assemble_pieces(pieces)


def _centres(mesh: Contents) -> NDArray[np.float64]:
    """The centres of the cells, whatever their order of interpolation."""
    centres = [np.empty((0, mesh.points.shape[1]))]
    for block in mesh.blocks:
        centres.append(mesh.points[block.cells[:, : CORNERS.get(block.kind)]].mean(axis=1))
    return np.concatenate(centres)


def _gather_pieces(document: VtkDocument, folder: Path) -> list[Piece]:
    """A file's own pieces, or those of the files that it lists."""
    if document.root.get("type") not in _PARALLEL_GRIDS:
        return _pieces(document)
    pieces = []
    for entry in document.root.iter("Piece"):
        pieces += _pieces(VtkDocument(find_partner(entry.attrib["Source"], folder)))
    return pieces


def _pieces(document: VtkDocument) -> list[Piece]:
    kind = document.root.get("type")
    if kind not in _GRIDS:
        raise unsupported(
            f"has a VTK {kind} in place of a grid of cells",
            "Name or save an unstructured grid (.vtu).",
        )
    elements = document.root.iter("Piece")
    return [_piece(document, item) for item in elements if int(item.attrib["NumberOfPoints"])]


def _piece(document: VtkDocument, element: Element) -> Piece:
    count = int(element.attrib["NumberOfPoints"])
    points = document.array(_find(element, "Points/DataArray"), count).astype(float)
    if document.root.get("type") == "PolyData":
        lists = [name for name in _SURFACE_LISTS if int(element.get(f"NumberOf{name}", 0))]
    else:
        lists = ["Cells"] if int(element.attrib["NumberOfCells"]) else []
    cells = concatenate_cells([_cells(document, element, name) for name in lists])
    fields = {
        item.get("Name", ""): document.array(item, len(cells.sizes))
        for item in element.iterfind("CellData/DataArray")
        if item.get("type") not in ("String", "Bit")
    }
    for item in element.iterfind("PointData/DataArray"):
        if item.get("Name") in _POINT_IDS:
            ids = document.array(item, count).ravel().astype(np.int64)
            return Piece(points, cells, fields, ids)
    return Piece(points, cells, fields)


def _cells(document: VtkDocument, piece: Element, name: str) -> VtkCells:
    nodes = document.array(_find(piece, f"{name}/DataArray[@Name='connectivity']"))
    ends = document.array(_find(piece, f"{name}/DataArray[@Name='offsets']"))
    check_count(int(piece.attrib[f"NumberOf{name}"]), len(ends), "cells in a piece")
    if name in _SURFACE_LISTS:
        return create_cells(nodes, ends, _SURFACE_LISTS[name])
    types = document.array(_find(piece, "Cells/DataArray[@Name='types']"))
    return create_cells(nodes, ends, types)


def _find(piece: Element, query: str) -> Element:
    found = piece.find(query)
    if found is None:
        raise damaged(f"a piece has no {query}")
    return found
