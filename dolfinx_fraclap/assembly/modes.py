"""The *modes* that a system maps to zero, as combinations of some *candidates*."""

from itertools import combinations
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy.sparse import block_diag, csr_array
from scipy.sparse.csgraph import connected_components

from ..matrices.algebra.sparse_matrix import SparseMatrix
from ..operators.spaces import mesh_of
from ..runtime.arrays import Array, Indices, Mask

_SINGULAR = 1e-13  # an eigenvalue of a Gram matrix, relative to its largest diagonal entry


class Candidates(NamedTuple):
    """Functions of which each dof takes part in a few."""

    columns: Indices  # (owned dof, few): the candidates that the dof takes part in, if 0 or more
    values: Array  # (owned dof, few)
    number: int  # of the candidates

    def matrix(self, left: SparseMatrix | None = None) -> csr_array:
        """The candidates as columns with the owned rows, or ``left`` times those."""
        columns, values = self.columns, self.values
        if left:
            columns, values = map(left.columns.with_ghosts, (columns, values))
        places = np.nonzero(columns >= 0)
        shape = len(values), self.number
        own = csr_array((values[places], (places[0], columns[places])), shape)
        return left.local @ own if left else own

    def supports(self) -> "Candidates":
        """The functions that are 1 on the dofs that each candidate is listed for."""
        return self._replace(values=np.ones(self.columns.shape))


class NullModes:
    """Combinations of the ``candidates``. They are those that none of the ``conditions`` sees.

    Attributes:
        coefficients: The share of each candidate in each mode, on all ranks.
        basis: The modes, as orthonormal columns with the owned rows.
        supports: Columns that are positive on the dofs of the pieces that each mode moves.
        count: How many modes there are.
        is_moved: Whether each owned dof lies on a piece that any mode moves.
    """

    def __init__(self, comm: MPI.Comm, candidates: Candidates, conditions: csr_array) -> None:
        self.candidates, columns = candidates, candidates.matrix()
        # With each row of size one, a weak condition counts as a strong one does.
        sizes = abs(conditions) @ np.ones(candidates.number)
        conditions = csr_array(conditions.multiply(1 / np.where(sizes > 0, sizes, 1)[:, None]))
        grams = [comm.reduce((each.T.conj() @ each).tocsr()) for each in (conditions, columns)]
        self.coefficients = comm.bcast(None if comm.rank else _null_combinations(*grams))
        self.basis = csr_array(columns @ self.coefficients)
        self.supports = csr_array(candidates.supports().matrix() @ abs(self.coefficients).sign())
        self.count = self.coefficients.shape[1]
        self.is_moved = self.supports @ np.ones(self.count) > 0

    def dofs_of(self, mode: int) -> Mask:
        """The owned dofs of the pieces that a mode moves."""
        return self.supports[:, [mode]].toarray().ravel() > 0


def _null_combinations(held: csr_array, lengths: csr_array) -> csr_array:
    """Orthonormal null vectors, given the Gram matrices of the conditions and of the candidates.

    The problem falls apart into a small dense one for each cluster of candidates that are linked.
    """
    if not held.shape[0]:
        return csr_array((0, 0))
    cluster = connected_components(abs(held) + abs(lengths), directed=False)[1]
    order, ends = np.argsort(cluster, kind="stable"), np.cumsum(np.bincount(cluster))
    held, lengths, blocks = held[order][:, order], lengths[order][:, order], []
    for some in map(slice, ends - np.bincount(cluster), ends):
        gram = held[some, some].toarray()
        values, vectors = np.linalg.eigh(gram)
        null = vectors[:, values <= _SINGULAR * gram.diagonal().real.max()]
        null[abs(null) < _SINGULAR] = 0
        values, vectors = np.linalg.eigh(null.T.conj() @ lengths[some, some].toarray() @ null)
        is_kept = values > _SINGULAR * values.max(initial=0)  # else the candidates repeat
        blocks.append(csr_array(null @ vectors[:, is_kept] / np.sqrt(values[is_kept])))
    coefficients = csr_array(block_diag(blocks))[np.argsort(order)]
    coefficients.eliminate_zeros()
    return coefficients


def constants(V: fem.FunctionSpace, pieces: Indices, count: int) -> Candidates:
    """The constant of each component on each of so many pieces. A node of the piece −1 has none."""
    size = V.dofmap.index_map_bs
    columns = (size * pieces[:, None] + np.arange(size)).reshape(-1, 1)
    return Candidates(columns, np.ones(columns.shape), size * count)


def rigid_motions(V: fem.FunctionSpace, pieces: Indices, count: int) -> Candidates:
    """The translations and the rotations of each piece, in a space of displacements."""
    points, dim = mesh_of(V).points[: len(pieces)], V.mesh.geometry.dim
    ends = np.full((count + 1, 2 * dim), -np.inf)  # the last row takes the piece −1
    np.maximum.at(ends, pieces, np.hstack([points, -points]))
    V.mesh.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    high, low = ends[pieces, :dim], -ends[pieces, dim:]
    arms = (points - (low + high) / 2) / ((high - low).max(axis=1, keepdims=True) + 1e-300)
    planes = list(combinations(range(dim), 2))
    values = np.zeros((len(pieces), dim, width := dim + len(planes)))
    values[:, range(dim), range(dim)] = 1
    for k, (a, b) in enumerate(planes, dim):
        values[:, a, k], values[:, b, k] = -arms[:, b], arms[:, a]
    columns = (width * pieces[:, None] + np.arange(width)).repeat(dim, axis=0)
    return Candidates(columns, values.reshape(-1, width), width * count)


def all_rigid_motions(V: fem.FunctionSpace) -> csr_array:
    """The rigid motions of the whole mesh, for PETSc's multigrid."""
    candidates = rigid_motions(V, np.zeros(V.dofmap.index_map.size_local, np.int64), 1)
    return NullModes(V.mesh.comm, candidates, csr_array((0, candidates.number))).basis


def given_modes(comm: MPI.Comm, vectors: list[Array], free: Mask) -> NullModes:
    """The span of some vectors, on the ``free`` dofs."""
    values = np.reshape(vectors, (len(vectors), len(free))).T * free[:, None]
    peaks = comm.allreduce(abs(values).max(axis=0, initial=1e-300), np.maximum)
    columns = np.where(values != 0, np.arange(len(vectors)), -1)
    candidates = Candidates(columns, values / peaks, len(vectors))
    return NullModes(comm, candidates, csr_array((0, len(vectors))))
