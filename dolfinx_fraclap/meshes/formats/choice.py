"""Which reader a file needs, by its suffix and, where formats share one, by how it starts."""

import re
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from ...matrices.memory import require_memory
from .abaqus import read_abaqus
from .contents import Contents, Share
from .dolfin import read_dolfin
from .errors import RefusalError, explained, unsupported
from .freefem import read_freefem
from .isolated import read_isolated
from .kratos import read_kratos
from .medit import read_medit
from .meshio_files import FORMATS
from .nastran import read_nastran
from .off import read_off
from .tecplot import read_tecplot
from .text import read_start
from .triangle import read_triangle
from .vtk_legacy import read_vtk_legacy
from .vtk_xml import read_vtk_xml
from .wavefront import read_wavefront
from .xdmf import can_be_shared, list_data_files

_BYTES_PER_BYTE = 2  # at least: our readers hold a whole file, and what they make of it
_OWN_READERS: dict[str, Callable[[Path], Contents]] = {
    "Abaqus": read_abaqus,
    "FreeFem": read_freefem,
    "Kratos": read_kratos,
    "legacy FEniCS": read_dolfin,
    "legacy VTK": read_vtk_legacy,
    "Medit": read_medit,
    "Nastran": read_nastran,
    "OBJ": read_wavefront,
    "OFF": read_off,
    "Tecplot": read_tecplot,
    "Triangle and TetGen": read_triangle,
    "VTK": read_vtk_xml,
}
# The reader of each suffix: one of our own, or one for `read_isolated`.
_BY_SUFFIX = {
    **dict.fromkeys(FORMATS, "meshio"),
    **dict.fromkeys((".bdf", ".fem", ".nas"), "Nastran"),
    **dict.fromkeys((".dat", ".tec"), "Tecplot"),
    **dict.fromkeys((".ele", ".node"), "Triangle and TetGen"),
    **dict.fromkeys((".pvd", ".pvtp", ".pvtu", ".vtp", ".vtu"), "VTK"),
    **dict.fromkeys((".xdmf", ".xmf"), "xdmf"),
    ".geo": "geo",
    ".inp": "Abaqus",
    ".mdpa": "Kratos",
    ".mesh": "Medit",
    ".msh": "msh",
    ".obj": "OBJ",
    ".off": "OFF",
    ".vtk": "legacy VTK",
    ".xml": "legacy FEniCS",
}
_COMMENTS = r"\A\s*(?:#.*\n\s*)*"
_WHOLE = r"\d+[ \t]+"
# The suffixes of other formats that are read, what such a file has near its start, and the reader.
_BY_START = (
    (".mesh", r"\A\s*\$MeshFormat", "msh"),
    (".msh", _COMMENTS + "MeshVersionFormatted", "Medit"),
    (".msh .mesh", rf"\A\s*{_WHOLE * 2}\d+[ \t]*\n", "FreeFem"),
    (".inp", rf"{_COMMENTS}{_WHOLE * 4}\d+[ \t]*\n", "meshio"),  # AVS UCD
    (".vtk", r"(?im)^\s*DATASET\s+(STRUCTURED|RECTILINEAR)", "meshio"),
    (".vtk .xml", r"<VTKFile", "VTK"),
    (".xml", r"<Xdmf", "xdmf"),
    (".dat", r"(?im)^(BEGIN BULK|CEND\b|GRID[ *,]+\d)", "Nastran"),
)
# The same for formats that are not read, with their names.
_REFUSED = (
    (".mesh .msh", _COMMENTS + "MFEM ", "MFEM's format"),
    (".mesh .msh", r"\A\s*\d+[ \t]*\n\s*[-+.\d]", "Netgen's neutral format"),
    (".mesh .msh", r"\A\s*(areamesh2|NETGEN)", "one of Netgen's older formats"),
    (".msh .dat", r"\A\s*\(\d+\s", "Ansys Fluent's format"),
    (".msh .mesh .neu .dat", r"CONTROL INFO|GAMBIT NEUTRAL", "Gambit's neutral format"),
    (".msh", r'(?im)^\s*MESH\s+("[^"]*"\s+)?dimension', "GiD's format"),
    (".msh", r"\A\s*\$NOD\b", "gmsh's format 1"),
    (".msh", r"(?im)^\s*mshid\s*=", "JIGSAW's format"),
    (".msh", r"(?m)\A(?:[#!].*\n|\s)*!(HEADER|NODE)", "FrontISTR's format"),
    (".inp .dat .cdb", r"(?im)^\s*(/PREP7|NBLOCK,)", "Ansys Mechanical's format"),
    (".dat .tec .plt", r"\A#!(TDV|SZPLT)", "Tecplot's binary format"),
    (".dat", r"(?m)^\s*\$ENTER COMPONENT", "PERMAS's format under the suffix .dat"),
)


def read_contents(path: Path) -> Contents:
    """What a file holds, in any format but MATLAB's."""
    reader = _choose_reader(path)
    if reader not in _OWN_READERS:
        return read_isolated(reader, path, Share())
    size = _BYTES_PER_BYTE * path.stat().st_size
    require_memory(MPI.COMM_SELF, size, f"Reading {path}", "Save a mesh that large as XDMF.")
    with explained(f"the {reader} reader"):
        return _OWN_READERS[reader](path)


def list_shared_files(path: Path) -> list[Path]:
    """The files that `read_share` would open, or none if this file is not one for it."""
    with explained("the XDMF reader"):
        is_shared = _choose_reader(path) == "xdmf" and can_be_shared(path)
        return list_files(path) if is_shared else []


def list_files(path: Path) -> list[Path]:
    """A mesh file, and the data files in which it keeps its arrays."""
    with explained("the XDMF reader"):
        return [path, *(list_data_files(path) if _choose_reader(path) == "xdmf" else [])]


def read_share(path: Path, share: Share) -> Contents:
    """A share of what an XDMF file holds."""
    return read_isolated("xdmf", path, share)


def _choose_reader(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix == ".gz" and not path.name.lower().endswith(".geo.gz"):  # only a .geo file is run
        suffix = Path(path.stem).suffix.lower()
    start = read_start(path)
    if not start.strip():
        raise RefusalError("it is empty. Save the mesh again.")
    for suffixes, pattern, reader in _BY_START:
        if suffix in suffixes.split() and re.search(pattern, start):
            return reader
    for suffixes, pattern, name in _REFUSED:
        if suffix in suffixes.split() and re.search(pattern, start):
            raise unsupported(f"is in {name}")
    if suffix not in _BY_SUFFIX:
        known = " ".join(sorted([*_BY_SUFFIX, ".mat"]))
        raise RefusalError(f"its format is unknown. Use one of {known}.")
    return _BY_SUFFIX[suffix]
