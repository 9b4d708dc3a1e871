"""The cells' side of far blocks: their moments ∫ φ Pᵣ, and the local part.

A far block is (moments) × (coupling) × (moments)ᵀ. The local part ∫ u v (∫ γ̃ dy) uses the same γ̃
and the same points, so the form stays ½∬ (u(x) − u(y))² γ̃, and its error does not grow as the mesh
is refined. ∫ γ̃ dy is kept as a *field*: a polynomial on each box.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Mask, Reals
from ...runtime.jit import allocating, entry, inner
from ...runtime.jit.helpers import adding_entry
from ...runtime.jit.records import Axes
from ..quadrature.rules import PairKind, Rule, Rules, best_rule, get_rule, hat, weight
from ..simplices import Cells
from .chebyshev import Basis, Transfers, evaluate_basis
from .tree import Tree


class Boxes(NamedTuple):
    """The cells in the boxes of a tree, with what it takes to integrate polynomials over them."""

    cells: Cells
    tree: Tree
    basis: Basis
    rules: Rules
    separation: float  # the least gap of a far block, in half-widths of its larger box


@inner
def _choose_rule(cells: Cells, tree: Tree, rules: Rules, separation: float, leaf: int) -> int:
    """The number of a rule that is accurate on a leaf's cells for any box that is far from it."""
    radius = 0.0
    for cell in range(tree.start[leaf], tree.stop[leaf]):
        radius = max(radius, cells.radius[cell])
    gap = separation * tree.half[leaf] / radius
    strictest = PairKind.EXTERIOR
    return best_rule(rules, strictest, len(cells.axes), math.sqrt(1 + gap * gap))


@allocating
def _sample_leaf(cells: Cells, tree: Tree, basis: Basis, rule: Rule, leaf: int) -> Reals:
    """The basis at a rule's points in each cell of a leaf, as (polynomial, point)."""
    d, first = len(cells.axes), tree.start[leaf]
    size = tree.stop[leaf] - first
    points = np.zeros((d, size * rule.size))
    for c in range(size):
        for k in range(d):
            for i in range(d + 1):
                corner = (cells.corners[first + c, i, k] - tree.centre[leaf, k]) / tree.half[leaf]
                for q in range(rule.size):
                    points[k, c * rule.size + q] += corner * hat(rule, i, q)
    return evaluate_basis(basis, points)


@allocating
def _weighted_hats(axes: Axes, rule: Rule) -> Reals:
    """Weight × λ, as (point, corner)."""
    values = np.empty((rule.size, len(axes) + 1))
    for q in range(rule.size):
        for i in range(len(axes) + 1):
            values[q, i] = weight(rule, q) * hat(rule, i, q)
    return values


@adding_entry
def compute_moments(
    boxes: Boxes, slot: Indices, start: Indices, channels: Reals, moments: Reals
) -> None:
    """Add ∫ φ Pᵣ f to ``moments``, (channel, vertex, r), for each leaf that ``start`` has room for.

    The ``channels`` f are (channel, cell). A uniform medium has one, which is 1.
    """
    cells, tree, basis, rules, separation = boxes
    row = np.empty(moments.shape[2])
    for node in range(len(tree.start)):
        first, last = start[node], start[node + 1]
        if first == last:
            continue
        rule = get_rule(rules, len(cells.axes), _choose_rule(cells, tree, rules, separation, node))
        values = _sample_leaf(cells, tree, basis, rule, node)
        means = np.dot(values.reshape((-1, rule.size)), _weighted_hats(cells.axes, rule))
        count = tree.stop[node] - tree.start[node]
        for c in range(count):
            cell = tree.start[node] + c
            for i in range(len(cells.axes) + 1):
                for r in range(len(row)):
                    row[r] = means[np.uintp(r * count + c), i]
                for channel in range(len(channels)):
                    own = moments[channel, first + slot[cell, i]]
                    size = cells.volume[cell] * channels[channel, cell]
                    for r in range(len(own)):
                        own[r] += size * row[r]


@entry
def add_quadratic_moments(
    boxes: Boxes, wanted: Mask, quadratics: Reals, channels: Reals, moments: Reals
) -> None:
    """Add ∫ q Pᵣ f over the wanted leaves to ``moments``, (channel, node, r).

    In each cell, q is Σ φᵢ φⱼ × ``quadratics``, (cell, corner, corner).
    """
    cells, tree, basis, rules, separation = boxes
    for node in range(len(tree.start)):
        if not (wanted[node] and tree.is_leaf[node]):
            continue
        rule = get_rule(rules, len(cells.axes), _choose_rule(cells, tree, rules, separation, node))
        values = _sample_leaf(cells, tree, basis, rule, node)
        charges = np.empty((len(channels), values.shape[1]))
        for cell in range(tree.start[node], tree.stop[node]):
            first = (cell - tree.start[node]) * rule.size
            for q in range(rule.size):
                value = 0.0
                for i in range(len(cells.axes) + 1):
                    for j in range(len(cells.axes) + 1):
                        value += quadratics[cell, i, j] * hat(rule, i, q) * hat(rule, j, q)
                value *= cells.volume[cell] * weight(rule, q)
                for channel in range(len(channels)):
                    charges[channel, first + q] = value * channels[channel, cell]
        sums = np.dot(charges, values.T)
        for channel in range(len(channels)):
            for r in range(len(values)):
                moments[channel, node, r] += sums[channel, r]


@adding_entry
def integrate_field(
    boxes: Boxes, transfers: Transfers, wanted: Mask, field: Reals, channels: Reals, local: Reals
) -> None:
    """Pass ``field`` down to the wanted leaves, and add ∫ φᵢ φⱼ field f to their cells' ``local``.

    The field is (node, channel, r), and the ``channels`` f are (channel, cell).
    """
    cells, tree, basis, rules, separation = boxes
    for node in range(1, len(tree.start)):
        if not wanted[node]:
            continue
        inherited = np.dot(field[tree.parent[node]], transfers.matrices[transfers.kind[node]])
        for channel in range(len(channels)):
            for r in range(field.shape[2]):
                field[node, channel, r] += inherited[channel, r]
        if not tree.is_leaf[node]:
            continue
        rule = get_rule(rules, len(cells.axes), _choose_rule(cells, tree, rules, separation, node))
        values = _sample_leaf(cells, tree, basis, rule, node)
        at_points = np.dot(field[node], values)
        for cell in range(tree.start[node], tree.stop[node]):
            first, matrix = (cell - tree.start[node]) * rule.size, local[cell]
            for q in range(rule.size):
                value = 0.0
                for channel in range(len(channels)):
                    value += channels[channel, cell] * at_points[channel, first + q]
                for i in range(len(cells.axes) + 1):
                    weighted = cells.volume[cell] * value * weight(rule, q) * hat(rule, i, q)
                    for j in range(len(cells.axes) + 1):
                        matrix[i, j] += weighted * hat(rule, j, q)
