"""Keep solving until every field is accurate.

PETSc measures one norm over all dofs. A large field, a large constant in u or a penalty term fills
it, and the solver then reports success while the rest is still wrong.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.system import System
from ..matrices.vectors import diagonal_of

_MARGIN = 50  # over rtol, so that a well-scaled problem is solved once
_ROUND_OFF = 1e-13
_MAX_ROUNDS = 30
_PATIENCE = 3  # rounds that gain nothing

_Array = NDArray[Any]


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
    best, least, last_gain, matters = x, np.inf, 0, False
    for count in range(_MAX_ROUNDS):
        steps, ranges, sizes = _measure(system, weights * abs(rest := residual(x)), x)
        excess = steps / (_MARGIN * rtol * ranges + _ROUND_OFF * sizes + 1e-300)
        if excess.max() < least:
            last_gain = count if excess.max() < least / 2 else last_gain
            # A field that should be zero is left with the others' round-off.
            best, least, matters = x, excess.max(), any(excess[sizes > 1e-11 * sizes.max()] > 1e3)
        if least <= 1 or count - last_gain >= _PATIENCE or (new := improve(x, rest)) is None:
            break
        x = new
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
    sizes = []
    for V, part in zip(system.spaces, system.parts(x), strict=True):
        by_vertex = abs(part).reshape(-1, V.dofmap.index_map_bs)
        largest = np.max(system.comm.allgather(by_vertex.max(axis=0, initial=0)), axis=0)
        sizes.append(np.tile(largest, len(by_vertex)))
    return np.concatenate(sizes)


def _measure(system: System, steps: _Array, x: _Array) -> tuple[_Array, _Array, _Array]:
    """For each component of each space: the longest Jacobi step, and x's range and size."""
    rows = []
    for V, step, part in zip(system.spaces, system.parts(steps), system.parts(x), strict=True):
        columns = np.array([step, abs(part), part.real, part.imag, -part.real, -part.imag])
        rows.append(columns.reshape(6, -1, V.dofmap.index_map_bs).max(axis=1, initial=-np.inf))
    most = np.max(system.comm.allgather(np.hstack(rows)), axis=0)
    return most[0], np.hypot(*(most[2:4] + most[4:])), most[1]
