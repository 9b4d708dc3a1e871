"""Two faces that do not touch. The larger is halved until one rule is accurate on both."""

import math
from typing import Any, NamedTuple

from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import WIDTH, load, store
from ...quadrature.rules import Rules, get_rule
from ...radial.table import Table
from ...radial.tails import CLOSEST
from ..clearance import clearance, longest_edge
from ..records import Fault
from .lines import LINE_SUMS, LINES, add_lines
from .panels import MAX_CUTS, list_lines, list_panel_lines
from .records import ROW, Limits, Task, amplification, copy_row

_MAX_DEPTH = 200  # more than 40 halvings in each of four directions
_MAX_PIECES = 30_000_000  # as in `pairs.fibres.face_pairs`
_LEAST_CLEARANCE = 1.3  # below it, two halves cost less than one rule
_LEAST_POINTS = 3  # the integrand is close to a polynomial of degree 4
# Faces that lie deep within the horizon have terms this much larger than their energy. It is fitted
# to horizons of about one cell.
_DEEP = 100
_MOST_POINTS = (14, 8)  # a direction, on segments and on triangles

# The scratch space of `integrate_faces`.
FACES = record_type(
    sums=LINE_SUMS,
    lines=LINES,
    cuts=("f8", MAX_CUTS),
    stack=("f8", _MAX_DEPTH, 2, 3, ROW),  # the pieces that are still to do, as (side, corner)
    share=("f8", _MAX_DEPTH),  # of each
)


class _Extent(NamedTuple):
    """The sizes of two faces, and their distance."""

    gap: float  # a lower bound
    farthest2: float  # the greatest squared distance between them
    clearance: float  # the lesser of the two
    radius: float  # the greater
    larger: int  # the side that has it


@inner
def integrate_faces(
    axes: Axes,
    rules: Rules,
    table: Table,
    task: Task,
    limits: Limits,
    dims: tuple[int, int],
    scratch: Record,
) -> Fault:
    """Add to scratch.sums the moments of the faces at the bottom of the stack, times their share.

    The lines run along the second, which may be a point only if the first is.
    """
    top = 0
    for _ in range(_MAX_PIECES):
        if top < 0:
            return Fault.NONE
        faces, share = scratch.stack[top], scratch.share[top]
        extent = _measure(axes, faces, dims)
        if extent.gap >= 1 and not task.curves:
            top -= 1
            continue
        is_cut = extent.gap < 1 < extent.farthest2
        points = _count_points(task, limits, dims, extent, is_cut)
        if not points:
            if extent.radius < CLOSEST or top + 1 == _MAX_DEPTH:
                return Fault.CONTACT
            _halve(axes, faces, extent.larger, dims[extent.larger], scratch.stack[top + 1])
            scratch.share[top] = scratch.share[top + 1] = share / 2
            top += 1
            continue
        if is_cut and dims == (1, 1):
            count = list_panel_lines(
                axes, rules, faces, points, share, not task.curves, scratch.cuts, scratch.lines
            )
        else:
            count = list_lines(rules, dims, points, share, scratch.lines)
        rule = get_rule(rules, 1, points - 2)
        # The recursion smooths the kink, and a triangle's rule steps over it in any case.
        is_clipped = is_cut and not (task.curves and max(dims[0], dims[1]) == 2)
        add_lines(axes, table, task, faces, scratch.lines, count, rule, is_clipped, scratch.sums)
        top -= 1
    return Fault.TOO_CLOSE


@inline
def _measure(axes: Axes, faces: Any, dims: tuple[int, int]) -> _Extent:
    centres = _centroid(axes, faces[0], dims[0]), _centroid(axes, faces[1], dims[1])
    line, distance2 = (0.0, 0.0, 0.0), 1e-300
    for k in range(len(axes)):
        line = tuple_setitem(line, k, centres[0][k] + centres[1][k])
        distance2 += line[k] * line[k]
    distance = math.sqrt(distance2)
    radius2, front = _spread(axes, faces[0], dims[0], centres[0], line)
    other_radius2, other_front = _spread(axes, faces[1], dims[1], centres[1], line)
    front, other_front = front / distance, other_front / distance
    gap = max(distance - front - other_front, 0.0)

    farthest2 = 0.0
    for i in range(dims[0] + 1):
        for j in range(dims[1] + 1):
            square = 0.0
            for k in range(len(axes)):
                square += (faces[0, i, k] + faces[1, j, k]) ** 2
            farthest2 = max(farthest2, square)
    least = min(
        clearance(radius2, distance - other_front, gap),
        clearance(other_radius2, distance - front, gap),
    )
    larger = 1 if other_radius2 > radius2 else 0
    return _Extent(gap, farthest2, least, math.sqrt(max(radius2, other_radius2)), larger)


@inline
def _centroid(axes: Axes, face: Any, dim: int) -> Any:
    centre, part = (0.0, 0.0, 0.0), (1.0, 1 / 2, 1 / 3)[dim]
    for corner in range(dim + 1):
        for k in range(len(axes)):
            centre = tuple_setitem(centre, k, centre[k] + face[corner, k] * part)
    return centre


@inline
def _spread(axes: Axes, face: Any, dim: int, centre: Any, line: Any) -> tuple[float, float]:
    """A face's squared radius, and how far it reaches against ``line``, times that one's length."""
    radius2, front = 0.0, 0.0
    for corner in range(dim + 1):
        square, along = 0.0, 0.0
        for k in range(len(axes)):
            spoke = face[corner, k] - centre[k]
            square += spoke * spoke
            along -= spoke * line[k]
        radius2, front = max(radius2, square), max(front, along)
    return radius2, front


@inline
def _count_points(
    task: Task, limits: Limits, dims: tuple[int, int], extent: _Extent, is_cut: bool
) -> int:
    """How many Gauss points each direction needs, or 0 if the faces must be halved."""
    alpha = min(extent.clearance / limits.hardness, limits.length / (extent.radius + 1e-300), 1e9)
    if alpha < _LEAST_CLEARANCE or (is_cut and extent.radius > 0.5):  # wider than the horizon
        return 0
    gain = 1 / (alpha + math.sqrt(alpha * alpha - 1))  # for each degree, by Bernstein's ellipse
    depth = 1.0 if task.curves else 1 - extent.gap
    length = min(max(extent.radius, depth * math.sqrt(gain)), 1.0)
    # Most errors cancel among a cell's facets as the terms do, but not where their rules differ.
    # The power 5/4 is the margin that this was measured to need.
    amplitude = max(amplification(task, length), 1.0)
    error = amplitude * math.sqrt(math.sqrt(amplitude)) * (1 + _DEEP * depth**4) * gain**3
    points = _LEAST_POINTS + (task.facets < 2)  # a fibre has its density too
    while error > limits.smooth:
        points, error = points + 1, error * gain * gain

    has_triangle = max(dims[0], dims[1]) == 2
    most = _MOST_POINTS[1] if has_triangle else _MOST_POINTS[0]
    while is_cut and has_triangle and points <= most:
        spacing = min(2 * extent.radius / points, depth)
        if amplification(task, spacing) <= limits.kinks * points * math.sqrt(points):
            break
        points += 1
    return points if points <= most else 0


@inline
def _halve(axes: Axes, faces: Any, side: int, dim: int, other_half: Any) -> None:
    """Cut one side across its longest edge, and leave one half in ``faces``."""
    _, first, second = longest_edge(axes, faces[side], dim)
    for each in range(2):
        for corner in range(3):
            copy_row(faces[each, corner], other_half[each, corner])
    for start in range(0, ROW, WIDTH):
        middle = (load(faces, (side, first, start)) + load(faces, (side, second, start))) * 0.5
        store(faces, (side, first, start), middle)
        store(other_half, (side, second, start), middle)
