"""Dofs that no term of a form reaches, because its weights are zero there."""

import warnings
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from ..distribution.spread_mesh import find_greatest
from ..operators.spaces import mesh_of
from ..runtime.petsc.vectors import diagonal_of
from .bilinear import Bilinear

# With a horizon, a weight of 0 on a far block leaves this much of the largest diagonal entry.
_ROUND_OFF = 1e-15


def find_unreached(form: Bilinear, kind: str) -> NDArray[np.bool_]:
    """Of the owned dofs."""
    sizes, has_horizon = [], False
    for term in form.terms:
        has_horizon |= term.operator.integral.has_horizon
        for coupling, stored in term.operator.summands:
            sizes.append(abs(term.factor() * np.outer(stored.diagonal(kind), coupling.diagonal())))
    diagonal = np.sum(sizes, axis=0).ravel()
    noise = has_horizon * _ROUND_OFF * form.comm.allreduce(diagonal.max(initial=0), MPI.MAX)
    local = form.sparse()
    return (diagonal <= noise) & (True if local is None else diagonal_of(local) == 0)


def describe(V: fem.FunctionSpace, is_marked: NDArray[Any]) -> str | None:
    """How many dofs are marked, and where one is. None if there is none."""
    count, size = V.mesh.comm.allreduce(int(is_marked.sum())), V.dofmap.index_map_bs
    if not count:
        return None
    points = mesh_of(V).points[: V.dofmap.index_map.size_local].repeat(size, axis=0)
    where = find_greatest(V.mesh.comm, 1.0 * is_marked, points)[1]
    return f"{count:,} dof(s), such as that at {where}"


def warn_of_unreached(V: fem.FunctionSpace, is_unreached: NDArray[np.bool_]) -> None:
    """Say that these dofs are set to zero, if there are any."""
    if dofs := describe(V, is_unreached):
        warnings.warn(
            f"No term of the form reaches {dofs}: the weights of all their pairs are 0. They are "
            "set to 0. To choose their values, give them a DirichletBC or a local term.",
            stacklevel=2,
        )
