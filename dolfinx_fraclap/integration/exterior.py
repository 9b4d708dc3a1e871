"""The interaction with all space beyond the mesh, ∫ u v ψ, through the boundary integral.

    ψ(x) = ∫ γ dy over the complement of Ω = ∫_∂Ω (y − x)·n κ(|x − y|) dS(y),

with κ the kernel's `tail`. A facet belongs to the nodes of its cell, so the near and far blocks of
cells serve here too. Both functions take ordered pairs of nodes: (where x is, where y is).
"""

import math

import numpy as np
from numpy.typing import NDArray

from .blocks import SEPARATION
from .chebyshev import Basis
from .duffy import integrate_pair
from .jit import entry, inner
from .lanes import WIDTH, accumulate, load, zero
from .pieces import square_distance
from .product_rule import add_symmetric
from .simplices import Cells, Facets
from .table import Table, evaluate
from .tree import Tree
from .workspace import EXTERIOR, WEIGHT, XX, Axes, Work, best_rule


@entry
def integrate_near_facets(
    cells: Cells,
    facets: Facets,
    workspace: NDArray[np.void],
    table: Table,
    spans: NDArray[np.int64],
    local: NDArray[np.float64],
) -> None:
    """Add to ``local`` for each row of ``spans``: a range of cells, then a range of facets."""
    work, d = workspace[0], len(cells.axes)
    for p in range(len(spans)):
        for cell in range(spans[p, 0], spans[p, 1]):
            for facet in range(spans[p, 2], spans[p, 3]):
                _load_pair(cells, facets, work, cell, facet)
                integrate_pair(cells.axes, work, table, d - 1, d < 0, cells.volume[cell])
                if work.fault:
                    return
                add_symmetric(cells.axes, work, XX, local[cell])


@inner
def _load_pair(cells: Cells, facets: Facets, work: Work, cell: int, facet: int) -> None:
    d = len(cells.axes)
    work.culprit = cell
    for i in range(d + 1):
        work.label[0, i], work.height[i] = cells.labels[cell, i], 0.0
        for k in range(d):
            work.simplex[0, i, k] = cells.corners[cell, i, k] - cells.corners[cell, 0, k]
            step = facets.corners[facet, 0, k] - cells.corners[cell, i, k]
            work.height[i] += step * facets.normal[facet, k]
    for i in range(d):
        work.label[1, i] = facets.labels[facet, i]
        for k in range(d):
            work.simplex[1, i, k] = facets.corners[facet, i, k] - cells.corners[cell, 0, k]


@entry
def sample_far_facets(
    axes: Axes,
    facets: Facets,
    tree: Tree,
    basis: Basis,
    workspace: NDArray[np.void],
    table: Table,
    spans: NDArray[np.int64],
) -> NDArray[np.float64]:
    """ψ at each box's Chebyshev nodes. A row of ``spans`` is a node, a far one, and its facets."""
    work, d = workspace[0], len(axes)
    samples, y = np.zeros((len(tree.start), basis.nodes.shape[1])), np.zeros(d)
    for p in range(len(spans)):
        node = spans[p, 0]
        gap = SEPARATION * max(tree.half[node], tree.half[spans[p, 1]])
        for facet in range(spans[p, 2], spans[p, 3]):
            diameter2 = 1e-300
            for j in range(d):
                for i in range(j):
                    diameter2 = max(diameter2, square_distance(axes, facets.corners[facet], i, j))
            radius = math.sqrt(diameter2) * max(d - 1, 1) / d
            rule = best_rule(work, EXTERIOR, d - 1, math.hypot(1, gap / radius))
            start = work.start[d - 1, rule]
            for column in range(start, start + work.count[d - 1, rule]):
                for k in range(d):
                    y[k] = 0.0
                    for i in range(d):
                        corner = facets.corners[facet, i, k] - tree.centre[node, k]
                        y[k] += work.rule[i, column] * corner
                for q in range(0, samples.shape[1], WIDTH):
                    r2, height = zero(), zero()
                    for k in range(d):
                        step = y[k] - load(basis.nodes, (k, q)) * tree.half[node]
                        r2, height = r2 + step * step, height + step * facets.normal[facet, k]
                    term = evaluate(table, 0, r2) * height * work.rule[WEIGHT, column]
                    accumulate(samples, (node, q), term)
    return samples
