"""The innermost loops: a kernel summed over the product of two sets of points."""

from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from ...runtime.jit import inline, inner
from ...runtime.simd import WIDTH, Lanes, accumulate, load, store, total, zero
from ..quadrature.rules import WEIGHT, XX, XY, YY, Axes, Work
from ..radial.table import Table, locate, look_up


@inline
def _coordinate(points: Any, k: int, q: int) -> Any:
    """That of a point that all lanes share, or of one for each lane."""
    if points.ndim == 2:
        return points[k, q]
    return load(points, (k, q, 0))


@inline
def interact(
    axes: Axes, work: Work, table: Table, function: int, x: Any, count: int, y: Any, wy: Lanes
) -> tuple[Lanes, ...]:
    """Σₓ wx[i] γ(|x − y|) for each corner i, at a vector of points y. Adds γ wy to over_y.

    ``x`` holds the arrays (points, wx, over_y), laid out as in the workspace. There are two loops
    because the chain from a distance to its kernel value is too long for one to be pipelined.
    """
    points, wx, over_y = x
    for q in range(count):
        step = y[0] - _coordinate(points, 0, q)
        r2 = step * step
        for k in range(1, len(axes)):
            step = y[k] - _coordinate(points, k, q)
            r2 = r2 + step * step
        locate(table, r2, work.located[q])
    sums = (zero(), zero(), zero(), zero())
    for q in range(count):
        gamma = look_up(table, function, work.located[q])
        for i in range(len(axes) + 1):
            sums = tuple_setitem(sums, i, sums[i] + gamma * wx[i, q])
        accumulate(over_y, (q, 0), gamma * wy)
    return sums


@inline
def place(axes: Axes, work: Work, corners: Any, column: int) -> tuple[Lanes, ...]:
    """Coordinates of a vector of rule points in the simplex with these corners."""
    points = (zero(), zero(), zero())
    for k in range(len(axes)):
        for i in range(len(axes) + 1):
            term = load(work.rule, (i, column)) * corners[i, k]
            points = tuple_setitem(points, k, points[k] + term)
    return points


@inner
def add_moments(
    axes: Axes,
    work: Work,
    table: Table,
    function: int,
    weight: float,
    first: tuple[int, int],
    second: tuple[int, int],
) -> None:
    """Add weight × the mean of height(x) γ λᵢ λⱼ over the two faces to work.moments.

    ``first`` and ``second`` are each face's rule, as (first column, number of points).
    """
    n = len(axes) + 1
    (start, count), corner = first, work.corner
    for q in range(0, count, WIDTH):
        x, height = place(axes, work, work.face[0], start + q), zero()
        for i in range(n):
            height = height + load(work.rule, (i, start + q)) * work.height[corner[0, i]]
        w = load(work.rule, (WEIGHT, start + q)) * height * weight
        for k in range(n - 1):
            store(work.x, (k, q), x[k])
        for i in range(n):
            store(work.wx, (i, q), w * load(work.rule, (i, start + q)))
    for q in range(count):
        store(work.over_y, (q, 0), 0.0)

    for column in range(second[0], second[0] + second[1], WIDTH):
        y, wy = place(axes, work, work.face[1], column), load(work.rule, (WEIGHT, column))
        sums = interact(axes, work, table, function, (work.x, work.wx, work.over_y), count, y, wy)
        over_x = zero()
        for i in range(n):
            over_x = over_x + sums[i]
        for j in range(n):
            w = wy * load(work.rule, (j, column))
            for i in range(n):
                accumulate(work.moments, (XY, corner[0, i], corner[1, j], 0), sums[i] * w)
            for i in range(j + 1):
                term = over_x * w * load(work.rule, (i, column))
                accumulate(work.moments, (YY, corner[1, i], corner[1, j], 0), term)

    for q in range(count):
        work.sum_y[0, q] = total(load(work.over_y, (q, 0)))
    for q in range(0, count, WIDTH):
        for j in range(n):
            w = load(work.sum_y, (0, q)) * load(work.wx, (j, q))
            for i in range(j + 1):
                term = w * load(work.rule, (i, start + q))
                accumulate(work.moments, (XX, corner[0, i], corner[0, j], 0), term)


@inline
def add_symmetric(axes: Axes, work: Work, part: int, matrix: Any) -> None:
    """Add the moments XX or YY, of which the upper triangle is kept, to a cell's matrix."""
    for j in range(len(axes) + 1):
        matrix[j, j] += total(load(work.moments, (part, j, j, 0)))
        for i in range(j):
            value = total(load(work.moments, (part, i, j, 0)))
            matrix[i, j] += value
            matrix[j, i] += value
