"""Gmsh's meshes (.msh) and scripts (.geo). This runs in the child process."""

import math
import re
from pathlib import Path
from typing import Any

from .contents import ALL, LARGEST_TAG, CellBlock, Contents, Groups, find_nodes, oversized_tag
from .errors import RefusalError, damaged, periodic, unreadable
from .gmsh_scripts import SafeCopies
from .text import decode, read_bytes, read_start, read_text

_KINDS = {"quadrilateral": "quad", "tetrahedron": "tetra", "prism": "wedge", "point": "vertex"}
_HEADER = re.compile(r"\s*(?:\$Comments.*?\$EndComments\s+)*\$MeshFormat\s+([\d.]+)\s+(\d)", re.S)
_NAMES = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames", re.S)
_MISSING_NODE = re.compile("Wrong node index|Unknown node")
# By dimension, the order that describes a script's curves, for up to so many simplices. Finer
# meshes need less, and beyond these have the order 2.
_ORDERS = {2: [(6, 5000), (4, 50_000)], 3: [(4, 20_000)]}


def read_with_gmsh(path: Path, scratch: Path) -> Contents:
    """The mesh of a .geo script, or of a mesh file with any other suffix."""
    return (_read_geo if path.suffix.lower() == ".geo" else _read_msh)(path, scratch)


def _read_geo(path: Path, scratch: Path) -> Contents:
    """The mesh that gmsh would save for a script."""
    copies = SafeCopies(scratch)
    script, gmsh = copies.of_script(path), _start()
    try:
        gmsh.merge(str(script))
    except Exception as error:
        reason = " ".join(copies.hide(str(error)).split())
        raise RefusalError(f"it is a script that gmsh cannot run ({reason}).") from None
    model = gmsh.model
    for dim, entity in model.getEntities():
        if model.mesh.getPeriodic(dim, [entity])[0] != entity:
            raise periodic("it has a Periodic line")
    dim = model.getDimension()
    if not any(map(len, model.mesh.getElements(dim)[1])):
        model.mesh.generate(dim)
    is_elevated, groups = _follow_curves(gmsh, dim), _physical_groups(model)
    if not gmsh.option.getNumber("Mesh.SaveAll"):  # a hole's disc may be drawn and not be meant
        grouped = {dim for dim, _ in model.getPhysicalGroups()}
        groups = {key: some for key, some in groups.items() if some or key[0] not in grouped}
    found = _contents(model, groups)._replace(is_elevated=is_elevated)
    return found._replace(points=found.points * gmsh.option.getNumber("Mesh.ScalingFactor"))


def _follow_curves(gmsh: Any, dim: int) -> bool:
    """Give the cells nodes on the script's curves, and say whether they had only corners before."""
    model = gmsh.model
    shapes = {model.getType(*entity) for entity in model.getEntities() if 0 < entity[0] < dim}
    if all(shape in ("Line", "Plane") or shape.startswith("Discrete") for shape in shapes):
        return False
    types, cells, _ = model.mesh.getElements(dim)
    if not len(types):
        return False
    orders, corners = zip(
        *(model.mesh.getElementProperties(each)[2::3] for each in types), strict=True
    )
    count = sum(map(len, cells)) if set(corners) == {dim + 1} else math.inf
    order = next((k for k, most in _ORDERS[dim] if count <= most), 2)
    for option in ("HighOrderOptimize", "SecondOrderLinear", "SecondOrderIncomplete"):
        gmsh.option.setNumber(f"Mesh.{option}", 0)
    model.mesh.setOrder(order)
    return max(orders) == 1


def _read_msh(path: Path, scratch: Path) -> Contents:
    """A mesh of version 2 or 4, partitioned or not."""
    version, is_binary = _read_header(path)
    if is_binary:
        data = read_bytes(path).lstrip()
        data = _NAMES.sub(lambda names: decode(names[0]).encode(), data, count=1)
    else:
        data = read_text(path).strip().encode() + b"\n"
    _check_sections(data)
    if not is_binary:
        _check_tags(data, version)
    copy = scratch / "mesh.msh"  # away from any FILE.opt, which gmsh would run
    copy.write_bytes(data)
    gmsh = _start()
    # Version 2 gives each element its own physical tag, which gmsh keeps only as the number of
    # its entity, and only if it does not split the entities among the partitions.
    gmsh.option.setNumber("Mesh.SwitchElementTags", version < 3)
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    try:
        gmsh.merge(str(copy))
    except Exception as error:
        reason = str(error).replace(str(copy), path.name)
        if _MISSING_NODE.search(reason):
            raise damaged(f"a cell has a node that is missing ({reason})") from None
        raise unreadable("gmsh", reason) from None
    if version < 3:
        return _contents(gmsh.model, _switched_groups(gmsh.model, data))
    _check_partitions(gmsh.model)
    return _contents(gmsh.model, _physical_groups(gmsh.model))


def _start() -> Any:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    return gmsh


def _read_header(path: Path) -> tuple[float, bool]:
    """The version, and whether it is binary. With no header, gmsh would run it as a script."""
    start = read_start(path)
    # Long comments can put it beyond the file's start.
    header = _HEADER.match(start) or ("$Comments" in start and _HEADER.match(read_text(path)))
    if not header:
        raise RefusalError(
            "it does not start with $MeshFormat, as gmsh's meshes do, or with three counts, as "
            "FreeFem's do. Export it in gmsh's format 2.2 or 4.1."
        )
    return float(header[1]), header[2] != "0"


def _check_sections(data: bytes) -> None:
    """Refuse a file that is cut off, has no mesh, or is periodic."""
    last_mark = data[data.rfind(b"$") :]
    if not last_mark.startswith(b"$End") or (b"$Elements" in data and b"$EndElements" not in data):
        raise damaged("its last section has no end")
    if b"$EndElements" not in data:
        raise RefusalError(
            "it has no $Elements, so it was saved with no mesh or cut off. Save it with its mesh."
        )
    if re.search(rb"\n\$Periodic\r?\n(?!0\s|\0{4})", data):  # its count is text or binary
        raise periodic("it has a $Periodic section")


def _check_tags(data: bytes, version: float) -> None:
    """Refuse a tag that gmsh would wrap round to another, since it reads 32 bits."""
    name = b"Elements" if version < 3 else b"Entities"
    section = data.partition(b"$" + name)[2].partition(b"$End")[0].strip()
    if not re.search(rb"\s-?\d{10}", section):
        return
    counts, *rows = (line.split() for line in section.splitlines())
    for k, row in enumerate(rows):
        # The place of the number of tags. A point has three coordinates, and any other entity six.
        place = 2 if version < 3 else 4 if k < int(counts[0]) and version > 4 else 7
        for tag in row[place + 1 : place + 1 + int(row[place])] if row else []:
            if abs(int(tag)) > LARGEST_TAG:
                raise oversized_tag(int(tag))


def _check_partitions(model: Any) -> None:
    """Refuse one of the files into which gmsh can split a partitioned mesh."""
    count = model.getNumberOfPartitions()
    dim = model.getDimension()
    filled = set()
    for entity in model.getEntities(dim):
        if "Ghost" not in model.getType(*entity) and len(model.mesh.getElementTypes(*entity)):
            filled.update(model.getPartitions(*entity))
    if count > 1 and len(filled) == 1:
        raise RefusalError(
            f"it holds one of the {count} partitions of a mesh. Save them in one file, with "
            "Mesh.PartitionSplitMeshFiles = 0."
        )


def _physical_groups(model: Any) -> dict[tuple[int, int], Groups]:
    """The numbers and names of the groups of each entity, by its dimension and number."""
    groups = {}
    for dim, entity in model.getEntities():
        tags = [int(tag) for tag in model.getPhysicalGroupsForEntity(dim, entity)]
        names = [model.getPhysicalName(dim, tag) for tag in tags]
        groups[dim, entity] = _labelled(tags, names)
    return groups


def _switched_groups(model: Any, data: bytes) -> dict[tuple[int, int], Groups]:
    """The groups in a version 2 file, where an entity stands for the group of its number."""
    section = _NAMES.search(data)
    rows = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', section[0].decode() if section else "")
    names = {(int(dim), int(tag)): name for dim, tag, name in rows}
    return {
        (dim, tag): _labelled([tag], [names.get((dim, tag), "")]) if tag > 0 else {}
        for dim, tag in model.getEntities()
    }


def _labelled(tags: list[int], names: list[str]) -> Groups:
    return dict.fromkeys([*tags, *filter(None, names)], ALL)


def _contents(model: Any, groups: dict[tuple[int, int], Groups]) -> Contents:
    """The elements of the entities that are the keys of ``groups``."""
    numbers, coordinates = model.mesh.getNodes()[:2]
    blocks = []
    for (dim, entity), labels in groups.items():
        elements = model.mesh.getElements(dim, entity)
        for element_type, nodes in zip(elements[0], elements[2], strict=True):
            properties = model.mesh.getElementProperties(element_type)
            shape, size = properties[0].split()[0].lower(), properties[3]
            blocks.append(CellBlock(_KINDS.get(shape, shape), nodes.reshape(-1, size), labels))
    return Contents(coordinates.reshape(-1, 3), find_nodes(numbers, blocks))
