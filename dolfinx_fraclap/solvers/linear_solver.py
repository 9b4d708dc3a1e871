"""Solve a linear system until every field is accurate, or else raise.

PETSc measures one norm over all dofs. A large field or a large constant in u fills it, and the
solver then reports success while the rest is still wrong. So each row's residual is compared with
that row's own terms, and the solver goes on with corrections until all are small.
"""

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..assembly import floating
from ..assembly.system import System
from ..runtime.arrays import Array, Mask
from ..runtime.petsc.options import name_of
from .krylov import Krylov

_REASON = PETSc.KSP.ConvergedReason
MARGIN = 50  # over rtol, so that a well-scaled problem is solved once
ROUND_OFF = 1e-13  # of a field's size, with room for a long row's sum
_CORRECTION_RTOL = 1e-3  # a correction needs few digits, and another follows if it needs more
_SETTLED = 1e-5  # of a field's range: a correction below it leaves an error that is far smaller
_PATIENCE = 2  # corrections that gain nothing
_UNCERTAIN = 1e-4  # of a field, once round-off stops all progress
_WARM = 0.1  # of the load: a smaller residual makes the last solution a better start than zero


class Extent(NamedTuple):
    """At each dof, how large its field is on the free dofs."""

    size: Array
    range: Array  # from its least value to its greatest, which a large constant does not affect


def measure_fields(system: System, x: Array) -> Extent:
    """The extent of each field of x."""

    def largest(values: Array) -> Array:
        return system.layout.largest(values, ~system.fixed)

    parts = (x.real, x.imag) if np.iscomplexobj(x) else (x,)
    return Extent(largest(abs(x)), np.sum([largest(part) + largest(-part) for part in parts], 0))


def driven_sizes(system: System, size: Array) -> Array:
    """The sizes of the fields, each at least that at which it would matter beside the others.

    A field that should be zero is left with the round-off of that size.
    """
    fields, comm = system.layout.fields, system.comm
    if len(fields) == 1:
        return size
    terms = np.array([system.operator.scale(1.0 * each) * ~system.fixed for each in fields])
    terms, is_own = comm.allreduce(fields @ terms.T), np.eye(len(fields), dtype=np.bool_)
    sizes = comm.allreduce((fields * size).max(axis=1, initial=0), np.maximum)

    def raised(others: Array, counts: Mask) -> Array:  # each as (equation, field)
        levels = np.divide(others, terms, np.full(terms.shape, np.inf), where=counts & (terms > 0))
        return np.maximum(sizes, np.nan_to_num(levels.min(axis=0), posinf=0))

    # First by each field's own equation, so that one that should be zero does not excuse another.
    others = terms * raised(terms * sizes @ ~is_own, is_own) @ ~is_own
    return raised(others, is_own | (others > 0)) @ fields


def greatest_ratio(system: System, values: Array, allowed: Array) -> float:
    """By what factor the values exceed what is allowed, at the worst of the free dofs."""
    with np.errstate(all="ignore"):
        ratio = (abs(values) / allowed)[~system.fixed & (values != 0)].max(initial=0)
    return system.comm.allreduce(np.inf if np.isnan(ratio) else ratio, MPI.MAX)


def check_finite(system: System, b: Array, what: str) -> None:
    """Refuse a right-hand side or a residual with NaN or infinite entries."""
    if not system.comm.allreduce(np.isfinite(b).all(), MPI.LAND):
        raise RuntimeError(
            f"The {what} has NaN or infinite entries. Check that the load, the coefficients and "
            "the Dirichlet values are defined on the whole mesh."
        )


def solve(system: System, krylov: Krylov, b: Array, last: Array | None = None) -> Array:
    """The solution on the free dofs, for a load ``b`` that is zero on the fixed ones.

    If the ``last`` solution is close, as in a short time step, it is the change that is solved for.
    """
    ksp, modes = krylov.ksp, system.modes()

    def residual(x: Array) -> Array:
        rest = np.where(system.fixed, 0, b - system.operator.apply(x))
        if modes.count and krylov.is_hermitian():  # which has only round-off along the modes
            rest -= modes.basis @ system.comm.allreduce(modes.basis.T.conj() @ rest)
        return rest

    start, rest, guess = np.zeros_like(b), b, np.zeros_like(b)
    if last is not None and ksp.getInitialGuessNonzero():
        guess = last
    elif last is not None and system.comm.allreduce(last.any(), MPI.LOR):
        rows, near = krylov.row_sizes(), residual(last)
        if greatest_ratio(system, near, rows) < _WARM * greatest_ratio(system, b, rows):
            start, rest = last, near
    x = start + (step := _run(system, krylov, rest, 0.0, guess))
    if ksp.getConvergedReason() != _REASON.CONVERGED_RTOL and ksp.getType() != "preonly":
        return x  # the user's own test has stopped it, or the load is zero
    iterations, reason = krylov.iterations, ksp.getConvergedReason()
    needs_confirming, least, stalls = krylov.needs_confirming(), np.inf, 0
    while True:
        rest, (size, extent) = residual(x), measure_fields(system, x)
        extent = np.minimum(extent, measure_fields(system, x - start).range)
        allowed = system.operator.scale(MARGIN * ksp.rtol * extent + ROUND_OFF * size)
        is_open = abs(rest) > allowed
        settled = max(_SETTLED, MARGIN * ksp.rtol) * extent + ROUND_OFF * size
        excess = greatest_ratio(system, rest, allowed)
        if needs_confirming:
            excess = max(excess, greatest_ratio(system, step, settled))
        if excess <= 1:
            break
        least, stalls = min(least, excess), 0 if excess < least / 2 else stalls + 1
        if stalls >= _PATIENCE:
            if _is_acceptable(system, b, rest, step, size, extent * MARGIN * ksp.rtol):
                break
            if not krylov.strengthen():
                _fail(system, krylov, f"the residual stays {excess:.1e} times too large")
            least, stalls = np.inf, 0
        if system.comm.allreduce(is_open.any(), MPI.LOR):  # round-off elsewhere would hide them
            rest[abs(rest) < system.operator.scale(np.finfo(float).eps * size)] = 0
        x = x + (step := _run(system, krylov, rest, _CORRECTION_RTOL))
        iterations += krylov.iterations
        needs_confirming |= krylov.needs_confirming()
    ksp.setIterationNumber(iterations)
    ksp.setConvergedReason(reason)
    return x


def _run(system: System, krylov: Krylov, b: Array, rtol: float, guess: Any = 0.0) -> Array:
    x = krylov.run(b, rtol, guess)
    if (code := krylov.ksp.getConvergedReason()) < 0:
        _fail(system, krylov, name_of(_REASON, code))
    if not system.comm.allreduce(np.isfinite(x).all(), MPI.LAND):
        _fail(system, krylov, "NaN in the solution")
    return np.where(system.fixed, 0, x)


def _is_acceptable(
    system: System, b: Array, rest: Array, step: Array, size: Array, error: Array
) -> bool:
    """Whether a solution will do that no correction improves, given the last ``step``."""
    driven = driven_sizes(system, size)
    if greatest_ratio(system, step, _UNCERTAIN * size + 1e3 * ROUND_OFF * driven) > 1:
        return False
    leftover = rest * (abs(rest) > system.operator.scale(error + ROUND_OFF * driven))
    return floating.explains(system, leftover, b)


def _fail(system: System, krylov: Krylov, cause: str) -> None:
    remedy = (
        "Raise ksp_max_it, or solve directly with "
        'petsc_options={"ksp_type": "preonly", "pc_type": "lu"}. If that fails too, the matrix is '
        "singular, or too close to that for double precision."
    )
    raise RuntimeError(
        f"The linear solve failed after {krylov.iterations} iterations: {cause}. {remedy}"
        + floating.suspects(system)
    )
