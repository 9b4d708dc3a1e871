"""The formats that meshio reads for us. This runs in the child process."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from .contents import ALL, CellBlock, Contents, Groups, scalar_fields
from .errors import RefusalError, damaged, unreadable, unsupported
from .medit import CELL_KEYWORDS
from .meshio_checks import CHECKS, check_ply_faces
from .text import decode, is_zipped, read_bytes, read_start

# The formats of the suffixes that meshio does not know, or takes for another format.
_FORMATS = {".exoii": "exodus", ".g": "exodus", ".gen": "exodus", ".inp": "avsucd"}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08]")  # text has none, and binary numbers have many
# What meshio skips with a warning, without any loss to the mesh.
_HARMLESS = re.compile("some time data|could not parse line|doesn't know Gmf")


def read_with_meshio(path: Path, scratch: Path) -> Contents:
    """The mesh, checked against the file for what meshio leaves out."""
    from meshio import extension_to_filetypes

    copy = scratch / path.name.lower().removesuffix(".gz")
    file_format = _FORMATS.get(copy.suffix) or extension_to_filetypes[copy.suffix][0]
    source = _prepare(path, copy, file_format)
    if file_format in CHECKS:
        CHECKS[file_format](source)
    mesh = _read(source, file_format)
    blocks, start = [], 0
    for k, block in enumerate(mesh.cells):
        arrays = {key: np.asarray(values[k]) for key, values in mesh.cell_data.items()}
        groups: Groups = {}
        for label, members in mesh.cell_sets.items():
            if members[k] is not None:
                # meshio counts the cells of FLAC3D's sets through all blocks, and others' in each.
                first = start if file_format == "flac3d" else 0
                places = np.asarray(members[k], np.int64) - first
                groups[label] = places[(places >= 0) & (places < len(block.data))]
        kind = block.type.rstrip("0123456789")
        cells = np.asarray(block.data, np.int64)
        blocks.append(CellBlock(kind, cells, groups, scalar_fields(arrays)))
        start += len(block.data)
    if file_format == "ply":
        check_ply_faces(source.read_bytes(), start)
    if file_format == "exodus":
        _add_exodus_groups(source, blocks)
    return Contents(np.asarray(mesh.points), blocks)


def _add_exodus_groups(path: Path, blocks: list[CellBlock]) -> None:
    """Give the blocks their names, and their numbers as a field, which meshio leaves out."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        arrays = file.variables
        tables = [key for key in arrays if key.startswith("connect")]
        places = [int(key.removeprefix("connect")) - 1 for key in tables]
        for block, k in zip(blocks, places, strict=True):
            if "eb_prop1" in arrays and block.fields is not None:
                block.fields["block"] = np.full(len(block.cells), float(arrays["eb_prop1"][k]))
            if "eb_names" in arrays:
                name = decode(arrays["eb_names"][k].tobytes().partition(b"\0")[0]).strip()
                block.groups.update({name: ALL} if name else {})


def _prepare(path: Path, copy: Path, file_format: str) -> Path:
    """The file itself if meshio can take it, or else a ``copy`` that is unzipped and in UTF-8."""
    is_binary = _CONTROL_CHARACTER.search(read_start(path))
    if is_binary and file_format != "ply" and not is_zipped(path):
        return path
    data = read_bytes(path)
    if file_format == "ply":
        data = _respell_ply(data, "format ascii" in read_start(path))
    elif not is_binary:
        data = _respell(decode(data), file_format).encode()
    copy.write_bytes(data)
    return copy


def _respell_ply(data: bytes, is_text: bool) -> bytes:
    header, end, body = (data, b"", b"") if is_text else data.partition(b"end_header")
    return decode(header).replace(" vertex_index\n", " vertex_indices\n").encode() + end + body


def _respell(text: str, file_format: str) -> str:
    """The text with the spellings that meshio knows."""
    text = text.removesuffix("\n") + "\n"
    if file_format == "stl":
        text = text.lower()
    elif file_format == "su2":
        text = re.sub(r"[ \t]+=", "=", text)
    elif file_format == "permas":
        text = re.sub(r"(?m)^[ \t]*(!.*\n)?", "", text)  # an indented keyword would be passed over
    elif file_format == "netgen":  # newer sections, which say how to draw the faces
        text = re.sub(r"(?m)^(facedescriptors|face_transparencies)\s*\n([-\d \t].*\n)*", "", text)
    elif file_format == "flac3d":
        text = re.sub(r"(?m)^[ \t]*(?:(G)RIDPOINT|(Z)ONE|(F)ACE)\b", r"\1\2\3", text)
    if file_format in ("stl", "permas"):
        lines = (" ".join(line.split()) for line in text.split("\n"))
        text = "".join(f"{line}\n" for line in lines if line)
    return text


def _read(path: Path, file_format: str) -> Any:
    from meshio import ReadError

    # meshio.read would print a reader's reason and exit.
    from meshio._helpers import reader_map

    printed = io.StringIO()
    try:
        with redirect_stderr(printed):
            mesh = reader_map[file_format](str(path))
    except ReadError as error:
        raise unreadable(f"meshio as {file_format}", str(error) or "it gives no reason") from None
    for warning in " ".join(printed.getvalue().split()).split("Warning: "):
        _check_warning(warning.strip())
    return mesh


def _check_warning(warning: str) -> None:
    """Refuse a file of which meshio says that it left something out."""
    if "End-of-file" in warning:
        raise damaged("it has no end mark")
    skipped = re.search(r"know Gmf(\w+)", warning)
    if skipped and CELL_KEYWORDS.fullmatch(skipped[1]):
        raise unsupported(f"has {skipped[1]} in Medit's binary format")
    if re.search("(?i)skip|ignor|cannot handle", warning) and not _HARMLESS.search(warning):
        raise RefusalError(
            f"it would be read only in part (meshio: {warning}). Export it in another format."
        )
