"""From what a mesh file holds to flat, straight cells that are each listed once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..integration.simplices import find_boundary, format_point
from ..integration.tree import group_rows
from .foreign import Found
from .mesh_data import Arrays, compact

_CORNERS = {"triangle": 3}
_LOWER = ("vertex", "point", "polyvertex", "line")
_DIGITS = 1e-6  # single precision, or text with seven digits, relative to the coordinates


def clean(found: Found, warn: Callable[[str], None]) -> Arrays:
    """The triangles, in the coordinates of their plane."""
    points, blocks = np.asarray(found[0], float), [block for block in found[1] if len(block[1])]
    kinds = {kind for kind, _, _ in blocks}
    if other := sorted(kinds - {*_CORNERS, *_LOWER}):
        name = {"quad": "quadrilateral", "tetra": "tetrahedral"}.get(other[0], other[0])
        raise ValueError(
            f"it has {name} cells, and only triangles are supported. Mesh it with triangles (in "
            "gmsh, without Recombine)."
        )
    blocks = [block for block in blocks if block[0] == "triangle"]
    if not blocks:
        raise ValueError(
            "it has no triangles. gmsh saves only the elements of physical groups, if there are "
            "any: add a Physical Surface, and mesh in 2D."
        )
    for _, cells, _ in blocks:
        if cells.ndim != 2 or cells.shape[1] < 3 or cells.min() < 0 or cells.max() >= len(points):
            raise ValueError(
                "it is damaged or cut off: a cell has a node that is missing. Save it again."
            )
        if not np.isfinite(points[cells]).all():
            raise ValueError("it has coordinates that are NaN or infinite.")
    listed = np.concatenate([cells[:, :3] for _, cells, _ in blocks])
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
    flat = _flatten(flat)
    _warn_if_curved(points, cells, [nodes for _, nodes, _ in blocks], warn)
    return Arrays(flat, flat_cells, {label: some for label, some in members.items() if len(some)})


def _flatten(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Coordinates in the mesh's plane. One that is constant is dropped, and the others are kept."""
    if points.shape[1] == 2:
        return points
    extents = np.ptp(points, axis=0)
    slack = min(_DIGITS * abs(points).max(), 1e-4 * extents.max())
    if extents.min() <= 1e-9 * np.median(extents) + 1e-15 * abs(points).max():
        return np.delete(points, 2 - extents[::-1].argmin(), axis=1)
    centred = points - points.mean(axis=0)
    normal = np.linalg.svd(centred, full_matrices=False)[2][-1]
    if (height := abs(centred @ normal)).max() > slack:
        raise ValueError(
            f"it is a curved surface: the node {format_point(points[height.argmax()])} lies "
            f"{height.max():.2g} off the nearest plane. Only flat meshes are supported."
        )
    axes = np.delete(np.eye(3), abs(normal).argmax(), axis=0)
    basis, triangle = np.linalg.qr((axes - np.outer(axes @ normal, normal)).T)
    return points @ (basis * np.sign(triangle.diagonal()))


def _warn_if_curved(
    points: NDArray[np.float64],
    cells: NDArray[np.int64],
    blocks: list[NDArray[np.int64]],
    warn: Callable[[str], None],
) -> None:
    """Warn if a boundary edge has a higher-order node that is not on its chord."""
    cell, corners = find_boundary(cells)
    boundary = np.sort(cells[cell[:, None], corners[:, :2]], axis=1) @ (len(points), 1)
    worst, where = 0.0, points[0]
    for nodes in (block for block in blocks if block.shape[1] > 3):
        size = nodes.shape[1]
        per_edge = 1 if size <= 7 else 2 if size <= 10 else 3
        for i in range(3):
            ends = nodes[:, [i, (i + 1) % 3]]
            chosen = np.isin(np.sort(ends, axis=1) @ (len(points), 1), boundary)
            start, chord = points[ends[chosen, 0]], np.diff(points[ends[chosen]], axis=1)[:, 0]
            step = points[nodes[chosen, 3 + i * per_edge]] - start
            square = (chord * chord).sum(axis=1, keepdims=True)
            across = np.linalg.norm(
                step - chord * (step * chord).sum(axis=1, keepdims=True) / square, axis=1
            )
            across[across < 1e-5 * np.sqrt(square[:, 0])] = 0
            if across.max(initial=0) > worst:
                worst, where = across.max(), start[across.argmax()]
    if worst:
        warn(
            f"its cells are of second or higher order. Only their corners are used, which moves "
            f"the curved boundary by up to {worst:.2g}, near {format_point(where)}."
        )
