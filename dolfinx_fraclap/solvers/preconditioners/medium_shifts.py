"""The shifted Laplacians of the preconditioner, for a form whose weight or order varies.

The form's symbol σ then depends on the place. It is measured with waves: for e = exp(i ξ·x),

    σ(xᵢ, |ξ|²) = Re (K e)ᵢ / (eᵢ mᵢ),    with m the lumped mass.

That sees all that a point interacts with. Where σ grows like λ^s, 1/σ is the integral
over t of w / (λ + t), with w = sin(πs) / (π σ(t)). A sum over a few shifts t stands for
it. Each 1/w goes *inside* its Laplacian, as a coefficient, so that an interface costs no jump.

On a mesh with thin cells, each cell has the symbol of its own weight and order instead.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.spatial import KDTree

from ...assembly.bilinear import Bilinear
from ...integration.simplices import hat_gradients
from ...matrices.algebra.operator import Operator
from ...operators.spaces import mesh_of
from ...runtime.arrays import Mask, Reals
from ...runtime.mpi.exchange import concatenate
from ...runtime.mpi.parallel import median
from .symbol import Symbol, laplace_integrand

_RATIO = 8  # between two shifts
_LEAST_SINE = 0.03  # keeps each coefficient finite, where s is 0 or 1
_DIRECTION = np.array([0.82, 0.49, 0.3])  # of the waves: along no line of a grid
_SAMPLES = 64  # of each rank's fixed vertices, for the distance from another rank's
_ANCHOR = 0.3  # of the typical greatest λ. It gave the fewest iterations.
_THIN = 10  # a cell's length over its height, from which on the measured σ doubles the iterations
_SHORTEST_WAVE = 0.7  # the greatest λ that a dof resolves, over its diag A / diag M


class MediumShifts:
    """The shifted Laplacians on the space V of a ``form`` that has this ``symbol``."""

    def __init__(self, V: fem.FunctionSpace, symbol: Symbol, form: Bilinear) -> None:
        self._nonlocal, is_elastic = form, form.has_bonds()
        self._space, self._symbol, (u, v) = V, symbol, (ufl.TrialFunction(V), ufl.TestFunction(V))
        self._coefficient = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
        self._shift = fem.Constant(V.mesh, PETSc.ScalarType(0))
        integrand = laplace_integrand(u, v, is_elastic) + self._shift * ufl.inner(u, v)
        self._form = Bilinear(self._coefficient * integrand * ufl.dx, V.mesh.comm)

    def matrices(self, K: Operator, held: Mask) -> list[Any]:
        """Sparse matrices whose inverses sum to about that of K, without its ``held`` dofs."""
        mesh, size, free = mesh_of(self._space), self._space.dofmap.index_map_bs, 1.0 * ~held
        points, is_free = mesh.points[: mesh.vertices.owned], ~held.reshape(-1, size)
        lowest = self._symbol.lowest(held, is_floating=False)
        masses = self._symbol.masses()[::size]
        limit = np.maximum(_SHORTEST_WAVE * self._symbol.resolved()[::size], lowest)
        eigenvalues = _choose_eigenvalues(mesh.comm, lowest / 2, limit[is_free.any(axis=1)])
        direction = _DIRECTION[: points.shape[1]]
        along = points @ direction / np.linalg.norm(direction)
        # A row's sum is its pull toward fixed dofs at some distance. The Laplacians have those dofs
        # fixed too, so for waves that are longer than that distance it must not count twice.
        pull = free * K.apply(free)
        distance = _distance_to(mesh.comm, points, ~is_free.all(axis=1)).repeat(size)

        def measure(wavenumber: float) -> Reals:
            phases = (wavenumber * along).repeat(size)
            waves = free * np.cos(phases), free * np.sin(phases)
            energy = sum(wave * K.apply(wave) for wave in waves)
            energy = energy - pull / (1 + 2 * (wavenumber * distance) ** 2)
            return abs(np.reshape(energy, (-1, size)).sum(axis=1)) / masses / size

        own = self._nonlocal.cell_symbols(eigenvalues).T
        is_known = (own[0] > 0) & _has_thin_cells(mesh.comm, mesh.points[mesh.cells])
        symbols = np.full((len(eigenvalues), len(points)), np.inf)
        if not mesh.comm.allreduce(is_known.all(), MPI.LAND):
            measured = [
                measure(np.sqrt(each)) for each in eigenvalues[: max(len(eigenvalues) - 1, 2)]
            ]
            symbols = _resolved_symbols(measured, eigenvalues, limit)
        known = _shifts_and_weights(np.where(is_known, own, np.inf), eigenvalues)
        matrices = []
        for (shift, weights), (_, of_cells) in zip(
            _shifts_and_weights(symbols, eigenvalues), known, strict=True
        ):
            # The softest vertex decides, since one on an interface feels the stiffer side.
            weights = mesh.vertices.with_ghosts(weights)[mesh.cells].max(axis=1)
            weights = np.where(is_known, of_cells, weights)
            cells = self._coefficient.function_space.dofmap.list[: len(weights), 0]
            self._coefficient.x.array[cells] = 1 / np.where(weights > 0, weights, np.inf)
            self._shift.value = shift
            matrices.append(self._form.local())
        return matrices


def _has_thin_cells(comm: MPI.Comm, corners: Reals) -> bool:
    """Whether a mesh has cells that are so thin that waves cannot be measured on it."""
    slopes = np.linalg.norm(hat_gradients(corners), axis=2).max(axis=1)
    return comm.allreduce((slopes * np.ptp(corners, axis=1).max(axis=1) > _THIN).any(), MPI.LOR)


def _choose_eigenvalues(comm: MPI.Comm, lowest: float, limits: Reals) -> Reals:
    """From below ``lowest`` to above all the ``limits``, with one a little below most of those."""
    if not comm.allreduce(len(limits)):
        return lowest * np.array([1.0, _RATIO])
    anchor, highest = _ANCHOR * median(comm, limits), comm.allreduce(limits.max(initial=0), MPI.MAX)
    first, last = np.floor(np.log(np.array([2 * lowest, highest]) / anchor) / np.log(_RATIO))
    return comm.bcast(anchor * float(_RATIO) ** np.arange(min(first, last), last + 2))


def _distance_to(comm: MPI.Comm, points: Reals, is_fixed: Mask) -> Reals:
    """From each point to the nearest fixed one: exactly on this rank, and roughly on the others."""
    own = points[is_fixed]
    targets = np.concatenate([own, concatenate(comm, own[:: len(own) // _SAMPLES + 1])])
    if not len(targets):
        return np.full(len(points), np.inf)
    return KDTree(targets, balanced_tree=False).query(points, eps=0.5)[0]


def _resolved_symbols(measured: list[Reals], eigenvalues: Reals, limit: Reals) -> Reals:
    """σ as (eigenvalue, vertex), made to grow with a slope from 0 to 1, or infinite where fixed.

    The last eigenvalue, which no dof resolves, need not have been ``measured``.
    """
    symbols = np.array([*measured, measured[-1]][: len(eigenvalues)])
    symbols[0] = np.maximum(symbols[0], symbols[1] / _RATIO)
    growth = np.ones(len(limit))
    for k in range(1, len(symbols)):
        with np.errstate(all="ignore"):
            measured_growth = np.nan_to_num(symbols[k] / symbols[k - 1], nan=1)
        # A wave that the mesh cannot hold says nothing, so the last slope goes on.
        is_held = (eigenvalues[k] <= limit) | (k == 1)
        growth = np.where(is_held, np.clip(measured_growth, 1, _RATIO), growth)
        symbols[k] = growth * symbols[k - 1]
    return np.where(symbols > 0, symbols, np.inf)


def _shifts_and_weights(symbols: Reals, eigenvalues: Reals) -> list[tuple[float, Reals]]:
    """A shift between each two eigenvalues, and one for all that lies beyond either end."""
    with np.errstate(invalid="ignore"):
        slopes = np.nan_to_num(np.log(symbols[1:] / symbols[:-1]) / np.log(_RATIO))
    sines = np.maximum(np.sin(np.pi * slopes), _LEAST_SINE)
    shifts = np.sqrt(eigenvalues[1:] * eigenvalues[:-1])
    middle = np.sqrt(symbols[1:] * symbols[:-1])
    weights = np.log(_RATIO) * sines / np.pi * shifts[:, None] / middle
    first = np.maximum(np.sinc(1 - slopes[0]), _LEAST_SINE) * eigenvalues[0] / symbols[0]
    last_shift = eigenvalues[-1] * _RATIO**0.5
    last = np.maximum(np.sinc(slopes[-1]), _LEAST_SINE) * last_shift / symbols[-1]
    return [(eigenvalues[0] / 10, first), *zip(shifts, weights, strict=True), (last_shift, last)]
