"""The error that each cell's data leave in a solution, and how finely to look for it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ...meshes.mesh_data import MeshData
from ...runtime.arrays import Indices, Mask, Reals, quotient
from ..measures.cell_values import corner_values
from ..measures.quantities import Nonlocal
from ..measures.solved_problem import SolvedProblem
from ..settings import SETTINGS
from .effects import Effect
from .held_values import compare_held_values, measure_reach
from .local_terms import Residual, compare_local_terms
from .media import compare_media
from .probe import Probe

_SAFETY = 1.5  # on a shift, whose weights are not exact
_FEW_CELLS = 2**15  # of a probe, which cost little. So a few cells with rough data get that many.
_LEAST_DIGITS = 1e-12  # a child's height over its coordinates, which leaves its volume four digits
_BOUNDED = 0.01  # the order below which a symbol counts as bounded
_RESOLVED = 1.5  # a wave's wavenumber times a cell's size, from which on there is no rate


class DataErrors(NamedTuple):
    """Relative errors, as (function, owned cell)."""

    energy: Reals  # in the energy
    shift: Reals  # of ∫fu or the eigenvalue: each cell's share of what is left when signs cancel
    bound: Reals  # of both, if nothing cancelled


def measure_data_errors(
    solved: SolvedProblem,
    create_problem: Callable[[MeshData], Any],
    data: MeshData,
    is_suspect: Mask,
) -> DataErrors:
    """The errors in the owned cells whose data are suspect. The others' are resolved."""
    comm, layout = solved.system.comm, solved.system.layout
    errors = np.zeros((3, len(solved.vectors), len(is_suspect)))
    errors[0] = errors[2] = _find_unresolved_waves(solved)[: len(is_suspect)]
    if not comm.allreduce(is_suspect.any(), MPI.LOR):
        return DataErrors(*errors)
    reaches = [measure_reach(quantity) for quantity in solved.quantities]
    probe = Probe(create_problem, data, _choose_halvings(solved, reaches, is_suspect))
    coarse = Residual(solved.problem._statement, layout)
    fine = Residual(probe.statement, probe.layout)
    for k, x in enumerate(solved.vectors):
        eigenvalue = 0.0 if solved.eigenvalues is None else solved.eigenvalues[k]
        if solved.eigenvalues is not None and solved.is_exact[k]:
            continue
        energies, on_probe = _find_energies(solved, k), probe.refine(layout, x)
        integrals = coarse.integrate(x, eigenvalue), fine.integrate(on_probe, eigenvalue)
        for effect in (
            compare_local_terms(solved, probe, *integrals, energies),
            compare_held_values(solved, probe, on_probe, energies, reaches),
            compare_media(solved, probe, x, energies),
        ):
            errors[:, k] += _add_up(comm, Effect(*(part * is_suspect for part in effect)))
    return DataErrors(*errors)


def _find_energies(solved: SolvedProblem, k: int) -> list[float]:
    """The energy of each quantity. A constant, which has none, is given a wave's of its size."""
    x, sides, comm = solved.vectors[k], solved.sides, solved.system.comm
    if solved.eigenvalues is not None:
        return [abs(solved.eigenvalues[k])] * len(solved.quantities)
    if not solved.is_exact[k]:
        return [quantity.energy(x) for quantity in solved.quantities]
    squares = (abs(corner_values(solved.system.layout, x)) ** 2).mean(axis=1).sum(axis=1)
    squares *= solved.is_near * sides.volume[:, 0]
    symbols = [each.symbol(1 / sides.length[:, None])[:, 0] for each in solved.quantities]
    return [comm.allreduce(symbol @ squares) for symbol in symbols]


def _add_up(comm: MPI.Comm, effect: Effect) -> Reals:
    """The `DataErrors` of one effect. A sum of shifts that is small by luck is not trusted."""
    sizes = abs(effect.shift) + effect.doubt
    total, squares, doubts, whole = (
        comm.allreduce(each.sum())
        for each in (effect.shift, abs(effect.shift) ** 2, effect.doubt**2, sizes)
    )
    left = min(_SAFETY * max(abs(total), squares**0.5) + doubts**0.5, 1)
    return np.array([effect.energy, sizes * left / (whole or 1), effect.energy + sizes])


def _choose_halvings(solved: SolvedProblem, reaches: list[Any], is_suspect: Mask) -> Indices:
    """How often the probe halves each cell: in Ω to one size, and in a collar to one chance."""
    sides, comm, count = solved.sides, solved.system.comm, len(is_suspect)
    dim = sides.corners.shape[2]
    shares = (solved.is_near * sides.length)[:count] ** dim
    shares /= comm.allreduce(shares.sum())
    for reach in filter(None, reaches):
        shares = np.maximum(shares, quotient(reach.landing[:count], reach.total))
    shares *= is_suspect
    settings, total = SETTINGS[dim], comm.allreduce(shares.sum()) or 1
    children = shares * max(settings.probe_cells, _FEW_CELLS / total)
    times = np.round(np.log2(np.maximum(children, 1)) / dim).astype(np.int64)
    room = sides.height.min(axis=1) / (_LEAST_DIGITS * abs(sides.corners).max(axis=(1, 2)))
    most = np.log2(np.maximum(room[:count], 1)) // settings.probe_grading
    return is_suspect * np.minimum(np.clip(times, *settings.probe_halvings), most.astype(np.int64))


def _find_unresolved_waves(solved: SolvedProblem) -> Reals:
    """Each cell's share of Ω, if a negative reaction makes waves that are too short for it."""
    sides, errors = solved.sides, np.zeros(len(solved.sides.facet))
    for quantity in solved.quantities if solved.eigenvalues is None else []:
        if isinstance(quantity, Nonlocal):
            symbol, volumes = quantity.symbol, sides.volume[:, 0] * quantity.is_near
            resolved = symbol((_RESOLVED / sides.length)[:, None])[:, 0] - symbol.reaction
            # A bounded symbol has no waves, however fine the mesh.
            is_short = (resolved < symbol.instability) & (symbol.orders > _BOUNDED)
            errors += is_short * volumes / solved.system.comm.allreduce(volumes.sum())
    return errors
