"""The bounds of an obstacle problem."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..assembly.layout import Layout, as_list
from ..assembly.system import System
from ..operators.spaces import owned_values
from ..runtime.arrays import Array, Reals

Bounds = tuple[Any, Any]  # each None or a Function, or for a block system a list of those
_ROUND_OFF = 1e-12  # by which a Dirichlet value may miss a bound, relative to their sizes
_NO_BOUND = 1e15  # users write 1e20 or so where a bound does not apply


def check_bounds(system: System, bounds: Bounds) -> None:
    """Refuse bounds that are not functions in the space of u."""

    def fits(bound: Any) -> bool:
        functions, spaces = as_list(bound), system.layout.spaces
        pairs = [(w, V) for w, V in zip(functions, spaces, strict=False) if w is not None]
        in_spaces = all(getattr(w, "function_space", None) == V for w, V in pairs)
        return bound is None or (len(functions) == len(spaces) and in_spaces)

    if len(bounds) != 2 or not all(map(fits, bounds)):
        raise ValueError(
            "bounds must be (lower, upper), each None or a Function in the space of u. For a block "
            "system, each is a list of those."
        )


def read_bound(layout: Layout, bound: Any, default: float) -> Reals:
    """The owned values of a bound, with a ``default`` where it is None."""
    values = np.full(sum(layout.sizes), default)
    for part, w in zip(layout.parts(values), as_list(bound), strict=False):
        if w is not None:
            part[:] = owned_values(w).real
    return values


def set_bounds(snes: PETSc.SNES, system: System, bounds: Bounds, guess: Array) -> Array:
    """Give SNES the bounds' present values, and return the guess moved within them."""
    fixed, values = system.fixed, system.constraints.values().real
    lower = read_bound(system.layout, bounds[0], -np.inf)
    upper = read_bound(system.layout, bounds[1], np.inf)

    def slack(bound: Reals) -> Reals:
        in_force = np.where(abs(bound) < _NO_BOUND, bound, 0)
        return _ROUND_OFF * system.layout.largest(abs(in_force) + abs(values), np.ones_like(fixed))

    violated = (values < lower - slack(lower)) | (values > upper + slack(upper))
    if count := system.comm.allreduce(int((~(lower <= upper) | (fixed & violated)).sum())):
        raise ValueError(
            f"No value fits the bounds at {count} dofs. lower must not exceed upper, and the "
            "Dirichlet values (0 on the boundary by default) must lie between them."
        )
    lowest, highest = system.layout.create_vector(), system.layout.create_vector()
    lowest.array[:] = np.where(fixed, -PETSc.INFINITY, np.maximum(lower, -PETSc.INFINITY))
    highest.array[:] = np.where(fixed, PETSc.INFINITY, np.minimum(upper, PETSc.INFINITY))
    snes.setVariableBounds(lowest, highest)
    snes.setAttr("fraclap_bounds", (lowest.array.real.copy(), highest.array.real.copy()))
    return np.where(fixed, guess, np.clip(guess.real, lower, upper))


def find_bounds(snes: PETSc.SNES) -> tuple[Any, Any] | None:
    """The solver's bounds on the owned dofs, be they ours or set by the user, if it has any."""
    if not snes.getType().startswith("vi"):
        return None
    if ours := snes.getAttr("fraclap_bounds"):
        return ours
    if not hasattr(snes, "getVariableBounds"):
        raise ValueError("This petsc4py cannot read a solver's bounds. Give the problem bounds=.")
    lower, upper = snes.getVariableBounds()
    return lower.array_r.real, upper.array_r.real
