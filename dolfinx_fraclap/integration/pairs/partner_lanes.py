"""The *others* of a sweep: a vector of cells or facets, from the leaves near the one swept."""

from typing import Any

import numpy as np

from ...runtime.jit import inner
from ...runtime.jit.records import Axes, Record, record_type
from ...runtime.jit.simd import WIDTH, load, store, zero
from ..simplices import Partners
from .kernel_sums import MAX_POINTS, weigh
from .records import NearField, are_facets

# A partner in each lane. Coordinates have their origin at a vertex of the leaf.
OTHERS = record_type(
    partner=("i8", WIDTH),
    block_start=("i8", WIDTH),  # in `NearField.values`
    first_pair=("i8", WIDTH),  # in `NearBlocks.weights`
    number=("f8", WIDTH),  # the last cell that meets it, or −1 in a lane that is not in use
    volume=("f8", WIDTH),
    radius=("f8", WIDTH),
    normal=("f8", 3, WIDTH),
    centroid=("f8", 3, WIDTH),
    spokes=("f8", 4, 3, WIDTH),  # from the centroid to the corners
    over_x=("f8", MAX_POINTS + 1, WIDTH),  # ∬ γ for each point y
    local=("f8", 4, 4, WIDTH),  # the upper triangle
)


@inner
def load_others(axes: Axes, partners: Partners, origin: Any, filled: int, others: Record) -> None:
    """Fill in what is known of the first ``filled`` of others.partner."""
    count = partners.corners.shape[1]
    for lane in range(WIDTH):
        partner = np.uintp(others.partner[min(lane, filled - 1)])
        # Two cells of one leaf meet once, and a facet meets every cell.
        number = np.inf if are_facets(partners) else others.partner[lane]
        others.number[lane] = number if lane < filled else -1
        others.volume[lane] = partners.volume[partner]
        others.radius[lane] = partners.radius[partner]
        for k in range(len(axes)):
            for i in range(count):
                others.spokes[i, k, lane] = partners.corners[partner, i, k] - origin[k]
            if are_facets(partners):
                others.normal[k, lane] = partners.normal[partner, k]
    for k in range(len(axes)):
        centroid = zero()
        for i in range(count):
            centroid = centroid + load(others.spokes, (i, k, 0)) * (1 / count)
        store(others.centroid, (k, 0), centroid)
        for i in range(len(axes) + 1):
            spoke = load(others.spokes, (i, k, 0)) - centroid if i < count else zero()
            store(others.spokes, (i, k, 0), spoke)


@inner
def load_medium(weights: Any, orders: Any, filled: int, others: Record, medium: Any) -> None:
    """Write the ``medium``, (cell of the leaf, weight or order, lane), for so many others."""
    for lane in range(filled):
        first = np.uintp(others.first_pair[lane])
        for c in range(len(medium)):
            medium[c, 0, lane] = weights[first + np.uintp(c)]
            medium[c, 1, lane] = orders[first + np.uintp(c)]


@inner
def unload_others(
    axes: Axes, points: Any, filled: int, cross: Any, others: Record, field: NearField
) -> None:
    """Move ``cross`` and others.over_x to the field, and clear them. The others are cells."""
    n, rows = len(axes) + 1, len(cross)
    weigh(axes, points, others.over_x, zero() + 1.0, others.local)
    for lane in range(filled):
        cell = np.uintp(others.partner[lane])
        for j in range(n):
            for i in range(n):
                field.local[cell, j, i] += others.local[min(i, j), max(i, j), lane]
            target = field.values[others.block_start[lane] + field.slot[cell, j] * rows :]
            for row in range(rows):
                target[row] += cross[row, j, lane]
    for q in range(len(points)):
        store(others.over_x, (q, 0), 0.0)
    for row in range(rows):
        for j in range(n):
            store(cross, (row, j, 0), 0.0)
