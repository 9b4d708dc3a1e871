"""XDMF files of which each rank reads its own share."""

from pathlib import Path

import pytest
import ufl

import dolfinx_fraclap as fl

from ...support import COMM, integrate
from ..test_mesh_files import CELLS, POINTS, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.ranks
def test_time_steps_may_list_their_cells_in_another_order(folder):
    def series(*steps):
        grids = "".join(
            f'<Grid><Geometry GeometryType="XY"><DataItem Format="Binary" Precision="8" '
            f'Dimensions="{len(POINTS)} 2">points.bin</DataItem></Geometry>'
            f'<Topology TopologyType="Triangle"><DataItem Dimensions="{len(cells)} 3" '
            f'DataType="Int">{" ".join(map(str, cells.ravel()))}</DataItem></Topology></Grid>'
            for cells in steps
        )
        text = f'<Xdmf><Domain><Grid CollectionType="Temporal">{grids}</Grid></Domain></Xdmf>'
        return write(folder / "series.xdmf", text.encode())

    write(folder / "points.bin", POINTS.astype(float).tobytes())
    msh = fl.read_mesh(COMM, series(CELLS, CELLS[::-1, ::-1])).mesh
    assert msh.topology.index_map(2).size_global == len(CELLS)
    with pytest.raises(ValueError, match="2 meshes"):
        fl.read_mesh(COMM, series(CELLS, CELLS[1:]))


@pytest.mark.ranks
@pytest.mark.parametrize("stretch", [1, 1.2])
def test_copies_on_each_ranks_own_disk_are_read_only_if_they_agree(tmp_path, monkeypatch, stretch):
    (own := tmp_path / f"rank {COMM.rank}").mkdir()
    monkeypatch.chdir(own)
    (POINTS * (stretch if COMM.rank else 1.0)).tofile("points.bin")
    Path("a.xdmf").write_text(
        f'<Xdmf><Domain><Grid><Geometry GeometryType="XY"><DataItem Format="Binary" Precision="8" '
        f'Dimensions="{len(POINTS)} 2">C:\\meshes\\points.bin</DataItem></Geometry>'
        f'<Topology TopologyType="Triangle"><DataItem Dimensions="{len(CELLS)} 3">'
        f"{' '.join(map(str, CELLS.ravel()))}</DataItem></Topology></Grid></Domain></Xdmf>"
    )
    if stretch == 1 or COMM.size == 1:
        assert integrate(1 * ufl.dx(fl.read_mesh(COMM, "a.xdmf").mesh)) == pytest.approx(5)
    else:
        with pytest.raises(ValueError, match=r"points\.bin that rank 1 sees .* differs"):
            fl.read_mesh(COMM, "a.xdmf")
