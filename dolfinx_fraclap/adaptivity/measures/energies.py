"""The energy that a function has in a nonlocal term, as far as it concerns the free vertices.

Pairs of cells that both lie in the exterior data do not count. Nor does it count by how much the
data exceed the solution's own range, or a high, far target would make every error look small.
"""

from typing import Any

from mpi4py import MPI

import numpy as np

from ...forms.terms import Term
from ...matrices.formats import Format
from ...operators.nonlocal_operator import Data
from ...runtime.arrays import Array, Mask, Reals
from ...runtime.mpi.parallel import bounding_box


def clip_data(term: Term, kind: Format, values: Array, data: Data, is_near: Mask) -> Array:
    """A function's values at K's vertices, less its far value, cut to their range in Ω."""
    operator, comm = term.operator, term.operator.domain.comm
    values = operator.subtract_far_value(values, kind, data)
    if not operator.integral.ignores_constants:
        return values
    parts = np.ascontiguousarray(values).view(float)  # the real and the imaginary ones
    low, high = bounding_box(comm, parts[is_near])
    far = np.clip(0, low, high) if operator.integral.has_exterior else (low + high) / 2
    return (np.clip(parts, low, high) - far).view(values.dtype)


def measure_energy(term: Term, kind: Format, values: Array, is_fixed: Mask) -> float:
    """The energy without the term's factor, for the values that `clip_data` gives."""
    operator, comm, is_free = term.operator, term.operator.domain.comm, ~is_fixed
    if not operator.integral.ignores_constants:
        return comm.allreduce(np.vdot(values, operator.apply(values, kind)).real)
    free, data = values * is_free[:, None], values * is_fixed[:, None]
    has_data, total = comm.allreduce(data.any(), MPI.LOR), 0.0
    for K, coupling in operator.parts(kind, values.shape[1]):
        for a, b in np.argwhere(coupling):
            total += coupling[a, b] * np.vdot(free[:, a], K.apply(free[:, b] + 2 * data[:, b])).real
            if has_data:
                squares = (data[:, a].conj() * data[:, b]).real
                total -= coupling[a, b] * (is_free @ K.apply(squares)).real
    return abs(comm.allreduce(total))


def share_energy(term: Term, kind: Format, values: Array, is_fixed: Mask) -> Reals:
    """Each vertex's share of that energy. A pair is shared by its ends, unless one lies beyond."""
    operator, is_free = term.operator, ~is_fixed
    K: Any = operator.matrix(kind, 1)
    if not operator.integral.ignores_constants:
        return abs(sum((w.conj() * K.apply(w)).real for w in values.T))
    is_inner, squares = ~operator.domain.boundary[: len(values)], (abs(values) ** 2).sum(axis=1)

    def with_partners(partners: Mask) -> Reals:
        mixed = sum((w.conj() * K.apply(w * partners)).real for w in values.T)
        theirs, pull = K.apply(squares * partners).real, K.apply(1.0 * partners).real
        return mixed - (theirs + squares * pull) / 2

    of_free = with_partners(is_inner) + squares * K.apply(1.0 * is_inner).real
    return is_inner * abs(np.where(is_free, of_free, with_partners(is_free)))
