"""The bounds of an obstacle problem."""

from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..assembly.system import System
from ..operators.spaces import owned_values
from ..runtime.arrays import Array, Reals

Bounds = tuple[fem.Function | None, fem.Function | None]
_ROUND_OFF = 1e-12  # by which a Dirichlet value may miss a bound, relative to their sizes
_NO_BOUND = 1e15  # users write 1e20 or so where a bound does not apply


def check_bounds(system: System, bounds: Bounds) -> None:
    """Refuse bounds that are not functions in the space of u."""
    if system.layout.nested:
        raise ValueError(
            "bounds are not supported for a block system. Put the fields in one vector-valued "
            "space."
        )
    spaces = [getattr(bound, "function_space", None) for bound in bounds if bound is not None]
    if len(bounds) != 2 or any(system.layout.spaces[0] != V for V in spaces):
        raise ValueError(
            "bounds must be (lower, upper), each None or a Function in the space of u."
        )


def set_bounds(snes: PETSc.SNES, system: System, bounds: Bounds, guess: Array) -> Array:
    """Give SNES the bounds' present values, and return the guess moved within them."""
    fixed, values = system.fixed, system.constraints.values().real
    lower = np.full(len(guess), -np.inf) if bounds[0] is None else owned_values(bounds[0]).real
    upper = np.full(len(guess), np.inf) if bounds[1] is None else owned_values(bounds[1]).real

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
    return snes.getAttr("fraclap_bounds") or tuple(b.array_r.real for b in snes.getVariableBounds())
