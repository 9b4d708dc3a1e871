"""Small meshes for the tests of file formats, and what is measured on a mesh that was read."""

from math import factorial

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import entities_to_geometry

import dolfinx_fraclap as fl

from ..sample_meshes import box, rectangle

# [0, 2] × [0, 1] in 16 triangles, with the tag 4 on the left quarter and 9 on the rest.
POINTS, CELLS = rectangle(4, 2, 2, 1)
FLAT = np.pad(POINTS, ((0, 0), (0, 1)))
TAGS = np.where(POINTS[CELLS].mean(axis=1)[:, 0] < 0.5, 4, 9)
AREAS = {4: 0.5, 9: 1.5}
# [0, 2] × [0, 1] × [0, 3], with the same tags.
SOLID_POINTS, SOLID_CELLS = box([0, 0.5, 2], [0, 1], [0, 3])
SOLID_TAGS = np.where(SOLID_POINTS[SOLID_CELLS].mean(axis=1)[:, 0] < 0.5, 4, 9)
VOLUMES = {4: 1.5, 9: 4.5}


def lines(*columns, first=None, between=" ", prefix=""):
    """A line for each row of the columns, numbered from ``first`` if that is given."""
    rows = np.column_stack(columns).astype(float)
    if first is not None:
        rows = np.column_stack([first + np.arange(len(rows)), rows])
    return "".join(prefix + between.join(f"{x:.17g}" for x in row) + "\n" for row in rows)


def save(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


class Read:
    """The mesh in a file, on this rank alone."""

    def __init__(self, path, content=None, **options):
        if content is not None:
            save(path, content)
        self.data = fl.read_mesh(MPI.COMM_SELF, path, **options)
        msh = self.data.mesh
        dim = msh.topology.dim
        self.points = msh.geometry.x[:, :dim]
        cells = np.arange(msh.topology.index_map(dim).size_local, dtype=np.int32)
        msh.topology.create_connectivity(dim, dim)
        self.corners = self.points[entities_to_geometry(msh, dim, cells)]
        self.sizes = abs(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1])) / factorial(dim)

    def size(self, group=None):
        return self.sizes[self.data.inside(group)].sum()

    def bounds(self, group=None):
        corners = self.corners[self.data.inside(group)]
        return [*corners.min(axis=(0, 1)), *corners.max(axis=(0, 1))]

    def check(self, points=POINTS, cells=CELLS, tags=AREAS):
        """Assert that it has these nodes and cells, and these sizes for its tags."""
        assert len(self.points) == len(points)
        assert centres(self.corners) == centres(points[cells])
        values = self.data.cell_tags.values
        sizes = {tag: self.sizes[values == tag].sum() for tag in np.unique(values).tolist()}
        assert sizes == pytest.approx(tags)

    def check_solid(self, tags=VOLUMES):
        self.check(SOLID_POINTS, SOLID_CELLS, tags)


def centres(corners):
    return sorted(corners.mean(axis=1).round(5).tolist())


def refused(path, content, cause):
    """Assert that the file is refused for this cause, and is called damaged only if that is it."""
    with pytest.raises(ValueError, match=f"{path.name}: .*{cause}") as caught:
        Read(path, content)
    for words in ("damaged", "Save it again"):
        assert (words in str(caught.value)) == cause.startswith("damaged")
