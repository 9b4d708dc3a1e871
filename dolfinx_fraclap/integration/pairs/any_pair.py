"""Pairs that are integrated one at a time: a cell with a close cell, or with a boundary facet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import entry, inner
from ...runtime.simd import load, total
from ..quadrature.rules import XX, XY, YY, Axes, Work
from ..radial.table import Table
from ..simplices import Cells, Facets
from .kernel_sums import add_symmetric
from .singular import integrate_pair


@entry
def integrate_close(
    cells: Cells,
    facets: Facets,
    slot: NDArray[np.int64],
    workspace: NDArray[np.void],
    table: Table,
    pairs: NDArray[np.int64],
    local: NDArray[np.float64],
    values: NDArray[np.float64],
) -> None:
    """Add the integrals over ``pairs`` to ``local`` and ``values``, as `sweep_blocks` would.

    A row of ``pairs`` is (cell, other cell, start of their block in ``values``, its row length),
    or just (cell, facet).
    """
    work, d, exterior = workspace[0], len(cells.axes), pairs.shape[1] == 2
    product, cross = len(table.cubics) > d + 2, np.empty((d + 1, d + 1))
    for p in range(len(pairs)):
        cell, other = pairs[p, 0], pairs[p, 1]
        _load_pair(cells, facets, work, cell, other, exterior)
        weight = cells.volume[cell] * (1.0 if exterior else cells.volume[other])
        for lost in range(3):
            same = cell == other and not exterior
            shared = integrate_pair(
                cells.axes, work, table, d - exterior, same, weight, lost * (d + 1)
            )
            if lost:
                _add_shared_part(cells.axes, work, lost, cross)
            elif not exterior:
                for i in range(d + 1):
                    for j in range(d + 1):
                        cross[i, j] = total(load(work.moments, (XY, i, j, 0)))
            if not (product and shared):
                break
        if work.fault:
            work.culprit = cell
            return
        add_symmetric(cells.axes, work, XX, local[cell])
        if not exterior:
            add_symmetric(cells.axes, work, YY, local[other])
            for j in range(d + 1):
                row = pairs[p, 2] + slot[other, j] * pairs[p, 3]
                for i in range(d + 1):
                    values[np.uintp(row + slot[cell, i])] += cross[i, j]


@inner
def _add_shared_part(axes: Axes, work: Work, lost: int, cross: Any) -> None:
    """Add a product's pass in which ū stands for one (``lost`` = 1) or both of its factors."""
    n = len(axes) + 1
    # A pass's kernel is over (k − 1 + lost)!, which has the means of ū and ū v̄ in it: 1/k and
    # (1 + δᵢⱼ) / (k (k + 1)).
    for i in range(n):
        for j in range(n):
            moment = total(load(work.moments, (XY, i, j, 0)))
            for p in range(n):
                for q in range(n):
                    if work.label[0, p] != work.label[1, q]:
                        continue
                    if lost == 1:
                        cross[p, j] += moment
                        cross[i, q] += moment
                        continue
                    for r in range(n):
                        for s in range(n):
                            if work.label[0, r] == work.label[1, s]:
                                cross[p, s] += moment * (2 if p == r else 1)


@inner
def _load_pair(
    cells: Cells, facets: Facets, work: Work, cell: int, other: int, exterior: bool
) -> None:
    d, own = len(cells.axes), cells.corners[cell]
    corners = facets.corners[other] if exterior else cells.corners[other]
    labels = facets.labels[other] if exterior else cells.labels[other]
    for i in range(d + 1):
        work.label[0, i], work.height[i] = cells.labels[cell, i], 0.0 if exterior else 1.0
        for k in range(d):
            work.simplex[0, i, k] = own[i, k] - own[0, k]
            if exterior:
                work.height[i] += (corners[0, k] - own[i, k]) * facets.normal[other, k]
        if i < len(labels):
            work.label[1, i] = labels[i]
            for k in range(d):
                work.simplex[1, i, k] = corners[i, k] - own[0, k]
