"""The *modes* that have no energy in a form: constants, and for bonds also rotations.

Modes are the rows of an array, with a value for each owned dof. They are orthogonal to each other.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..operators.spaces import mesh_of
from ..runtime.mpi.parallel import bounding_box
from ..runtime.petsc.vectors import diagonal_of, multiply
from .bilinear import Bilinear
from .constraints import Constraints
from .pieces import ROUND_OFF, find_pieces

_Modes = NDArray[Any]
_ROUND_OFF = 1e-10  # of a mode's values, which are at most about 1
_SINGULAR = 1e-13  # an eigenvalue of a Gram matrix with a unit diagonal


def constants_of(V: fem.FunctionSpace) -> _Modes:
    """The functions that are 1 in one component, and 0 in the others."""
    return np.tile(np.eye(V.dofmap.index_map_bs), V.dofmap.index_map.size_local)


def rigid_motions_of(V: fem.FunctionSpace) -> _Modes:
    """The constants and the rotations, in a space with a component for each axis."""
    points = mesh_of(V).points[: V.dofmap.index_map.size_local]
    low, high = bounding_box(V.mesh.comm, points)
    points = (points - (low + high) / 2) / (high - low).max()
    modes = list(constants_of(V))
    for a, b in combinations(range(points.shape[1]), 2):
        rotation = np.zeros_like(points)
        rotation[:, a], rotation[:, b] = -points[:, b], points[:, a]
        modes.append(rotation.ravel())
    return _orthogonalised(V.mesh.comm, np.array(modes))


def find_free_modes(form: Bilinear, constraints: Constraints, matrix: PETSc.Mat) -> _Modes:
    """Those that a form's constrained ``matrix`` maps to zero."""
    V, fixed = constraints.space, constraints.fixed
    unreached = constraints.unreached | (diagonal_of(matrix) == 0) & form.has_medium()
    free, pieces = [], find_pieces(form, V, matrix)
    if len(pieces) == 1 and not form.ignores_constants():
        return np.empty((0, len(fixed)))
    all_have_bonds = all(term.operator.has_bonds for term in form.terms)
    is_elastic = all_have_bonds and V.dofmap.index_map_bs == V.mesh.geometry.dim
    candidates = rigid_motions_of(V) if is_elastic else constants_of(V)

    def holding(mode: NDArray[Any]) -> NDArray[Any]:
        forces = form.reaction(mode)
        if len(pieces) > 1:  # the exterior may reach some pieces and not others
            product = multiply(matrix, mode)
            forces = forces + product * (abs(product) > ROUND_OFF * abs(diagonal_of(matrix)))
        return np.where(fixed, mode * (abs(mode) > _ROUND_OFF), forces)

    for piece in pieces & ~unreached:
        if form.comm.allreduce(bool(piece.any()), MPI.LOR):
            free += _free_among(form.comm, candidates * piece, holding, is_elastic)
    return _orthogonalised(form.comm, np.reshape(free, (len(free), len(fixed))) * ~fixed)


def _free_among(
    comm: MPI.Comm, modes: _Modes, holding: Callable[[Any], Any], may_combine: bool
) -> list[NDArray[Any]]:
    """Those that nothing holds. A rotation about a fixed point combines modes that are all held."""
    holds = np.array([holding(mode) for mode in modes])
    gram = comm.allreduce((holds.conj() @ holds.T).real)
    sizes = np.sqrt(gram.diagonal())
    free, is_held = list(modes[sizes == 0]), sizes > 0
    if may_combine:
        sizes = sizes[is_held]
        values, vectors = np.linalg.eigh(gram[is_held][:, is_held] / np.outer(sizes, sizes))
        for weights in comm.bcast(vectors.T[values < _SINGULAR] / sizes):
            mode = weights / abs(weights).max() @ modes[is_held]
            if not comm.allreduce(bool(holding(mode).any()), MPI.LOR):
                free.append(mode)
    return free


def common_modes(comm: MPI.Comm, modes: _Modes, others: _Modes) -> _Modes:
    """Those of the ``modes`` that are combinations of the ``others``."""
    rests = [abs(_without(comm, mode, others)).max(initial=0) for mode in modes]
    return modes[[comm.allreduce(rest, MPI.MAX) <= _ROUND_OFF for rest in rests]]


def _orthogonalised(comm: MPI.Comm, modes: _Modes) -> _Modes:
    for k, mode in enumerate(modes):
        mode[:] = _without(comm, mode, modes[:k])
    return modes


def _without(comm: MPI.Comm, mode: NDArray[Any], others: _Modes) -> NDArray[Any]:
    for other in others:
        mode = mode - other * (comm.allreduce(other @ mode) / comm.allreduce(other @ other))
    return mode
