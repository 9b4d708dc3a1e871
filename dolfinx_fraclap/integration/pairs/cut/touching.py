"""The moments of two facets or fibres, which may share vertices.

The recursion is that of `pairs.singular`. A facet has one dimension less than a cell, and its
integrand one more factor that vanishes at a shared vertex, so the powers in the kernel are the
same.
"""

from typing import Any

from ....runtime.jit import inline, inner
from ....runtime.jit.records import Axes, Record, record_type
from ....runtime.jit.simd import load, store, total
from ...quadrature.rules import Rules
from ...radial.table import Table
from ..records import Fault
from .faces import FACES, integrate_faces
from .records import MAX_MOMENTS, Limits, Task, copy_row, count_moments, first_hat, packed
from .sides import SIDES

# The scratch space of `integrate_sides`.
TOUCHING = record_type(
    sides=SIDES,
    faces=FACES,
    shared=("i8", 3, 2),  # the corner of each side, for each vertex that both have
    term=("f8", MAX_MOMENTS),  # with means
    moments=("f8", MAX_MOMENTS),
)


@inner
def integrate_sides(
    axes: Axes,
    rules: Rules,
    table: Table,
    task: Task,
    limits: Limits,
    has_means: bool,
    scratch: Record,
) -> Fault:
    """Set scratch.moments to those of scratch.sides, which must not be one and the same facet."""
    sides, shared = scratch.sides, 0
    for i in range(len(axes) if task.facets == 2 else 0):
        for j in range(len(axes)):
            if sides.vertex[0, i] == sides.vertex[1, j]:
                scratch.shared[shared, 0], scratch.shared[shared, 1] = i, j
                shared += 1

    lanes, terms = scratch.faces.sums.moments, 3 if has_means and shared else 1
    for means in range(terms):
        curves = 1 + (shared - 1) * terms + means if shared else 0
        term = Task(curves, task.facets, task.thickness, task.thinnest, task.skipped)
        for place in range(count_moments(axes, 0)):
            store(lanes, (place, 0), 0.0)
        for choice in range(1 << shared):
            dims = _load_faces(sides, scratch.shared, shared, choice, scratch.faces)
            fault = integrate_faces(axes, rules, table, term, limits, dims, scratch.faces)
            if fault != Fault.NONE:
                return fault
        target = scratch.term if means else scratch.moments
        for place in range(count_moments(axes, 0)):
            target[place] = total(load(lanes, (place, 0)))
        if means:
            _add_term_with_means(
                axes, scratch.shared[:shared], means, scratch.term, scratch.moments
            )
    return Fault.NONE


@inline
def _load_faces(
    sides: Record, shared: Any, count: int, choice: int, scratch: Record
) -> tuple[int, int]:
    """Put on the stack what is left when bit k of ``choice`` loses the k-th shared vertex."""
    first, second, share = sides.dim[0], sides.dim[1], 1.0
    drops = 0  # a bit for each corner of each side
    for k in range(count):
        side = choice >> k & 1
        share *= second if side else first
        first, second = first - (1 - side), second - side
        drops |= 1 << (3 * side + shared[k, side])
    swap = 1 if second == 0 or 0 < first < second else 0  # lines run along a segment, if one is
    for side in range(2):
        face, row = scratch.stack[0, side ^ swap], 0
        for corner in range(sides.dim[side] + 1):
            if not drops >> (3 * side + corner) & 1:
                copy_row(sides.rows[side, corner], face[row])
                row += 1
        if row == 1:  # a line that is a point
            copy_row(face[0], face[1])
    scratch.share[0] = share
    return (second, first) if swap else (first, second)


@inner
def _add_term_with_means(axes: Axes, shared: Any, means: int, term: Any, moments: Any) -> None:
    """Add a term of the recursion that has means. The hat functions of one side sum to 1."""
    hats = range(first_hat(axes, 0), first_hat(axes, 1))
    whole = 0.0
    for v in range(first_hat(axes, 2)):
        mean = 0.0
        for u in hats:
            mean += term[packed(u, v)]
        whole += mean * (hats.start <= v < hats.stop)
        for k in range(2 * len(shared) if means == 1 else 0):
            u = first_hat(axes, k & 1) + shared[k >> 1, k & 1]
            moments[packed(u, v)] += mean * (2 if u == v else 1)
    for k in range(2 * len(shared) if means == 2 else 0):
        for m in range(k + 1):
            u = first_hat(axes, k & 1) + shared[k >> 1, k & 1]
            v = first_hat(axes, m & 1) + shared[m >> 1, m & 1]
            moments[packed(u, v)] += whole * (2 if k >> 1 == m >> 1 else 1)
