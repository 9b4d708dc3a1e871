"""The integrator that takes any pair, one at a time: two cells, or a cell and a boundary facet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import entry, inline, inner
from ...runtime.records import Axes, Record, record_type
from ...runtime.simd import load, total
from ..integral import Integrand
from ..quadrature.rules import PairKind, Rules
from ..radial.table import Table, curve_of, is_power, with_order
from ..simplices import Cells, Facets
from .clearance import most_direct_values
from .records import MOMENTS, SIMPLEX, Fault, NearField, Simplex, add_entry
from .singular import RECURSION, add_product_term, find_shared, integrate_simplices

# The scratch space of `integrate_pairs`.
ANY_PAIR = record_type(
    recursion=RECURSION,
    moments=MOMENTS,
    first=SIMPLEX,
    second=SIMPLEX,
    block=("f8", 4, 4),  # the pair's ∬ φᵢ(x) φⱼ(y) γ
)


@entry
def integrate_pairs(
    cells: Cells,
    facets: Facets,
    rules: Rules,
    integrand: Integrand,
    table: Table,
    pairs: NDArray[np.void],
    scratch: Record,
    field: NearField,
) -> tuple[Fault, int]:
    """Add the integrals over ``pairs`` to ``field``. Returns a fault, and the cell that has it.

    For the exterior integrand, a pair's ``other`` is a facet, and only the local part is written.
    """
    axes, moments = cells.axes, scratch.moments
    first, second = scratch.first, scratch.second
    for pair in pairs:
        origin = cells.corners[pair.cell, 0]
        _load(axes, cells.corners[pair.cell], cells.labels[pair.cell], origin, first)
        factor = cells.volume[pair.cell] * pair.weight
        if integrand == Integrand.EXTERIOR:
            _load(axes, facets.corners[pair.other], facets.labels[pair.other], origin, second)
            _set_heights(axes, first, second, facets.normal[pair.other])
        else:
            _load(axes, cells.corners[pair.other], cells.labels[pair.other], origin, second)
            factor *= cells.volume[pair.other]
        shared = find_shared(axes, first, second)
        if shared.number == len(axes) + 1 and pair.cell != pair.other:
            return Fault.CONTACT, pair.cell
        kind = PairKind.TOUCHING if shared.number else PairKind.SEPARATE
        if integrand == Integrand.EXTERIOR:
            kind = PairKind.EXTERIOR
        most_values = most_direct_values(cells, pair.cell)
        if integrand != Integrand.EXTERIOR:
            most_values = min(most_values, most_direct_values(cells, pair.other))

        terms = 3 if integrand == Integrand.PRODUCT and shared.number else 1
        for means in range(terms):
            curve = with_order(curve_of(table, shared.number, means), pair.order)
            for k in range(shared.number if is_power(curve) else 0):  # as `PowerLaw.contracted`
                factor /= len(axes) + 2 - k - 2 * pair.order
            fault = integrate_simplices(
                axes,
                rules,
                kind,
                most_values,
                curve,
                (first, second),
                shared,
                factor,
                scratch.recursion,
                moments,
            )
            if fault != Fault.NONE:
                return fault, pair.cell
            if means:
                add_product_term(axes, shared, means, moments, scratch.block)
            elif integrand != Integrand.EXTERIOR:
                _sum_lanes(axes, moments.xy, scratch.block)

        _add_symmetric(axes, moments.xx, field.local[pair.cell])
        if integrand != Integrand.EXTERIOR:
            _add_symmetric(axes, moments.yy, field.local[pair.other])
            for j in range(len(axes) + 1):
                for i in range(len(axes) + 1):
                    add_entry(field, pair, i, j, scratch.block[i, j])
    return Fault.NONE, 0


@inner
def _load(axes: Axes, corners: Any, labels: Any, origin: Any, simplex: Simplex) -> None:
    simplex.dim = len(labels) - 1
    for i in range(len(labels)):
        simplex.vertex[i] = labels[i]
        simplex.height[i] = 1.0
        for k in range(len(axes)):
            simplex.corners[i, k] = corners[i, k] - origin[k]


@inline
def _set_heights(axes: Axes, cell: Simplex, facet: Simplex, normal: Any) -> None:
    """Give the cell the factor (y − x)·normal, which is the same for all y on the facet."""
    for i in range(len(axes) + 1):
        height = 0.0
        for k in range(len(axes)):
            height += (facet.corners[0, k] - cell.corners[i, k]) * normal[k]
        cell.height[i] = height


@inline
def _sum_lanes(axes: Axes, moments: Any, block: Any) -> None:
    for i in range(len(axes) + 1):
        for j in range(len(axes) + 1):
            block[i, j] = total(load(moments, (i, j, 0)))


@inline
def _add_symmetric(axes: Axes, upper_triangle: Any, matrix: Any) -> None:
    for j in range(len(axes) + 1):
        matrix[j, j] += total(load(upper_triangle, (j, j, 0)))
        for i in range(j):
            value = total(load(upper_triangle, (i, j, 0)))
            matrix[i, j] += value
            matrix[j, i] += value
