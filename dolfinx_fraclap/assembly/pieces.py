"""The pieces into which zero weights, or gaps wider than a horizon, divide a problem.

Each piece that nothing holds has free modes of its own.
"""

import warnings

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from ..distribution.parts import NO_PART, label_parts
from ..operators.spaces import mesh_of
from ..runtime.petsc.vectors import diagonal_of, multiply
from .bilinear import Bilinear

ROUND_OFF = 1e-11  # of a row's sum, relative to its diagonal
_MOST_PARTS = 200  # each costs a product with the matrix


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
    labels = label_parts(mesh, mesh.cells[is_active])
    if form.comm.allreduce(not is_active.all(), MPI.LOR):  # a local term may cover the others
        labels = np.where(
            labels == NO_PART, label_parts(mesh, mesh.cells[~is_active], labels), labels
        )
    labels = labels[: mesh.vertices.owned]
    names = sorted(form.comm.allreduce(set(np.unique(labels).tolist()), _union))
    if len(names) > _MOST_PARTS:
        warnings.warn(
            f"The form's mesh has more than {_MOST_PARTS} parts, too many to tell whether "
            "something fixes the constant on each. If nothing does, that constant is arbitrary.",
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
