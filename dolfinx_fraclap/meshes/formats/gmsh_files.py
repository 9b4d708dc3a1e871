"""Gmsh's meshes (.msh) and scripts (.geo). This runs in the child process."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .contents import ALL, Block, Contents, Groups, find_nodes
from .errors import RefusalError, damaged, unreadable
from .text import decode, read_bytes

_KINDS = {"quadrilateral": "quad", "tetrahedron": "tetra", "point": "vertex"}
_HEADER = re.compile(rb"(?:\$Comments.*?\$EndComments\s+)*\$MeshFormat\s+([\d.]+)\s+(\d)", re.S)
_NAMES = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames", re.S)
_MISSING_NODE = re.compile("Wrong node index|Unknown node")


def read_geo(path: Path, scratch: Path) -> Contents:
    """The mesh that a script makes or describes."""
    # gmsh silently drops a script's last line if it has no end.
    data = decode(read_bytes(path)).removesuffix("\n").encode() + b"\n"
    if data != path.read_bytes():
        path = _mirror(path.parent.resolve() / path.name, scratch / "copy")
        path.write_bytes(data)
    gmsh = _start()
    try:
        gmsh.merge(str(path))
    except Exception as error:
        reason = " ".join(str(error).replace(f"{path.parent}/", "").split())
        raise RefusalError(f"it is a script that gmsh cannot run ({reason}).") from None
    model = gmsh.model
    dim = model.getDimension()
    if not any(map(len, model.mesh.getElements(dim)[1])):
        model.mesh.generate(dim)
    groups = _physical_groups(model)
    # As gmsh would on saving: a hole's disc may be drawn and not be meant.
    meant = {
        key: some for key, some in groups.items() if some or not model.getPhysicalGroups(key[0])
    }
    return _contents(model, meant)


def _mirror(path: Path, root: Path) -> Path:
    """A place under ``root`` for a script's copy, from which Include and Merge find its files."""
    copy = root / path.relative_to(path.anchor)
    copy.parent.mkdir(parents=True)
    for own, mirrored in zip([path, *path.parents][:-1], [copy, *copy.parents], strict=False):
        with suppress(PermissionError):  # a folder above may be closed to listing
            for neighbour in own.parent.iterdir():
                if neighbour != own:
                    (mirrored.parent / neighbour.name).symlink_to(neighbour)
    return copy


def read_msh(path: Path, scratch: Path) -> Contents:
    """A mesh of version 2 or 4, partitioned or not."""
    data = read_bytes(path).lstrip()
    version, binary = _check_msh(data)
    if binary:
        data = _NAMES.sub(lambda names: decode(names[0]).encode(), data, count=1)
    else:
        data = decode(data).removesuffix("\n").encode() + b"\n"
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


def _check_msh(data: bytes) -> tuple[float, bool]:
    """The version, and whether it is binary. With no header, gmsh would run it as a script."""
    header = _HEADER.match(data)
    if not header:
        raise RefusalError(
            "it does not start with $MeshFormat, as gmsh's meshes do, or with three counts, as "
            "FreeFem's do. Export it in gmsh's format 2.2 or 4.1."
        )
    last_mark = data[data.rfind(b"$") :]
    if not last_mark.startswith(b"$End") or (b"$Elements" in data and b"$EndElements" not in data):
        raise damaged("its last section has no end")
    if b"$EndElements" not in data:
        raise RefusalError(
            "it has no $Elements, so it was saved with no mesh or cut off. Save it with its mesh."
        )
    return float(header[1]), header[2] != b"0"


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
    """The same for version 2, in which an entity stands for the physical group of its number."""
    section = _NAMES.search(data)
    rows = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', section[0].decode() if section else "")
    names = {(int(dim), int(tag)): name for dim, tag, name in rows}
    groups = {}
    for dim, entity in model.getEntities():
        groups[dim, entity] = (
            _labelled([entity], [names.get((dim, entity), "")]) if entity > 0 else {}
        )
    return groups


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
            blocks.append(Block(_KINDS.get(shape, shape), nodes.reshape(-1, size), labels))
    # All at once, since a model may have thousands of entities.
    listed = [np.empty(0, np.uint64), *(block.cells.ravel() for block in blocks)]
    ends = np.cumsum([len(nodes) for nodes in listed])
    found = np.split(find_nodes(numbers, np.concatenate(listed)), ends)[1:-1]
    blocks = [
        block._replace(cells=nodes.reshape(block.cells.shape))
        for block, nodes in zip(blocks, found, strict=True)
    ]
    return Contents(coordinates.reshape(-1, 3), blocks)
