"""Identical, edge and vertex pairs, by one Duffy recursion.

Let M(F, G) be the mean of the integrand over simplices of dimensions a and b that share a vertex p.
F × G is two pyramids with apex (p, p), about which the factor beside the kernel is homogeneous, so

    M(F, G)[γ] = a · M(F∖p, G)[γ′] + b · M(F, G∖p)[γ′],   γ′(r) = ∫₀¹ t^(a + b − 1 + n) γ(t r) dt.

For two cells the factor is (u(x) − u(y)) (v(x) − v(y)) and n = 2. For a cell and a boundary facet
it is u(x) v(x) (y − x)·normal and n = 3, since u and v vanish at p. Each shared vertex is removed
from one side or the other, which leaves disjoint faces. After k steps the kernel is one integral,
∫₀¹ t^(2d + 2 − k) (1 − t)^(k − 1) γ(t r) dt / (k − 1)!, which is function k of the table.

The factor u(y) v(x) of a product is not homogeneous. There u = t u′ + (1 − t) ū, with u′ on the
disjoint face and ū uniform on the shared one, and likewise v. That gives three passes, with t²,
t (1 − t) and (1 − t)² in place of t², whose kernels follow each other in the table.
"""

from ...runtime.jit import inline, inner
from ...runtime.simd import store
from ..quadrature.rules import CONTACT, EXTERIOR, SEPARATE, TOUCHING, Axes, Work
from ..radial.table import Table
from .subdivision import integrate_faces


@inner
def integrate_pair(
    axes: Axes, work: Work, table: Table, b: int, same: bool, weight: float, offset: int
) -> int:
    """Set work.moments to weight × the means over work.simplex, a cell and a b-simplex.

    Returns the number of shared vertices. ``offset`` is added to it to choose the kernel. A cell
    with itself (``same``) gives half the integral, so that every unordered pair counts once in ½∬.
    """
    d = len(axes)
    for part in range(3):
        for i in range(d + 1):
            for j in range(d + 1):
                store(work.moments, (part, i, j, 0), 0.0)
    shared, places = 0, 0  # four bits for each shared vertex: its corner on either side
    for i in range(d + 1):
        for j in range(b + 1):
            if work.label[0, i] == work.label[1, j]:
                places |= (i | j << 2) << (4 * shared)
                shared += 1
    if shared == d + 1 and not same:
        work.fault = CONTACT
        return shared
    kind = EXTERIOR if b < d else TOUCHING if shared else SEPARATE
    # Bit k of `choice` is the side that loses the k-th shared vertex.
    for choice in range(1 << (shared - same)):
        left, right, dropped_left, dropped_right, factor = d, b, 0, 0, weight
        for k in range(shared):
            if choice >> k & 1:
                factor, right = factor * right, right - 1
                dropped_right |= 1 << (places >> (4 * k + 2) & 3)
            else:
                factor, left = factor * left, left - 1
                dropped_left |= 1 << (places >> (4 * k) & 3)
        if left >= 0 and right >= 0:
            _select_faces(axes, work, b, (dropped_left, dropped_right))
            integrate_faces(axes, work, table, shared + offset, kind, (left, right), factor)
    return shared


@inline
def _select_faces(axes: Axes, work: Work, b: int, dropped: tuple[int, int]) -> None:
    """Copy the corners that remain, in order. Unused rows keep old values and get no weight."""
    for side in range(2):
        row = 0
        for i in range((b if side else len(axes)) + 1):
            if not dropped[side] >> i & 1:
                work.corner[side, row] = i
                for k in range(len(axes)):
                    work.face[side, row, k] = work.simplex[side, i, k]
                row += 1
