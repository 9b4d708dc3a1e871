"""The *quantities* whose relative errors in the energy add up to that of a solution.

A plain problem has one, which is u in the energy of its form. Any other has one for the operand of
each nonlocal term, and one for each part of each space in the energy of its local terms.
"""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from ...assembly.bilinear import Bilinear, Derived, mass_form
from ...assembly.layout import Layout
from ...assembly.system import System
from ...forms.terms import Term, create_plain_term
from ...matrices.algebra.operator import Operator
from ...operators.components import Part, cell_dofs, create_vertex_space, list_parts
from ...operators.nonlocal_operator import SOLVER_ERROR, Data
from ...runtime.arrays import Array, Mask, Reals, quotient
from .cell_symbol import CellSymbol
from .cell_values import corner_values, first_component, to_functions
from .energies import clip_data, measure_energy
from .sides import Sides

# Of the terms' sizes. Between two resonances their sum passes through 0.
_LEAST_SUM = 1e-6
_SHORTEST_WAVE = 4  # the symbol of a cell's own error, over the quotient of the two diagonals
_DIFFUSIVE = 100  # that symbol over the function's own. A reaction gives about _SHORTEST_WAVE.
_ROUND_OFF = 1e-14  # of an energy, relative to its rows' terms


class Nonlocal:
    """A P1 function in the energy of a plain ``form`` on its ``space``.

    Attributes:
        rows: The components of the system whose equations have the form.
        columns: Those that the function is made of.
        fixed: Its owned dofs that are fixed.
        on_boundary: Those of them that have the value beyond the mesh.
        is_near: Whether each of this rank's cells has a vertex that is not fixed.
    """

    def __init__(self, system: System, sides: Sides, form: Bilinear, V: fem.FunctionSpace) -> None:
        self.system, self.sides, self.form, self.space = system, sides, form, V
        self.layout, self.terms = Layout([V]), [term for term in form.terms if term.factor()]
        self.rows = self.columns = list(range(V.value_size))
        self.fixed: Mask = self._find_fixed()
        is_free = corner_values(self.layout, 1.0 * ~self.fixed).real > 0
        self.is_near, self.is_held = is_free.any(axis=(1, 2)), ~is_free.all(axis=(1, 2))
        near = fem.Function(V)
        near.x.array.reshape(-1, V.dofmap.index_map_bs)[V.dofmap.list[self.is_near]] = 1
        near.x.scatter_reverse(la.InsertMode.add)
        self._near_dofs = self.layout.read([near]).real > 0
        self.on_boundary = np.zeros_like(self.fixed)
        for term in self.terms:
            for dofs in term.boundary_dofs(term.u.arguments[0]):
                self.on_boundary[dofs[dofs < len(self.fixed)]] = True

    def _find_fixed(self) -> Mask:
        return self.system.fixed

    def values(self, x: Array) -> Array:
        """The function's owned dofs, given those of the system."""
        return x

    def gain(self) -> float:
        """The square of the function's size over that of the components that it is made of."""
        return 1.0

    @cached_property
    def symbol(self) -> CellSymbol:
        """The form's symbol."""
        return CellSymbol(self.form, self.space, self.sides, self.system.kind)

    def at_vertices(self, term: Term, w: Array) -> tuple[Array, Mask]:
        """Some values as a term's `energies` take them, and the vertices that are fixed."""
        noise = SOLVER_ERROR * self.form.comm.allreduce(abs(w).max(initial=0), MPI.MAX)
        data = Data(term.v.fixed_vertices(self.fixed), noise)
        is_near = ~term.v.fixed_vertices(~self._near_dofs)
        return clip_data(term, self.system.kind, term.u.values(w), data, is_near), data.fixed

    def _measure(self, w: Array) -> tuple[float, float]:
        """The size of the form's energy, and the sum of the sizes of its terms' energies."""
        kind = self.system.kind
        parts = [t.factor() * measure_energy(t, kind, *self.at_vertices(t, w)) for t in self.terms]
        if local := self.form.local():
            parts.append(self.form.comm.allreduce(np.vdot(w * self._near_dofs, local.apply(w))))
        return abs(sum(parts)), sum(map(abs, parts))

    def energy(self, x: Array) -> float:
        """The energy that errors are relative to."""
        total, sizes = self._measure(self.values(x))
        return max(total, _LEAST_SUM * sizes)

    def cancellation(self, x: Array) -> float:
        """By how much the sizes of the terms' energies exceed that, and so magnify tol."""
        total, sizes = self._measure(self.values(x))
        return sizes / max(total, _LEAST_SUM * sizes) if sizes else 1.0

    def change(self, x: Array, earlier: Array) -> float:
        """The relative error of an ``earlier`` solution, if x were exact."""
        difference = self.values(x - earlier) * (self._near_dofs & ~self.on_boundary)
        (total, sizes), own = self._measure(difference), self._measure(self.values(x))
        return max(quotient(total, max(own[0], _LEAST_SUM * own[1])), quotient(sizes, own[1]))


class NonlocalOperand(Nonlocal):
    """The operand that has the trial function, of a ``term`` in the block at some ``place``."""

    def __init__(self, system: System, sides: Sides, term: Term, place: tuple[int, int]) -> None:
        V = create_vertex_space(term.operator.space, term.u.size)
        self._plain = create_plain_term(term.operator, V)._replace(scale=abs(term.factor()))
        self._term, self._column = term, place[1]
        super().__init__(system, sides, Derived(system.comm, [self._plain]), V)
        self.rows, self.columns = (
            [first_component(system.layout, k) + c for c in each.components_of(each.arguments[0])]
            for k, each in zip(place, (term.v, term.u), strict=True)
        )

    def _in_order(self, at_vertices: Array) -> Array:
        result = np.empty(at_vertices.size, at_vertices.dtype)
        result[self._plain.u.dofs[0]] = at_vertices
        return result

    def _find_fixed(self) -> Mask:
        is_fixed = self._term.u.fixed_vertices(
            self.system.layout.parts(self.system.fixed)[self._column]
        )
        return self._in_order(is_fixed[:, None].repeat(self._term.u.size, axis=1))

    def values(self, x: Array) -> Array:
        """The operand's owned dofs, given those of the system."""
        with np.errstate(invalid="ignore"):  # a root's derivative is infinite where u is held at 0
            values = self._term.u.values(self.system.layout.parts(x)[self._column])
        return self._in_order(np.where(np.isfinite(values), values, 0))

    def gain(self) -> float:
        """The mean square of the operand's coefficients."""
        squares = abs(self._term.u.inner_coefficients()) ** 2
        return self.form.comm.allreduce(squares.sum()) / self.form.comm.allreduce(squares.size)


class Local:
    """One ``part`` of the space in a ``block``, in the energy of its local terms and in L².

    Attributes:
        number: The part's place among those of all spaces.
        rows: Its components among those of the system.
    """

    def __init__(self, system: System, sides: Sides, block: int, part: Part, number: int) -> None:
        layout, form = system.layout, system.forms.get((block, block))
        self.system, self.part, self.number, self._block = system, part, number, block
        self.rows = self.columns = [first_component(layout, block) + c for c in part.components]
        V, self._sides = layout.spaces[block], sides
        self._dofs = cell_dofs(V, part.first_dof + np.arange(part.element.dim))
        self._is_own = np.isin(np.arange(layout.sizes[block]), self._dofs)
        mass: Any = mass_form(V).local()
        self._mass: Operator = mass
        self._local = form.local() if form else None
        self.is_near = self._on_cells(1.0 * ~layout.parts(system.fixed)[block]).any(axis=1)
        self._symbol = np.zeros(len(self._dofs))
        if self._local:
            quotients = abs(self._local.diagonal() / self._mass.diagonal())
            self._symbol = _SHORTEST_WAVE * self._on_cells(quotients).real.min(axis=1)

    def _on_cells(self, values: Array) -> Array:
        (u,) = to_functions(Layout([self.system.layout.spaces[self._block]]), values)
        return u.x.array[self._dofs]

    def gain(self) -> float:
        """The square of the function's size over that of the components that it is made of."""
        return 1.0

    def symbol(self, wavenumbers: Reals) -> Reals:
        """About the symbol of the waves that each cell just resolves, whatever the wavenumbers."""
        return self._symbol[:, None] + 0 * wavenumbers

    def has_diffusion(self, x: Array) -> bool:
        """Whether the shortest waves have far more energy than a function has."""
        stiffest = self.system.comm.allreduce(self._symbol.max(initial=0), MPI.MAX)
        return stiffest * self.square(x) > _DIFFUSIVE * self.energy(x)

    def _measure(self, matrix: Operator | None, x: Array) -> float:
        if matrix is None:
            return 0.0
        w, comm = self.system.layout.parts(x)[self._block] * self._is_own, self.system.comm
        rows = abs(w) * ~self.system.layout.parts(self.system.fixed)[self._block]
        noise = _ROUND_OFF * comm.allreduce(rows @ matrix.scale(abs(w)))
        return abs(comm.allreduce(np.vdot(w, matrix.apply(w)))) + noise

    def energy(self, x: Array) -> float:
        """The energy in the local terms."""
        return self._measure(self._local, x)

    def square(self, x: Array) -> float:
        """The square of the norm of L²."""
        return self._measure(self._mass, x)

    def change(self, x: Array, earlier: Array) -> float:
        """The relative error of an ``earlier`` solution, if x were exact."""
        sides, layout = self._sides, self.system.layout
        # Interpolation on thin cells adds steep slopes across them. So those are not counted.
        widened = self._symbol * (2 * sides.height.min(axis=1) / sides.length) ** 2
        squares = (abs(corner_values(layout, x - earlier)[:, :, self.rows]) ** 2).sum(axis=2)
        most = self.system.comm.allreduce(widened * sides.volume[:, 0] @ squares.mean(axis=1))
        of_energy = quotient(min(self.energy(x - earlier), most), self.energy(x))
        return of_energy + quotient(self.square(x - earlier), self.square(x))


Quantity = Nonlocal | Local


def find_quantities(system: System, sides: Sides) -> list[Quantity]:
    """The quantities of a system. The nonlocal ones come first."""
    if system.is_plain():
        return [Nonlocal(system, sides, system.forms[0, 0], system.layout.spaces[0])]
    terms = [(term, place) for place, form in system.forms.items() for term in form.terms]
    found: list[Quantity] = [
        NonlocalOperand(system, sides, term, place)
        for term, place in terms
        if term.factor() and term.operator.integral.ignores_constants
    ]
    parts = [(k, part) for k, V in enumerate(system.layout.spaces) for part in list_parts(V)]
    return found + [Local(system, sides, *each, number) for number, each in enumerate(parts)]
