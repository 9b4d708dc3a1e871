"""Coordinates for two bundles that run along each other.

Let t and t′ be the positions along them. The kernel is nearly singular on a line in the square of
(t, t′): where the offset ζ of the two points along the first axis is zero. Bisecting the square
would take a number of boxes in proportion to the bundles' stretch. So it is cut along level lines
of ζ into at most four *patches*. In each, a coordinate u changes ζ, and v keeps it. Then the kernel
varies quickly in u alone, and only at one end, which a graded rule takes in one piece.

A patch is an array (end in u, end in v, t or t′), and is bilinear between its corners.
"""

from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes
from .alignment import guide_of
from .bundles import Bundle

MAX_PATCHES = 4
# Levels are merged if they differ by less than this fraction of the distance between the points.
# The kernel hardly varies over such a step, and it saves a thin patch.
_MERGE = 0.3


@inline
def set_square(patch: Any) -> None:
    """The whole square, with u = t and v = t′."""
    for a in range(2):
        for b in range(2):
            patch[a, b, 0], patch[a, b, 1] = a, b


@inner
def cut_square(axes: Axes, bundles: tuple[Bundle, Bundle], patches: Any) -> int:
    """Write the patches of two aligned bundles, and return how many there are."""
    start, step = guide_of(axes, bundles[0])
    other_start, other_step = guide_of(axes, bundles[1])
    # ζ rises from one corner of the square to the opposite one, by two routes.
    t, other_t = 1.0 * (step[0] < 0), 1.0 * (other_step[0] > 0)
    corners = (t, other_t), (1 - t, other_t), (t, 1 - other_t), (1 - t, 1 - other_t)
    levels, slack2 = (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
    for c in range(4):
        distance2 = 0.0
        for k in range(len(axes)):
            offset = start[k] + corners[c][0] * step[k]
            offset -= other_start[k] + corners[c][1] * other_step[k]
            distance2 += offset * offset
            if k == 0:
                levels = tuple_setitem(levels, c, offset)
        slack2 = tuple_setitem(slack2, c, _MERGE**2 * distance2)
    levels = _merge(levels, slack2)
    is_at_an_end = levels[1] == levels[0] or levels[1] == levels[3]
    if levels[1] == levels[2] and is_at_an_end:  # ζ hardly varies
        set_square(patches[0])
        return 1

    count, low = 0, levels[0]
    while low < levels[3]:
        high = levels[3]
        for level in (levels[1], levels[2], 0.0):
            if low < level < high:
                high = level
        for route in range(2):
            path = corners[0], corners[1 + route], corners[3]
            heights = levels[0], levels[1 + route], levels[3]
            leg = 1 if low >= heights[1] else 0
            for end in range(2):
                fraction = ((high if end else low) - heights[leg]) / (
                    heights[leg + 1] - heights[leg]
                )
                for k in range(2):
                    begin = path[leg][k]
                    patches[count, end, route, k] = begin + fraction * (path[leg + 1][k] - begin)
        count, low = count + 1, high
    return count


@inline
def _merge(levels: Any, slack2: Any) -> tuple[float, float, float, float]:
    """Move the corners' levels onto 0 or onto each other, by at most their slack."""
    for c in range(4):
        if levels[c] * levels[c] < slack2[c]:
            levels = tuple_setitem(levels, c, 0.0)
    for c, target in ((1, 0), (1, 3), (2, 0), (2, 3), (2, 1)):
        difference = levels[c] - levels[target]
        if levels[c] != 0 and difference * difference < min(slack2[c], slack2[target]):
            levels = tuple_setitem(levels, c, levels[target])
    lowest = levels[0]
    highest = max(levels[3], lowest)  # round-off and merging may have upset the order
    return (
        lowest,
        min(max(levels[1], lowest), highest),
        min(max(levels[2], lowest), highest),
        highest,
    )


@inline
def position(patch: Any, k: int, u: Any, v: Any) -> Any:
    """The value of t for k = 0, and of t′ for k = 1."""
    low = patch[0, 0, k] + u * (patch[1, 0, k] - patch[0, 0, k])
    high = patch[0, 1, k] + u * (patch[1, 1, k] - patch[0, 1, k])
    return low + v * (high - low)


@inline
def area_factor(patch: Any, u: float, v: float) -> float:
    """The Jacobian of (t, t′) over (u, v)."""
    t_u = position(patch, 0, 1.0, v) - position(patch, 0, 0.0, v)
    t_v = position(patch, 0, u, 1.0) - position(patch, 0, u, 0.0)
    other_u = position(patch, 1, 1.0, v) - position(patch, 1, 0.0, v)
    other_v = position(patch, 1, u, 1.0) - position(patch, 1, u, 0.0)
    return abs(t_u * other_v - t_v * other_u)
