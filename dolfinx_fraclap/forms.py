"""Nonlocal forms."""

from dataclasses import dataclass
from numbers import Real

import ufl
from dolfinx import fem

from .kernels import Fractional
from .spaces import check_space

_DEFAULT_TOL = 1e-5
_TOL_RANGE = (1e-10, 1e-2)


@dataclass(frozen=True, eq=False)
class NonlocalForm:
    """A form with a double integral. `fractional_laplacian` makes one."""

    _space: fem.FunctionSpace
    _kernel: Fractional
    _tol: float


def fractional_laplacian(
    u: ufl.Argument, v: ufl.Argument, s: float, *, tol: float | None = None, exterior: str = "all"
) -> NonlocalForm:
    """The form of the integral fractional Laplacian (−Δ)^s, for u = 0 beyond the mesh.

    It is C(d, s)/2 ∬ (u(x) − u(y)) (v(x) − v(y)) / |x − y|^(d + 2s), over all of space.

    Args:
        u: The trial function of a P1 space.
        v: The test function of the same space.
        s: The order, in (0, 1).
        tol: A bound on the relative error of the energy of every discrete function, from 1e-10 to
            1e-2. The default is 1e-5.
        exterior: The part of space outside the mesh that interacts with it.
    """
    kernel = Fractional(s)
    tol = check_tol(tol)
    if exterior != "all":
        raise ValueError(f'exterior must be "all", got {exterior!r}.')
    arguments = all(isinstance(w, ufl.Argument) for w in (u, v))
    if not arguments or {u.number(), v.number()} != {0, 1}:
        raise TypeError("u and v must be ufl.TrialFunction(V) and ufl.TestFunction(V).")
    V = u.ufl_function_space()
    check_space(V)
    check_space(v.ufl_function_space())
    if v.ufl_function_space() != V:
        raise ValueError("u and v come from different spaces. Make both from the same space V.")
    return NonlocalForm(V, kernel, tol)


def check_tol(tol: float | None) -> float:
    """The tolerance to use, given the user's."""
    if tol is None:
        return _DEFAULT_TOL
    if not isinstance(tol, Real):
        raise TypeError(f"tol must be a real number, got {tol!r}.")
    if not _TOL_RANGE[0] <= tol <= _TOL_RANGE[1]:
        raise ValueError(
            f"tol must lie between {_TOL_RANGE[0]:g} and {_TOL_RANGE[1]:g}, got {tol}. Leave it "
            f"out for the default, {_DEFAULT_TOL:g}."
        )
    return float(tol)
