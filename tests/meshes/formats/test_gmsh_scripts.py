"""A gmsh script gives the mesh that gmsh would save, runs no program and writes no file."""

import codecs

import gmsh
import pytest

from ..file_samples import Read, refused, save

START = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 2, 3};\n'


@pytest.fixture(autouse=True)
def in_the_scripts_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names(folder):
    return sorted(path.name for path in folder.rglob("*"))


def test_lines_that_save_are_left_out_also_in_files_that_are_included_or_merged(tmp_path):
    saving = (
        'Mesh 2; Save StrCat("kept", ".msh"); CreateDir "new";\nPrint\n "a.png"; Print.Width = 9;\n'
    )
    for name in ("kept.msh", "more.txt", "last.geo"):
        save(tmp_path / name, "by hand" if "kept" in name else saving)
    script = (
        START + f'{saving}Include "more.txt"; Merge "last.geo"; Exit; Disk(2) = {{9, 9, 0, 1}};'
    )
    assert Read(tmp_path / "a.geo", script).size() == pytest.approx(6)
    assert names(tmp_path) == ["a.geo", "kept.msh", "last.geo", "more.txt"]
    assert (tmp_path / "kept.msh").read_text() == "by hand"


def test_words_in_comments_and_names_are_no_commands(tmp_path):
    script = START + (
        '// SystemCall "touch ran"; it\'s off\n/* Exit;\n */ SaveLength = 2; Mesh.SaveAll = 0;\n'
        'Printf("%g", (SaveLength) > 1); Physical Surface("System; // Save") = {1};'
    )
    assert Read(tmp_path / "a.geo", script).size("System; // Save") == pytest.approx(6)


REFUSALS = {
    "SystemCall in a.geo": 'SystemCall "touch ran";',
    "NonBlockingSystemCall": 'If (1) NonBlockingSystemCall "touch ran"; EndIf',
    "System in other.geo": 'Include "other.geo";',
    "System in other.stl.opt": 'Merge "other.stl.opt";',
    "S2N": 'S2N[StrCat("Sys", "tem")] "touch ran";',
    "Printf with >": 'Printf("%g", 1) >> "ran";',
    "ExternalProcess": 'Field[1] = ExternalProcess; Field[1].CommandLine = "touch ran";',
    "LogFileName": 'General.LogFileName = "ran";',
    r"Plugin\(Bubbles\)": "Plugin(Bubbles).Run;",
    "computes the name": 'name = "other.geo"; Include name;',
    "missing.geo, which is missing": 'Include "missing.geo";',
    r"\('a.geo', line 3.*syntax error": "Disk(7 = ;",
    "other.py.geo": 'Merge "other.py";',
    "periodic": "Periodic Curve{2} = {4} Translate{2, 0, 0};",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(tmp_path, cause):
    for name in ("other.geo", "other.stl.opt"):
        save(tmp_path / name, 'System "touch ran";\n')
    save(tmp_path / "other.py", "open('ran', 'w')\n")
    refused(tmp_path / "a.geo", START + REFUSALS[cause], cause)
    assert names(tmp_path) == ["a.geo", "other.geo", "other.py", "other.stl.opt"]


def test_files_are_found_from_the_scripts_folder_and_their_options_are_not_run(tmp_path):
    (folder := tmp_path / "Teil é").mkdir()
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.write(str(folder / "plate.brep"))
    gmsh.finalize()
    save(folder / "plate.brep.opt", 'System "touch ran";\n')
    save(tmp_path / "size.geo", "L = 2;")
    start = 'SetFactory("OpenCASCADE");\r\nInclude "../size.geo";\r\nname = "plate.brep";\r\n'
    for line in (
        'Merge "plate.brep";',
        'Merge StrCat(CurrentDirectory, "plate.brep");',
        "a() = ShapeFromFile(name);",
        'If (FileExists(StrCat(CurrentDir, name))) Merge "plate.brep"; Else Merge "no.stp"; EndIf',
    ):
        script = f"{start}{line}\r\nDilate {{{{0, 0, 0}}, L}} {{Surface{{1}};}}"
        assert Read(folder / "a.GEO", codecs.BOM_UTF8 + script.encode()).size() == pytest.approx(24)
    assert not list(tmp_path.rglob("ran"))


def test_the_options_with_which_gmsh_saves_are_obeyed(tmp_path):
    script = START + "Rectangle(2) = {3, 0, 0, 1, 1}; Physical Surface(5) = {1};"
    assert Read(tmp_path / "a.geo", script + "Mesh.ScalingFactor = 1e-3;").size() == pytest.approx(
        6e-6
    )
    assert Read(tmp_path / "a.geo", script + "Mesh.SaveAll = 1;").size() == pytest.approx(7)
