"""The one integrator, for disjoint simplices: order from clearance, and bisection when too close.

`dolfinx_fraclap.quadrature` defines the clearance.
"""

import math
from typing import Any

from ...runtime.jit import inline, inner
from ..quadrature.rules import CONTACT, MAX_DEPTH, TOO_CLOSE, Axes, Work, choose_rule
from ..radial.table import Table
from .kernel_sums import add_moments
from .pieces import find_hull, make_rule, split_into_needles, square_distance

# Pieces this small a fraction of their face, and still too close, touch to within round-off.
SMALLEST_PIECE = 2.0**-44
# Two parallel sides of length L at a distance δ take about 10 L / δ boxes.
_MAX_BOXES = 30_000_000


@inline
def integrate_faces(
    axes: Axes, work: Work, table: Table, function: int, kind: int, dims: Any, weight: float
) -> None:
    """Add weight × the mean moments over work.face, of dimensions ``dims``, to work.moments."""
    a, b = dims
    gap = _measure_distances(axes, work, work.face, (a + 1, b + 1))
    i = choose_rule(work, kind, a, _face_clearance(axes, work, 0, a, gap))
    j = choose_rule(work, kind, b, _face_clearance(axes, work, 1, b, gap))
    if i >= 0 and j >= 0:
        first, second = (work.start[a, i], work.count[a, i]), (work.start[b, j], work.count[b, j])
        add_moments(axes, work, table, function, weight, first, second)
        return
    parts = split_into_needles(axes, work, 0, a), split_into_needles(axes, work, 1, b)
    for i in range(parts[0]):
        for j in range(parts[1]):
            share = weight * work.share[0, i] * work.share[1, j]
            _bisect(axes, work, table, function, kind, dims, share, (i, j))


@inline
def _measure_distances(axes: Axes, work: Work, hull: Any, sizes: tuple[int, int]) -> float:
    """Bound from below each corner's distance to the other hull, and return the least.

    Distances are taken along the line between the centres, and go to work.distance.
    """
    centre, distance = work.centre, work.distance
    for side in range(2):
        for k in range(len(axes)):
            coordinate = 0.0
            for c in range(sizes[side]):
                coordinate += hull[side, c, k]
            centre[side, k] = coordinate / sizes[side]
    scale = 1 / (math.sqrt(square_distance(axes, centre, 0, 1)) + 1e-300)
    for side in range(2):
        for c in range(sizes[side]):
            along = 0.0
            for k in range(len(axes)):
                along += hull[side, c, k] * (centre[1, k] - centre[0, k])
            distance[side, c] = along * scale
    front, back = distance[0, 0], distance[1, 0]
    for c in range(sizes[0]):
        front = max(front, distance[0, c])
    for c in range(sizes[1]):
        back = min(back, distance[1, c])
        distance[1, c] -= front
    for c in range(sizes[0]):
        distance[0, c] = back - distance[0, c]
    return max(back - front, 0.0)


@inline
def _face_clearance(axes: Axes, work: Work, side: int, a: int, gap: float) -> float:
    radius2, distance = 0.0, 0.0
    for c in range(a + 1):
        square = 0.0
        for k in range(len(axes)):
            step = work.face[side, c, k] - work.centre[side, k]
            square += step * step
        radius2 = max(radius2, square)
        distance += work.distance[side, c]
    return clearance(radius2, distance / (a + 1), gap) if a > 0 else 1e300


@inline
def clearance(radius2: float, distance: float, gap: float) -> float:
    """That of a simplex, given its squared radius, its centroid's distance and its own."""
    return math.sqrt(max(distance * abs(distance), radius2 + gap * gap) / radius2)


@inner
def _choose_orders(axes: Axes, work: Work, kind: int, dims: Any, box: Any) -> tuple[int, int]:
    """Fill work.order for two pieces. Returns the (side, direction) to halve, or (−1, −1)."""
    gap = _measure_distances(axes, work, work.hull, (1 << dims[0], 1 << dims[1]))
    longest, split, enough = -1.0, (0, 0), gap > 0
    for side in range(2):
        for m in range(dims[side]):
            length2, distance = 1e-300, 1e300
            for c in range(1 << dims[side]):
                if not c >> m & 1:
                    end = c + (1 << m)
                    length2 = max(length2, square_distance(axes, work.hull[side], c, end))
                    distance = min(
                        distance, (work.distance[side, c] + work.distance[side, end]) / 2
                    )
            order = choose_rule(work, kind, 1, clearance(length2 / 4, distance, gap))
            if order >= 0 and m < dims[side] - 1 and box[side, m, 0] == 0:
                order += 1  # at the apex the Jacobian raises the degree
            enough = enough and order >= 0 and work.count[1, order] > 0
            work.order[side, m] = order
            if length2 > longest:
                longest, split = length2, (side, m)
    return (-1, -1) if enough else split


@inner
def _bisect(
    axes: Axes,
    work: Work,
    table: Table,
    function: int,
    kind: int,
    dims: Any,
    weight: float,
    parts: tuple[int, int],
) -> None:
    """Integrate over a part of each face, depth first. Failure is recorded in work.fault."""
    boxes, top, done = work.boxes, 0, 0
    for side in range(2):
        for m in range(3):
            boxes[0, side, m, 0], boxes[0, side, m, 1] = 0.0, 1.0
    while top >= 0 and not work.fault:
        box = boxes[top]
        for side in range(2):
            find_hull(axes, work, side, dims[side], work.part[side, parts[side]], box[side])
        side, m = _choose_orders(axes, work, kind, dims, box)
        done += 1
        if side < 0:
            first = second = (0, 0)
            for side in range(2):
                part = work.part[side, parts[side]]
                first, second = second, make_rule(axes, work, side, dims[side], part, box[side])
            add_moments(axes, work, table, function, weight, first, second)
            top -= 1
        elif box[side, m, 1] - box[side, m, 0] < SMALLEST_PIECE or top + 1 == MAX_DEPTH:
            work.fault = CONTACT
        elif done > _MAX_BOXES:
            work.fault = TOO_CLOSE
        else:
            top += 1
            for other in range(2):
                for k in range(3):
                    boxes[top, other, k, 0] = box[other, k, 0]
                    boxes[top, other, k, 1] = box[other, k, 1]
            box[side, m, 0] = boxes[top, side, m, 1] = (box[side, m, 0] + box[side, m, 1]) / 2
