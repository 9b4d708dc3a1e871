"""Run SLEPc's solver so that it misses no copy of a multiple eigenvalue."""

import math
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray
from petsc4py import PETSc

from ..runtime.petsc.ownership import petsc_comm, temporary
from .pencil import Pencil

REMEDY = 'Try petsc_options={"eps_target": t} alone, with t below the lowest eigenvalue.'
_FIND_ALL_COPIES = ("lobpcg", "lapack")  # the others build a Krylov space from one vector
_SAME_VALUE = 1e-8  # relative


class Pair(NamedTuple):
    """An eigenvalue, and its vector of unit mass."""

    value: float
    vector: NDArray[Any]


def search(eps: Any, pencil: Pencil, n: int) -> list[Pair]:
    """The pairs that converge, the most wanted first. ``eps`` is configured for ``n`` of them.

    A Krylov space holds one vector of each eigenspace, and others only through round-off. So such
    a search is repeated, from a new vector and without the pairs that are known, until it finds
    nothing better. A second solver does that, so that ``eps`` keeps its results for the user.
    """
    distance = partial(_distance, eps)
    if eps.getType() in _FIND_ALL_COPIES:
        return sorted(_run(eps, pencil), key=distance)
    eps.setInitialSpace(pencil.as_vector(pencil.noise()))
    pairs = sorted(_run(eps, pencil), key=distance)
    twin = _create_twin(eps)
    try:
        return _complete(twin, pencil, pairs, n)
    finally:
        # When it goes, it resets the transformation that it has then.
        twin.setST(type(eps.getST())().create(eps.comm))


def _complete(second: Any, pencil: Pencil, pairs: list[Pair], n: int) -> list[Pair]:
    distance = partial(_distance, second)
    while 0 < len(pairs) < pencil.free:
        second.setDimensions(min(n, pencil.free - len(pairs)), PETSc.DECIDE, PETSc.DECIDE)
        second.setInitialSpace(pencil.as_vector(pencil.noise()))
        second.setDeflationSpace([pencil.as_vector(pair.vector) for pair in pairs])
        if not (new := _run(second, pencil)):
            return []  # a copy may be missing
        to_beat = distance(pairs[n - 1]) if len(pairs) >= n else math.inf
        pairs = sorted(pairs + new, key=distance)
        if min(map(distance, new)) >= to_beat - _SAME_VALUE * abs(pairs[0].value):
            break
    return pairs


def _create_twin(eps: Any) -> Any:
    """A solver of the same problem, which shares the transformation and so its factors."""
    twin = type(eps)().create(petsc_comm(eps.comm.tompi4py()))
    twin.setType(eps.getType())
    twin.setST(eps.getST())
    twin.setOperators(*eps.getOperators())
    twin.setProblemType(eps.getProblemType())
    twin.setWhichEigenpairs(eps.getWhichEigenpairs())
    twin.setTarget(eps.getTarget())
    twin.setTolerances(*eps.getTolerances())
    twin.setConvergenceTest(eps.getConvergenceTest())
    return twin


def _run(eps: Any, pencil: Pencil) -> list[Pair]:
    """Solve once, and return the pairs that converged."""
    try:
        eps.solve()
    except (PETSc.Error, SystemError) as error:  # slepc4py raises the second
        raise RuntimeError(f"SLEPc's {eps.getType()} broke down. {REMEDY}") from error
    pairs, B = [], eps.getOperators()[1]
    with temporary(B.createVecRight()) as x:
        for k in range(eps.getConverged()):
            value = eps.getEigenpair(k, x).real
            vector = x.array_r * pencil.is_free
            if pencil.product(B, vector) > pencil.product(B, x.array_r) / 2:  # else a fixed dof's
                pairs.append(Pair(value, vector / math.sqrt(pencil.product(pencil.B, vector))))
    return pairs


def _distance(eps: Any, pair: Pair) -> float:
    """The lower, the more wanted."""
    from_target = abs(pair.value - eps.getTarget().real)
    distances = {
        eps.Which.TARGET_MAGNITUDE: from_target,
        eps.Which.TARGET_REAL: from_target,
        eps.Which.LARGEST_MAGNITUDE: -abs(pair.value),
        eps.Which.LARGEST_REAL: -pair.value,
    }
    return distances.get(eps.getWhichEigenpairs(), pair.value)
