"""From what a mesh file holds to flat, straight cells that are each listed once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..integration.simplices import find_boundary, format_point
from ..integration.tree import group_rows
from .foreign import Found
from .mesh_data import Arrays, compact

_DIMENSIONS = {"vertex": 0, "point": 0, "polyvertex": 0, "line": 1, "triangle": 2, "tetra": 3}
_PHYSICAL = (
    "gmsh saves only the elements of physical groups, if there are any: add the domain to one, and "
    "mesh it in its dimension."
)
_DIGITS = 1e-6  # single precision, or text with seven digits, relative to the coordinates


def clean(found: Found, warn: Callable[[str], None]) -> Arrays:
    """The cells of the highest dimension, in as many coordinates."""
    points, blocks = np.asarray(found[0], float), [block for block in found[1] if len(block[1])]
    if other := sorted({kind for kind, _, _ in blocks} - _DIMENSIONS.keys()):
        name = "quadrilateral" if other[0] == "quad" else other[0]
        raise ValueError(
            f"it has {name} cells, and only intervals, triangles and tetrahedra are supported. "
            "Mesh it with those (in gmsh, without Recombine)."
        )
    dim = max((_DIMENSIONS[kind] for kind, _, _ in blocks), default=0)
    blocks = [block for block in blocks if _DIMENSIONS[block[0]] == dim]
    if dim == 0:
        raise ValueError(f"it has no cells. {_PHYSICAL}")
    for _, cells, _ in blocks:
        if (
            cells.ndim != 2
            or cells.shape[1] <= dim
            or cells.min() < 0
            or cells.max() >= len(points)
        ):
            raise ValueError(
                "it is damaged or cut off: a cell has a node that is missing. Save it again."
            )
        if not np.isfinite(points[cells]).all():
            raise ValueError("it has coordinates that are NaN or infinite.")
    listed = np.concatenate([cells[:, : dim + 1] for _, cells, _ in blocks])
    order, first = group_rows(np.sort(listed, axis=1))
    kept = np.sort(order[first])  # in the file's order
    number = np.empty_like(order)
    number[order] = np.searchsorted(kept, order[first]).repeat(np.diff(first, append=len(order)))

    groups: dict[int | str, list[NDArray[np.int64]]] = {}
    ends = np.cumsum([len(cells) for _, cells, _ in blocks])
    for (_, _, labels), numbers in zip(blocks, np.split(number, ends[:-1]), strict=True):
        for label, mask in labels.items():
            groups.setdefault(label, []).append(numbers[np.broadcast_to(mask, len(numbers))])
    members = {label: np.unique(np.concatenate(parts)) for label, parts in groups.items()}
    cells = listed[kept]
    flat, flat_cells = compact(points, cells)
    flat = _flatten(flat, dim)
    if (size := max(nodes.shape[1] for _, nodes, _ in blocks)) > dim + 1:
        padded = [
            np.pad(nodes, ((0, 0), (0, size - nodes.shape[1])), "edge") for _, nodes, _ in blocks
        ]
        _warn_if_curved(points, cells, np.concatenate(padded)[kept, dim + 1 :], warn)
    return Arrays(flat, flat_cells, {label: some for label, some in members.items() if len(some)})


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
