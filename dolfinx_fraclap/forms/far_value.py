"""The one value that a function keeps on the mesh's boundary, and everywhere beyond it."""

import warnings
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..integration.integral import Integral
from ..runtime.parallel import bounding_box

_ROUND_OFF = 1e-10  # of data, relative to their size: it leaves room for a solver's error


def remedy_for(integral: Integral, knows_conditions: bool) -> str:
    """What to do about values on the boundary that differ."""
    if not integral.has_horizon:
        return (
            "Data on the boundary alone do not define a nonlocal problem: mesh a collar round the "
            "domain (create_with_collar), and give the data on its dofs as a DirichletBC that is "
            "constant on the collar's outer boundary."
        )
    collar = f"a collar whose width is at least the horizon, {integral.kernel.horizon:g}"
    if knows_conditions:
        return (
            f"Free dofs reach beyond the mesh there. Data of any shape need {collar} "
            "(create_with_collar), with a DirichletBC on all its dofs (exterior_bc)."
        )
    return (
        f'If the data lie on {collar}, pass exterior="none". That leaves the equations of the '
        "other dofs as they are."
    )


def find_far_value(
    comm: MPI.Comm,
    values: NDArray[Any],
    boundary: NDArray[np.bool_],
    given: NDArray[np.bool_] | None,
    allowed: tuple[float, float],
    remedy: str,
) -> Any:
    """The value on the boundary, of one component. Values that differ there are refused.

    Args:
        comm: The mesh's ranks.
        values: The component at the owned vertices.
        boundary: Which of them lie on the boundary.
        given: Which of them are Dirichlet data, if the others only stand in for unknowns.
        allowed: By how much values on the boundary may differ, relative to the component's size;
            and the *noise*, the round-off that they may have in any case.
        remedy: For the message.
    """
    tol, noise = allowed
    own = values[boundary]
    low, high = bounding_box(comm, np.column_stack([own.real, own.imag]))
    spread = np.hypot(*(high - low))
    least, greatest = (complex(*end) if np.iscomplexobj(own) else end[0] for end in (low, high))
    far = least + comm.allreduce((own - least).sum()) / comm.allreduce(len(own))
    size = comm.allreduce(abs(values).max(initial=0), MPI.MAX)
    if spread <= max(_ROUND_OFF * size, noise):
        return far
    fault = (
        f"The values on the mesh's boundary range from {least:.12g} to "
        f"{greatest:.12g}, but u keeps one value there and beyond (0 where no "
        "DirichletBC is given)."
    )
    if spread > tol * size:
        raise ValueError(f"{fault} {remedy}")
    if given is not None:  # a large constant in the data must not hide how they vary
        variation = comm.allreduce(abs(values[given] - far).max(initial=0), MPI.MAX)
        if spread > tol * variation:
            warnings.warn(f"{fault} Their mean is used. {remedy}", stacklevel=2)
    return far
