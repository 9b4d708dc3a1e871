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
one and two *means* in them, and with t², t (1 − t) and (1 − t)² in the kernel.
"""

from typing import Any, NamedTuple

from ...runtime.jit import inline, inner
from ...runtime.records import Axes, Record, record_type
from ...runtime.simd import load, total
from ..quadrature.rules import PairKind, Rules
from ..radial.table import Curve
from .records import SIMPLEX, Fault, Moments, Simplex, clear
from .subdivision import SUBDIVISION, integrate_faces

# The scratch space of `integrate_simplices`.
RECURSION = record_type(subdivision=SUBDIVISION, first=SIMPLEX, second=SIMPLEX)


class Shared(NamedTuple):
    """The vertices that two simplices share. The k-th is corner (bits >> 2k) & 3 of each."""

    number: int
    first: int
    second: int


@inline
def find_shared(axes: Axes, first: Simplex, second: Simplex) -> Shared:
    """The vertices that a cell shares with a cell or a facet."""
    number, first_bits, second_bits = 0, 0, 0
    for i in range(len(axes) + 1):
        for j in range(second.dim + 1):
            if first.vertex[i] == second.vertex[j]:
                first_bits |= i << (2 * number)
                second_bits |= j << (2 * number)
                number += 1
    return Shared(number, first_bits, second_bits)


@inline
def _corner(bits: int, k: int) -> int:
    return (bits >> (2 * k)) & 3


@inner
def integrate_simplices(
    axes: Axes,
    rules: Rules,
    kind: PairKind,
    most_values: int,
    curve: Curve,
    simplices: tuple[Simplex, Simplex],
    shared: Shared,
    factor: float,
    scratch: Record,
    moments: Moments,
) -> Fault:
    """Set ``moments`` to factor × those of two simplices, which may share vertices.

    ``curve`` is the kernel after as many steps of the recursion. A cell with itself gives half its
    moments, so that every unordered pair counts once in ½∬.
    """
    first, second = simplices
    faces = scratch.first, scratch.second
    clear(axes, moments)
    choices = 1 << shared.number  # bit k says which side loses the k-th shared vertex
    if shared.number == len(axes) + 1:
        choices //= 2  # the other half are their mirror images
    for choice in range(choices):
        a, b, multiplier = first.dim, second.dim, factor
        first_drops, second_drops = 0, 0  # a bit for each corner
        for k in range(shared.number):
            if choice >> k & 1:
                multiplier *= b
                b -= 1
                second_drops |= 1 << _corner(shared.second, k)
            else:
                multiplier *= a
                a -= 1
                first_drops |= 1 << _corner(shared.first, k)
        if a < 0 or b < 0:
            continue
        _copy_face(axes, first, first_drops, faces[0])
        _copy_face(axes, second, second_drops, faces[1])
        fault = integrate_faces(
            axes, rules, kind, most_values, curve, faces, multiplier, scratch.subdivision, moments
        )
        if fault != Fault.NONE:
            return fault
    return Fault.NONE


@inline
def _copy_face(axes: Axes, simplex: Simplex, drops: int, face: Simplex) -> None:
    """Copy the corners that remain, in order."""
    row = 0
    for i in range(simplex.dim + 1):
        if not drops >> i & 1:
            face.corner[row] = i
            face.height[row] = simplex.height[i]
            for k in range(len(axes)):
                face.corners[row, k] = simplex.corners[i, k]
            row += 1
    face.dim = row - 1


@inner
def add_product_term(axes: Axes, shared: Shared, means: int, moments: Moments, block: Any) -> None:
    """Add to a pair's ``block`` the term of a product that has one or two ``means`` in it.

    The term's kernel is divided by (k − 1 + means)!. That has the means of a hat function and of a
    product of two on the shared face in it: 1/k and (1 + δᵢⱼ) / (k (k + 1)).
    """
    for i in range(len(axes) + 1):
        for j in range(len(axes) + 1):
            moment = total(load(moments.xy, (i, j, 0)))
            for k in range(shared.number):
                own = _corner(shared.first, k)
                if means == 1:
                    block[own, j] += moment
                    block[i, _corner(shared.second, k)] += moment
                    continue
                for m in range(shared.number):
                    block[own, _corner(shared.second, m)] += moment * (2 if k == m else 1)
