"""The *bends* of a mesh: how its file's curved cells differ from the straight ones that we use.

A curved cell is a polynomial map of a straight one. Its bend is that map's displacement at the
nodes of a Lagrange element, as (node, edge). A displacement is a combination of the edges from the
cell's first corner, so it stays true if the user moves, turns or scales the mesh.
"""

import math
from functools import cache
from itertools import product
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from scipy.optimize import linear_sum_assignment

from ...operators.spaces import SIMPLICES
from ...runtime.arrays import Mask, Reals

_STRAIGHT = 1e-5  # of a cell's edges: the round-off of a file in single precision
_CHUNK = 10_000  # cells whose nodes are worked on at a time
_MOST_DEGREE = 10  # of gmsh's cells


def find_degree(dim: int, nodes: int) -> int | None:
    """The degree of a simplex with so many nodes, if there is one."""
    degrees = range(1, _MOST_DEGREE + 1)
    return next((k for k in degrees if math.comb(k + dim, dim) == nodes), None)


@cache
def _element(dim: int, nodes: int) -> Any:
    cell, variant = basix.CellType[SIMPLICES[dim - 1]], basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, cell, find_degree(dim, nodes), variant)


def _straight_nodes(corners: Reals, nodes: int) -> Reals:
    """The nodes of straight cells, as (cell, node, axis). The corners come first."""
    return corners[:, :1] + _element(corners.shape[1] - 1, nodes).points @ _edges(corners)


def _edges(corners: Reals) -> Reals:
    return corners[:, 1:] - corners[:, :1]


def are_bent(bends: Reals) -> Mask:
    """Whether each cell is curved."""
    return bends.any(axis=(1, 2))


def measure_bends(comm: MPI.Comm, nodes: Reals, dim: int) -> Reals | None:
    """The bends of simplices whose ``nodes`` begin with their corners, or None if all are straight.

    Each file format has its own order for the other nodes. It is the one that bends cells least.
    """
    corners, count = nodes[:, : dim + 1], nodes.shape[1]
    places = (nodes - corners[:, :1]) @ np.linalg.pinv(_edges(corners))
    lattice, ratios = _element(dim, count).points, _edges(corners)
    ratios = ratios / np.linalg.norm(ratios, axis=(1, 2), keepdims=True)
    # The sum over all cells of −(node · lattice point), in space and in units of the cell.
    metric = ratios @ ratios.swapaxes(1, 2)
    order = linear_sum_assignment(-lattice @ comm.allreduce((places @ metric).sum(axis=0)).T)[1]
    bends = places[:, order] - lattice
    bends[:, : dim + 1] = 0
    bends[abs(bends).max(axis=(1, 2), initial=0) <= _STRAIGHT] = 0
    return bends if comm.allreduce(bends.any(), MPI.LOR) else None


def has_curved_boxes(boxes: Reals, others: Reals) -> bool:
    """Whether any of the ``others`` nodes of some quadrilaterals or hexahedra bends its cell."""
    dim = boxes.shape[1].bit_length() - 1
    degree = max(math.ceil((others.shape[1] + 1) ** (1 / dim) - 1e-9) - 1, 2)
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])  # in VTK's order
    corners = np.concatenate([corners, corners + np.array([0, 0, 1])])[: 2**dim, :dim]
    lattice = np.array(list(product(np.linspace(0, 1, degree + 1), repeat=dim)))
    shares = np.prod(1 - abs(lattice[:, None] - corners), axis=2)
    for start in range(0, len(boxes), _CHUNK):
        some = slice(start, start + _CHUNK)
        gaps = np.linalg.norm(others[some, :, None] - (shares @ boxes[some])[:, None], axis=3)
        if (
            gaps.min(axis=2).max(axis=1) > _STRAIGHT * np.ptp(boxes[some], axis=1).max(axis=1)
        ).any():
            return True
    return False


def restrict(bends: Reals, corners: Reals) -> Reals:
    """The bends of pieces of cells, given the barycentric ``corners`` of each in its own cell."""
    result, (_, count, dim) = np.zeros_like(bends), bends.shape
    bent = np.flatnonzero(are_bent(bends))
    for start in range(0, len(bent), _CHUNK):
        some = bent[start : start + _CHUNK]
        places = _straight_nodes(corners[some, :, 1:], count).reshape(-1, dim)
        shapes = _element(dim, count).tabulate(0, places).reshape(-1, count, count)
        result[some] = shapes @ bends[some] @ np.linalg.inv(_edges(corners[some, :, 1:]))
    return result


def true_nodes(bends: Reals, corners: Reals) -> Reals:
    """Where the nodes of cells with these ``corners`` truly are. Their corners come first."""
    return _straight_nodes(corners, bends.shape[1]) + bends @ _edges(corners)


def bends_to(nodes: Reals, corners: Reals) -> Reals:
    """The bends that take cells with these ``corners`` to their true ``nodes``."""
    return (nodes - _straight_nodes(corners, nodes.shape[1])) @ np.linalg.inv(_edges(corners))


def mean_bulges(bends: Reals) -> Reals:
    """The mean distance of each facet from its true place, over its height, as (cell, side)."""
    _, count, dim = bends.shape
    element, side = _element(dim, count), basix.CellType[SIMPLICES[dim - 2]]
    points, weights = map(np.asarray, basix.make_quadrature(side, element.degree))
    on_side = np.column_stack([1 - points.sum(axis=1), points])
    barycentric = np.concatenate([-bends.sum(axis=2, keepdims=True), bends], axis=2)
    bulges = []
    for corner in range(dim + 1):
        places = np.ascontiguousarray(np.insert(on_side, corner, 0, axis=1)[:, 1:])
        shares = weights @ element.tabulate(0, places)[0, :, :, 0] / weights.sum()
        bulges.append(barycentric[:, :, corner] @ shares)
    return abs(np.transpose(bulges))
