"""Identical, edge and vertex pairs, by one Duffy recursion.

Let M(F, G) be the mean of the integrand over simplices of dimensions a and b that share a vertex p.
F × G is two pyramids with apex (p, p), about which the factor beside the kernel is homogeneous, so

    M(F, G)[γ] = a · M(F∖p, G)[γ′] + b · M(F, G∖p)[γ′],   γ′(r) = ∫₀¹ t^(a + b − 1 + n) γ(t r) dt.

For two cells the factor is (u(x) − u(y)) (v(x) − v(y)) and n = 2. For a cell and a boundary facet
it is u(x) v(x) (y − x)·normal and n = 3, since u and v vanish at p. Each shared vertex is removed
from one side or the other, which leaves faces that do not touch. After k steps the kernel is one
integral, ∫₀¹ t^(2d + 2 − k) (1 − t)^(k − 1) γ(t r) dt / (k − 1)!, which the table holds.

The factor u(y) v(x) of a product is not homogeneous. There u = t u′ + (1 − t) ū, with u′ on the
remaining face and ū its mean on the shared one, and likewise v. That gives three terms, with no,
one and two *means* in them, and with t², t (1 − t) and (1 − t)² in the kernel. A difference of
functions that jump has the same three, in which ū becomes the jump.
"""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.jit import entry, inline
from ...runtime.jit.records import Axes
from .faces import Batch, Faces
from .records import Fault


class _Shared(NamedTuple):
    """The vertices that two simplices share. The k-th is corner (bits >> 2k) & 3 of each."""

    number: int
    first: int
    second: int


@entry
def list_faces(batch: Batch, is_power: bool) -> tuple[int, int, int]:
    """Write the faces of a batch's pairs, of which each has at most 2^d, but for their rules.

    Returns their number, a fault, and the cell that has it. A cell with itself gives half its
    faces, so that every unordered pair counts once in ½∬. The table of a kernel that ``is_power``
    lacks the recursion's factor, so that goes into the faces' own.
    """
    cells, partners, pairs, faces = batch
    axes, d, count = cells.axes, len(cells.axes), 0
    other_dim = partners.labels.shape[1] - 1
    for p in range(len(pairs)):
        cell, other = np.uintp(pairs[p].cell), np.uintp(pairs[p].other)
        shared = find_shared(axes, cells.labels[cell], partners.labels[other])
        if shared.number == d + 1 and cell != other:
            return count, Fault.CONTACT.value, pairs[p].cell
        factor = cells.volume[cell] * pairs[p].weight * partners.volume[other]
        for k in range(shared.number if is_power else 0):  # as `PowerLaw.contracted`
            factor /= d + 2 - k - 2 * pairs[p].order
        # Bit k says which side loses the k-th shared vertex. Mirror images are left out.
        for choice in range(1 << min(shared.number, d)):
            own = faces[np.uintp(count)]
            own.pair, own.shared = p, shared.number
            count += choose_faces(axes, shared, choice, other_dim, factor, own)
    return count, Fault.NONE.value, 0


@inline
def find_shared(axes: Axes, first: Any, second: Any) -> _Shared:
    """The corners that a cell shares with a cell or a facet, given their labels."""
    number, first_bits, second_bits = 0, 0, 0
    for j in range(len(second)):
        for i in range(len(axes) + 1):
            if first[i] == second[j]:
                first_bits |= i << (2 * number)
                second_bits |= j << (2 * number)
                number += 1
    return _Shared(number, first_bits, second_bits)


@inline
def choose_faces(
    axes: Axes, shared: _Shared, choice: int, other_dim: int, factor: float, faces: Faces
) -> bool:
    """Write what is left of two simplices after one ``choice``, and say whether anything is."""
    a, b = len(axes), other_dim
    first_drops, second_drops = 0, 0  # a bit for each corner
    for k in range(shared.number):
        if choice >> k & 1:
            factor *= b
            b -= 1
            second_drops |= 1 << (shared.second >> (2 * k) & 3)
        else:
            factor *= a
            a -= 1
            first_drops |= 1 << (shared.first >> (2 * k) & 3)
    if a < 0 or b < 0:
        return False
    faces.factor, faces.dim[0], faces.dim[1] = factor, a, b
    _list_corners(axes, a, first_drops, faces.corner[0])
    _list_corners(axes, b, second_drops, faces.corner[1])
    return True


@inline
def _list_corners(axes: Axes, dim: int, drops: int, corners: Any) -> None:
    """Write the corners that remain, in order, and repeat the last."""
    corner = -1
    for row in range(len(axes) + 1):
        corner += row <= dim
        while drops >> corner & 1:
            corner += 1
        corners[row] = corner
