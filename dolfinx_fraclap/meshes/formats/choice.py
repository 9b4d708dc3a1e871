"""Which reader a file needs, by its suffix and, where formats share one, by how it starts."""

import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from ...matrices.memory import require_memory
from ...runtime.scratch import scratch
from .abaqus import read_abaqus
from .contents import CellBlock, Contents, Share
from .dolfin import read_dolfin
from .errors import RefusalError, explained, unreadable, unsupported
from .freefem import read_freefem
from .kratos import read_kratos
from .medit import read_medit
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
_SCRIPT = Path(__file__).parent.with_name("reader_process.py")
# Each reader has its suffixes and its function. One with no function runs in the child process.
_READERS: dict[str, tuple[str, Callable[[Path], Contents] | None]] = {
    "Abaqus": (".inp", read_abaqus),
    "FreeFem": ("", read_freefem),
    "Kratos": (".mdpa", read_kratos),
    "legacy FEniCS": (".xml", read_dolfin),
    "legacy VTK": (".vtk", read_vtk_legacy),
    "Medit": (".mesh", read_medit),
    "Nastran": (".bdf .fem .nas", read_nastran),
    "OBJ": (".obj", read_wavefront),
    "OFF": (".off", read_off),
    "Tecplot": (".dat .tec", read_tecplot),
    "Triangle and TetGen": (".ele .node", read_triangle),
    "VTK": (".pvd .pvtp .pvtu .vtp .vtu", read_vtk_xml),
    "gmsh": (".geo .msh", None),
    "XDMF": (".xdmf .xmf", None),
    # meshio is not asked for any other format, since only these have been checked.
    "meshio": (
        ".avs .cgns .dato .e .ex2 .exo .exoii .f3grid .g .gen .h5m .hmf .med .meshb .ply .post "
        ".stl .su2 .ugrid .vol .wkt",
        None,
    ),
}
_BY_SUFFIX = {suffix: name for name, row in _READERS.items() for suffix in row[0].split()}
_COMMENTS = r"\A\s*(?:#.*\n\s*)*"
_WHOLE = r"\d+[ \t]+"
# The suffixes of other formats that are read, what such a file has near its start, and the reader.
_BY_START = (
    (".mesh", r"\A\s*\$MeshFormat", "gmsh"),
    (".msh", _COMMENTS + "MeshVersionFormatted", "Medit"),
    (".msh .mesh", rf"\A\s*{_WHOLE * 2}\d+[ \t]*\n", "FreeFem"),
    (".inp", rf"{_COMMENTS}{_WHOLE * 4}\d+[ \t]*\n", "meshio"),  # AVS UCD
    (".vtk", r"(?im)^\s*DATASET\s+(STRUCTURED|RECTILINEAR)", "meshio"),
    (".vtk .xml", r"<VTKFile", "VTK"),
    (".xml", r"<Xdmf", "XDMF"),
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
    read = _READERS[reader][1]
    if not read:
        return _read_in_child(reader, path, Share())
    size = _BYTES_PER_BYTE * path.stat().st_size
    require_memory(MPI.COMM_SELF, size, f"Reading {path}", "Save a mesh that large as XDMF.")
    with explained(f"the {reader} reader"):
        return read(path)


def list_shared_files(path: Path) -> list[Path]:
    """The files that `read_share` would open, or none if this file is not one for it."""
    with explained("the XDMF reader"):
        is_shared = _choose_reader(path) == "XDMF" and can_be_shared(path)
        return list_files(path) if is_shared else []


def list_files(path: Path) -> list[Path]:
    """A mesh file, and the data files in which it keeps its arrays."""
    with explained("the XDMF reader"):
        return [path, *(list_data_files(path) if _choose_reader(path) == "XDMF" else [])]


def read_share(path: Path, share: Share) -> Contents:
    """A share of what an XDMF file holds."""
    return _read_in_child("XDMF", path, share)


def _read_in_child(reader: str, path: Path, share: Share) -> Contents:
    with scratch() as work:
        result = work.folder / "result"
        words = [sys.executable, _SCRIPT, reader, path.absolute(), result, *share]
        status, errors = work.run(list(map(str, words)))
        if status or not result.exists():
            last_words = errors.strip().rpartition("\n")[2]
            reason = f"it stopped with the status {status} {last_words}"
            raise unreadable(f"the {reader} reader", reason)
        found = pickle.loads(result.read_bytes())
    if isinstance(found, str):
        raise RefusalError(found)
    points, blocks, *others = found
    return Contents(points, [CellBlock(*block) for block in blocks], *others)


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
