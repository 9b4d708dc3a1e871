"""From what a mesh file holds to flat, straight cells that are each listed once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..integration.arrays import group_rows
from ..integration.simplices import coincident, find_boundary, format_point
from .conformity import SAME_NODE
from .formats.contents import LARGEST_TAG, Block, Contents, check_nodes
from .formats.errors import damaged
from .mesh_data import Arrays, compact

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}
_PHYSICAL = (
    "Mesh the domain in its own dimension. If gmsh saved the file, add the domain to a physical "
    "group, since it saves only their elements if there are any."
)
_DIGITS = 1e-6  # single precision, or text with seven digits, relative to the coordinates


def clean(contents: Contents, warn: Callable[[str], None]) -> Arrays:
    """The cells of the highest dimension, in as many coordinates."""
    points = np.asarray(contents.points, float)
    dim, blocks = _highest_blocks(contents.blocks)
    for block in blocks:
        if block.cells.ndim != 2 or block.cells.shape[1] <= dim:
            raise damaged(f"a {block.kind} cell has fewer than {dim + 1} nodes")
        check_nodes(block.cells, len(points))
        if not np.isfinite(points[block.cells]).all():
            raise ValueError("it has coordinates that are NaN or infinite.")
    listed = np.concatenate([block.cells[:, : dim + 1] for block in blocks])
    if contents.pieces is not None:
        listed = _join_pieces(points, listed, contents.pieces)
    order, first = group_rows(np.sort(listed, axis=1))
    kept = np.sort(order[first])  # in the file's order
    number = np.empty_like(order)
    number[order] = np.searchsorted(kept, order[first]).repeat(np.diff(first, append=len(order)))
    cells = listed[kept]
    flat, flat_cells = compact(points, cells)
    flat = _flatten(flat, dim)
    size = max(block.cells.shape[1] for block in blocks)
    if size > dim + 1:
        padded = [
            np.pad(block.cells, ((0, 0), (0, size - block.cells.shape[1])), "edge")
            for block in blocks
        ]
        _warn_if_curved(points, cells, np.concatenate(padded)[kept, dim + 1 :], warn)
    return Arrays(flat, flat_cells, _gather_groups(blocks, number))


def _highest_blocks(blocks: list[Block]) -> tuple[int, list[Block]]:
    """The highest dimension, and its blocks. Cells of any other shape are refused."""
    blocks = [block for block in blocks if len(block.cells)]
    if other := sorted({block.kind for block in blocks} - _DIMENSIONS.keys()):
        name = "quadrilateral" if other[0] == "quad" else other[0]
        raise ValueError(
            f"it has {name} cells, and only intervals, triangles and tetrahedra are supported. "
            "Mesh it with those (in gmsh, without Recombine)."
        )
    dim = max((_DIMENSIONS[block.kind] for block in blocks), default=0)
    if dim == 0:
        raise ValueError(f"it has no cells. {_PHYSICAL}")
    return dim, [block for block in blocks if _DIMENSIONS[block.kind] == dim]


def _join_pieces(
    points: NDArray[np.float64], cells: NDArray[np.int64], pieces: NDArray[np.int64]
) -> NDArray[np.int64]:
    """The cells, with one node wherever pieces meet. A node doubled within a piece is a slit."""
    used = np.unique(cells)
    same = coincident(points, cells, used, SAME_NODE, np.inf)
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
    members = {label: np.unique(np.concatenate(parts)) for label, parts in groups.items()}
    return {label: some for label, some in members.items() if len(some)}


def _flatten(points: NDArray[np.float64], dim: int) -> NDArray[np.float64]:
    """Coordinates in the mesh's line or plane. Constant ones are dropped, and the others kept."""
    extents = np.ptp(points, axis=0)
    if points.shape[1] < dim:
        raise ValueError(f"it has {dim}D cells and only {points.shape[1]} coordinates.")
    axes = np.sort(np.argsort(-extents, kind="stable")[:dim])
    if (
        np.delete(extents, axes).max(initial=0)
        <= 1e-9 * extents[axes].min() + 1e-15 * abs(points).max()
    ):
        return points[:, axes]
    centred = points - points.mean(axis=0)
    within = np.linalg.svd(centred, full_matrices=False)[2][:dim]
    height = np.linalg.norm(centred - centred @ within.T @ within, axis=1)
    if height.max() > min(_DIGITS * abs(points).max(), 1e-4 * extents.max()):
        if dim == 1:
            raise ValueError(
                f"it has no triangles, and its lines are not on one straight line. {_PHYSICAL}"
            )
        raise ValueError(
            f"it is a curved surface: the node {format_point(points[height.argmax()])} lies "
            f"{height.max():.2g} off the nearest plane. Only flat meshes are supported. {_PHYSICAL}"
        )
    axes = np.sort(np.argsort(-np.linalg.norm(within, axis=0), kind="stable")[:dim])
    basis, triangle = np.linalg.qr((within.T @ within)[:, axes])
    return points @ (basis * np.sign(triangle.diagonal()))


def _warn_if_curved(
    points: NDArray[np.float64],
    cells: NDArray[np.int64],
    nodes: NDArray[np.int64],
    warn: Callable[[str], None],
) -> None:
    """Warn if one of the higher-order ``nodes`` of each cell bends a facet on the boundary."""
    cell, order = find_boundary(cells)
    corners = points[cells[cell[:, None], order]]
    # Of the opposite corner's hat function.
    gradient = np.linalg.pinv(corners[:, 1:] - corners[:, :1])[:, :, -1]
    hat = np.einsum("fnk,fk->fn", points[nodes[cell]] - corners[:, :1], gradient)
    # A node of the facet has the value 0 if it is straight, and any other at least 1/order.
    bend = np.where((hat < 0.19) & (abs(hat) > 1e-5), abs(hat), 0).max(axis=1, initial=0)
    if bend.any():
        bend /= np.linalg.norm(gradient, axis=1)
        warn(
            "its cells are of second or higher order. Only their corners are used, which moves the "
            f"curved boundary by up to {bend.max():.2g}, near "
            f"{format_point(corners[bend.argmax(), 0])}."
        )
