"""The *pieces* into which zero weights, or gaps wider than a horizon, divide an integral.

A function has no energy in a form of differences if it is constant on each piece, and zero on those
that the exterior holds. All follows from the mesh and the weights, and nothing from the matrix.
"""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..integration.integral import Integral
from ..integration.media.medium import Sites
from ..runtime.arrays import Indices, Mask, Reals
from ..runtime.mpi.parallel import together
from .partners import Labelled, find_partners
from .parts import HELD, NO_PART, are_connected, join_parts, label_parts
from .spread_mesh import SpreadMesh
from .surface import Surface


class Contacts(NamedTuple):
    """What an integral joins."""

    pieces: Indices  # (local vertex,): a label, or HELD, or NO_PART if no pair reaches it
    is_firm: Mask  # (local vertex,): whether it does not depend on the rim of a horizon
    has_islands: bool  # whether the cells that take part lie in several parts that do not touch


def find_contacts(
    mesh: SpreadMesh, surface: Surface, integral: Integral, values: Reals
) -> Contacts:
    """The pieces of an integral, given the ``values`` of its medium on this rank's cells."""
    comm, medium, horizon = mesh.comm, integral.medium, integral.kernel.horizon
    cells = Labelled(mesh.points[mesh.cells], values, np.zeros(len(values), np.int64))
    has_own_weight = np.ones(len(values), np.bool_)
    with together(comm):
        if medium:
            has_own_weight = medium.of_each(Sites(values, cells.corners.mean(axis=1)))[0] > 0
    everywhere = np.ones(len(mesh.points), np.bool_)
    is_whole = comm.allreduce(has_own_weight.all(), MPI.LAND)
    if is_whole and (integral.has_exterior or not integral.ignores_constants):
        return Contacts(np.full(len(mesh.points), HELD), everywhere, False)
    if is_whole and not medium and horizon == math.inf:
        return Contacts(np.zeros(len(mesh.points), np.int64), everywhere, False)

    # A cell that has no weight with itself takes part if it has one with another.
    idle, rim = np.flatnonzero(~has_own_weight), cells.take(_is_on_rim(mesh, surface, cells))
    is_active = has_own_weight.copy()
    for reach in sorted({math.inf, horizon}, reverse=True):  # the first is quick, and weeds out
        seekers = cells.take(idle)._replace(labels=np.full(len(idle), NO_PART))
        idle = idle[find_partners(comm, seekers, rim, medium, reach) != NO_PART]
    is_active[idle] = True
    parts = label_parts(mesh, mesh.cells[is_active])
    is_firm = mesh.vertices.mark(mesh.cells[has_own_weight if horizon < math.inf else is_active])
    if not integral.ignores_constants:
        return Contacts(np.where(parts == NO_PART, NO_PART, HELD), is_firm, False)

    cells = cells._replace(labels=np.where(is_active, parts[mesh.cells[:, 0]], NO_PART))
    is_kept = is_active & _is_on_rim(mesh, surface, cells)
    rim, pieces = cells.take(is_kept), parts
    if integral.has_exterior:
        corners = mesh.points[mesh.cells[surface.cell[:, None], surface.corners[:, :-1]]]
        facets = Labelled(corners, values[surface.cell], np.full(len(corners), HELD))
        exposed = rim.take(has_own_weight[is_kept])
        partners = find_partners(comm, exposed, facets, None, horizon)
        pieces = join_parts(comm, pieces, exposed.labels, partners)
    while not are_connected(comm, pieces):  # each round at least halves the pieces that are linked
        rim = rim._replace(labels=pieces[mesh.cells[is_kept, 0]])
        partners = find_partners(comm, rim, rim, medium, horizon)
        if comm.allreduce((partners == NO_PART).all(), MPI.LAND):
            break
        pieces = join_parts(comm, pieces, rim.labels, partners)
    return Contacts(pieces, is_firm, not are_connected(comm, parts))


def _is_on_rim(mesh: SpreadMesh, surface: Surface, cells: Labelled) -> Mask:
    """Which cells touch the boundary, or a cell of another label or value.

    Two regions of like cells come closest to each other at their rims.
    """
    marks = np.column_stack([cells.labels, cells.values])
    greatest = np.full((len(mesh.points), 2 * marks.shape[1]), -np.inf)
    np.maximum.at(greatest, mesh.cells, np.hstack([marks, -marks])[:, None])
    high, low = np.hsplit(mesh.vertices.combine(np.maximum, greatest), 2)
    return (surface.has_vertex | (high != -low).any(axis=1))[mesh.cells].any(axis=1)
