"""Interpolate functions from one round's mesh to the next one's.

The two are not nested, since their layers differ. But their base meshes are, so a point is sought
only among the few slices of one slab of one cell. A curved boundary's move is thereby left out.
"""

import numpy as np

from ..assembly.layout import Layout
from ..meshes.entities import owned_count
from ..meshes.refine.bisection import Refinement
from ..meshes.refine.layers import Layered
from ..runtime.arrays import Array, Indices, Reals
from .measures.cell_values import Polynomials, from_polynomials, list_nodes


def transfer(
    functions: list[list[Polynomials]],
    old: Layered,
    refinement: Refinement,
    new: Layered,
    layout: Layout,
) -> Array:
    """The dofs on the ``new`` mesh of ``functions`` on the ``old`` one, as (function, dof)."""
    dim, parent = old.data.mesh.topology.dim, new.slices.parent
    corners = new.slices.barycentric(new.levels, new.depths) @ refinement.corners[parent]
    moved: list[list[Polynomials]] = [[] for _ in functions]
    for alike in zip(*functions, strict=True):  # one part of each function
        degree, values = alike[0].degree, np.concatenate([each.values for each in alike], axis=2)
        known = Polynomials(degree, old.to_slices(values[: owned_count(old.data.mesh, dim)]))
        points = list_nodes(dim, degree) @ corners
        cells = np.repeat(refinement.ancestor[parent], points.shape[1])
        found = known.evaluate(*_locate(old, cells, points.reshape(len(cells), dim + 1)))
        found = new.to_cells(found.reshape(*points.shape[:2], values.shape[2]))
        for parts, own in zip(moved, np.split(found, len(functions), axis=2), strict=True):
            parts.append(Polynomials(degree, own))
    return np.array([from_polynomials(layout, parts) for parts in moved])


def _locate(layered: Layered, cells: Indices, points: Reals) -> tuple[Indices, Reals]:
    """The slice of each point, and its coordinates there, given those in its base cell."""
    levels, depths, slices = layered.levels[cells], layered.depths, layered.slices
    slab = np.searchsorted(depths, (points * depths[levels]).sum(axis=1)) - 1
    slab = np.maximum(np.minimum(slab, levels.max(axis=1) - 1), levels.min(axis=1))
    keys = slices.parent * len(depths) + slices.level.min(axis=1)  # in increasing order
    first = np.searchsorted(keys, cells * len(depths) + slab)
    last = np.searchsorted(keys, cells * len(depths) + slab, side="right") - 1

    inverses = np.linalg.inv(slices.barycentric(layered.levels, depths))
    best, best_weights = first.copy(), np.full_like(points, -np.inf)
    for step in range((last - first).max(initial=0) + 1):
        candidate = np.minimum(first + step, last)
        weights = np.einsum("pi,pic->pc", points, inverses[candidate])
        is_better = weights.min(axis=1) > best_weights.min(axis=1)
        best[is_better], best_weights[is_better] = candidate[is_better], weights[is_better]
    return best, best_weights
