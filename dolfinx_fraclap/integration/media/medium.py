"""The weight and the order of pairs of cells, from the user's functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Indices, Mask, Reals
from ..simplices import format_point

Combine = Callable[[Reals, Reals], Any]

WEIGHT, ORDER = range(2)  # the columns of a cell's values
NAMES = ("weight", "order s")
_REMEDY = (
    "It must be a finite number, 0 or more, for every pair. (0/0 gives NaN.)",
    "It must lie in (0, 1) for every pair.",
)
_ASYMMETRY = 1e-13  # relative: a symmetric formula may round differently


class Sites(NamedTuple):
    """Some cells, with the values that a medium reads."""

    values: Reals  # (cell, WEIGHT or ORDER)
    points: Reals  # (cell, d), for messages

    def take(self, chosen: Any) -> "Sites":
        """Some of the cells, or one."""
        return Sites(self.values[chosen], self.points[chosen])


class Medium(NamedTuple):
    """The functions that make a pair's weight and its order from the values of its two cells."""

    weight: Combine | None
    order: Combine | None

    def evaluate(
        self, first: Sites, rows: Indices, second: Sites, columns: Indices
    ) -> tuple[Reals, Reals]:
        """The weights and the orders of the pairs (rows[k], columns[k]), checked.

        Without a weight those are 1, and without an order 0.
        """
        found = []
        for column, combine in enumerate(self):
            if combine is None:
                found.append(np.full(len(rows), 1.0 if column == WEIGHT else 0.0))
                continue
            a, b = first.values[:, column].take(rows), second.values[:, column].take(columns)
            values = _call(combine, a, b, NAMES[column])
            extremes = np.array([values.min(initial=0.5), values.max(initial=0.5)])
            if not _is_allowed(column, extremes).all():
                k = int(_is_allowed(column, values).argmin())
                where = _describe(column, first.take(rows[k]), second.take(columns[k]))
                raise ValueError(f"The {NAMES[column]} is {values[k]:g} {where}. {_REMEDY[column]}")
            found.append(values)
        return found[WEIGHT], found[ORDER]

    def tabulate(self, first: Sites, second: Sites) -> tuple[Reals, Reals]:
        """The weights and the orders of every cell of the first with every cell of the second."""
        shape = len(first.values), len(second.values)
        rows, columns = np.indices(shape).reshape(2, -1)
        weights, orders = self.evaluate(first, rows, second, columns)
        return weights.reshape(shape), orders.reshape(shape)

    def of_each(self, sites: Sites) -> tuple[Reals, Reals]:
        """The weight and the order of each cell with itself, and so with the exterior."""
        each = np.arange(len(sites.values))
        return self.evaluate(sites, each, sites, each)

    def with_twins(self, sites: Sites) -> Sites:
        """All that an expansion must hold for, given some cells. See `SlopeMedium`."""
        return sites

    def check_symmetry(self, first: Sites, second: Sites) -> None:
        """Refuse a function that is not symmetric on these pairs."""
        both = zip(self.tabulate(first, second), self.tabulate(second, first), strict=True)
        for column, (forward, backward) in enumerate(both):
            differs = abs(forward - backward.T) > _ASYMMETRY * abs(forward)
            if differs.any():
                i, j = np.unravel_index(differs.argmax(), differs.shape)
                raise ValueError(
                    f"combine must be symmetric, but the {NAMES[column]} is {forward[i, j]:g} "
                    f"{_describe(column, first.take(i), second.take(j))}, and {backward[j, i]:g} "
                    "the other way round. Use the mean of the two."
                )


def _call(combine: Combine, a: Reals, b: Reals, name: str) -> Reals:
    if not len(a):
        return np.empty(0)
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(combine(a, b))
    except Exception as error:
        raise ValueError(
            f"combine failed for the {name}: {type(error).__name__}: {error}. It is given two "
            "NumPy arrays, so write np.minimum for min, np.where for if, and table[a, b] for a "
            "table."
        ) from error
    if values.dtype.kind not in "biuf" or values.shape not in (a.shape, ()):
        raise ValueError(
            f"combine must return a real {name} for each pair. For {len(a)} pairs it returned an "
            f"array of {values.dtype} with the shape {values.shape}."
        )
    return np.array(np.broadcast_to(values, a.shape), float)


def _is_allowed(column: int, values: Reals) -> Mask:
    return (values >= 0) & (values < np.inf) if column == WEIGHT else (values > 0) & (values < 1)


def _describe(column: int, first: Sites, second: Sites) -> str:
    if np.array_equal(first.points, second.points):
        return (
            f"in the cell at {format_point(first.points)}, whose value is {first.values[column]:g}"
        )
    return (
        f"between the cells at {format_point(first.points)} and {format_point(second.points)}, "
        f"whose values are {first.values[column]:g} and {second.values[column]:g}"
    )
