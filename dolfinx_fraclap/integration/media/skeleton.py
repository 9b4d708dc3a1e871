"""Symmetric tables of low rank, with a relative error in every entry."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Reals


class Skeleton(NamedTuple):
    """Rows and columns of a matrix, through which all of it is interpolated."""

    rows: Indices
    columns: Indices


def find_skeleton(matrix: Reals, allowed: Reals, most: int) -> Skeleton | None:
    """By Gaussian elimination, until each entry's rest is ``allowed``. None if ``most`` steps fail.

    The pivot is the largest entry of the column that misses by most, so rows should be of one size.
    """
    rest, inverse, pivots = matrix.copy(), 1 / allowed, list[tuple[int, int]]()
    for _ in range(most + 1):
        misses = abs(rest * inverse).max(axis=0)
        column = int(misses.argmax())
        if misses[column] <= 1 and pivots:
            return Skeleton(*np.array(pivots).T)
        row = int(abs(rest[:, column]).argmax())
        if rest[row, column] == 0:
            break
        rest -= np.outer(rest[:, column] / rest[row, column], rest[row])
        rest[:, column] = 0
        pivots.append((row, column))
    return None


def find_terms(
    table: Reals, allowed: Reals, channels: Reals, rows: Indices
) -> tuple[Reals, Reals] | None:
    """The fewest terms for which Σ sign × f fᵀ is within ``allowed`` of a table, or None.

    Each f is a combination of the ``channels``, (channel, row), which are 1 on one of the ``rows``
    and 0 on the others. Returns those combinations, (term, channel), and the signs.
    """
    size = np.sqrt(np.sqrt(allowed.diagonal() * allowed.max(axis=1)))
    # In these scaled and orthonormal channels, the least eigenvalues add least to any entry.
    _, triangle = np.linalg.qr((channels * size[rows, None] / size).T)
    core = table[np.ix_(rows, rows)] / np.outer(size[rows], size[rows])
    values, vectors = np.linalg.eigh(triangle @ core @ triangle.T)
    by_size = np.argsort(-abs(values))
    mixes = (np.linalg.solve(triangle, vectors) * np.sqrt(abs(values))).T[by_size] * size[rows]
    signs, rest = np.sign(values[by_size]), table.copy()
    for count, term in enumerate(mixes @ channels):
        if (abs(rest) <= allowed).all():
            return mixes[:count], signs[:count]
        rest -= signs[count] * np.outer(term, term)
    return (mixes, signs) if (abs(rest) <= allowed).all() else None
