"""From what a mesh file holds to flat, straight simplices that are each listed once."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..distribution.splitting import AS_BOX, split_boxes
from ..distribution.spread_mesh import compact, find_greatest, spread_mesh
from ..distribution.surface import find_coincident, find_surface
from ..runtime.arrays import Indices, Mask, Reals, group_rows, offsets, ranges
from ..runtime.mpi.exchange import Exchange, look_up
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import together
from .conformity import SAME_NODE
from .curves.bends import find_degree, has_curved_boxes, measure_bends
from .embedding import PHYSICAL, flatten
from .field_tags import tag_by_fields
from .formats.contents import (
    CORNERS,
    LARGEST_TAG,
    SIMPLEX_KINDS,
    CellBlock,
    Contents,
    check_nodes,
    oversized_tag,
)
from .formats.errors import damaged
from .mesh_data import Arrays

# A kind that is not here counts as a solid, so that it is refused and never passed over.
_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
_PLURALS = {
    "quad": "quadrilaterals",
    "hexahedron": "hexahedra",
    "wedge": "prisms",
    "pyramid": "pyramids",
}


def clean(
    comm: MPI.Intracomm, contents: Contents, field: str | None, warn: Callable[[str], None]
) -> Arrays:
    """The cells of the highest dimension, in as many coordinates, and in the file's order.

    Each rank has a part of the points, and of every block. ``field`` is the user's choice of the
    cell field that holds the tags.
    """
    points = np.asarray(contents.points, float)
    dim, blocks = _highest_blocks(comm, contents.blocks)
    _check_blocks(comm, blocks, points)
    is_split = any(block.kind != SIMPLEX_KINDS[dim] for block in blocks)
    listed, corners = (_list_boxes(blocks), 2**dim) if is_split else (_list_nodes(blocks), dim + 1)
    if contents.pieces is not None and len(listed):  # then one rank has them all
        listed[:, :corners] = _join_pieces(points, listed[:, :corners], contents.pieces)
    sizes = [len(block.cells) for block in blocks]
    block = np.repeat(np.arange(len(blocks)), sizes)
    nodes = Numbering(comm, len(points), listed[:0])
    number, is_first = _number_cells(nodes, listed[:, :corners], block, len(blocks))
    numbers = np.split(number, np.cumsum(sizes)[:-1])
    blocks, rivals = tag_by_fields(comm, blocks, numbers, field)
    with together(comm):
        groups = _gather_groups(blocks, numbers)

    count = comm.allreduce(int(is_first.sum()))
    evenly = Exchange(comm, number[is_first] * comm.size // count)
    kept = evenly.send(listed[is_first])[np.argsort(evenly.send(number[is_first]))]
    used, cells = compact(spread_mesh(comm, points, kept[:, :corners]))
    flat, embedding = flatten(comm, used, dim)
    if kept.shape[1] > corners and not contents.is_elevated:
        _warn_if_curved(comm, points, kept, dim, warn)
    bends, has_lost_curves = None, False
    if dim > 1 and any(block.cells.shape[1] > CORNERS[block.kind] for block in blocks):
        widths = {block.cells.shape[1] for block in blocks}
        if not is_split and len(widths) == 1 and find_degree(dim, *widths):
            nodes_of = spread_mesh(comm, points, kept)
            bends = measure_bends(comm, nodes_of.points[nodes_of.cells], dim)
        else:
            has_lost_curves = _has_curved_cells(comm, points, blocks)
    parents = None
    if is_split:
        flat, cells, parents = split_boxes(comm, flat, cells)
        if (simplices := comm.allreduce(len(cells))) > count:  # else each had corners that coincide
            warn(_describe_split(blocks, dim, count, simplices, contents.is_elevated))
    arrays = Arrays(flat, cells, groups, parents=parents, rivals=rivals, embedding=embedding)
    return arrays._replace(bends=bends, has_lost_curves=has_lost_curves)


def _highest_blocks(comm: MPI.Intracomm, blocks: list[CellBlock]) -> tuple[int, list[CellBlock]]:
    """The highest dimension, and its blocks. Cells of a shape that we cannot split are refused."""
    counts = comm.allreduce(np.array([len(block.cells) for block in blocks]))
    blocks = [block for block, count in zip(blocks, counts, strict=True) if count]
    dim = max((_DIMENSIONS.get(block.kind, 3) for block in blocks), default=0)
    if dim == 0:
        raise ValueError(f"it has no cells. {PHYSICAL}")
    blocks = [block for block in blocks if _DIMENSIONS.get(block.kind, 3) == dim]
    if other := sorted({block.kind for block in blocks} - CORNERS.keys()):
        raise ValueError(
            f"it has {other[0]} cells, which are not supported. Mesh it with intervals, triangles, "
            "quadrilaterals, tetrahedra, hexahedra, prisms or pyramids."
        )
    return dim, blocks


def _check_blocks(comm: MPI.Intracomm, blocks: list[CellBlock], points: Reals) -> None:
    """Refuse a cell that lacks a corner, or has a node without finite coordinates."""
    count = comm.allreduce(len(points))
    with together(comm):
        for block in blocks:
            if block.cells.ndim != 2 or block.cells.shape[1] < CORNERS[block.kind]:
                raise damaged(f"a {block.kind} cell has fewer than {CORNERS[block.kind]} nodes")
            check_nodes(block.cells, count)
    used = np.concatenate([block.cells.ravel() for block in blocks]).astype(np.int64)
    mesh = spread_mesh(comm, points, used)
    if not comm.allreduce(np.isfinite(mesh.points).all(axis=1)[mesh.cells].all(), MPI.LAND):
        raise ValueError("it has coordinates that are NaN or infinite.")


def _list_nodes(blocks: list[CellBlock]) -> Indices:
    """The nodes of the cells of all blocks. A short row repeats its last node."""
    size = max(block.cells.shape[1] for block in blocks)
    rows = [block.cells[:, np.minimum(range(size), block.cells.shape[1] - 1)] for block in blocks]
    return np.concatenate(rows).astype(np.int64)


def _list_boxes(blocks: list[CellBlock]) -> Indices:
    """The corners of the cells of all blocks, as `splitting` takes them."""
    return np.concatenate([block.cells[:, AS_BOX[block.kind]] for block in blocks]).astype(np.int64)


def _has_curved_cells(comm: MPI.Intracomm, points: Reals, blocks: list[CellBlock]) -> bool:
    """Whether a node of any cell, after its corners, is not where a straight cell has one."""
    is_curved = False
    for block in blocks:
        mesh = spread_mesh(comm, points, block.cells.astype(np.int64))
        nodes = mesh.points[mesh.cells]
        if (others := nodes[:, CORNERS[block.kind] :]).size:
            is_curved |= has_curved_boxes(nodes[:, AS_BOX[block.kind]], others)
    return comm.allreduce(is_curved, MPI.LOR)


def _warn_if_curved(
    comm: MPI.Intracomm, points: Reals, nodes: Indices, dim: int, warn: Callable[[str], None]
) -> None:
    """Warn if one of the ``nodes`` of a cell, after its corners, bends a facet on the boundary."""
    mesh = spread_mesh(comm, points, nodes)
    cell, order, _ = find_surface(mesh._replace(cells=mesh.cells[:, : dim + 1]))
    corners, others = mesh.points[mesh.cells[cell[:, None], order]], mesh.cells[cell, dim + 1 :]
    # Of the opposite corner's hat function.
    gradient = np.linalg.pinv(corners[:, 1:] - corners[:, :1])[:, :, -1]
    hat = np.einsum("fnk,fk->fn", mesh.points[others] - corners[:, :1], gradient)
    # A node of the facet has the value 0 if it is straight, and any other at least 1/order.
    bends = np.where((hat < 0.19) & (abs(hat) > 1e-5), abs(hat), 0).max(axis=1, initial=0)
    bends[bends > 0] /= np.linalg.norm(gradient[bends > 0], axis=1)
    bend, where = find_greatest(comm, bends, corners[:, 0])
    if bend > 0:
        warn(
            "its cells are of second or higher order. Straight ones take their place, which moves "
            f"the curved boundary by up to {bend:.2g}, near {where}. Refinement follows the curve."
        )


def _describe_split(
    blocks: list[CellBlock], dim: int, before: int, after: int, is_elevated: bool
) -> str:
    kinds = dict.fromkeys(_PLURALS[block.kind] for block in blocks if block.kind in _PLURALS)
    is_higher = any(block.cells.shape[1] > CORNERS[block.kind] for block in blocks)
    return (
        f"it has {' and '.join(kinds)}, so its {before:,} cells are split into {after:,} "
        f"{'triangles' if dim == 2 else 'tetrahedra'}, which keep their tags."
        + " Only the cells' corners are used, so any curved side becomes straight."
        * (is_higher and not is_elevated)
    )


def _number_cells(
    nodes: Numbering, listed: Indices, block: Indices, blocks: int
) -> tuple[Indices, Mask]:
    """The number of the cell that each row lists, and whether it is the file's first to do so."""

    def count_in_order(chosen: Indices) -> Indices:
        """Number some rows of all ranks, block after block."""
        counts = np.bincount(block[chosen], minlength=blocks)
        return ranges(offsets(comm.allreduce(counts))[:-1] + comm.scan(counts) - counts, counts)

    comm, corners = nodes.comm, np.sort(listed, axis=1)
    is_repeated = np.diff(corners, axis=1, prepend=-1) == 0  # which may be any corner of a box
    corners = np.sort(np.where(is_repeated, corners[:, :1], corners), axis=1)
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


def _join_pieces(points: Reals, cells: Indices, pieces: Indices) -> Indices:
    """The cells, with one node wherever pieces meet. A node doubled within a piece is a slit."""
    used = np.unique(cells)
    mesh = spread_mesh(MPI.COMM_SELF, points, cells)
    same = find_coincident(mesh, mesh.vertices.mark(used), SAME_NODE, np.inf)
    places, copies = np.unique(np.column_stack([same, pieces])[used], axis=0, return_counts=True)
    on_slit = np.isin(same, places[copies > 1, 0])
    return np.where(on_slit, np.arange(len(points)), same)[cells]


def _gather_groups(blocks: list[CellBlock], numbers: list[Indices]) -> dict[int | str, Indices]:
    """The cells of each group that has any, given the ``numbers`` of each block's cells."""
    groups: dict[int | str, list[Indices]] = {}
    for block, cells in zip(blocks, numbers, strict=True):
        for label, chosen in block.groups.items():
            if isinstance(label, int) and abs(label) > LARGEST_TAG:
                raise oversized_tag(label)
            groups.setdefault(label, []).append(cells[chosen])
    members = {label: np.concatenate(parts) for label, parts in groups.items()}
    return {label: some for label, some in members.items() if len(some)}
