"""The shapes of Abaqus's element types."""

import re

from .errors import axisymmetric, unsupported

# Springs, masses, connectors and the like, which join or load nodes and fill no space.
_WITHOUT_EXTENT = re.compile(
    r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|JOINT|GAP|DGAP|DCOUP[23]D|ITS|ITT|DRAG|FLINK"
)
# In these families the number after the family's name counts the nodes.
_SOLID = re.compile(r"(?:DCC|DC|AC|EMC|EC|FC|Q|C)3D(\d+)")
_PLANE = re.compile(r"(?:CPEG|CPE|CPS|(?:DCC|DC|AC|EMC)2D|(?:SFM|M|R|F)3D|DS|STRI|S)(\d)")
_LINE = re.compile(r"(?:T[23]D|(?:DCC|DC|AC)1D|R2D|F2D|RB[23]D)([23])")
# In these it gives the order: 1 is linear, 2 is quadratic, and 3 is cubic with two nodes.
_BEAM = re.compile(r"(?:(?:B|PIPE)[23]|ELBOW3)([123])|FRAME[23]D")
_SOLID_SHAPES = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
_OTHER_FAMILIES = {
    "COH": "cohesive",
    "GK": "gasket",
    "CIN": "infinite",
    "ACIN": "infinite",
    "SC": "continuum shell",
    "U": "user-defined",
    "VU": "user-defined",
}
_REMEDY = "Mesh it with ordinary elements, such as T2D2, CPS3, CPS4, C3D4 or C3D8."


def element_shape(name: str) -> tuple[str, int] | None:
    """The kind of cell and its number of nodes, or None for an element that is not a cell."""
    name = name.upper()
    if _WITHOUT_EXTENT.match(name):
        return None
    if "AX" in name:  # as in CAX3, DCAX4, CGAX8 and SAX1, and in no other family
        raise axisymmetric(name)
    if found := _LINE.match(name):
        return "line", int(found[1])
    if found := _BEAM.match(name):
        return "line", 3 if found[1] == "2" else 2
    if found := _SOLID.match(name):
        return _SOLID_SHAPES.get(int(found[1]), "hexahedron"), int(found[1])
    if found := _PLANE.match(name):
        return "triangle" if found[1] in "36" else "quad", int(found[1])
    family = [word for start, word in _OTHER_FAMILIES.items() if name.startswith(start)]
    raise unsupported(f"has the {''.join(family) or 'unknown'} element type {name}", _REMEDY)
