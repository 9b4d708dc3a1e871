"""The interaction with all space beyond the mesh, ∫ u v ψ, through the boundary integral.

    ψ(x) = ∫ γ dy over the complement of Ω = ∫_∂Ω (y − x)·n κ(|x − y|) dS(y),

with κ the kernel's `tail`. A facet belongs to the nodes of its cell, so the near and far blocks of
cells serve here too. Near facets are `close` pairs; far ones add to the field of `far`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import entry
from ...runtime.simd import WIDTH, accumulate, load, zero
from ..clusters.blocks import SEPARATION
from ..clusters.chebyshev import Basis
from ..clusters.tree import Tree
from ..pairs.pieces import square_distance
from ..quadrature.rules import EXTERIOR, WEIGHT, Axes, best_rule
from ..radial.table import Table, locate, look_up
from ..simplices import Facets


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
                    locate(table, r2, work.located[0])
                    term = look_up(table, 0, work.located[0]) * height * work.rule[WEIGHT, column]
                    accumulate(samples, (node, q), term)
    return samples
