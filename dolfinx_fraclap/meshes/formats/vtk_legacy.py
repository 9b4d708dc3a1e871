"""VTK's legacy files (.vtk) of unstructured grids and surfaces, as text or binary."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from .contents import Contents
from .errors import RefusalError, damaged, several, unsupported
from .text import decode, read_bytes, read_start, read_text, reals
from .vtk_cells import SURFACE_TYPES, Piece, assemble_pieces, concatenate_cells, create_cells

_HEADER = re.compile(rb"\s*# vtk DataFile Version.*\n(?:.*\n)?\s*(ASCII|BINARY)\s*\n", re.I)
_NEXT_LINE = re.compile(rb"\s*(.*)\n?")
_END_OF_METADATA = re.compile(rb"\n[ \t\r]*\n|\Z")
_COMPONENT_NAMES = rb"\s*COMPONENT_NAMES.*(?:\n.*){%d}"  # a line for each, empty if it has no name
_LEVELS = 255  # as text, bytes are written as fractions of this, with six digits
_C_TYPES = {
    "char": "int8",
    "short": "int16",
    "int": "int32",
    "long": "int64",
    "idtype": "int32",
    "float": "float32",
    "double": "float64",
}
_SURFACE_LISTS = dict(
    zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), SURFACE_TYPES, strict=True)
)
_WIDTHS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}


class _Stream:
    """Lines of keywords, with arrays between them."""

    def __init__(self, path: Path) -> None:
        is_binary = re.search(r"(?im)^\s*BINARY\s*$", read_start(path))
        data = read_bytes(path) if is_binary else read_text(path).encode()
        header = _HEADER.match(data)
        if not header:
            raise RefusalError(
                "it does not start with '# vtk DataFile Version', a title, and ASCII or BINARY. "
                "Name a legacy VTK file."
            )
        self.binary = header[1].upper() == b"BINARY"
        self._rest = data[header.end() :]
        self._width = 1  # of the last array

    def words(self) -> list[str]:
        """The next line that has any, or none at the end."""
        line = _NEXT_LINE.match(self._rest)
        assert line
        words = decode(line[1]).split()
        if words[:1] == ["METADATA"]:
            names = re.compile(_COMPONENT_NAMES % self._width).match(self._rest, line.end(1))
            end = _END_OF_METADATA.search(self._rest, names.end() if names else line.end(1))
            assert end
            self._rest = self._rest[end.end() :]
            return self.words()
        self._rest = self._rest[line.end() :]
        return words

    def next_is(self, keyword: bytes) -> bool:
        return bool(re.match(rb"\s*" + keyword, self._rest, re.I))

    def table(self, rows: int, width: int, type_name: str) -> NDArray[Any]:
        """An array with so many components."""
        self._width = width
        return self.array(rows * width, type_name).reshape(rows, width)

    def array(self, count: int, type_name: str) -> NDArray[Any]:
        name = re.sub("^(vtktype|vtk|signed_)", "", type_name.lower())
        if name == "string" and not self.binary:
            self._rest = self._rest.split(b"\n", count)[-1]
            return np.full(count, np.nan)
        if name == "string" or (name == "bit" and self.binary):
            raise unsupported(f"has a binary array of the type {name}", "Save it as ASCII or .vtu.")
        base = name.removeprefix("unsigned_").replace("bit", "char")
        dtype = np.dtype("u" * name.startswith("unsigned_") + _C_TYPES.get(base, base))
        if self.binary:
            available = min(count, len(self._rest) // dtype.itemsize)
            values = np.frombuffer(self._rest, dtype.newbyteorder(">"), available)
            self._rest = self._rest[values.nbytes :]
        else:
            words = self._rest.split(None, count)
            self._rest = b"".join(words[count:])
            values = reals(words[:count])
            values = values.astype(dtype) if dtype.kind == "f" else values
        if len(values) < count:
            raise damaged(f"it ends after {len(values)} of an array's {count} values")
        return values


def read_vtk_legacy(path: Path) -> Contents:
    """The mesh, with the tags of its cell fields."""
    stream = _Stream(path)
    points, types = np.empty((0, 3)), np.empty(0)
    lists: dict[str, tuple[NDArray[Any], NDArray[Any]]] = {}
    fields: dict[str, NDArray[Any]] = {}
    section, rows = "", 0
    while words := stream.words():
        keyword = words[0].upper()
        if len(words) < 2:
            raise damaged(f"its line {words[0][:40]!r} is incomplete")
        if keyword in lists or (keyword == "POINTS" and len(points)):
            raise several(f"a second list of {keyword}")
        if keyword == "POINTS":
            points = stream.table(int(words[1]), 3, words[2]).astype(float)
        elif keyword == "CELLS" or keyword in _SURFACE_LISTS:
            lists[keyword] = _read_cells(stream, int(words[1]), int(words[2]))
        elif keyword == "CELL_TYPES":
            types = stream.array(int(words[1]), "int")
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            section, rows = keyword, int(words[1])
        elif keyword != "DATASET":
            found = _read_fields(stream, words, rows)
            fields |= found if section == "CELL_DATA" else {}
    order: dict[str, NDArray[Any] | int] = {"CELLS": types, **_SURFACE_LISTS}
    parts = [create_cells(*lists[name], order[name]) for name in order if name in lists]
    cells = concatenate_cells(parts)
    for name, values in fields.items():
        if len(values) != len(cells.sizes):
            raise damaged(f"its field {name} has {len(values)} rows for {len(cells.sizes)} cells")
    return assemble_pieces([Piece(points, cells, fields)])


def _read_cells(stream: _Stream, count: int, size: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The nodes of all cells, and where each cell's nodes end."""
    if stream.next_is(b"OFFSETS"):  # from version 5 on
        offsets = stream.array(count, stream.words()[1])
        return stream.array(size, stream.words()[1]), offsets[1:]
    values = stream.array(size, "int").astype(np.int64)
    listed, starts, position = values.tolist(), [], 0
    while position < size and listed[position] >= 0:  # each cell is its size and then its nodes
        starts.append(position)
        position += listed[position] + 1
    if len(starts) != count or position != size:
        raise damaged(f"its {size} numbers do not make the {count} cells that it announces")
    return np.delete(values, starts), np.cumsum(values[starts])


def _read_fields(stream: _Stream, words: list[str], rows: int) -> dict[str, NDArray[Any]]:
    """The arrays under one keyword. Those that cannot be tags are passed over."""
    keyword, name = words[0].upper(), unquote(words[1])
    colour = "unsigned_char" if stream.binary else "float"
    if keyword == "SCALARS":
        width = int(words[3]) if len(words) > 3 else 1
        if stream.next_is(b"LOOKUP_TABLE"):
            stream.words()
        type_name = "int" if words[2] == "int1" else words[2]  # as some FreeFem versions write it
        return {name: stream.table(rows, width, type_name)}
    if keyword == "FIELD":
        return dict(_read_field(stream) for entry in range(int(words[2])))
    if keyword == "COLOR_SCALARS":  # which is how VTK writes any scalars of one byte
        values = stream.table(rows, int(words[2]), colour)
        return {name: values if stream.binary else np.round(_LEVELS * values, 2)}
    if keyword in _WIDTHS:
        stream.table(rows, _WIDTHS[keyword], words[2])
    elif keyword == "TEXTURE_COORDINATES":
        stream.table(rows, int(words[2]), words[3])
    elif keyword == "LOOKUP_TABLE":
        stream.array(4 * int(words[2]), colour)  # red, green, blue and opacity
    else:
        raise RefusalError(
            f"it has {words[0][:40]!r} where a VTK keyword should be. Check the counts above it."
        )
    return {}


def _read_field(stream: _Stream) -> tuple[str, NDArray[Any]]:
    words = stream.words()
    if len(words) < 4:
        raise damaged("a FIELD has fewer arrays than it announces")
    width, rows = int(words[1]), int(words[2])
    return unquote(words[0]), stream.table(rows, width, words[3])
