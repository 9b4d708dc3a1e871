"""The pieces into which zero weights, or gaps wider than a horizon, divide a problem.

Each piece that nothing holds has free modes of its own.
"""

import warnings
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..distribution.spread_mesh import SpreadMesh
from ..forms.spaces import mesh_of
from ..matrices.vectors import diagonal_of, multiply
from .bilinear import Bilinear

ROUND_OFF = 1e-11  # of a row's sum, relative to its diagonal
_MOST_PARTS = 200  # each costs a product with the matrix
_NONE = np.iinfo(np.int64).max


def find_pieces(form: Bilinear, V: fem.FunctionSpace, matrix: PETSc.Mat) -> NDArray[np.bool_]:
    """Which owned dofs each piece has, as (piece, dof), given the form's constrained matrix."""
    size = V.dofmap.index_map_bs
    whole = np.ones((1, V.dofmap.index_map.size_local * size), np.bool_)
    operators = [term.operator for term in form.terms]
    if not all(each.coefficients.has_weight or each.integral.has_horizon for each in operators):
        return whole
    # A function of no energy is a mode on each connected part of the cells that interact at all.
    mesh = mesh_of(V)
    is_active = np.any([each.coefficients.active_cells() for each in operators], axis=0)
    labels = _label(mesh, mesh.cells[is_active])
    if form.comm.allreduce(not is_active.all(), MPI.LOR):  # a local term may cover the others
        labels = np.where(labels == _NONE, _label(mesh, mesh.cells[~is_active], labels), labels)
    labels = labels[: mesh.vertices.owned]
    names = sorted(form.comm.allreduce(set(np.unique(labels).tolist()), _union))
    if len(names) > _MOST_PARTS:
        warnings.warn(
            f"The form's mesh has more than {_MOST_PARTS} parts, too many to tell whether "
            "something "
            "fixes the constant on each. If nothing does, that constant is arbitrary.",
            stacklevel=2,
        )
    if not 1 < len(names) <= _MOST_PARTS:
        return whole

    part = np.searchsorted(names, labels).repeat(size)
    round_off, touches = ROUND_OFF * abs(diagonal_of(matrix)), np.zeros((len(names),) * 2, np.bool_)
    for k in range(len(names)):
        touches[k, part[abs(multiply(matrix, 1.0 * (part == k))) > round_off]] = True
    form.comm.Allreduce(MPI.IN_PLACE, touches, MPI.LOR)
    count, piece = connected_components(touches, directed=False)
    return np.arange(count)[:, None] == piece[part]


def _union(first: set[int], second: set[int]) -> set[int]:
    """But of no more than it takes to see that there are too many."""
    return set(sorted(first | second)[: _MOST_PARTS + 1])


def _label(mesh: SpreadMesh, cells: NDArray[np.int64], taken: Any = None) -> NDArray[np.int64]:
    """For each vertex of some cells, the least number in its connected part; for others _NONE.

    Vertices that have a label in ``taken`` get none, and connect nothing.
    """
    is_open = mesh.vertices.mark(cells) & (True if taken is None else taken == _NONE)
    first, second = np.triu_indices(cells.shape[1], 1)
    ends = np.array([cells[:, first].ravel(), cells[:, second].ravel()])
    ends = ends[:, is_open[ends].all(axis=0)]
    graph = coo_array((np.ones(ends.shape[1], np.int8), tuple(ends)), (len(is_open),) * 2)
    count, group = connected_components(graph, directed=False) if len(is_open) else (0, ends[0])
    labels = np.where(is_open, mesh.vertices.numbers, _NONE)
    while True:  # each round carries a label across one rank
        least = np.full(count, _NONE)
        np.minimum.at(least, group, labels)
        before, labels = labels, mesh.vertices.combine(np.minimum, least[group])
        if mesh.comm.allreduce(np.array_equal(before, labels), MPI.LAND):
            return labels
