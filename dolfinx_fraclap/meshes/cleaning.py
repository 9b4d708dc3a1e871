"""From what a mesh file holds to flat, straight cells that are each listed once."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..distribution.spread_mesh import compact, spread_mesh
from ..distribution.surface import find_coincident
from ..runtime.arrays import group_rows, offsets, ranges
from ..runtime.exchange import Exchange, look_up
from ..runtime.numbering import Numbering
from ..runtime.parallel import together
from .conformity import SAME_NODE
from .field_tags import tag_by_fields
from .flattening import PHYSICAL, flatten, warn_if_curved
from .formats.contents import LARGEST_TAG, Block, Contents, check_nodes
from .formats.errors import damaged
from .mesh_data import Arrays

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}


def clean(comm: MPI.Intracomm, contents: Contents, warn: Callable[[str], None]) -> Arrays:
    """The cells of the highest dimension, in as many coordinates, and in the file's order.

    Each rank has a part of the points, and of every block.
    """
    points = np.asarray(contents.points, float)
    dim, blocks = _highest_blocks(comm, contents.blocks)
    blocks = tag_by_fields(comm, blocks, warn)
    listed = _list_nodes(comm, blocks, dim, points)
    if contents.pieces is not None and len(listed):  # then one rank has them all
        listed[:, : dim + 1] = _join_pieces(points, listed[:, : dim + 1], contents.pieces)
    block = np.repeat(np.arange(len(blocks)), [len(block.cells) for block in blocks])
    nodes = Numbering(comm, len(points), listed[:0])
    number, is_first = _number_cells(nodes, listed[:, : dim + 1], block, len(blocks))

    count = comm.allreduce(int(is_first.sum()))
    evenly = Exchange(comm, number[is_first] * comm.size // count)
    kept = evenly.send(listed[is_first])[np.argsort(evenly.send(number[is_first]))]
    used, cells = compact(spread_mesh(comm, points, kept[:, : dim + 1]))
    flat = flatten(comm, used, dim)
    if kept.shape[1] > dim + 1:
        warn_if_curved(comm, points, kept, dim, warn)
    with together(comm):
        groups = _gather_groups(blocks, number)
    return Arrays(flat, cells, groups)


def _highest_blocks(comm: MPI.Intracomm, blocks: list[Block]) -> tuple[int, list[Block]]:
    """The highest dimension, and its blocks. Cells of any other shape are refused."""
    counts = comm.allreduce(np.array([len(block.cells) for block in blocks]))
    blocks = [block for block, count in zip(blocks, counts, strict=True) if count]
    if other := sorted({block.kind for block in blocks} - _DIMENSIONS.keys()):
        name = "quadrilateral" if other[0] == "quad" else other[0]
        raise ValueError(
            f"it has {name} cells, and only intervals, triangles and tetrahedra are supported. "
            "Mesh it with those (in gmsh, without Recombine)."
        )
    dim = max((_DIMENSIONS[block.kind] for block in blocks), default=0)
    if dim == 0:
        raise ValueError(f"it has no cells. {PHYSICAL}")
    return dim, [block for block in blocks if _DIMENSIONS[block.kind] == dim]


def _list_nodes(
    comm: MPI.Intracomm, blocks: list[Block], dim: int, points: NDArray[np.float64]
) -> NDArray[np.int64]:
    """The nodes of the cells of all blocks, checked. A short row repeats its last node."""
    count = comm.allreduce(len(points))
    with together(comm):
        for block in blocks:
            if block.cells.ndim != 2 or block.cells.shape[1] <= dim:
                raise damaged(f"a {block.kind} cell has fewer than {dim + 1} nodes")
            check_nodes(block.cells, count)
    size = max(block.cells.shape[1] for block in blocks)
    rows = [block.cells[:, np.minimum(range(size), block.cells.shape[1] - 1)] for block in blocks]
    listed = np.concatenate(rows).astype(np.int64)
    mesh = spread_mesh(comm, points, listed)
    if not comm.allreduce(np.isfinite(mesh.points).all(axis=1)[mesh.cells].all(), MPI.LAND):
        raise ValueError("it has coordinates that are NaN or infinite.")
    return listed


def _number_cells(
    nodes: Numbering, listed: NDArray[np.int64], block: NDArray[np.int64], blocks: int
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The number of the cell that each row lists, and whether it is the file's first to do so."""

    def count_in_order(chosen: NDArray[np.int64]) -> NDArray[np.int64]:
        """Number some rows of all ranks, block after block."""
        counts = np.bincount(block[chosen], minlength=blocks)
        return ranges(offsets(comm.allreduce(counts))[:-1] + comm.scan(counts) - counts, counts)

    comm, corners = nodes.comm, np.sort(listed, axis=1)
    position = count_in_order(np.arange(len(listed)))
    to_owners = Exchange(comm, nodes.owner_of(corners[:, 0]))
    order, first = group_rows(to_owners.send(corners))
    earliest = np.empty_like(order)
    least = np.minimum.reduceat(to_owners.send(position)[order], first)
    earliest[order] = least.repeat(np.diff(first, append=len(order)))
    earliest = to_owners.reply(earliest)

    is_first, number = earliest == position, np.empty_like(position)
    number[is_first] = count_in_order(np.flatnonzero(is_first))
    number[~is_first] = look_up(comm, position[is_first], number[is_first], earliest[~is_first])
    return number, is_first


def _join_pieces(
    points: NDArray[np.float64], cells: NDArray[np.int64], pieces: NDArray[np.int64]
) -> NDArray[np.int64]:
    """The cells, with one node wherever pieces meet. A node doubled within a piece is a slit."""
    used = np.unique(cells)
    mesh = spread_mesh(MPI.COMM_SELF, points, cells)
    same = find_coincident(mesh, mesh.vertices.mark(used), SAME_NODE, np.inf)
    places, copies = np.unique(np.column_stack([same, pieces])[used], axis=0, return_counts=True)
    on_slit = np.isin(same, places[copies > 1, 0])
    return np.where(on_slit, np.arange(len(points)), same)[cells]


def _gather_groups(
    blocks: list[Block], number: NDArray[np.int64]
) -> dict[int | str, NDArray[np.int64]]:
    """The cells of each group that has any, given the ``number`` of each cell that is listed."""
    groups: dict[int | str, list[NDArray[np.int64]]] = {}
    ends = np.cumsum([len(block.cells) for block in blocks])
    for block, numbers in zip(blocks, np.split(number, ends[:-1]), strict=True):
        for label, chosen in block.groups.items():
            if isinstance(label, int) and abs(label) > LARGEST_TAG:
                raise ValueError(f"it has the tag {label}, beyond {LARGEST_TAG}. Use smaller tags.")
            groups.setdefault(label, []).append(numbers[chosen])
    members = {label: np.concatenate(parts) for label, parts in groups.items()}
    return {label: some for label, some in members.items() if len(some)}
