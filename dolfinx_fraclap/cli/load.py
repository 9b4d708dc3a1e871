"""The load of ``fraclap solve``, projected onto P1 cell by cell.

That changes no integral of it against a hat function, and one compiled form serves for all loads.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem

from ..meshes.boundary import Boundary
from ..meshes.entities import entities_of
from ..meshes.mesh_data import MeshData
from ..runtime import compat
from ..runtime.arrays import Mask, Reals
from ..runtime.mpi.parallel import together
from .expression import Expression

_DEGREE = 6
_CELLS_AT_A_TIME = 50_000
# The error of one piece over ∫|f|, as a part of the accuracy. Along a jump there are about a
# thousand such pieces.
_PIECE_ERROR = 1e-4
_PLAIN_ACCURACY = 1e-3  # where none is asked for: about that of the best plain solves
_LEAST_PIECES = 2**13  # of Ω. In 2D their points lie about 1/500 of its width apart.
_ROUND_OFF = 1e-8  # by which the two rules differ on any piece, because of the inset
_MOST_HALVINGS = 40  # 1e-12 of an interval
_LEAST_WIDTH = 1e-14  # of a piece over its coordinates, which then still differ
_MOST_PIECES = 400_000  # at a time, beyond which f is too rough to follow
_INSET = 1e-9  # of the points on a piece's boundary, where f may be infinite or jump

_Rule = tuple[Reals, Reals]  # barycentric points, and weights of sum 1


class _Cells(NamedTuple):
    """Some of the cells in Ω."""

    type: basix.CellType
    corners: Reals  # (cell, corner, 3)
    shares: Reals  # of the volume of Ω
    is_free: Mask  # (cell, corner): off the boundary. The others' hat functions test nothing.


class _Goal(NamedTuple):
    """The error to which the load is integrated."""

    accuracy: float
    size: float  # the mean of |f|, to which it is relative


def project(data: MeshData, f: Expression, accuracy: float | None) -> fem.Function:
    """The load on Ω. Cells in which it jumps or peaks are taken in pieces, to this ``accuracy``."""
    msh = data.mesh
    dim, cells = msh.topology.dim, np.flatnonzero(data.inside())
    projected = fem.Function(fem.functionspace(msh, ("DG", 1)))
    if f.is_constant:
        value = f(np.zeros((3, 1)))
        projected.x.array[projected.function_space.dofmap.list[cells]] = value
        return projected
    corners = msh.geometry.x[compat.geometry_dofmap(msh)[cells]]
    volumes = abs(np.linalg.det((corners[:, 1:] - corners[:, :1])[:, :, :dim]))
    is_owned = cells < msh.topology.index_map(dim).size_local
    shares = volumes / msh.comm.allreduce(volumes[is_owned].sum())
    batches = np.array_split(np.arange(len(cells)), len(cells) // _CELLS_AT_A_TIME + 1)
    hats, weights = rule = _gauss_rule(msh.basix_cell())
    with together(msh.comm):
        means = np.concatenate([_average(f, rule, corners[k]) for k in batches])
    size = msh.comm.allreduce((shares * abs(means).sum(axis=1))[is_owned].sum())
    is_free = ~Boundary(msh, data.inside()).has_vertex[entities_of(msh, dim, 0)[cells]]
    goal = _Goal(accuracy or _PLAIN_ACCURACY, size)
    with together(msh.comm):
        for k in batches:
            some = _Cells(msh.basix_cell(), corners[k], shares[k], is_free[k])
            means[k] = _integrate_in_pieces(f, some, goal)
    values = np.linalg.solve(hats.T * weights @ hats, means.T).T
    projected.x.array[projected.function_space.dofmap.list[cells]] = values
    return projected


def _average(f: Expression, rule: _Rule, corners: Reals, at_poles: float | None = None) -> Reals:
    """The means of f × each hat function, in the simplices that have these ``corners``."""
    hats, weights = rule
    values = f((hats @ corners).reshape(-1, 3).T, at_poles=at_poles)
    return values.reshape(len(corners), len(hats)) * weights @ hats


def _integrate_in_pieces(f: Expression, cells: _Cells, goal: _Goal) -> Reals:
    """The cells' `_average`. A piece is halved until it is small, and two rules agree on it."""
    count, size = cells.is_free.shape
    means, parent, rest = np.zeros((count, size)), np.arange(count), np.zeros(count)
    pieces, poles = np.tile(np.eye(size), (count, 1, 1)), np.zeros((count, 3))
    allowed = goal.accuracy * goal.size / cells.shares
    for halvings in range(_MOST_HALVINGS + 1):
        share, placed = 0.5**halvings, pieces @ cells.corners[parent]
        is_small = share * cells.shares[parent] * _LEAST_PIECES <= 1
        found, other = np.zeros((2, len(pieces), size))
        found[is_small] = share * _average(f, _gauss_rule(cells.type), placed[is_small], 0.0)
        other[is_small] = share * _average(f, _closed_rule(cells.type), placed[is_small], 0.0)
        # The first rule may have missed all of the load, and so have allowed no error.
        error = abs(found - other).sum(axis=1) - _ROUND_OFF * abs(found).sum(axis=1)
        is_rough = error > _PIECE_ERROR * allowed[parent]
        found = (found[:, None] @ pieces)[:, 0]
        is_least = np.ptp(placed, axis=1).max(axis=1) < _LEAST_WIDTH * abs(placed).max(axis=(1, 2))
        is_left = is_rough & (is_least | (halvings == _MOST_HALVINGS))
        np.add.at(rest, parent[is_left], abs(found * cells.is_free[parent])[is_left].sum(axis=1))
        poles[parent[is_left]] = placed[is_left].mean(axis=1)
        is_rough = (is_rough | ~is_small) & ~is_left
        is_rough &= 2 * is_rough.sum() <= _MOST_PIECES
        np.add.at(means, parent[~is_rough], found[~is_rough])
        if not is_rough.any():
            break
        pieces, parent = _halve(pieces[is_rough], placed[is_rough]), np.tile(parent[is_rough], 2)
    if (is_pole := rest > allowed + goal.accuracy * abs(means).sum(axis=1)).any():
        fault = f"is too singular to be integrated to {goal.accuracy:g}"
        f.refuse(fault, poles[is_pole.argmax()], "Weaken the singularity, or round it off.")
    return means


def _halve(pieces: Reals, placed: Reals) -> Reals:
    """The pieces, halved across their longest edges: all first halves, then all second ones."""
    edges = np.array(list(combinations(range(pieces.shape[1]), 2)))
    lengths = np.linalg.norm(placed[:, edges[:, 0]] - placed[:, edges[:, 1]], axis=2)
    (i, j), every = edges[lengths.argmax(axis=1)].T, np.arange(len(pieces))
    first, second = pieces.copy(), pieces.copy()
    first[every, i] = second[every, j] = (pieces[every, i] + pieces[every, j]) / 2
    return np.concatenate([first, second])


@cache
def _gauss_rule(cell: basix.CellType) -> _Rule:
    points, weights = map(np.asarray, basix.make_quadrature(cell, _DEGREE))
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


@cache
def _closed_rule(cell: basix.CellType) -> _Rule:
    """A Newton–Cotes rule. It has points at the corners, so it sees any straight jump."""
    variant = basix.LagrangeVariant.equispaced
    element = basix.create_element(basix.ElementFamily.P, cell, _DEGREE - 1, variant)
    hats, weights = _gauss_rule(cell)
    shapes = np.asarray(element.tabulate(0, np.ascontiguousarray(hats[:, 1:])))[0, :, :, 0]
    points = np.asarray(element.points)
    points = np.column_stack([1 - points.sum(axis=1), points])
    return points + _INSET * (1 / points.shape[1] - points), weights @ shapes
