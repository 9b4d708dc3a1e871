"""The integrals ∬ φᵢ(x) φⱼ(y) k(x, y) over pairs of cells, each by the lowest rule that will do."""

import numpy as np

from ...runtime.arrays import Indices, Reals
from ..simplices import Cells
from .rules import ORDERS, PairRule, create_rule
from .values import VALUES_AT_A_TIME, Function, describe_pair, evaluate_in_mesh

# Two rules differ by the error of the lower. The higher, which is kept, is at least so much better.
_GAIN = 10


def integrate_pairs(
    function: Function, cells: Cells, pairs: Indices, tol: float, floor: float
) -> Reals:
    """The integrals, as (pair, first cell's corner, second cell's corner).

    The error of a pair's mean may be ``tol`` times the sum of the ``floor`` and its mean of |k|.
    """
    count, size = len(pairs), cells.labels.shape[1]
    is_same = cells.labels[pairs[:, 0], :, None] == cells.labels[pairs[:, 1], None, :]
    # The shared corners come first, in the same order in both cells.
    own = np.argsort(~is_same.any(axis=2), axis=1, kind="stable")
    partners = np.where(is_same.any(axis=1), is_same.argmax(axis=1), size)
    theirs, shared = np.argsort(partners, axis=1, kind="stable"), is_same.sum(axis=(1, 2))
    corners = [cells.corners[pairs[:, k, None], order] for k, order in enumerate((own, theirs))]
    first, second = (np.ascontiguousarray(each.transpose(2, 0, 1)) for each in corners)
    means = np.empty((count, size * size))
    for number in np.unique(shared):
        some = np.flatnonzero(shared == number)
        means[some] = _converge(function, first[:, some], second[:, some], number, tol, floor)
    result = np.empty((count, size, size))
    places = np.arange(count)[:, None, None], own[:, :, None], theirs[:, None, :]
    result[places] = means.reshape(result.shape)
    return result * cells.volume[pairs].prod(axis=1)[:, None, None]


def _converge(
    function: Function, first: Reals, second: Reals, shared: int, tol: float, floor: float
) -> Reals:
    """The means over pairs whose corners are (axis, pair, corner), from two rules that agree."""
    dim, left = len(first), np.arange(first.shape[1])
    means = np.full((len(left), (dim + 1) ** 2), np.inf)
    for order in ORDERS[dim]:
        rule = create_rule(dim, int(shared), order)
        found, sizes = _apply(function, rule, first[:, left], second[:, left])
        excess = abs(found - means[left]).sum(axis=1) - _GAIN * tol * (sizes + floor)
        means[left] = found
        if excess.max() <= 0:
            return means
        worst, left = left[excess.argmax()], left[excess > 0]
    place = describe_pair(first[:, worst].mean(axis=1), second[:, worst].mean(axis=1))
    raise ValueError(
        f"The kernel is not smooth enough for tol in the cells at {place}. It may have a kink, a "
        "jump or a logarithm only at x = y. For one that ends at some distance, use Radial with a "
        "horizon. If it is smooth and only varies quickly, use smaller cells or a larger tol."
    )


def _apply(function: Function, rule: PairRule, first: Reals, second: Reals) -> tuple[Reals, Reals]:
    """The means of k times each two hat functions, and the mean of |k|."""
    count, step = first.shape[1], max(VALUES_AT_A_TIME // len(rule.weights), 1)
    means, sizes = np.empty((count, rule.hats.shape[1])), np.empty(count)
    for start in range(0, count, step):
        some = slice(start, start + step)
        x, y = first[:, some] @ rule.first, second[:, some] @ rule.second
        values = evaluate_in_mesh(function, x, y)
        means[some], sizes[some] = values @ rule.hats, abs(values) @ rule.weights
    return means, sizes
