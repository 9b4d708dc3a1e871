"""An output replaces only what it is named for, and a failure leaves the last one whole."""

import json
import os
import re
import shutil
import stat
from xml.etree import ElementTree

import numpy as np
import pytest
from dolfinx import io, mesh

from dolfinx_fraclap.cli.main import main

from ..support import COMM, figures, run_python

SOLVE = ["solve", "interval", "--s", "0.5", "--h", "0.1"]
needs_adios = pytest.mark.skipif(not hasattr(io, "VTXWriter"), reason="DOLFINx has no ADIOS2")
NAMES = ["u.xdmf", pytest.param("u.bp", marks=needs_adios)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refusal(capfd, *words):
    assert main(list(map(str, words))) == 2
    return COMM.bcast(capfd.readouterr().err)


def arrays_of(path):
    """The arrays that an XDMF file refers to, each of which must have the shape that it states."""
    program = """
import h5py, json, sys
places = (text.split(":") for text in sys.argv[1:])
print(json.dumps([h5py.File(name, locking=False)[key][()].tolist() for name, key in places]))
"""
    items = list(ElementTree.parse(path).iter("DataItem"))
    # In a process of its own, since h5py's HDF5 may clash with that of DOLFINx.
    run = run_python("-c", program, *(item.text for item in items), cwd=path.parent)
    arrays = list(map(np.array, json.loads(run.stdout)))
    for item, array in zip(items, arrays, strict=True):
        assert array.shape == tuple(map(int, item.get("Dimensions").split()))
    return arrays


@pytest.mark.ranks
def test_xdmf_has_one_grid_with_each_cell_once(capfd, folder):
    words = ["eigen", "square", "--s", "0.5", "--h", "0.4", "--output", folder / "u.xdmf"]
    result = figures(capfd, *words)
    (grid,) = ElementTree.parse(folder / "u.xdmf").iter("Grid")
    cells = arrays_of(folder / "u.xdmf")[0]
    assert len(np.unique(np.sort(cells), axis=0)) == len(cells) == result["cells"]
    assert len(grid.findall("Attribute")) >= len(result["eigenvalues"]) > 1
    assert "include" not in (folder / "u.xdmf").read_text().lower()


@needs_adios
@pytest.mark.ranks
def test_bp_has_each_cell_once(capfd, folder):
    result = figures(
        capfd, "solve", "square", "--s", "0.5", "--h", "0.3", "--output", folder / "u.bp"
    )
    COMM.barrier()
    data = b"".join(path.read_bytes() for path in (folder / "u.bp").glob("data.*"))
    # ADIOS2 stores arrays as they are, and a triangle as the number 3 and three small numbers.
    rows = re.findall(rb"(?:\x03\0{7}(?:..\0{6}){3}){8,}", data, re.DOTALL)
    assert len(b"".join(rows)) == 4 * 8 * result["cells"]


@pytest.mark.parametrize("name", NAMES)
def test_a_private_result_stays_private(capfd, tmp_path, name):
    words = [*SOLVE, "--output", tmp_path / name, "--plot", tmp_path / "u.svg"]
    figures(capfd, *words)
    for path in tmp_path.rglob("*"):
        path.chmod(0o700 if path.is_dir() else 0o600)
    figures(capfd, *words)
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in tmp_path.rglob("*")} == {0}


@needs_adios
def test_a_users_file_in_a_bp_folder_is_kept(capfd, tmp_path):
    figures(capfd, *SOLVE, "--output", tmp_path / "u.bp")
    (tmp_path / "u.bp" / "notes.txt").write_text("mine")
    figures(capfd, *SOLVE, "--output", tmp_path / "u.bp")
    assert (tmp_path / "u.bp" / "notes.txt").read_text() == "mine"


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mesh.xdmf", "holds the mesh"),
        ("other.xdmf", "other.h5, which does not belong"),
        pytest.param("notes.bp", "holds no result", marks=needs_adios),
        pytest.param("out\\u.bp", "backslash", marks=needs_adios),
        ("a:b.xdmf", "':'"),
    ],
)
def test_an_output_replaces_nothing_else(capfd, folder, name, message):
    with io.XDMFFile(COMM, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(mesh.create_unit_square(COMM, 3, 3))
    if COMM.rank == 0:
        (folder / "notes.bp").mkdir()
        for path in ("other.h5", "notes.bp/notes.txt"):
            (folder / path).write_text("mine")
    COMM.barrier()
    before = contents(folder)
    COMM.barrier()
    words = ["solve", folder / "mesh.xdmf", "--s", "0.5", "--output", folder / name]
    assert message in refusal(capfd, *words)
    assert COMM.rank > 0 or contents(folder) == before


@pytest.mark.ranks
def test_a_folder_may_have_a_colon_in_its_name(capfd, folder):
    (folder / "12:30").mkdir(exist_ok=True)
    result = figures(capfd, *SOLVE, "--output", folder / "12:30" / "u.xdmf")
    assert len(arrays_of(folder / "12:30" / "u.xdmf")[0]) == result["cells"]


def test_xdmf_is_whole_at_every_rename(capfd, tmp_path, monkeypatch):
    """A kill leaves the folder as it is at that moment, so each moment is copied and checked."""
    (results := tmp_path / "results").mkdir()
    figures(capfd, *SOLVE, "--output", results / "u.xdmf")
    replace, moments = os.replace, []

    def replace_and_copy(source, target):
        replace(source, target)
        moments.append(shutil.copytree(results, tmp_path / str(len(moments))))

    monkeypatch.setattr(os, "replace", replace_and_copy)
    figures(capfd, *SOLVE, "--h", "0.05", "--output", results / "u.xdmf")
    monkeypatch.undo()
    assert len(moments) >= 3
    for moment in moments:
        assert len(arrays_of(moment / "u.xdmf")[0]) in (20, 40)
        figures(capfd, *SOLVE, "--output", moment / "u.xdmf")
        assert sorted(path.name for path in moment.iterdir()) == ["u.h5", "u.xdmf"]


@pytest.mark.parametrize("name", NAMES)
def test_a_full_disk_leaves_the_last_result(capfd, tmp_path, name):
    program = """
import resource
from dolfinx_fraclap.cli.main import script
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
script()
"""
    figures(capfd, *SOLVE, "--output", tmp_path / name)
    before = contents(tmp_path)
    run = run_python("-c", program, *SOLVE, "--h", "0.001", "--output", tmp_path / name)
    assert run.returncode == 2 and f"{name}: cannot write it" in run.stderr
    assert contents(tmp_path) == before


def test_a_dense_matrix_that_cannot_fit_is_refused_before_meshing(capfd, monkeypatch):
    monkeypatch.delattr("gmsh.initialize")
    words = ["solve", "disc", "--s", "0.5", "--h", "0.002", "--kind", "dense"]
    assert "The dense matrix of" in refusal(capfd, *words)
