"""Files that gmsh, meshio or h5py read in the child process, checked for what they would drop."""

import gmsh
import numpy as np
import pytest

from ...support import ROOT, run_python
from ..file_samples import (
    CELLS,
    FLAT,
    POINTS,
    SOLID_CELLS,
    SOLID_POINTS,
    SOLID_TAGS,
    TAGS,
    Read,
    lines,
    refused,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def write_partitioned(path, **options):
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    occ.fragment(
        [(2, occ.addRectangle(0, 0, 0, 0.5, 1))], [(2, occ.addRectangle(0.5, 0, 0, 1.5, 1))]
    )
    occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], 4, "Hohle")
    gmsh.model.addPhysicalGroup(2, [2], 9)
    for name, value in {"PartitionCreateGhostCells": 1, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.partition(3)
    gmsh.write(str(path))
    gmsh.finalize()


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_partitioned_gmsh_file_with_a_name_in_a_code_page(tmp_path, version, binary):
    write_partitioned(path := tmp_path / "a.msh", MshFileVersion=version, Binary=binary)
    read = Read(path, path.read_bytes().replace(b"Hohle", "Höhle".encode("cp1252")))
    assert set(read.data.cell_tags.values) == {4, 9}
    assert [read.size(group) for group in (4, "Höhle", 9)] == pytest.approx([0.5, 0.5, 1.5])


def test_one_file_of_a_split_gmsh_mesh(tmp_path):
    write_partitioned(tmp_path / "a.msh", PartitionSplitMeshFiles=1)
    refused(tmp_path / "a_1.msh", None, "one of the 3 partitions")


def xdmf_grid(chosen):
    used, cells = np.unique(CELLS[chosen], return_inverse=True)
    mixed = np.column_stack([np.full(chosen.sum(), 4), cells.reshape(-1, 3)])
    axes = "".join(
        f'<DataItem Dimensions="{len(used)}">{lines(axis)}</DataItem>' for axis in POINTS[used].T
    )
    return f"""<Grid><Geometry GeometryType="X_Y">{axes}</Geometry>
    <Topology TopologyType="Mixed"><DataItem Dimensions="{mixed.size}">{lines(mixed)}</DataItem>
    </Topology><Attribute Name="region" Center="Cell">
    <DataItem Dimensions="{chosen.sum()}">{lines(TAGS[chosen])}</DataItem></Attribute></Grid>"""


def test_xdmf_collections(tmp_path):
    grids = xdmf_grid(TAGS == 4) + xdmf_grid(TAGS == 9)
    text = f'<Xdmf><Domain><Grid CollectionType="Spatial">{grids}</Grid></Domain></Xdmf>'
    Read(tmp_path / "a.xdmf", text).check()
    refused(tmp_path / "a.xdmf", text.replace("Spatial", "Temporal"), "2 meshes")


def test_flac3d_groups_after_faces(tmp_path):
    nodes = lines(SOLID_POINTS, first=1, prefix="GRIDPOINT ")
    zones = lines(SOLID_CELLS + 1, first=1, prefix="ZONE T4 ")
    members = lines(np.flatnonzero(SOLID_TAGS == 4) + 1)
    text = f'* Maße\n{nodes}{zones}ZGROUP "left" SLOT 1\n{members}* FACES\nF T3 1 1 2 3\n'
    assert Read(tmp_path / "a.f3grid", text.encode("cp1252")).size("zone:left:1") == pytest.approx(
        1.5
    )


SU2 = f"NDIME= 2\nNPOIN= 15\n{lines(POINTS)}NELEM= 16\n{lines([5] * 16, CELLS)}"
PLY = (
    b"ply\nformat binary_little_endian 1.0\nelement vertex 15\nproperty double x\n"
    b"property double y\nproperty double z\nelement face 16\n"
    b"property list uchar int vertex_index\nend_header\n"
    + FLAT.astype("<f8").tobytes()
    + b"".join(b"\3" + cell.astype("<i4").tobytes() for cell in CELLS)
)
FACETS = [
    f"facet normal 0 0 1\nouter loop\n{lines(FLAT[cell], prefix='vertex ')}endloop\nendfacet\n"
    for cell in CELLS
]
STL = f"solid a\n{''.join(FACETS[:5])}endsolid a\nsolid b\n{''.join(FACETS[5:])}endsolid b\n"
WHOLE = {"a.su2": SU2, "a.ply": PLY, "a.stl": STL}
REFUSALS = [
    ("a.su2", f"NZONE= 2\n{SU2}{SU2}", "2 SU2 zones"),
    ("a.su2", SU2.replace("NELEM= 16", "NELEM= 17"), "damaged.*17 cells"),
    ("a.su2", SU2.replace("NELEM= 16", "NELEM= 15"), "15 cells and lists 16. Correct the count"),
    ("a.ply", PLY[:-13], "damaged.*16 faces"),
    ("a.stl", STL.removesuffix("endsolid b\n"), "damaged.*endsolid"),
    ("a.post", "$COOR CYL\n1 1 0 0\n$FIN\n", "CYL"),
    ("a.vol", "mesh3d\nnovelty\n", "could not be read by the meshio reader.*novelty"),
    # meshio would read on and on at the end of these three.
    ("a.ply", PLY[:60], "damaged.*header has no end"),
    ("a.ply", "ply\nformat ascii 1.0\ncomment end_header\n", "damaged.*has no end"),
    ("a.vol", "mesh3d\nface_colours\n1000000000000\n", "damaged.*face_colours"),
]


@pytest.mark.parametrize("name", WHOLE)
def test_whole_files(tmp_path, name):
    Read(tmp_path / name, WHOLE[name]).check(tags={0: 2})


@pytest.mark.parametrize(("name", "content", "cause"), REFUSALS, ids=[row[2] for row in REFUSALS])
def test_refusals(tmp_path, name, content, cause):
    refused(tmp_path / name, content, cause)


def test_child_process_loads_neither_dolfinx_nor_mpi(tmp_path):
    (tmp_path / "a.su2").write_text(SU2)
    script = ROOT / "dolfinx_fraclap/meshes/reader_process.py"
    run = run_python("-X", "importtime", script, "meshio", tmp_path / "a.su2", tmp_path / "out")
    assert run.returncode == 0 and "meshio" in run.stderr
    assert not {"dolfinx", "mpi4py"} & set(run.stderr.split())
