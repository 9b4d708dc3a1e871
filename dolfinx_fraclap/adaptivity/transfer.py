"""Interpolate functions from one round's mesh to the next one's.

The two are not nested, since their layers differ. But their base meshes are, so a point is sought
only among the few slices of one slab of one cell. A curved boundary's move is thereby left out.
"""

import numpy as np
from dolfinx import fem

from ..meshes.entities import owned_count
from ..meshes.refine.bisection import Refinement
from ..meshes.refine.layers import Layered
from ..operators.spaces import owned_size
from ..runtime.arrays import Array, Indices, Reals


def transfer(
    functions: list[fem.Function],
    old: Layered,
    refinement: Refinement,
    new: Layered,
    V: fem.FunctionSpace,
) -> Array:
    """The owned values in V, on the ``new`` mesh, of ``functions`` on the ``old`` one."""
    dofmap, size = functions[0].function_space.dofmap, V.dofmap.index_map_bs
    by_vertex = np.concatenate([u.x.array.reshape(-1, size) for u in functions], axis=1)
    owned = owned_count(old.data.mesh, V.mesh.topology.dim)
    known = old.to_slices(by_vertex[dofmap.list[:owned]])  # (slice, corner, value)

    parent = new.slices.parent
    points = new.slices.barycentric(new.levels, new.depths) @ refinement.corners[parent]
    cells = np.repeat(refinement.ancestor[parent], points.shape[1])
    slices, weights = _locate(old, cells, points.reshape(len(cells), points.shape[2]))
    found = np.einsum("pc,pcv->pv", weights, known[slices])

    index_map = V.dofmap.index_map
    values = np.empty((index_map.size_local + index_map.num_ghosts, found.shape[1]), found.dtype)
    values[V.dofmap.list] = new.to_cells(found.reshape(*points.shape[:2], found.shape[1]))
    return np.array([part.ravel()[: owned_size(V)] for part in np.hsplit(values, len(functions))])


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
