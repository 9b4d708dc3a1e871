"""What meshio would drop or misread without a word. Each check refuses a file that has it.

A check's docstring says what meshio's reader of that format gets wrong.
"""

import re
from collections.abc import Callable
from pathlib import Path

from .errors import check_count, damaged, periodic, several, unsupported
from .text import read_text

_STL_HEADER, _STL_TRIANGLE = 84, 50  # bytes. The header ends with the number of triangles.
_CGNS_TETRAHEDRON = 10  # TETRA_4, among CGNS's types of element
_NETGEN_PERIODIC = "2"  # among its types of identification
_NETGEN_LONG_SECTION = re.compile(r"(?m)^[ \t]*([a-z]\w*)\s*\n\s*(\d{4,})\s*$")  # name and count


def _check_stl(path: Path) -> None:
    """The reader takes a text file that ends between two facets for a whole one."""
    data = path.read_bytes()
    if b"\0" in data:
        count = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
        size = _STL_HEADER + count * _STL_TRIANGLE
        if len(data) < size:
            raise damaged(f"its {count} triangles need {size} bytes, and it has {len(data)}")
    elif data.startswith(b"solid") and not data.splitlines()[-1].startswith(b"endsolid"):
        raise damaged("its last solid has no endsolid")


def _check_ply(path: Path) -> None:
    """The reader expects x, y and z first, and in a binary file only the faces' vertices."""
    header, *rest = re.split(rb"\n[ \t]*end_header[ \t\r]*(?:\n|\Z)", path.read_bytes(), maxsplit=1)
    if b"ply" in header and not rest:  # the reader would look for it for ever
        raise damaged("its header has no end")
    properties, counts = {}, {}
    for element in re.split(r"(?m)^element\s+", header.decode())[1:]:
        name, count = element.split()[:2]
        properties[name] = re.findall(r"(?m)^property.*\s(\S+)\s*$", element)
        counts[name] = int(count)
    if b"format ascii" in header:
        if properties.get("vertex", ["x", "y"])[:2] != ["x", "y"]:
            raise unsupported("lists other properties of its vertices before x and y")
        if "z" in properties.get("vertex", [])[3:]:
            raise unsupported("lists other properties of its vertices before z")
        announced, lines = sum(counts.values()), b"".join(rest).strip().splitlines()
        check_count(announced, len(lines[:announced]), "elements")
    elif len(properties.get("face", [])) > 1:
        raise unsupported(
            f"is binary and gives its faces the properties {', '.join(properties['face'])}",
            "Save it as ASCII, or with the vertices of the faces alone.",
        )


def check_ply_faces(data: bytes, found: int) -> None:
    """Refuse a PLY file in which meshio found fewer faces than the header announces."""
    if announced := re.search(rb"(?m)^\s*element\s+face\s+(\d+)", data):
        check_count(int(announced[1]), found, "faces")


def _check_su2(path: Path) -> None:
    """The reader keeps the last zone's points for all cells, and does not count the cells."""
    text = read_text(path)
    zones = len(re.findall(r"(?m)^\s*NPOIN=", text))
    if zones > 1:
        raise several(f"{zones} SU2 zones")
    if elements := re.search(r"NELEM=\s*(\d+).*\n((?:[ \t]*\d.*\n)*)", text):
        check_count(int(elements[1]), elements[2].count("\n"), "cells")


def _check_permas(path: Path) -> None:
    """The reader keeps the last block of nodes, takes each for Cartesian, and skips includes."""
    text = read_text(path).upper()
    if "$STRUCTURE" in text and not re.search(r"(?m)^\$(END|EXIT|FIN)", text):
        raise damaged("its $STRUCTURE has no end")
    blocks = re.findall(r"(?m)^\$COOR(.*)", text)
    if len(blocks) > 1:
        raise unsupported(f"has {len(blocks)} $COOR blocks", "Join them into one.")
    if found := re.search(r"\b(CYL|SPH|RSYS)\w*", "".join(blocks)):
        raise unsupported(f"gives its nodes in a {found[0]} system", "Give them as x, y and z.")
    if re.search(r"(?m)^\$INCLUDE", text):
        raise unsupported("has a PERMAS $INCLUDE", "Put the included lines in its place.")


def _check_netgen(path: Path) -> None:
    """The reader ignores periodic sides, and follows a section's count past the file's end."""
    text = read_text(path)
    kinds = re.search(r"(?m)^identificationtypes\s+\d+([\s\d]*)", text)
    if kinds and _NETGEN_PERIODIC in kinds[1].split():
        raise periodic("it has identifications of that type")
    if points := re.search(r"(?m)^points\s+(\d+)\s*\n((?:[ \t]*[-+.\d].*\n)*)", text):
        check_count(int(points[1]), min(points[2].count("\n"), int(points[1])), "points")
    for name, count in _NETGEN_LONG_SECTION.findall(text.partition("\nendmesh")[0]):
        if int(count) > len(text):
            raise damaged(f"it announces {count} {name}, and has only {len(text)} characters")


def _check_wkt(path: Path) -> None:
    """The reader stops after the first surface, and never ends on one that it cannot match."""
    text = read_text(path)
    if text.count("TIN") > 1:
        raise several(f"{text.count('TIN')} TIN surfaces")
    if text.count("(") > text.count(")"):
        raise damaged("a bracket is not closed")
    if found := re.search(r"[\d.]+[eE][-+]?\d+", text):
        raise unsupported(f"writes {found[0]} with an exponent, in WKT")


def _check_cgns(path: Path) -> None:
    """The reader sees one section of one zone, and takes any four nodes for a tetrahedron."""
    import h5py

    if not h5py.is_hdf5(path):
        raise unsupported("is not stored as HDF5, as CGNS files in the older ADF format are not")
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        for part, what in (("GridCoordinates", "zones"), ("ElementConnectivity", "sections")):
            count = sum(name.endswith(part) for name in names)
            if count > 1:
                raise unsupported(f"has {count} CGNS {what}")
        if any(name.endswith("DataConversion") and "GridCoordinates" in name for name in names):
            raise unsupported("scales its coordinates by a CGNS DataConversion")
        if any(name.endswith("Periodic") for name in names):
            raise periodic("it has a connection of that kind")
        element_type = file.get("Base/Zone1/GridElements/ data")
        if element_type is not None and element_type[0] != _CGNS_TETRAHEDRON:
            raise unsupported(f"has elements of CGNS's type {element_type[0]}")


def _check_h5m(path: Path) -> None:
    """The reader assumes that the nodes are numbered from 1."""
    import h5py

    with h5py.File(path, "r") as file:
        first = file["tstt/nodes/coordinates"].attrs.get("start_id", 1)
    if first != 1:
        raise unsupported(f"numbers its MOAB nodes from {first}")


def _check_med(path: Path) -> None:
    """The reader takes all coordinates for x, y and z."""
    import h5py

    with h5py.File(path, "r") as file:
        systems = [mesh.attrs.get("REP", 0) for mesh in file["ENS_MAA"].values()]
    if any(systems):
        raise unsupported("has cylindrical or spherical coordinates", "Save it with x, y and z.")


CHECKS: dict[str, Callable[[Path], None]] = {
    "cgns": _check_cgns,
    "h5m": _check_h5m,
    "med": _check_med,
    "netgen": _check_netgen,
    "permas": _check_permas,
    "ply": _check_ply,
    "stl": _check_stl,
    "su2": _check_su2,
    "wkt": _check_wkt,
}
