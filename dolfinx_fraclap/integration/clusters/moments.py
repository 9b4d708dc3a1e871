"""The cells' side of far blocks: their moments ∫ φ Pᵣ, and the local part.

A far block is (moments) × (coupling) × (moments)ᵀ. The local part ∫ u v (∫ γ̃ dy) uses the same γ̃
and the same points, so the form stays ½∬ (u(x) − u(y))² γ̃, and its error does not grow as the mesh
is refined. ∫ γ̃ dy is kept as a *field*: a polynomial on each box.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import allocating, entry
from ..pairs.regular import add_point
from ..quadrature.rules import EXTERIOR, WEIGHT, Work, best_rule
from ..simplices import Cells
from .blocks import SEPARATION
from .chebyshev import Basis, Transfers, evaluate_basis
from .tree import Tree


@allocating
def _sample_leaf(
    cells: Cells, tree: Tree, basis: Basis, work: Work, leaf: int
) -> tuple[NDArray[np.float64], int, int]:
    """The basis at a rule's points in each cell of a leaf, and the rule's (column, points)."""
    d, first, size = len(cells.axes), tree.start[leaf], tree.stop[leaf] - tree.start[leaf]
    radius = 0.0
    for cell in range(first, first + size):
        radius = max(radius, cells.radius[cell])
    gap = SEPARATION * tree.half[leaf] / radius
    rule = best_rule(work, EXTERIOR, d, math.sqrt(1 + gap * gap))
    column, count = work.start[d, rule], work.count[d, rule]
    points = np.zeros((d, size * count))
    for c in range(size):
        for k in range(d):
            for i in range(d + 1):
                corner = (cells.corners[first + c, i, k] - tree.centre[leaf, k]) / tree.half[leaf]
                for q in range(count):
                    points[k, c * count + q] += corner * work.rule[i, column + q]
    return evaluate_basis(basis, points), column, count


@entry
def compute_moments(
    cells: Cells,
    tree: Tree,
    slot: NDArray[np.int64],
    basis: Basis,
    workspace: NDArray[np.void],
    start: NDArray[np.int64],
) -> NDArray[np.float64]:
    """∫ φ Pᵣ over each leaf, for its first vertices, as many as ``start`` has room for."""
    work, moments = workspace[0], np.zeros((start[-1], len(basis.degrees)))
    for node in range(len(tree.start)):
        first, last = start[node], start[node + 1]
        if tree.children[node] == 0 and first < last:
            values, column, count = _sample_leaf(cells, tree, basis, work, node)
            weights = np.zeros((last - first, values.shape[1]))
            for cell in range(tree.start[node], tree.stop[node]):
                for i in range(len(cells.axes) + 1):
                    if slot[cell, i] < last - first:
                        row = weights[slot[cell, i], (cell - tree.start[node]) * count :]
                        for q in range(count):
                            w = cells.volume[cell] * work.rule[WEIGHT, column + q]
                            row[q] = w * work.rule[i, column + q]
            np.dot(weights, values.T, moments[first:last])
    return moments


@entry
def integrate_field(
    cells: Cells,
    tree: Tree,
    basis: Basis,
    transfers: Transfers,
    workspace: NDArray[np.void],
    wanted: NDArray[np.bool_],
    field: NDArray[np.float64],
    local: NDArray[np.float64],
) -> None:
    """Pass ``field`` down to the wanted leaves, and add ∫ φᵢ φⱼ field to their cells' ``local``."""
    work = workspace[0]
    for node in range(1, len(tree.start)):
        if not wanted[node]:
            continue
        parent = tree.parent[node]
        inherited = np.dot(field[parent : parent + 1], transfers.matrices[transfers.kind[node]])
        for r in range(field.shape[1]):
            field[node, r] += inherited[0, r]
        if tree.children[node] == 0:
            values, column, count = _sample_leaf(cells, tree, basis, work, node)
            at_points = np.dot(field[node : node + 1], values)
            for cell in range(tree.start[node], tree.stop[node]):
                for q in range(count):
                    value = cells.volume[cell] * at_points[0, (cell - tree.start[node]) * count + q]
                    add_point(cells.axes, work, column + q, value, local[cell])
