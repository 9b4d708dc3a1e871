"""The formats that meshio reads for us. This runs in the child process."""

import builtins
import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from .contents import Block, Contents, Groups, add_field_groups
from .errors import RefusalError, damaged, unreadable, unsupported
from .medit import CELL_KEYWORDS
from .meshio_checks import CHECKS, check_ply_faces
from .text import decode, read_bytes

# meshio's names for them. It is not asked for any other, since only these have been checked.
FORMATS = {
    ".avs": "avsucd",
    ".cgns": "cgns",
    ".dato": "permas",
    ".e": "exodus",
    ".ex2": "exodus",
    ".exo": "exodus",
    ".f3grid": "flac3d",
    ".h5m": "h5m",
    ".hmf": "hmf",
    ".med": "med",
    ".meshb": "medit",
    ".ply": "ply",
    ".post": "permas",
    ".stl": "stl",
    ".su2": "su2",
    ".ugrid": "ugrid",
    ".vol": "netgen",
    ".wkt": "wkt",
}
# Suffixes that come here only for some of their files.
_SHARED_SUFFIXES = {".inp": "avsucd", ".vtk": "vtk"}
_CONTROL_BYTE = re.compile(rb"[\x00-\x08]")  # text has none, and binary numbers are full of them
# What meshio skips with a warning, without any loss to the mesh.
_HARMLESS = re.compile("some time data|could not parse line|doesn't know Gmf")
_MOST_EMPTY_READS = 1000  # far more than any reader makes while it still finishes


def read_with_meshio(path: Path, scratch: Path) -> Contents:
    """The mesh, checked against the file for what meshio leaves out."""
    name = path.name.lower().removesuffix(".gz")
    file_format = (FORMATS | _SHARED_SUFFIXES)[Path(name).suffix]
    data = _prepare(read_bytes(path), file_format)
    copy = scratch / name
    copy.write_bytes(data)
    if file_format in CHECKS:
        CHECKS[file_format](copy)
    mesh = _read(copy, file_format)
    tables, start = [], 0
    for k, block in enumerate(mesh.cells):
        fields = {key: np.asarray(values[k]) for key, values in mesh.cell_data.items()}
        groups: Groups = {}
        # meshio counts the cells of FLAC3D's sets through all blocks, and others' within each.
        numbers = np.arange(len(block.data)) + (start if file_format == "flac3d" else 0)
        for label, members in mesh.cell_sets.items():
            if members[k] is not None:
                groups[label] = np.isin(numbers, members[k])
        kind = block.type.rstrip("0123456789")
        tables.append((Block(kind, np.asarray(block.data, np.int64), groups), fields))
        start += len(block.data)
    if file_format == "ply":
        check_ply_faces(data, start)
    add_field_groups(tables)
    return Contents(mesh.points, [table[0] for table in tables])


def _prepare(data: bytes, file_format: str) -> bytes:
    """The file with its text in UTF-8, and with the spellings that meshio knows."""
    if file_format == "ply":
        header, end, body = data.partition(b"end_header")
        header = decode(header).encode().replace(b" vertex_index\n", b" vertex_indices\n")
        return header + end + (decode(body).encode() if b"format ascii" in header else body)
    if _CONTROL_BYTE.search(data):
        return data
    text = decode(data).removesuffix("\n") + "\n"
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
    return text.encode()


def _read(path: Path, file_format: str) -> Any:
    from meshio import ReadError

    # meshio.read would print a reader's reason and exit.
    from meshio._helpers import reader_map

    _stop_at_end_of_file()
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


def _stop_at_end_of_file() -> None:
    """Make readline raise when it is called on and on at the end, as in some of meshio's loops."""
    plain_open = builtins.open

    def guarded_open(*args: Any, **kwargs: Any) -> Any:
        file = plain_open(*args, **kwargs)
        readline, empty = file.readline, iter(range(_MOST_EMPTY_READS))

        def guarded_readline(*size: int) -> Any:
            if not (line := readline(*size)) and next(empty, None) is None:
                raise EOFError("it reached the end of the file and expected more")
            return line

        file.readline = guarded_readline
        return file

    builtins.open = io.open = guarded_open  # type: ignore[assignment]
