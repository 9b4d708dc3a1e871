"""The load and the coefficients of the local terms, between the mesh's points.

Both are in the local part of the residual at the present solution. Tested with constants on the
probe's cells, that is a density. What a linear function misses of it in a cell is its
*oscillation*, which is a load that the solution has not felt. Tested with the solution itself, it
is the *work*, by whose difference ∫fu or the eigenvalue is off. An integral over the boundary has
no density, so only its sum in each cell is compared.
"""

from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, la

from ...assembly.layout import Layout, as_list
from ...forms.splitting import split
from ...problems.statement import Statement
from ...runtime.arrays import Array, Reals, quotient
from ...runtime.jit.local_forms import compile_form
from ..measures.cell_values import to_functions
from ..measures.solved_problem import SolvedProblem
from ..settings import SETTINGS
from .effects import Effect, relative
from .probe import Probe

_WAVENUMBER = 2  # of an oscillation, times the least height of its cell
_COINCIDENCE = 10  # two rules seldom agree that much better with each other than with the truth
_ROUND_OFF = 1e-10  # of a density, below which it does not oscillate


class Integrals(NamedTuple):
    """For each cell, the integral of each component of a residual, and last that of the work."""

    cell: Array
    exterior_facet: Array


class Residual:
    """The local part of a problem's residual."""

    def __init__(self, statement: Statement, layout: Layout) -> None:
        self._layout, msh = layout, layout.spaces[0].mesh
        self._functions = as_list(statement.u)
        if statement.F is None:
            self._functions = to_functions(layout, np.zeros(sum(layout.sizes)))
        self._eigenvalue = fem.Constant(msh, default_scalar_type(0))
        sizes = [V.value_size for V in layout.spaces]
        self._space = fem.functionspace(msh, ("DG", 0, (sum(sizes) + 1,)))
        *constants, last = ufl.TestFunction(self._space)
        whole = ufl.Form([])
        for k, u in enumerate(self._functions):
            test = _reshape(constants[sum(sizes[:k]) : sum(sizes[: k + 1])], u.ufl_shape)
            for form in self._list_parts(statement, k):
                whole += ufl.replace(form, {form.arguments()[0]: test + last * u})
        # The ends of a line are points, where nothing can be missed.
        kinds = Integrals._fields[: msh.topology.dim]
        parts = {kind: ufl.Form(list(whole.integrals_by_type(kind))) for kind in kinds}
        self._forms = {kind: compile_form(part) for kind, part in parts.items() if not part.empty()}

    def _list_parts(self, statement: Statement, k: int) -> list[ufl.Form]:
        """The local forms in a block row, with the solution for any trial function."""
        parts: list[tuple[Any, Any, Any]] = []
        for factor, forms in ((1, statement.a), (-self._eigenvalue, statement.m)):
            row = [] if forms is None else as_list(as_list(forms)[k])
            parts += [(factor, *each) for each in zip(row, self._functions, strict=False)]
        for factor, forms in ((-1, statement.L), (1, statement.F)):
            parts += [] if forms is None else [(factor, as_list(forms)[k], None)]
        found = []
        for factor, form, u in parts:
            local = split(form)[1]
            if local is not None and not local.empty():
                trial = {} if u is None else {local.arguments()[1]: u}
                found.append(factor * ufl.replace(local, trial))
        return [form for form in found if not form.empty()]

    def integrate(self, x: Array, eigenvalue: complex) -> Integrals:
        """The integrals at the solution with the owned dofs x."""
        size, cells = self._space.dofmap.index_map_bs, self._space.dofmap.list[:, 0]
        found = dict.fromkeys(Integrals._fields, np.zeros((len(cells), size)))
        before = self._layout.read(self._functions)
        is_real = not np.iscomplexobj(before)  # then the real part stands for a complex function
        self._layout.write(x.real if is_real else x, self._functions)
        self._eigenvalue.value = np.real(eigenvalue) if is_real else eigenvalue
        for kind, form in self._forms.items():
            vector = fem.assemble_vector(form)
            vector.scatter_reverse(la.InsertMode.add)  # a facet's owner need not be its cell's
            found[kind] = vector.array.reshape(-1, size)[cells]
        self._layout.write(before, self._functions)
        return Integrals(**found)


def _reshape(scalars: list[Any], shape: tuple[int, ...]) -> Any:
    """The UFL tensor of this shape that has these entries."""
    if not shape:
        return scalars[0]
    size = len(scalars) // shape[0]
    return ufl.as_tensor([_reshape(scalars[k * size :][:size], shape[1:]) for k in range(shape[0])])


def compare_local_terms(
    solved: SolvedProblem, probe: Probe, coarse: Integrals, fine: Integrals, energies: list[float]
) -> Effect:
    """The effect, given a `Residual`'s integrals on both meshes and each quantity's energy."""
    volumes = solved.sides.volume[: probe.count]
    child_volumes = volumes[probe.parent] * probe.shares[:, None]
    means, densities = coarse.cell[: probe.count] / volumes, fine.cell / child_volumes
    # An interpolated load is infinite in a child that has a singular point for a corner.
    densities = np.where(np.isfinite(densities), densities, means[probe.parent])
    misses, sizes = probe.mean(densities) - means, probe.mean(abs(densities) ** 2)
    on_facets = coarse.exterior_facet[: probe.count] / volumes
    misses = misses + probe.mean(fine.exterior_facet / child_volumes) - on_facets
    oscillations = _measure_oscillation(probe, densities)
    squares = SETTINGS[probe.corners.shape[1] - 1].oscillation * oscillations + abs(misses) ** 2
    volumes = volumes * (squares > _ROUND_OFF**2 * (sizes + abs(on_facets) ** 2))
    energy = _weigh_loads(solved, (squares * volumes)[:, :-1], sizes[:, :-1], energies)

    # ∫fu has the load twice: as itself, and through u.
    total = sum(energies) / 2 if solved.eigenvalues is None else energies[0]
    weights = quotient(solved.is_near[: probe.count] * volumes[:, -1], total)
    # The work's own oscillation is mostly that of the solution's square.
    roughness = quotient(oscillations[:, :-1].sum(axis=1), sizes[:, :-1].sum(axis=1))
    doubt = np.sqrt(roughness * sizes[:, -1]) * probe.coarseness
    doubt = np.minimum(doubt, _COINCIDENCE * abs(misses[:, -1]))
    return Effect(energy, weights * misses[:, -1], weights * doubt)


def _weigh_loads(solved: SolvedProblem, loads: Reals, sizes: Reals, energies: list[float]) -> Reals:
    """The relative energy of some ``loads``, whose squares are given as (owned cell, component).

    The first quantity that has a component's equation answers its load. ``sizes`` are the mean
    squares of the whole residual.
    """
    count, comm, sides = len(loads), solved.system.comm, solved.sides
    wavenumbers = _WAVENUMBER / sides.height.min(axis=1, keepdims=True)
    result, is_open = np.zeros(count), np.ones(loads.shape[1], np.bool_)
    for quantity, energy in zip(solved.quantities, energies, strict=True):
        rows, is_near = [row for row in quantity.rows if is_open[row]], quantity.is_near[:count]
        is_open[rows] = False
        symbol = quantity.symbol(wavenumbers)[:count, 0]
        if not comm.allreduce(symbol.sum()):  # a constraint, or a compact term
            symbol = np.ones(count)
            energy = comm.allreduce(is_near @ (sizes * sides.volume[:count])[:, rows].sum(axis=1))
        result += relative(comm, quotient(is_near * loads[:, rows].sum(axis=1), symbol), energy)
    return result


def _measure_oscillation(probe: Probe, values: Array) -> Reals:
    """The mean square in each cell, of its children's values less the best linear function."""
    hats, corners = probe.corners.mean(axis=1), probe.corners.shape[1]

    def products(others: Array) -> Array:
        pairs = (hats[:, :, None] * others[:, None]).reshape(len(hats), corners * others.shape[1])
        return probe.mean(pairs).reshape(-1, corners, others.shape[1])

    fits = np.linalg.pinv(products(hats), hermitian=True) @ products(values)
    return probe.mean(abs(values - np.einsum("pn,pnc->pc", hats, fits[probe.parent])) ** 2)
