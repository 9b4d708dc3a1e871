"""Linear problems in which no Dirichlet value fixes the constant in u, or its rigid motion."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..assembly.bilinear import mass_and_laplace
from ..assembly.modes import constants_of
from ..assembly.system import System
from ..runtime.petsc.vectors import diagonal_of, multiply

_QUADRATURE_ERROR = 1e-3  # a load's integral below this fraction of that of |load| counts as zero
_UNCERTAIN = 1e-3  # the relative round-off in u's constant from which a warning is given


def mean_weights(system: System) -> list[NDArray[Any]]:
    """For each free mode, the weights of the dofs in its share of a function, as L² measures it."""
    if not len(modes := system.free_modes):
        return []
    mass = mass_and_laplace(system.spaces[0], system.blocks[0, 0].form.has_bonds())[0].sparse()
    volumes = np.array([multiply(mass, mode) for mode in modes])
    return list(np.linalg.inv(system.comm.allreduce(volumes @ modes.T)) @ volumes)


def remove_mean_load(system: System, weights: list[NDArray[Any]], b: NDArray[Any]) -> None:
    """Make a singular, symmetric problem solvable."""
    need = "the constant in u, so the load must have the integral 0"
    if system.blocks[0, 0].form.has_bonds():
        need = "the rigid motion of u, so the load's force and its moment must be 0"
    sizes = system.comm.allreduce(abs(system.free_modes) @ abs(b))
    for mode, weight, size in zip(system.free_modes, weights, sizes, strict=True):
        total = system.comm.allreduce(mode @ b)
        # In a body, a direction with no load has only the round-off of the others.
        scale = sizes.max() if system.blocks[0, 0].form.has_bonds() else size
        if abs(total) > _QUADRATURE_ERROR * scale:
            warnings.warn(
                f"Nothing fixes {need}, and it has {total:.3g}. Its mean is removed. To keep it, "
                "add a DirichletBC, or a reaction term that is not lost in the round-off of the "
                "other terms.",
                stacklevel=3,
            )
        b -= total * weight
        if system.comm.allreduce(abs(mode) @ abs(b)) < 1e-12 * size:
            b[mode != 0] = 0  # the load was that mode, and only round-off is left


def remove_mean(system: System, weights: list[NDArray[Any]], x: NDArray[Any]) -> None:
    """Choose the solution that has no share of any free mode: for a constant, the mean zero."""
    for mode, weight in zip(system.free_modes, weights, strict=True):
        x -= mode * system.comm.allreduce(weight @ x)


def warn_of_faint_reaction(system: System) -> None:
    """Warn if only a reaction fixes the constant, and the matrix's round-off comes close to it."""
    if system.nested:
        return
    form, comm = system.blocks[0, 0].form, system.comm
    if not form.terms or not form.ignores_constants():
        return
    diagonal = abs(diagonal_of(system.matrix))
    for ones in constants_of(system.spaces[0]):
        if comm.allreduce(ones @ system.fixed):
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
