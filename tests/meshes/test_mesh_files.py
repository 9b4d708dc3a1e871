"""Users' mesh files: each gives the result of its clean twin, or one message."""

import codecs

import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import io, mesh
from scipy.spatial.transform import Rotation

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.runtime.mpi.parallel import on_root

from ..sample_meshes import box, join, line, rectangle, without
from ..support import COMM, arguments, figures, integrate, run_python, space

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS, CELLS = without(rectangle(6, 4, 3, 2), lambda x, y: (x > 2) & (y > 1))
LEFT = POINTS[CELLS].mean(axis=1)[:, 0] < 1.5
FLAT = np.pad(POINTS, ((0, 0), (0, 1)))
GEO = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.5};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Mesh.MeshSizeMax = 0.2;
"""
GROUPS = (
    'Physical Surface("core", 5) = {2}; Physical Surface(9) = {2, 3}; Physical Curve(1) = {2};\n'
)


def energy(V):
    u, v = arguments(V)
    return integrate(
        fl.LinearProblem(fl.fractional_laplacian(u, v, 0.5), ufl.conj(v) * ufl.dx).solve() * ufl.dx
    )


def solved(capfd, path, *words):
    return figures(capfd, "solve", path, "--s", 0.5, *words)["energy"]


def msh(points=FLAT, cells=CELLS, numbers=None, extra=(), kind=2):
    """The text of a version 2.2 file. ``extra`` elements are (type, physical tag, nodes)."""
    numbers = np.arange(1, len(points) + 1) if numbers is None else numbers
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    elements = [*extra, *((kind, 7, cell) for cell in cells)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(points))]
    lines += [
        f"{n} {x:.17g} {y:.17g} {z:.17g}" for n, (x, y, z) in zip(numbers, points, strict=True)
    ]
    lines += ["$EndNodes", "$Elements", str(len(elements))]
    lines += [
        f"{k} {t} 2 {tag} 1 " + " ".join(map(str, numbers[nodes]))
        for k, (t, tag, nodes) in enumerate(elements, 1)
    ]
    return "\n".join([*lines, "$EndElements", ""]).encode()


def write(path, data):
    on_root(COMM, lambda: path.write_bytes(data))
    return path


def by_gmsh(path, script, **options):
    def generate():
        path.with_suffix(".geo").write_text(script)
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path.with_suffix(".geo")))
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
        gmsh.finalize()

    on_root(COMM, generate)
    return path


def second_order():
    middles = (FLAT[CELLS] + FLAT[np.roll(CELLS, -1, axis=1)]) / 2
    numbers = len(FLAT) + np.arange(CELLS.size).reshape(-1, 3)
    return msh(np.concatenate([FLAT, middles.reshape(-1, 3)]), np.hstack([CELLS, numbers]), kind=9)


TWINS = {
    "plain.msh": msh,
    "listed twice.msh": lambda: msh(extra=[(2, 3, cell[::-1]) for cell in CELLS[LEFT]]),
    "lines and points.msh": lambda: msh(extra=[(15, 1, [0]), (1, 2, [0, 1])]),
    "xz plane.msh": lambda: msh(FLAT[:, [0, 2, 1]] + (0, 4, 0)),
    "tilted.msh": lambda: msh(Rotation.from_rotvec([0.3, -0.8, 0.5]).apply(FLAT) + 5),
    "gaps.msh": lambda: msh(numbers=10**7 * np.arange(len(FLAT), 0, -1)),
    "unused.msh": lambda: msh(np.concatenate([[[9, 9, 9]], FLAT]), CELLS + 1),
    "mixed orientation.msh": lambda: msh(cells=np.where(LEFT[:, None], CELLS, CELLS[:, ::-1])),
    "second order.msh": second_order,
    "Größe é.MSH": lambda: codecs.BOM_UTF8 + msh().replace(b"\n", b"\r\n"),
    "mixed ends.msh": lambda: msh().replace(b"\n", b"\r", 9),
    "utf16.msh": lambda: msh().decode().encode("utf-16"),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.ranks] * ("twice" in n)) for n in TWINS]
)
def test_same_result_as_the_clean_twin(capfd, folder, name):
    assert solved(capfd, write(folder / name, TWINS[name]())) == pytest.approx(
        energy(space(POINTS, CELLS)), rel=1e-5
    )


@pytest.mark.parametrize("suffix", [".xdmf", ".vtu", ".vtk", ".mesh", ".inp", ".stl", ".off"])
def test_other_formats(capfd, folder, suffix):
    path, tagged = folder / f"mesh{suffix}", suffix in (".xdmf", ".vtu", ".vtk", ".mesh")
    tags = {"region": [np.where(LEFT, 4, 8).tolist()]} if tagged else {}
    # In a process of its own, since h5py's HDF5 may clash with that of DOLFINx.
    made = f"meshio.Mesh({FLAT.tolist()}, [('triangle', {CELLS.tolist()})], cell_data={tags})"
    assert run_python("-c", f"import meshio; {made}.write({str(path)!r})").returncode == 0
    assert solved(capfd, path) == pytest.approx(energy(space(POINTS, CELLS)), rel=1e-5)
    if tagged:
        assert solved(capfd, path, "--domain", 4) == pytest.approx(
            energy(space(*rectangle(3, 4, 1.5, 2))), rel=1e-5
        )
    write(path, path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(ValueError, match=f"mesh{suffix}: it"):
        fl.read_mesh(COMM, path)


@pytest.mark.ranks
def test_xdmf_of_dolfinx_with_tags(capfd, folder):
    msh = mesh.create_unit_square(COMM, 8, 8)
    left = mesh.locate_entities(msh, 2, lambda x: x[0] < 0.51)
    msh.topology.create_connectivity(1, 2)
    with io.XDMFFile(COMM, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(msh)
        for dim, entities in ((1, mesh.exterior_facet_indices(msh.topology)), (2, left)):
            tags = mesh.meshtags(msh, dim, entities, np.full(len(entities), 3, np.int32))
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, msh.geometry)
    COMM.barrier()
    expected = energy(space(*rectangle(4, 8, 0.5, 1)))
    assert solved(capfd, folder / "mesh.xdmf", "--domain", 3) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("groups", ["", GROUPS], ids=["no groups", "groups"])
def test_all_of_gmshs_formats_agree(capfd, folder, groups):
    paths = [
        by_gmsh(
            folder / f"{version}-{binary}.msh", GEO + groups, MshFileVersion=version, Binary=binary
        )
        for version in (2.2, 4.1)
        for binary in (0, 1)
    ]
    words = ["--domain", "core"] * bool(groups)
    energies = [solved(capfd, path, *words) for path in [*paths, paths[0].with_suffix(".geo")]]
    assert energies == pytest.approx([energies[0]] * 5, rel=1e-5)
    assert 0.8 < energies[0] / (4 / 3 / (8 if groups else 1)) < 1


@pytest.mark.ranks
def test_tags_choose_the_domain_and_carry_exterior_data(capfd, folder):
    path = by_gmsh(folder / "discs.msh", GEO + GROUPS)
    data = fl.read_mesh(COMM, path)
    dx = ufl.dx(data.mesh, subdomain_data=data.cell_tags)
    assert (integrate(1 * dx(5)), integrate(1 * dx(9))) == pytest.approx(
        (np.pi / 4, 3 * np.pi / 4), rel=0.03
    )
    assert solved(capfd, path, "--domain", 9) == pytest.approx(solved(capfd, path))
    words = ["--domain", 5, "--f", "pi / 2", "--exterior", "sqrt(abs(1 - x^2 - y^2)) - 1"]
    assert solved(capfd, path, *words) == pytest.approx(
        np.pi**2 / 2 * (2 / 3 * (1 - 0.75**1.5) - 1 / 4), rel=0.15
    )
    assert main(["solve", str(path), "--s", "0.5", "--domain", "6"]) == 2
    assert COMM.rank > 0 or "No cell has the tag 6" in capfd.readouterr().err


def test_curved_cells_warn(folder):
    path = by_gmsh(folder / "curved.msh", GEO, ElementOrder=2)
    with pytest.warns(UserWarning, match=r"curved.msh.*moves the curved boundary by up to 0.004"):
        data = fl.read_mesh(COMM, path)
    straight = fl.read_mesh(COMM, path.with_suffix(".geo"))
    assert integrate(1 * ufl.dx(data.mesh)) == pytest.approx(integrate(1 * ufl.dx(straight.mesh)))


@pytest.mark.ranks
def test_the_user_chooses_between_a_seam_and_a_slit(capfd, folder):
    path = write(
        folder / "seam.msh", msh(*join(rectangle(4, 4), rectangle(4, 4, at=(1 + 1e-9, 0))))
    )
    with pytest.raises(ValueError, match=r"5 place.*\(1, 0\) to \(1, 1\).*--merge.*--slit"):
        fl.read_mesh(COMM, path)
    whole = energy(space(*rectangle(8, 4, 2, 1)))
    assert solved(capfd, path, "--merge") == pytest.approx(whole, rel=1e-5)
    apart = energy(space(*join(rectangle(4, 4), rectangle(4, 4, at=(1, 0)))))
    assert solved(capfd, path, "--slit") == pytest.approx(apart, rel=1e-5) and apart < 0.9 * whole


FAULTS = {
    "tag 4294967297": lambda: msh(extra=[(2, 2**32 + 1, CELLS[0])]),
    "periodic": lambda: msh() + b"$Periodic\n1\n1 2 4\n1\n5 1\n$EndPeriodic\n",
    "curved surface": lambda: msh(FLAT + np.outer(FLAT[:, 0] ** 2, (0, 0, 0.01))),
    "overlap": lambda: msh(*join(rectangle(4, 4), rectangle(3, 3, at=(0.6, 0.1)))),
    "cells overlap": lambda: msh(extra=[(2, 1, [0, 5, 1])]),
    "hanging node": lambda: msh(*join(rectangle(4, 4), rectangle(4, 8, at=(1, 0)))),
    "degenerate": lambda: msh(extra=[(2, 1, [0, 1, 2])]),
    "no interior dof": lambda: msh(*rectangle(3, 1)),
    "no triangles": lambda: msh(cells=[], extra=[(1, 2, [0, 1]), (1, 2, [1, 6])]),
    "empty": lambda: b"",
    "cut off": lambda: msh()[:-100],
    "damaged": lambda: msh().replace(b"\n5 ", b"\n99 ", 1),
    "$MeshFormat": lambda: b'SystemCall "touch ran";',
    "no such file": None,
}


@pytest.mark.parametrize(
    "cause",
    [
        pytest.param(c, marks=[pytest.mark.ranks] * (c in ("hanging node", "no such file")))
        for c in FAULTS
    ],
)
def test_faulty_file_gets_one_message(capfd, folder, monkeypatch, cause):
    monkeypatch.chdir(folder)
    if FAULTS[cause]:
        write(folder / "part.msh", FAULTS[cause]())
    assert main(["solve", "part.msh", "--s", "0.5"]) == 2
    lines = capfd.readouterr().err.splitlines()
    assert len(lines) == (COMM.rank == 0) and all(
        "part.msh" in line and cause in line for line in lines
    )
    assert not (folder / "ran").exists()


def test_option_file_beside_a_mesh_is_not_run(folder):
    write(folder / "part.msh.opt", f'SystemCall "touch {folder}/ran";\n'.encode())
    assert fl.read_mesh(COMM, write(folder / "part.msh", msh())).mesh.topology.index_map(
        2
    ).size_global == len(CELLS)
    assert not (folder / "ran").exists()


def test_tetrahedra_and_intervals(capfd, folder):
    for kind, (points, cells), lower in (
        (4, box(*[range(4)] * 3), (2, 1, [0, 1, 5])),
        (1, line(range(9)), (15, 1, [0])),
    ):
        turned = Rotation.from_rotvec([0.3, -0.8, 0.5]).apply(
            np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        )
        path = write(folder / "mesh.msh", msh(turned, cells, extra=[lower], kind=kind))
        assert solved(capfd, path) == pytest.approx(energy(space(points, cells)), rel=1e-3)


@pytest.mark.ranks
def test_cells_that_share_no_facet(folder):
    path = write(
        folder / "a.off", b"OFF 6 2 0\n0 0 0\n1 0 0\n0 1 0\n2 0 0\n3 0 0\n2 1 0\n3 0 1 2\n3 3 4 5"
    )
    assert integrate(1 * ufl.dx(fl.read_mesh(COMM, path).mesh)) == pytest.approx(1)


def test_blocks_that_were_meshed_apart_with_crossing_diagonals_are_refused(folder):
    points, cells = box([0, 1], [0, 1], [0, 1])
    mirrored = points * (1, -1, 1) + (1, 1, 0)
    path = write(folder / "a.msh", msh(*join((points, cells), (mirrored, cells)), kind=4))
    with pytest.raises(ValueError, match="hanging node or edge"):
        fl.read_mesh(COMM, path, merge=True)
