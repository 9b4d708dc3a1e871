"""Sums, products and grids of operators, against NumPy's arrays."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from dolfinx_fraclap.matrices.algebra.combinations import Components, Grid, Sum
from dolfinx_fraclap.matrices.algebra.product import Product
from dolfinx_fraclap.matrices.algebra.sparse_matrix import SparseMatrix

from ..support import COMM

pytestmark = pytest.mark.ranks


def own(size, width=1):
    """This rank's share of so many nodes, each of this width. The last rank of several has none."""
    nodes = np.array_split(np.arange(size), max(COMM.size - 1, 1))
    mine = nodes[COMM.rank] if COMM.rank < len(nodes) else np.arange(0)
    return (width * mine[:, None] + np.arange(width)).ravel()


def spread(array):
    return SparseMatrix(COMM, csr_array(array[own(len(array))]), len(own(array.shape[1])))


def test_combinations():
    rng = np.random.default_rng(0)
    A, B, left, right = (rng.normal(size=(7, width)) for width in (7, 7, 3, 5))
    coupling, sizes = np.array([[1.0, 2], [2, 0]]), [len(own(7)), len(own(5))]
    grid = Grid(COMM, sizes, {(0, 0): spread(A), (0, 1): spread(right), (1, 0): spread(right.T)})
    in_grid = np.append(own(7), 7 + own(5))
    for operator, array, rows, columns in [
        (Sum((2, spread(A)), (-1, spread(B).adjoint())), 2 * A - B.T, own(7), own(7)),
        (Product(spread(left), spread(A), spread(right)), left.T @ A @ right, own(3), own(5)),
        (Components(spread(A), coupling), np.kron(A, coupling), own(7, 2), own(7, 2)),
        (grid, np.block([[A, right], [right.T, np.zeros((5, 5))]]), in_grid, in_grid),
    ]:
        y, x = map(rng.random, array.shape)
        assert operator.apply(x[columns]) == pytest.approx((array @ x)[rows])
        assert operator.apply(y[rows], transposed=True) == pytest.approx((y @ array)[columns])
        if operator.count_entries() < np.inf:
            order = np.concatenate(COMM.allgather(columns))
            assert operator.entries().toarray() == pytest.approx(array[rows][:, order])
        if not isinstance(operator, Product):  # whose factors would have to be selections
            assert operator.diagonal() == pytest.approx(array.diagonal()[rows])
