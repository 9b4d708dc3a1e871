"""Tecplot's text files of finite element zones."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .contents import ALL, CellBlock, Contents, check_nodes, holds_tags, join_pieces
from .errors import RefusalError, damaged, unsupported
from .text import integers, read_text, reals

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_RECORD = re.compile(
    r"^[ \t]*(ZONE|TITLE|FILETYPE|VARIABLES|TEXT|GEOMETRY|CUSTOMLABELS|(?:DATASET|VAR)AUXDATA)\b",
    re.I | re.M,
)
_OPTION = re.compile(
    rf"[\s,]*((?:AUXDATA\s+)?[A-Z][\w.]*)\s*=\s*({_QUOTED}|\([^)]*\)|[^\s,]+)", re.I
)
_COORDINATE = re.compile(r"(?:COORDINATE\s*)?([XYZ])(?:\s*[\[(].*)?", re.I)
# Each type of zone has a kind of cell and a number of nodes.
_ZONE_TYPES = {
    "LINESEG": ("line", 2),
    "TRIANGLE": ("triangle", 3),
    "QUADRILATERAL": ("quad", 4),
    "TETRAHEDRON": ("tetra", 4),
    "BRICK": ("hexahedron", 8),
}


class _Zone(NamedTuple):
    options: dict[str, str]
    columns: list[NDArray[np.float64]]  # the values of each variable
    centred: set[int]  # the variables that have a value for each cell, not for each node
    kind: str
    cells: NDArray[np.int64]


def read_tecplot(path: Path) -> Contents:
    """All zones, joined where they touch. Each of several is a group, by its number and title."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", read_text(path))
    parts = _RECORD.split(text)
    variables: list[str] = []
    zones: list[_Zone] = []
    for keyword, body in zip(parts[1::2], parts[2::2], strict=True):
        if keyword.upper() == "VARIABLES":
            variables = [name.strip('"') for name in re.findall(rf'{_QUOTED}|[^\s,="]+', body)]
        elif keyword.upper() == "ZONE" and variables:
            zones.append(_read_zone(body, len(variables), zones))
    if not zones:
        raise RefusalError(
            "it has no VARIABLES line followed by a ZONE, so it is not a Tecplot text file, which "
            "is what this suffix stands for. Give it the suffix of its format."
        )
    meshes = [_mesh_of(zone, variables) for zone in zones]
    blocks = [mesh.blocks[0] for mesh in meshes]
    if len(zones) > 1:
        has_tags = _has_field_of_tags(blocks)
        for number, (zone, block) in enumerate(zip(zones, blocks, strict=True), 1):
            if not has_tags:
                block.groups[number] = ALL
            if title := zone.options.get("T"):
                block.groups[title] = ALL
    return join_pieces(_first_time(zones, meshes))


def _has_field_of_tags(blocks: list[CellBlock]) -> bool:
    columns: dict[str, list[NDArray[np.float64]]] = {}
    for block in blocks:
        for name, values in (block.fields or {}).items():
            columns.setdefault(name, []).append(values)
    return any(holds_tags(np.concatenate(parts)) for parts in columns.values())


def _first_time(zones: list[_Zone], meshes: list[Contents]) -> list[Contents]:
    """The zones of the first time step, provided that later steps only repeat their meshes."""
    times = [float(zone.options.get("SOLUTIONTIME", 0)) for zone in zones]
    first = [mesh for mesh, time in zip(meshes, times, strict=True) if time == times[0]]
    for mesh, time in zip(meshes, times, strict=True):
        if time != times[0] and not any(map(mesh.repeats, first)):
            raise RefusalError(
                f"its zones hold different meshes at the times {times[0]:g} and {time:g}. Save "
                "the zones of one time."
            )
    return first


def _read_zone(body: str, variables: int, earlier: list[_Zone]) -> _Zone:
    options, position = {}, 0
    while found := _OPTION.match(body, position):
        options[found[1].upper()] = found[2].strip('"')
        position = found.end()
    zone_type = (options.get("ZONETYPE") or options.get("ET") or "ORDERED").upper()
    if zone_type.removeprefix("FE") not in _ZONE_TYPES:
        raise unsupported(
            f"has a Tecplot zone of the type {zone_type}", "Save FETRIANGLE or FETETRAHEDRON zones."
        )
    kind, size = _ZONE_TYPES[zone_type.removeprefix("FE")]
    nodes = int(options.get("N") or options.get("I") or options["NODES"])
    count = int(options.get("E") or options.get("J") or options["ELEMENTS"])
    centred = _centred_variables(options, variables)
    shared, connected = _shared_data(options, earlier)
    passive = _variable_set(options.get("PASSIVEVARLIST", ""))
    own = [k for k in range(variables) if k not in shared and k not in passive]
    lengths = [count if k in centred else nodes for k in own]
    values = _numbers(body[position:])
    expected = sum(lengths) + (0 if connected else count * size)
    if len(values) < expected:
        raise damaged(f"its zone {len(earlier) + 1} has {len(values)} of its {expected} numbers")
    if len(values) > expected and "FACENEIGHBORCONNECTIONS" not in options:
        raise RefusalError(
            f"its zone {len(earlier) + 1} has {len(values)} numbers, and its header announces "
            f"{expected}. Check its counts of nodes and elements, and the list of VARIABLES."
        )
    data = values[: sum(lengths)]
    if (options.get("DATAPACKING") or options.get("F", "BLOCK")).upper().endswith("POINT"):
        data = data.reshape(nodes, len(own)).T.ravel()
    columns = dict(zip(own, np.split(data, np.cumsum(lengths)), strict=False))
    columns |= {k: zone.columns[k] for k, zone in shared.items()}
    if connected:
        cells = connected.cells
    else:
        cells = integers(values[sum(lengths) : expected]).reshape(count, size) - 1
    check_nodes(cells, nodes)
    every_column = [columns.get(k, np.zeros(nodes)) for k in range(variables)]
    return _Zone(options, every_column, centred - passive, kind, cells)


def _centred_variables(options: dict[str, str], variables: int) -> set[int]:
    if "NV" in options and "VARLOCATION" not in options:  # so many belong to the nodes
        return set(range(int(options["NV"]), variables))
    location = options.get("VARLOCATION", "").upper()
    if "[" not in location:  # a word for each variable
        words = re.findall("[A-Z]+", location)
        return {k for k, word in enumerate(words) if word == "CELLCENTERED"}
    sets = re.findall(r"\[([^\]]*)\]\s*=\s*CELLCENTERED", location)
    return _variable_set(",".join(sets)) & set(range(variables))


def _shared_data(
    options: dict[str, str], earlier: list[_Zone]
) -> tuple[dict[int, _Zone], _Zone | None]:
    """The earlier zones that supply some variables, and the one that supplies the cells."""
    shared: dict[int, _Zone] = {}
    for names, number in re.findall(r"\[([^\]]*)\]\s*=?\s*(\d*)", options.get("VARSHARELIST", "")):
        shared |= dict.fromkeys(_variable_set(names), earlier[int(number or 0) - 1])
    duplicated = options.get("D", "")  # the older spelling, which refers to the zone before
    shared |= {k: earlier[-1] for k in _variable_set(duplicated)}
    if "FECONNECT" in duplicated.upper():
        return shared, earlier[-1]
    number = int(options.get("CONNECTIVITYSHAREZONE", 0))
    return shared, earlier[number - 1] if number else None


def _variable_set(text: str) -> set[int]:
    """The positions from 0 that a list such as 1,3-5 stands for."""
    chosen: set[int] = set()
    for first, last in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", text):
        chosen.update(range(int(first) - 1, int(last or first)))
    return chosen


def _numbers(text: str) -> NDArray[np.float64]:
    """A zone's numbers, in which 3*0.5 stands for three of 0.5."""
    text = re.sub(r"(\d+)\*([^\s,]+)", lambda found: f"{found[2]} " * int(found[1]), text)
    return reals(text.replace(",", " ").split())


def _mesh_of(zone: _Zone, variables: list[str]) -> Contents:
    axes: dict[str, int] = {}
    plain = "X" in map(str.upper, variables)  # then a name such as Z(fuel) is no coordinate
    for k, name in enumerate(variables):
        if plain and len(name) > 1:
            continue
        if (found := _COORDINATE.fullmatch(name.strip())) and k not in zone.centred:
            axes.setdefault(found[1].upper(), k)
    if not axes:
        raise RefusalError(
            f"its variables {', '.join(variables)} include no coordinates. Name them X, Y and Z."
        )
    points = np.zeros((len(zone.columns[min(axes.values())]), 3))
    for axis, k in axes.items():
        points[:, "XYZ".index(axis)] = zone.columns[k]
    fields = {variables[k]: zone.columns[k] for k in sorted(zone.centred)}
    return Contents(points, [CellBlock(zone.kind, zone.cells, {}, fields)])
