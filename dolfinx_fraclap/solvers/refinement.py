"""Keep solving until every field is accurate.

PETSc measures one norm over all dofs. A large field, a large constant in u or a penalty term fills
it, and the solver then reports success while the rest is still wrong.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.system import System
from ..runtime.petsc.vectors import diagonal_of

_MARGIN = 50  # over rtol, so that a well-scaled problem is solved once
_ROUND_OFF = 1e-13
_MAX_ROUNDS = 30
_PATIENCE = 3  # rounds that gain nothing
_NEGLIGIBLE = 1e-11  # of the largest field: one that should be zero is left with that round-off
_WORTH_A_WARNING = 1e3  # times the allowed error, which is then about 5e-4 of the field's range

_Array = NDArray[Any]


class _Fields(NamedTuple):
    """Figures for each component of each space."""

    step: _Array  # the longest Jacobi step
    range: _Array  # of x
    size: _Array  # of x


def refine(
    system: System,
    x: _Array,
    rtol: float,
    residual: Callable[[_Array], _Array],
    improve: Callable[[_Array, _Array], _Array | None],
) -> _Array:
    """The best x that ``improve(x, residual(x))`` leads to. That gives None if it fails."""
    diagonal = abs(diagonal_of(system.matrix))
    weights = np.divide(~system.fixed, diagonal, np.zeros_like(diagonal), where=diagonal > 0)
    best, least = x, np.inf  # the best x so far, and by what factor it misses
    last_gain, matters = 0, False
    for count in range(_MAX_ROUNDS):
        rest = residual(x)
        fields = _measure(system, weights * abs(rest), x)
        allowed = _MARGIN * rtol * fields.range + _ROUND_OFF * fields.size
        excess = fields.step / (allowed + 1e-300)
        if excess.max() < least / 2:
            last_gain = count
        if excess.max() < least:
            best, least = x, excess.max()
            is_nonzero = fields.size > _NEGLIGIBLE * fields.size.max()
            matters = any(excess[is_nonzero] > _WORTH_A_WARNING)
        if least <= 1 or count - last_gain >= _PATIENCE:
            break
        if (improved := improve(x, rest)) is None:
            break
        x = improved
    if matters:
        warnings.warn(
            "The solver met its tolerance over all dofs together, but a part of u that is small "
            "beside the rest is still inaccurate. Scale the fields and their equations to like "
            "sizes, and use a DirichletBC in place of a penalty.",
            stacklevel=5,
        )
    return best


def solve_again(solver: PETSc.KSP | PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> bool:
    """Whether one more solve succeeds. The solver keeps its reason, and adds up its iterations."""
    before, reason = solver.getIterationNumber(), solver.getConvergedReason()
    solver.solve(b, x)
    succeeded = solver.getConvergedReason() >= 0
    solver.setIterationNumber(before + solver.getIterationNumber())
    solver.setConvergedReason(reason)
    return succeeded


def field_sizes(system: System, x: _Array) -> _Array:
    """At each dof, the largest absolute value of its component of its space."""
    largest = _largest_by_space(system, abs(x))
    parts = zip(largest, system.parts(x), strict=True)
    return np.concatenate([np.tile(sizes, len(part) // len(sizes)) for sizes, part in parts])


def _measure(system: System, steps: _Array, x: _Array) -> _Fields:
    def largest(values: _Array) -> _Array:
        return np.concatenate(_largest_by_space(system, values))

    real_range = largest(x.real) + largest(-x.real)
    imaginary_range = largest(x.imag) + largest(-x.imag)
    return _Fields(largest(steps), np.hypot(real_range, imaginary_range), largest(abs(x)))


def _largest_by_space(system: System, values: _Array) -> list[_Array]:
    """For each space, the largest of the real ``values`` in each component, over all ranks."""
    result = []
    for V, part in zip(system.spaces, system.parts(values), strict=True):
        largest = part.reshape(-1, V.dofmap.index_map_bs).max(axis=0, initial=-np.inf)
        system.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        result.append(largest)
    return result
