"""The load and the coefficients of the local terms, between the mesh's points.

Both are in the local part of the residual at the present solution. Tested with constants on the
probe's cells, that is a density. What a linear function misses of it in a cell is its
*oscillation*, which is a load that the solution has not felt. Tested with the solution itself, it
is the *work*, by whose difference ∫fu or the eigenvalue is off.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

from ...assembly.layout import Layout, as_list
from ...forms.splitting import split
from ...problems.statement import Statement
from ...runtime.arrays import Array, Reals
from ...runtime.jit.local_forms import compile_form
from ..cell_values import to_functions
from ..solved_problem import SolvedProblem
from .effects import Effect, relative
from .probe import Probe

_WAVENUMBER = 2  # of an oscillation, times the least height of its cell
_ROUND_OFF = 1e-10  # of a density, below which it does not oscillate


class Residual:
    """The integrals over each cell of the local part of a problem's residual."""

    def __init__(self, statement: Statement, layout: Layout) -> None:
        self._layout, msh = layout, layout.spaces[0].mesh
        self._functions = as_list(statement.u) if statement.F is not None else None
        self._functions = self._functions or to_functions(layout, np.zeros(sum(layout.sizes)))
        self._eigenvalue = fem.Constant(msh, default_scalar_type(0))
        sizes = [V.value_size for V in layout.spaces]
        self._space = fem.functionspace(msh, ("DG", 0, (sum(sizes) + 1,)))
        *constants, last = ufl.TestFunction(self._space)
        forms = []
        for k, u in enumerate(self._functions):
            test = _reshape(constants[sum(sizes[:k]) : sum(sizes[: k + 1])], u.ufl_shape)
            for form in self._list_parts(statement, k):
                forms.append(ufl.replace(form, {form.arguments()[0]: test + last * u}))
        forms = [form for form in forms if not form.empty()]
        self._form = compile_form(sum(forms)) if forms else None

    def _list_parts(self, statement: Statement, k: int) -> list[ufl.Form]:
        """The integrals over cells in a block row, with the solution for any trial function."""
        parts: list[tuple[Any, Any, Any]] = []
        for factor, forms in ((1, statement.a), (-self._eigenvalue, statement.m)):
            row = [] if forms is None else as_list(as_list(forms)[k])
            parts += [(factor, *each) for each in zip(row, self._functions, strict=False)]
        for factor, forms in ((-1, statement.L), (1, statement.F)):
            parts += [] if forms is None else [(factor, as_list(forms)[k], None)]
        found = []
        for factor, form, u in parts:
            if (local := split(form)[1]) is not None and local.integrals_by_type("cell"):
                local = ufl.Form(list(local.integrals_by_type("cell")))
                found.append(
                    factor * (local if u is None else ufl.replace(local, {local.arguments()[1]: u}))
                )
        return [form for form in found if not form.empty()]

    def integrate(self, x: Array, eigenvalue: complex) -> Array:
        """For each cell, the integral of each component, and last that of the work."""
        size, cells = self._space.dofmap.index_map_bs, self._space.dofmap.list[:, 0]
        if self._form is None:
            return np.zeros((len(cells), size))
        before = self._layout.read(self._functions)
        is_real = not np.iscomplexobj(before)  # then the real part stands for a complex function
        self._layout.write(x.real if is_real else x, self._functions)
        self._eigenvalue.value = np.real(eigenvalue) if is_real else eigenvalue
        integrals = fem.assemble_vector(self._form).array.reshape(-1, size)[cells]
        self._layout.write(before, self._functions)
        return integrals


def _reshape(scalars: list[Any], shape: tuple[int, ...]) -> Any:
    """The UFL tensor of this shape that has these entries."""
    if not shape:
        return scalars[0]
    size = len(scalars) // shape[0]
    return ufl.as_tensor([_reshape(scalars[k * size :][:size], shape[1:]) for k in range(shape[0])])


def compare_local_terms(
    solved: SolvedProblem, probe: Probe, coarse: Array, fine: Array, energies: list[float]
) -> Effect:
    """The effect, given a `Residual`'s integrals on both meshes and each quantity's energy."""
    count, comm = probe.count, solved.system.comm
    volumes = solved.sides.volume[:count]
    densities = fine / (probe.shares[:, None] * volumes[probe.parent])
    misses = probe.mean(densities) - coarse[:count] / volumes
    squares = _measure_oscillation(probe, densities)
    sizes = probe.mean(abs(densities) ** 2)
    is_real = squares + abs(misses) ** 2 > _ROUND_OFF**2 * sizes
    loads = is_real * (squares + abs(misses) ** 2) * volumes
    wavenumbers = _WAVENUMBER / solved.sides.height.min(axis=1, keepdims=True)

    is_near, energy = np.zeros(count, np.bool_), np.zeros(count)
    is_open = np.ones(loads.shape[1] - 1, np.bool_)
    for quantity, own in zip(solved.quantities, energies, strict=True):
        rows = [row for row in quantity.rows if is_open[row]]
        is_open[rows], near = False, quantity.is_near[:count]
        is_near |= near
        symbol = quantity.symbol(wavenumbers)[:count, 0]
        if not comm.allreduce(
            symbol.sum()
        ):  # a constraint or a compact term, whose load is its scale
            symbol, own = (
                np.ones(count),
                comm.allreduce(near @ (sizes * volumes)[:, rows].sum(axis=1)) or own,
            )
        errors = near * loads[:, rows].sum(axis=1) / np.where(symbol > 0, symbol, np.inf)
        energy += relative(errors, comm.allreduce(errors.sum()), own)
    # ∫fu has the load twice: as itself, and through u.
    total = energies[0] if solved.eigenvalues is not None else sum(energies) / 2
    weights = is_near * is_real[:, -1] * volumes[:, 0] / (total or np.inf)
    # The work's oscillation is mostly that of the solution's square, so the densities' is taken.
    ratios = np.sqrt(
        squares[:, :-1].sum(axis=1) * sizes[:, -1] / (sizes[:, :-1].sum(axis=1) + 1e-300)
    )
    return Effect(energy, weights * misses[:, -1], weights * ratios * probe.coarseness)


def _measure_oscillation(probe: Probe, values: Array) -> Reals:
    """The mean square in each cell, of its children's values less the best linear function."""
    hats, corners = probe.corners.mean(axis=1), probe.corners.shape[1]

    def products(others: Array) -> Array:
        pairs = (hats[:, :, None] * others[:, None]).reshape(len(hats), corners * others.shape[1])
        return probe.mean(pairs).reshape(-1, corners, others.shape[1])

    fits = np.linalg.pinv(products(hats), hermitian=True) @ products(values)
    return probe.mean(abs(values - np.einsum("pn,pnc->pc", hats, fits[probe.parent])) ** 2)
