"""The stiffness matrix as an H² matrix: the near field sparse, and the far field in nested bases.

A rank keeps the near blocks that it has integrated, and the bases of its own leaves. A product
fetches the values at their vertices, and at the end adds the results to the vertices' owners. In
between, each rank's part of a node's moments goes to that node's owner, and the sum to the ranks
that have a far block with it.
"""

from functools import partial

from mpi4py import MPI

import numpy as np

from ..distribution.neighbours import count_neighbours
from ..distribution.workload import Request, Workload
from ..integration.budget import budget_of
from ..integration.integral import Integral
from ..runtime.arrays import Array, Reals
from ..runtime.mpi.parallel import blas_threads, together
from ..runtime.petsc import events
from ..runtime.petsc.ownership import petsc_comm
from ..runtime.petsc.star import link_to_owners
from . import far_rows
from .algebra.operator import Operator
from .memory import require_memory
from .near_rows import RowNumbers, add_blocks, create_near_rows, diagonal_of, multiply_near

# By dimension: leaves wider than the dense matrix's make assembly slower, and products quicker.
_LEAF_SCALE = {1: 1.35, 2: 1.5, 3: 1.3}
_DG1_LEAF_SCALE = 0.7  # a further one, since a near block then has some twenty times the entries
_REGION = 2**14  # cells whose far blocks are taken together, so that their nodes stay in cache
_BYTES_PER_ROW = {1: 1400, 2: 4800, 3: 22_000}  # by dimension, at the default tol
_BYTES_PER_NEAR_ENTRY = 6  # only a triangle is kept, and two leaves' blocks overlap about twofold
_FIELDS = 4  # arrays with a polynomial on each node that a product has at once
_OVERHEAD = 1.3  # of the peak, over the near entries and the moments. Up to 1.24 was measured.
_REMEDY = "Use a coarser mesh, or spread the ranks over more nodes."
_SHELL = 3  # radii for each cell of a leaf's width, to either side of a horizon


class H2Matrix(Operator):
    """K, with the rows of the vertices that this rank owns, from its region of the mesh."""

    def __init__(self, request: Request) -> None:
        region, vertices, integral = request
        self.comm = comm = petsc_comm(vertices.comm)
        dim, self._rows, self.shape = len(region.cells.axes), vertices.owned, (vertices.owned,) * 2
        self.is_symmetric, budget = True, budget_of(integral, dim)
        scale = _LEAF_SCALE[dim] * (_DG1_LEAF_SCALE if integral.degree == 1 else 1)
        budget = budget._replace(leaf_width=scale * budget.leaf_width)
        row, size = float(_BYTES_PER_ROW[dim]), vertices.starts[-1]
        if integral.has_horizon:  # the blocks along it are near too
            count = partial(count_neighbours, comm, region.cells.corners, size)
            horizon, radii = integral.kernel.horizon, _SHELL * budget.leaf_width
            row += _BYTES_PER_NEAR_ENTRY * (count(horizon, radii) - count(horizon, -radii))
        what = f"The H² matrix of {size:,} dofs"
        require_memory(comm, row * self._rows, what, _REMEDY)
        with events.TREE:
            work = Workload(comm, region, integral, budget)
            stiffness, numbers = work.stiffness, RowNumbers(work.stiffness)
            labels, self._held = numbers.labels, len(numbers.labels)
            self._to_owners = link_to_owners(comm, vertices, labels)
        _require_room(comm, work, integral, what)
        with together(comm), stiffness.near_blocks() as found:
            with events.FAR:
                self._create_far(work, numbers)
            with events.NEAR:
                self._near = create_near_rows(stiffness, numbers)
                members = numbers.renumber(stiffness.vertices)
                for leaves, values in found:
                    add_blocks(self._near, members, leaves, values)
        with events.EXTERIOR:
            local = work.local_matrices(self._far_field(np.ones(len(labels))))
            corners, *blocks = stiffness.as_blocks(local)
            add_blocks(self._near, numbers.renumber(corners), *blocks)
        self._diagonal = self._sum_on_owners(diagonal_of(self._near, self._held))

    def _create_far(self, work: Workload, numbers: RowNumbers) -> None:
        self._links, self._node_count = work.links, len(work.tree.start)
        self._parity = work.stiffness.basis.parity
        self._leaves = far_rows.create_leaves(work.stiffness, numbers)
        self._branches = far_rows.create_branches(work.stiffness)
        self._far = []
        for group in work.stiffness.far_groups():
            region = work.tree.start[group.tree_nodes()[:, 0]] // _REGION
            blocks = group.blocks.take(np.argsort(region, kind="stable"))
            self._far.append(group._replace(blocks=blocks))

    def diagonal(self) -> Reals:
        """The owned entries of the diagonal, in which no far block has a part."""
        return self._diagonal

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """K x, which is also Kᵀ x."""
        if np.iscomplexobj(x):
            return self.apply(x.real) + 1j * self.apply(x.imag)
        with events.PRODUCT:
            return self._multiply(x)

    def _multiply(self, x: Reals) -> Reals:
        local, y = np.empty(self._held), np.zeros(self._held)
        self._to_owners.spread(np.array(x, np.float64), local)
        with blas_threads(1):
            field = self._far_field(local)
            for leaves, channel in zip(self._leaves, field, strict=True):
                far_rows.transfer(self._branches, channel, False)
                far_rows.add_field(leaves, channel, y)
        multiply_near(self._near, local, y)
        return self._sum_on_owners(y)

    def _sum_on_owners(self, local: Reals) -> Reals:
        owned = np.zeros(self._rows)
        self._to_owners.collect(local, owned)
        return owned

    def _far_field(self, x: Reals) -> Reals:
        """±∫ γ̃ x dy over each node's far blocks, as (channel, node, polynomial on its box)."""
        moments = np.zeros((len(self._leaves), self._node_count, self._parity.shape[1]))
        for leaves, channel in zip(self._leaves, moments, strict=True):
            far_rows.add_moments(leaves, x, channel)
        return far_rows.find_field(self._branches, self._links, self._far, self._parity, moments)


def _require_room(comm: MPI.Intracomm, work: Workload, integral: Integral, what: str) -> None:
    """Refuse a matrix that would not fit, now that its blocks and its channels are known."""
    stiffness = work.stiffness
    counts = np.diff(stiffness.vertices.start)
    near = _BYTES_PER_NEAR_ENTRY * float(counts[stiffness.near].prod(axis=1).sum())
    moments = stiffness.moment_bytes() * (counts[stiffness.has_own].sum() + _FIELDS * len(counts))
    remedy = _REMEDY
    if not work.has_far_blocks:
        what = "An H² matrix whose weights allow no far block"
    if integral.medium:
        remedy = "Use a smoother combine, fewer different values, a larger tol or a coarser mesh."
    require_memory(comm, _OVERHEAD * (near + moments), what, remedy)
