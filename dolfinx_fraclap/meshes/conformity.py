"""Seams: where a file has two nodes in one place, and its cells may or may not be joined."""

from mpi4py import MPI

import numpy as np

from ..distribution.overlaps import refuse_nonconforming
from ..distribution.spread_mesh import compact, measure_cells, spread_mesh
from ..distribution.surface import find_coincident, find_surface
from ..integration.simplices import format_point
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import bounding_box
from .mesh_data import Arrays

SAME_NODE = 1e-4  # of the shortest edge at either: surfaces that were meshed apart agree no better


def make_conforming(comm: MPI.Intracomm, arrays: Arrays, merge: bool | None) -> Arrays:
    """Merge duplicate nodes or keep them as a slit, as the user has chosen. Refuse other faults."""
    mesh = spread_mesh(comm, arrays.points, arrays.cells)
    measure_cells(mesh, mesh.vertices.numbers)
    same = find_coincident(mesh, find_surface(mesh).has_vertex, SAME_NODE, np.inf)
    joined = spread_mesh(comm, arrays.points, same[mesh.cells])
    cells = measure_cells(joined, joined.vertices.numbers)
    refuse_nonconforming(joined.vertices, cells, find_surface(joined).mark(joined.cells.shape))
    if merge:
        points, labels = compact(joined)
        return arrays._replace(points=points, cells=labels)

    owned = len(arrays.points)
    same, is_copy = same[:owned], (same != mesh.vertices.numbers)[:owned]
    originals = Numbering(comm, owned, same)
    doubled = arrays.points[originals.mark(originals.to_local(same[is_copy]))[:owned]]
    if merge is None and (count := comm.allreduce(len(doubled))):
        low, high = map(format_point, bounding_box(comm, doubled))
        raise ValueError(
            f"it has duplicate nodes at {count} place(s), along a seam within {low} to {high}. If "
            "the two sides are one body, join them with --merge (merge=True). If the seam is a "
            "slit, with u = 0 on it, keep it with --slit (merge=False)."
        )
    return arrays._replace(points=originals.with_ghosts(arrays.points)[originals.to_local(same)])
