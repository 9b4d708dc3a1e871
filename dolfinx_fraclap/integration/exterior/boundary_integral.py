"""The interaction with all space beyond the mesh, ∫ u v ψ, through the boundary integral.

    ψ(x) = ∫ γ dy over the complement of Ω = ∫_∂Ω (y − x)·n κ(|x − y|) dS(y),

with κ the kernel's `tail`. A facet belongs to the nodes of its cell, so the near and far blocks of
cells serve here too. Near facets are integrated in `pairs`, and far ones give a field on each box.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Indices, Reals
from ...runtime.jit import inline
from ...runtime.jit.helpers import adding_entry
from ...runtime.jit.records import Axes
from ...runtime.jit.simd import WIDTH, accumulate, load, store, zero
from ..clusters.blocks import FarBlocks
from ..clusters.chebyshev import Basis
from ..clusters.moments import Boxes
from ..clusters.tree import Tree
from ..pairs.clearance import longest_edge
from ..quadrature.rules import PairKind, best_rule, get_rule, hat, weight
from ..radial.look_up import locate, look_up
from ..radial.table import Curve, is_bond
from ..simplices import Partners


class _Sources(NamedTuple):
    """Blocks that take the facets of one node to the cells of another."""

    target: Indices  # (block,) node
    source: Indices  # node
    start: Indices  # the source's first facet
    stop: Indices


def _find_sources(facets: Partners, tree: Tree, nodes: NDArray[np.integer]) -> _Sources:
    """Both directions of the unordered pairs of ``nodes``, as far as the source has facets."""
    start = np.searchsorted(facets.cell, tree.start)
    stop = np.searchsorted(facets.cell, tree.stop)
    mirrored = nodes[nodes[:, 0] != nodes[:, 1], ::-1]
    target, source = np.concatenate([nodes, mirrored], dtype=np.int64).T
    needed = (start < stop)[source]
    target, source = target[needed], source[needed]
    return _Sources(target, source, start[source], stop[source])


def list_near_facets(facets: Partners, tree: Tree, near: Indices) -> tuple[Indices, Indices]:
    """The ranges of cells and of facets that meet in the ``near`` pairs of leaves, by the cells."""
    sources = _find_sources(facets, tree, near)
    cells = np.column_stack([tree.start, tree.stop])[sources.target]
    order = np.argsort(cells[:, 0], kind="stable")
    return cells[order], np.column_stack([sources.start, sources.stop])[order]


def far_facets_field(boxes: Boxes, facets: Partners, far: FarBlocks, kappa: Curve) -> Reals:
    """The part of ψ that comes from these facets where they are far, as (node, polynomial)."""
    samples = np.zeros((len(boxes.tree.start), boxes.basis.nodes.shape[1]))
    _sample(boxes, facets, _find_sources(facets, boxes.tree, far.nodes), kappa, samples)
    return samples @ boxes.basis.transform.T


@adding_entry
def _sample(
    boxes: Boxes, facets: Partners, sources: _Sources, kappa: Curve, samples: Reals
) -> None:
    """Add the far facets' part of ψ to ``samples``, at each box's Chebyshev nodes."""
    cells, tree, basis, rules, separation = boxes
    axes, d = cells.axes, len(cells.axes)
    y, places = np.zeros(d), np.empty((samples.shape[1] // WIDTH, 3, WIDTH))
    for p in range(len(sources.target)):
        node = sources.target[p]
        gap = separation * max(tree.half[node], tree.half[sources.source[p]])
        for facet in range(sources.start[p], sources.stop[p]):
            radius = _radius(axes, facets.corners[facet])
            number = best_rule(rules, PairKind.EXTERIOR, d - 1, math.hypot(1, gap / radius))
            rule = get_rule(rules, d - 1, number)
            for q in range(rule.size):
                for k in range(d):
                    y[k] = 0.0
                    for i in range(d):
                        y[k] += hat(rule, i, q) * (
                            facets.corners[facet, i, k] - tree.centre[node, k]
                        )
                normal, half = facets.normal[facet], tree.half[node]
                _add_point(
                    axes, basis, kappa, half, y, normal, weight(rule, q), places, samples[node]
                )


@inline
def _add_point(
    axes: Axes,
    basis: Basis,
    kappa: Curve,
    half: float,
    y: Any,
    normal: Any,
    factor: float,
    places: Any,
    samples: Any,
) -> None:
    """Add factor × (y − x)·normal κ at each node x of a box about 0, in two passes."""
    for v in range(len(places)):
        r2, height = zero(), zero()
        for k in range(len(axes)):
            step = y[k] - load(basis.nodes, (k, v * WIDTH)) * half
            r2 = r2 + step * step
            height = height + step * (normal[k] * factor)
        for side in range(2 if is_bond(kappa) else 0):
            k = kappa.bond[side]
            height = height * (y[k] - load(basis.nodes, (k, v * WIDTH)) * half)
        locate(kappa, r2, places[v])
        store(places, (v, 2, 0), height)
    for v in range(len(places)):
        accumulate(samples, (v * WIDTH,), look_up(kappa, places[v]) * load(places, (v, 2, 0)))


@inline
def _radius(axes: Axes, corners: Reals) -> float:
    """A bound on a facet's radius about its centroid, from its diameter."""
    d = len(axes)
    diameter2 = max(longest_edge(axes, corners, d - 1)[0], 1e-300)
    return math.sqrt(diameter2) * max(d - 1, 1) / d
