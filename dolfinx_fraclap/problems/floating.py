"""Linear problems in which no Dirichlet value fixes the constant in u."""

import warnings
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.linear import Linear
from ..assembly.system import System
from ..matrices.null_space import constant_of
from ..matrices.vectors import diagonal_of

_QUADRATURE_ERROR = 1e-3  # a load's integral below this fraction of that of |load| counts as zero
_UNCERTAIN = 1e-3  # the relative round-off in u's constant from which a warning is given


def mean_weights(system: System) -> list[NDArray[Any]]:
    """For each free constant, the weights of the dofs in that component's mean."""
    if not system.free_components:
        return []
    V = system.spaces[0]
    volumes = np.empty(len(system.fixed), PETSc.ScalarType)
    one = fem.Constant(V.mesh, np.ones(V.value_shape, PETSc.ScalarType))
    Linear(ufl.inner(one, ufl.TestFunction(V)) * ufl.dx).assemble(volumes)
    return [ones * volumes / system.comm.allreduce(ones @ volumes) for ones in system.constants()]


def remove_mean_load(system: System, weights: list[NDArray[Any]], b: NDArray[Any]) -> None:
    """Make a singular, symmetric problem solvable."""
    for ones, weight in zip(system.constants(), weights, strict=True):
        total = system.comm.allreduce(ones @ b)
        size = system.comm.allreduce(ones @ abs(b))
        if abs(total) > _QUADRATURE_ERROR * size:
            warnings.warn(
                "Nothing fixes the constant in u, so the load must have the integral 0, and it "
                f"has {total:.3g}. Its mean is removed. To keep it, add a DirichletBC, or a "
                "reaction term that is not lost in the round-off of the other terms.",
                stacklevel=3,
            )
        b -= total * weight
        if system.comm.allreduce(ones @ abs(b)) < 1e-12 * size:
            b[ones > 0] = 0  # the load was constant, and only round-off is left


def remove_mean(system: System, weights: list[NDArray[Any]], x: NDArray[Any]) -> None:
    """Choose the solution whose free components have the mean zero."""
    for ones, weight in zip(system.constants(), weights, strict=True):
        x -= ones * system.comm.allreduce(weight @ x)


def warn_of_faint_reaction(system: System) -> None:
    """Warn if only a reaction fixes the constant, and the matrix's round-off comes close to it."""
    if system.nested:
        return
    form, comm = system.blocks[0, 0].form, system.comm
    if not form.terms or not form.ignores_constants():
        return
    block_size = system.spaces[0].dofmap.index_map_bs
    diagonal = abs(diagonal_of(system.matrix))
    for component in range(block_size):
        ones = constant_of(component, len(diagonal), block_size)
        if component in system.free_components or comm.allreduce(ones @ system.fixed):
            continue
        reaction = comm.allreduce(abs(form.reaction(ones)).sum())
        round_off = np.finfo(float).eps * comm.allreduce(ones @ diagonal**2) ** 0.5
        if round_off > _UNCERTAIN * reaction > 0:
            warnings.warn(
                "Only a reaction term fixes the constant in u, and it is so weak beside the other "
                f"terms that round-off may change that constant by {round_off / reaction:.1%}. Use "
                "a stronger reaction, a DirichletBC, or less thin cells.",
                stacklevel=3,
            )
