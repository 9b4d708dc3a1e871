"""Call a user's function of two points, and check what it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...runtime.arrays import Reals
from ..simplices import format_point

Function = Callable[[Reals, Reals], Any]
VALUES_AT_A_TIME = 2**16  # so that the function's own arrays stay in cache


def evaluate_kernel(function: Function, x: Reals, y: Reals) -> Reals:
    """The values for points that are given as (axis, ...). Some may not be finite."""
    dim, *shape = x.shape
    points = [np.ascontiguousarray(each).reshape(dim, -1).view() for each in (x, y)]
    for each in points:
        each.flags.writeable = False
    with np.errstate(all="ignore"):
        values, count = np.asarray(function(*points)), points[0].shape[1]
        # One number is a constant kernel, unless it is a sum over the points.
        is_constant = not values.shape and values == function(*(each[:, :1] for each in points))
    if values.dtype.kind not in "biuf" or not (is_constant or values.shape == (count,)):
        raise ValueError(
            f"For x and y of the shape {(dim, count)}, the kernel must return {count} real "
            f"numbers, and gave {values.dtype} of the shape {values.shape}. The coordinates are "
            "x[0], x[1] and x[2], so sum over axis=0."
        )
    return np.broadcast_to(values.astype(float, copy=False), count).reshape(shape)


def evaluate_in_mesh(function: Function, x: Reals, y: Reals) -> Reals:
    """Likewise, for points in the mesh. The values must be finite, except where x = y."""
    values = evaluate_kernel(function, x, y)
    if (is_finite := np.isfinite(values)).all():
        return values
    if (is_wrong := ~is_finite & (x != y).any(axis=0)).any():
        place = describe_pair(x[:, is_wrong][:, 0], y[:, is_wrong][:, 0])
        raise ValueError(
            f"The kernel is {values[is_wrong][0]} at {place}. It must be finite there."
        )
    return np.where(is_finite, values, 0)


def describe_pair(x: Reals, y: Reals) -> str:
    """Two points, for a message."""
    return f"x = {format_point(x)}, y = {format_point(y)}"
