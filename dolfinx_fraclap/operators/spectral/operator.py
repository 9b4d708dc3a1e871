"""A power of a local operator, kept until the mesh, a coefficient or the power changes."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NoReturn
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.classes import Expr

from ...matrices import dense
from ...matrices.algebra.operator import Operator
from ...matrices.formats import DENSE, Format
from ...runtime.arrays import Array, Mask, fingerprint
from ...runtime.constants import evaluate
from ...runtime.jit.local_forms import compile_form
from ...runtime.mpi.memo import Memo
from ..local_matrices import assemble_local, list_inputs
from ..nonlocal_operator import refuse_derivative
from ..spaces import owned_size
from .power import BetweenMoments, Power
from .resolvents import Resolvents

_in_use: WeakValueDictionary[tuple[Any, ...], Any] = WeakValueDictionary()


def _share(comm: MPI.Comm, create: Any, *key: Any) -> Any:
    """The object that another form already uses for this key, or a new one."""
    shared = _in_use.get(key)
    if not comm.allreduce(shared is not None, MPI.LAND):
        shared = _in_use[key] = create()
    return shared


def find_spectral(
    form: ufl.Form, bcs: Sequence[fem.DirichletBC] | None, s: Any, tol: float
) -> "SpectralOperator":
    """A power of a bilinear form. Terms share its factors where they can."""
    V, conditions = form.arguments()[0].ufl_function_space(), bcs and tuple(map(id, bcs))
    key = id(V._cpp_object), form, bcs is None, conditions or ()
    local = _share(V.mesh.comm, partial(LocalOperator, form, bcs), *key)
    return _share(V.mesh.comm, partial(SpectralOperator, local, s, tol), local, s, tol)


class LocalOperator:
    """A bilinear ``form`` with its conditions, or for None with u = 0 on the whole boundary."""

    def __init__(self, form: ufl.Form, bcs: Sequence[fem.DirichletBC] | None) -> None:
        self.form, self._bcs = form, None if bcs is None else list(bcs)
        self.space = V = form.arguments()[0].ufl_function_space()
        mass = ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx
        self._compiled = [compile_form(each) for each in (form, mass)]
        self._resolvents: Memo[Resolvents] = Memo(V.mesh.comm)

    @cached_property
    def fixed(self) -> Mask:
        """The dofs that the conditions fix, ghosts included."""
        V, topology = self.space, self.space.mesh.topology
        marks = fem.Function(V).x
        if self._bcs is None:
            topology.create_connectivity(topology.dim - 1, topology.dim)
            facets = mesh.exterior_facet_indices(topology)
            nodes = fem.locate_dofs_topological(V, topology.dim - 1, facets)
            marks.array.reshape(-1, V.dofmap.index_map_bs)[nodes] = 1
        for bc in self._bcs or []:
            marks.array[bc.dof_indices()[0]] = 1
        return marks.array != 0

    def state(self) -> bytes:
        """A fingerprint of this rank's share of the mesh and the coefficients."""
        values = np.zeros(len(self.fixed), self._compiled[0].dtype)
        for bc in self._bcs or []:
            bc.set(values)
        if self.space.mesh.comm.allreduce(values.any(), MPI.LOR):
            raise ValueError(
                "The conditions of spectral_form say where u is fixed, and must have the value 0. "
                "Give other values by conditions of their own, in the bcs of the problem."
            )
        return fingerprint(*list_inputs(self._compiled[0]))

    def resolvents(self) -> Resolvents:
        """The present matrices, and their inverses."""

        def create() -> Resolvents:
            A, M = map(assemble_local, self._compiled)
            return Resolvents(A, M, self.fixed[: owned_size(self.space)])

        return self._resolvents.get(create, self.state())


class SpectralOperator:
    """The power s of a ``local`` operator. It stands where a `NonlocalOperator` does.

    Its values are a function's integrals against the basis functions of ``space``, in one column.
    """

    horizon, has_entries, is_new = math.inf, False, False

    def __init__(self, local: LocalOperator, s: Any, tol: float) -> None:
        self.local, self.space, self.comm = local, local.space, local.space.mesh.comm
        self._s, self.tol = s, tol
        self._power: Memo[Power] = Memo(self.comm)
        self._dense: dict[bool, Memo[Operator]] = {side: Memo(self.comm) for side in (False, True)}

    def __str__(self) -> str:
        return "Spectral"

    def list_parameters(self) -> dict[str, Expr]:
        """The power if it is an expression, and a scalar for each coefficient of the operator."""
        parameters = {"s": self._s} if isinstance(self._s, Expr) else {}
        for each in (*self.local.form.coefficients(), *self.local.form.constants()):
            parts = [each[place] if place else each for place in np.ndindex(each.ufl_shape)]
            parameters[f"operator's coefficient {len(parameters) + 1}"] = sum(parts)
        return parameters

    def with_parameters(self, changed: dict[str, Expr]) -> "SpectralOperator":
        """The same operator, once UFL has replaced some of those."""
        if list(changed) != ["s"]:
            raise ValueError(
                "A transformation has replaced a coefficient in the operator of spectral_form. "
                "Make the term again with the operator that you want."
            )
        return SpectralOperator(self.local, changed["s"], self.tol)

    def differentiated(self, name: str) -> NoReturn:
        """Refuse the derivative by one of those."""
        refuse_derivative(f"by its {name}, in spectral_form,")

    def transposed(self) -> "SpectralOperator":
        """This operator, since it is symmetric."""
        return self

    def exponent(self) -> float:
        """The present value of s."""
        value = evaluate(self._s) if isinstance(self._s, Expr) else complex(self._s)
        if value.imag or not math.isfinite(value.real):
            raise ValueError(f"s must be a finite, real number, got {value:g}.")
        return value.real

    def state(self) -> bytes:
        """A fingerprint of this rank's share of all that the matrix depends on."""
        return fingerprint(self.local.state(), self.exponent())

    def power(self) -> Power:
        """The present matrix."""
        return self._power.get(
            lambda: Power(self.local.resolvents(), self.exponent(), self.tol), self.state()
        )

    def matrix(self, kind: Format | None, of_moments: bool) -> Operator:
        """The `power` between dofs, or between moments. It has entries only if it is dense."""
        matrix = BetweenMoments(self.power()) if of_moments else self.power()
        if kind is not DENSE:
            return matrix
        return self._dense[of_moments].get(partial(dense.store, matrix), self._power.version)

    def version(self, kind: Format) -> int:
        """How often the matrix has been made."""
        return self._power.version

    def apply(self, values: Array, *_: Any) -> Array:
        """The action on a function's moments."""
        if not self.comm.allreduce(values.any(), MPI.LOR):
            return values
        return self.matrix(None, of_moments=True).apply(values[:, 0])[:, None]
