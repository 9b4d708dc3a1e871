"""Far blocks: the kernel between two boxes, expanded as γ̃(x, y) = Σ Pᵣ(x) S[r, c] P_c(y).

A block is then (moments) × (coupling S) × (moments)ᵀ. The local part ∫ u v (∫ γ̃ dy) uses the same
γ̃ and the same points, so the form stays ½∬ (u(x) − u(y))² γ̃, and its error does not grow as the
mesh is refined. ∫ γ̃ dy is kept as a *field*: a polynomial on each box.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .blocks import SEPARATION, FarBlocks
from .chebyshev import Basis, Transfers, evaluate_basis
from .jit import allocating, entry, inner
from .lanes import WIDTH, load, store, zero
from .near import add_point
from .simplices import Cells
from .table import Table, locate, look_up
from .tree import NodeVertices, Tree
from .workspace import EXTERIOR, WEIGHT, Work, best_rule


@entry
def compute_couplings(
    basis: Basis, table: Table, shapes: NDArray[np.float64], error: float
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Each shape's coupling, cut to the relative ``error`` and flattened, and its size."""
    (dim, count), rank = basis.nodes.shape, len(basis.degrees)
    couplings, ranks = np.empty((len(shapes), rank * rank)), np.empty((len(shapes), 2), np.int64)
    samples, half, whole = np.empty((count, count)), np.empty((rank, count)), np.empty((rank, rank))
    place = np.empty((2, WIDTH))
    for n in range(len(shapes)):
        for i in range(count):
            for j in range(0, count, WIDTH):
                r2 = zero()
                for k in range(dim):
                    shift = shapes[n, 2 + k] - shapes[n, 0] * basis.nodes[k, i]
                    step = load(basis.nodes, (k, j)) * shapes[n, 1] + shift
                    r2 = r2 + step * step
                locate(table, r2, place)
                store(samples, (i, j), look_up(table, 0, place))
        np.dot(np.dot(basis.transform, samples, half), basis.transform.T, whole)
        ranks[n, 0], ranks[n, 1] = _truncate(whole, 0, error), _truncate(whole, 1, error)
        for r in range(ranks[n, 0]):
            for c in range(ranks[n, 1]):
                couplings[n, r * ranks[n, 1] + c] = whole[r, c]
    return couplings, ranks


@inner
def _truncate(coupling: Any, side: int, error: float) -> int:
    """How many rows (side 0) or columns to keep. coupling[0, 0] is the kernel's mean."""
    dropped = 0.0
    for r in range(len(coupling) - 1, 0, -1):
        for c in range(len(coupling)):
            ratio = (coupling[c, r] if side else coupling[r, c]) / coupling[0, 0]
            dropped += ratio * ratio
        if dropped > error * error:
            return r + 1
    return 1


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
    vertices: NodeVertices,
    basis: Basis,
    transfers: Transfers,
    workspace: NDArray[np.void],
) -> NDArray[np.float64]:
    """∫ φ Pᵣ over a node's cells, for the hat function φ of each of vertices.labels."""
    work, rank = workspace[0], len(basis.degrees)
    moments = np.zeros((len(vertices.labels), rank))
    for node in range(len(tree.start) - 1, 0, -1):
        first, last = vertices.start[node], vertices.start[node + 1]
        if tree.children[node] == 0:
            values, column, count = _sample_leaf(cells, tree, basis, work, node)
            weights = np.zeros((last - first, values.shape[1]))
            for cell in range(tree.start[node], tree.stop[node]):
                for i in range(len(cells.axes) + 1):
                    row = weights[vertices.slot[cell, i], (cell - tree.start[node]) * count :]
                    for q in range(count):
                        w = cells.volume[cell] * work.rule[WEIGHT, column + q]
                        row[q] = w * work.rule[i, column + q]
            np.dot(weights, values.T, moments[first:last])
        if tree.parent[node] > 0:  # the root is in no far block
            lifted = np.dot(moments[first:last], transfers.matrices[transfers.kind[node]].T)
            for v in range(first, last):
                target, source = moments[vertices.above[v]], lifted[v - first]
                for r in range(rank):
                    target[r] += source[r]
    return moments


@entry
def add_to_field(
    basis: Basis,
    blocks: FarBlocks,
    couplings: NDArray[np.float64],
    ranks: NDArray[np.int64],
    volumes: NDArray[np.float64],
    field: NDArray[np.float64],
) -> None:
    """Add ∫ γ̃ dy over each block's other node to ``field``. ``volumes`` are the nodes' ∫ Pᵣ."""
    for n in range(len(blocks.shapes)):
        first, count = blocks.start[n], blocks.start[n + 1] - blocks.start[n]
        kept = couplings[n, : ranks[n, 0] * ranks[n, 1]].reshape((ranks[n, 0], ranks[n, 1]))
        for side in range(2):
            sources = np.empty((count, ranks[n, 1 - side]))
            for b in range(count):
                sign, volume = (
                    basis.parity[blocks.mirror[first + b]],
                    volumes[blocks.nodes[first + b, 1 - side]],
                )
                for c in range(sources.shape[1]):
                    sources[b, c] = sign[c] * volume[c]
            sums = np.dot(sources, kept) if side else np.dot(sources, kept.T)
            for b in range(count):
                sign, target = (
                    basis.parity[blocks.mirror[first + b]],
                    field[blocks.nodes[first + b, side]],
                )
                for r in range(sums.shape[1]):
                    target[r] += sign[r] * sums[b, r]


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
