"""Fill the rows of a dense matrix, on all ranks together.

A near block is integrated once, and entries for other ranks are sent to them. A far block is
written by each rank that has rows in it, since its entries are as quick to compute as to send.
"""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..distribution.workload import Request, Workload
from ..integration.budget import Budget
from ..integration.clusters.tree import NodeVertices, list_vertices
from ..runtime.arrays import Indices, Reals, offsets, ranges, split_evenly
from ..runtime.mpi.exchange import Exchange, concatenate
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import together
from ..runtime.petsc import events
from ..runtime.progress import track
from . import dense_rows
from .dense_rows import ENTRY, Rows, Terms
from .memory import require_memory

_COPIES = 3  # of the moments: themselves, those of a group of far blocks, and their mixtures
_ENTRIES_PER_STEP = 2**25  # between two looks at the progress bar and at Ctrl-C


def fill_rows(comm: MPI.Intracomm, rows: Rows, request: Request, budget: Budget) -> None:
    """Write K into rows of zeros, which are those of the owned vertices."""
    region, vertices, integral = request
    with events.TREE:
        work = Workload(comm, region, integral, budget, vertices.owner_of(region.rows))
        stiffness, (node_vertices, moments) = work.stiffness, _gather_moments(comm, rows, work)
    with together(comm), stiffness.near_blocks() as blocks:
        with events.FAR:
            row_sums = _write_far(rows, work, node_vertices, moments)
        with events.NEAR:
            rest = [_write(rows, stiffness.vertices, *some) for some in blocks]
    with events.EXTERIOR:
        rest.append(_write(rows, *stiffness.as_blocks(work.local_matrices(row_sums))))
        dense_rows.add_transpose(rows)
        entries = np.concatenate(rest)
        _send_to_rows(comm, rows, vertices, entries)
        entries["row"], entries["column"] = entries["column"], entries["row"].copy()
        _send_to_rows(comm, rows, vertices, entries)


def _send_to_rows(
    comm: MPI.Intracomm, rows: Rows, vertices: Numbering, entries: NDArray[np.void]
) -> None:
    to_owners = Exchange(comm, vertices.owner_of(entries["row"]))
    dense_rows.add_entries(rows, to_owners.send(entries))


def _write(rows: Rows, vertices: NodeVertices, pairs: Indices, values: Reals) -> NDArray[np.void]:
    """Write near blocks, and return the entries that have a vertex of another rank."""
    rest = np.empty(len(values), ENTRY)
    return rest[: dense_rows.write_blocks(rows, vertices, pairs, values, rest)].copy()


def _gather_moments(comm: MPI.Intracomm, rows: Rows, work: Workload) -> tuple[NodeVertices, Reals]:
    """The vertices of every node, from the first row on, and their moments in every leaf."""
    own, own_moments = work.stiffness.own_moments()
    leaves = concatenate(comm, np.repeat(np.arange(len(own.start) - 1), np.diff(own.start)))
    labels = (concatenate(comm, own.labels) - rows.first) % len(rows.values)
    vertices, slots = list_vertices(work.tree, leaves, labels, leaves_only=False)
    if len(own_moments) > 1:  # the matrix was allowed with room for one channel
        rows.values.fill(0)  # so that its pages count as used
        require_memory(
            comm,
            _COPIES * work.stiffness.moment_bytes() * len(vertices.labels),
            "The assembly of a dense matrix in this medium",
            'Use kind="h2" (--kind h2), fewer different values, a larger tol or a coarser mesh.',
        )
    moments = np.zeros((len(own_moments), len(vertices.labels), own_moments.shape[2]))
    for channel, own_part in zip(moments, own_moments, strict=True):
        channel[vertices.start[leaves] + slots] = concatenate(comm, own_part)
    return vertices, moments


def _write_far(rows: Rows, work: Workload, vertices: NodeVertices, moments: Reals) -> Reals:
    """Write the far blocks, and return their field of the function 1."""
    tree, stiffness, parity = work.tree, work.stiffness, work.stiffness.basis.parity
    volumes = np.zeros((len(moments), len(tree.parent), moments.shape[2]))
    for channel, sums in zip(moments, volumes, strict=True):
        dense_rows.lift_moments(tree.parent, vertices, stiffness.transfers, channel, sums)
    field = np.zeros_like(volumes)
    for group in stiffness.far_groups():
        group.add_field(parity, volumes, field)
        used, mixed = vertices, moments
        if group.nodes is not None:
            counts = np.diff(vertices.start)[group.nodes]
            places = ranges(vertices.start[group.nodes], counts)
            used = NodeVertices(offsets(counts), vertices.labels[places])
            mixed = group.mixed(moments, places)
        terms = Terms(mixed, group.first_shape, group.mixing.sign)
        # Column by column, so that neighbouring blocks find their cache lines loaded.
        blocks = group.blocks.take(np.lexsort(tree.start[group.tree_nodes()].T))
        entries = np.diff(used.start)[blocks.nodes].prod(axis=1)
        for some in track(split_evenly(entries, _ENTRIES_PER_STEP), "writing"):
            dense_rows.write_far(rows, used, terms, parity, blocks.take(some), group.couplings)
    return field
