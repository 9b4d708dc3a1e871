"""K for a general kernel, as sparse near entries and far blocks between Chebyshev bases.

The tree is shared among the ranks as for `h2`. But a far block is any pair of boxes on which the
expansion passes its check. For a smooth kernel that may be a box with itself, and nothing is near.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from ...distribution.growth import grow_tree
from ...distribution.local_tree import LocalTree
from ...distribution.workload import Leaves, Request, send_to_owners, share_near_blocks
from ...integration.budget import budget_of
from ...integration.clusters.blocks import ANY_DISTANCE, Admissibility, partition
from ...integration.clusters.chebyshev import create_basis
from ...integration.general.values import Function, describe_pair, evaluate_in_mesh
from ...integration.simplices import Cells
from ...runtime.arrays import Array, Reals, scramble
from ...runtime.mpi.exchange import concatenate
from ...runtime.mpi.parallel import blas_threads, bounding_box, together
from ...runtime.petsc import events
from ...runtime.petsc.ownership import petsc_comm
from ...runtime.petsc.star import link_to_owners
from ..algebra.operator import Operator
from ..algebra.sparse_matrix import SparseMatrix
from ..memory import require_memory
from ..sparse import sum_on_owners
from .far import FarBlocks, Search
from .near import NearBlocks

_TOL_SHARE = 0.4  # of each of the two parts of an error: by the size of k there, and by the norm
_SAMPLES = 64  # points x, at which ∫ |k| dy is measured
_LEAF_WIDTH = {1: 8.0, 2: 3.0, 3: 2.0}  # by dimension, in cells
# By dimension: the greatest half-width of a far box, over the mesh's width. A narrow feature of k
# could hide between the points of a larger one.
_WIDEST = {1: 1 / 64, 2: 1 / 7, 3: 1 / 3}
_ASYMMETRY = 1e-10  # of a kernel's values: the round-off of its formula
_BYTES_PER_PAIR = 30  # of cells, at least, while the entries are summed
_COLUMNS = 128  # of a dense matrix, that are written at a time


class GeneralMatrix(Operator):
    """K, with the rows that this rank owns, from its region of the mesh."""

    def __init__(self, request: Request) -> None:
        region, self._rows, integral = request
        self.comm = comm = petsc_comm(self._rows.comm)
        kernel: Any = integral.kernel
        dim, tol = len(region.cells.axes), _TOL_SHARE * integral.tol
        self.shape, functions = (self._rows.owned,) * 2, [kernel.function]
        if not kernel.symmetric:
            functions.append(kernel.transposed().function)
        floor = _measure_mean(comm, kernel, region.cells)
        bounds = np.array(bounding_box(comm, region.cells.corners.reshape(-1, dim)))
        basis = create_basis(dim, budget_of(integral, dim).order)
        search = Search(comm, functions, basis, bounds, tol, floor)
        with events.TREE:
            growth = grow_tree(comm, region.cells.corners, _LEAF_WIDTH[dim])
            own = send_to_owners(comm, region, growth)
            local_tree = LocalTree(comm, growth, own.leaf[:0])
        with events.FAR:
            widest = _WIDEST[dim] * np.ptp(bounds, axis=0).max()
            admissibility = Admissibility(0.0, widest, np.inf, 0.0, ANY_DISTANCE)
            near = partition(local_tree, admissibility, np.inf, search.accept).near
            mine, held = share_near_blocks(comm, own, local_tree, near)
            blocks = NearBlocks(local_tree.tree, mine, held)
            self._labels = blocks.labels  # of the rows that this rank's cells add to
            self._to_owners = link_to_owners(comm, self._rows, blocks.labels)
            self._far = FarBlocks(search, local_tree, own, blocks.labels)
        with events.NEAR:
            self._integrate_near(blocks, functions, tol, floor)
        self._diagonal = self._near.diagonal() + self._estimate_far_diagonal(kernel.function, own)

    def _integrate_near(
        self, blocks: NearBlocks, functions: list[Function], tol: float, floor: float
    ) -> None:
        require_memory(
            self.comm,
            _BYTES_PER_PAIR * len(functions) * blocks.pair_count,
            "The matrix of a kernel that is rough between so many cells",
            "It should be smooth wherever x is not y. Otherwise use a coarser mesh.",
        )
        with together(self.comm):
            parts = [blocks.integrate(function, tol, floor) for function in functions]
        rows = sum_on_owners(self.comm, csr_array(parts[0] + parts[-1].T), self._labels, self._rows)
        self._near = SparseMatrix(self.comm, rows, self.shape[0])
        are_same = all(np.array_equal(c[0], c[-1]) for _, c in self._far.groups)
        are_same = are_same and not (parts[0] != parts[-1]).nnz
        self.is_symmetric = self.comm.allreduce(are_same, MPI.LAND)

    def _estimate_far_diagonal(self, function: Function, own: Leaves) -> Reals:
        """About k(x, x) (∫ φ)², where k is so smooth that a cell is far from itself."""
        cells, is_far = own.region.cells, self._far.has_own_block
        middles, values = cells.corners[is_far].mean(axis=1).T, np.zeros(len(is_far))
        with together(self.comm):
            values[is_far] = evaluate_in_mesh(function, middles, middles) if is_far.any() else 0
        rows = np.searchsorted(self._labels, own.region.rows)
        sums = np.zeros((len(self._labels), 2))
        shares = cells.volume / rows.shape[1] * [np.ones(len(values)), values]
        np.add.at(sums, rows, shares.T[:, None])
        return self._sum_on_owners(sums).prod(axis=1)

    def _sum_on_owners(self, local: Reals) -> Reals:
        owned = np.zeros((self.shape[0], local.shape[1]))
        self._to_owners.collect(np.ascontiguousarray(local), owned)
        return owned

    def diagonal(self) -> Reals:
        """The owned entries of the diagonal. The share of far blocks in it is approximate."""
        return self._diagonal

    def scale(self, sizes: Array) -> Array:
        """About Σⱼ |Kᵢⱼ| sizesⱼ. The diagonal is only a small part of that."""
        return abs(self.apply(sizes)) + super().scale(sizes)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """K x, or Kᵀ x."""
        if np.iscomplexobj(x):
            return self.apply(x.real, transposed) + 1j * self.apply(x.imag, transposed)
        local = np.empty((len(self._labels), 1))
        with events.PRODUCT, blas_threads(1):
            self._to_owners.spread(np.array(x, np.float64), local)
            far = self._sum_on_owners(self._far.apply(local, transposed))
            return self._near.apply(x, transposed) + far[:, 0]

    def write(self, columns: Reals) -> None:
        """Add K to an array of zeros, which is given as (column, owned row)."""
        count = len(self._labels)
        places = np.arange(count), self._labels
        identity = csr_array((np.ones(count), places), (count, len(columns))).tocsc()
        for start in range(0, len(columns), _COLUMNS):
            some = columns[start : start + _COLUMNS]
            self._near.add_columns(some, start, 1)
            units = identity[:, start : start + len(some)]
            some += self._sum_on_owners(self._far.apply(units, transposed=False)).T


def _measure_mean(comm: MPI.Comm, kernel: Any, cells: Cells) -> float:
    """About the mean of |k| over all pairs of points. A claim of symmetry is checked too."""
    middles = cells.corners.mean(axis=1)
    # The same cells on any number of ranks, each with a point off its middle, where k is finite.
    names = scramble(cells.corners.max(axis=1).view(np.int64)) @ 3 ** np.array(cells.axes)
    points = (middles + cells.corners[:, 0]) / 2
    samples = np.column_stack([scramble(names), points])
    samples = concatenate(comm, samples[np.lexsort(samples.T[::-1])[:_SAMPLES]])
    samples, total = samples[np.lexsort(samples.T[::-1])[:_SAMPLES], 1:], 0.0
    with together(comm):
        for point in samples if len(middles) else []:
            x, y = np.broadcast_arrays(point[:, None], middles.T)
            values = evaluate_in_mesh(kernel.function, x, y)
            total += float(abs(values) @ cells.volume) / len(samples)
            if kernel.symmetric:
                _check_symmetry(values, evaluate_in_mesh(kernel.function, y, x), x, y)
    return float(comm.allreduce(total) / comm.allreduce(cells.volume.sum()))


def _check_symmetry(values: Reals, exchanged: Reals, x: Reals, y: Reals) -> None:
    k = abs(values - exchanged).argmax()
    if abs(values[k] - exchanged[k]) > _ASYMMETRY * abs(values).max():
        raise ValueError(
            f"The kernel is not symmetric: at {describe_pair(x[:, k], y[:, k])} it is "
            f"{values[k]:.6g}, and with the two exchanged {exchanged[k]:.6g}. Unless it is a "
            "covariance, leave symmetric out."
        )
