"""The default preconditioner: the cheapest of several methods that proves good enough.

A plain form starts with its `shifted_laplacians`, and one of spectral terms with their `powers`.
Any other system starts with the factors of its `sparse_model`, or if it is too large for that goes
`by_subspace` first. The last resort is to factor the matrix itself.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ...assembly.statement import create_system
from ...assembly.system import System
from ...matrices.algebra.operator import Operator, PetscMatrix
from ...runtime.arrays import Array, Mask
from ...runtime.petsc.ownership import Context
from ...runtime.signals import call_back
from .by_subspace import create_positive
from .powers import Powers, has_only_powers
from .sparse_model import SparseModel

# Up to so many dofs in a space, by dimension, and so many entries, factors take 1e12 flops.
_MOST_DOFS = {1: 2_000_000, 2: 100_000, 3: 15_000}
_MOST_ENTRIES = 3e7


class Method(Protocol):
    """An approximate inverse of a matrix."""

    def prepare(self, matrix: Operator, held: Mask) -> None:
        """Make the inverse for the present matrix, without its ``held`` dofs."""

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The approximate solution, or that of the transpose, for the right-hand side x."""


def set_preconditioner(pc: PETSc.PC, a: Any, bcs: Sequence[fem.DirichletBC] | None = None) -> None:
    """Make ``pc`` the default preconditioner for the matrix ``assemble_matrix(a, bcs)``.

    Args:
        pc: The preconditioner of your own KSP, ``ksp.getPC()``.
        a: A bilinear form with a nonlocal term.
        bcs: Its Dirichlet conditions.
    """
    system = create_system(a, bcs, None)  # which is never assembled
    if system.layout.nested or not system.forms[0, 0].terms:
        raise ValueError(
            "a must be one bilinear form with a nonlocal term. For a system, set the "
            "preconditioner of each field of a fieldsplit."
        )

    def find(matrix: PETSc.Mat) -> tuple[Operator, Mask]:
        system.constraints.follow()
        return PetscMatrix(matrix), system.fixed

    Preconditioner([create_positive(system.layout, system.forms, None)], find).attach(pc)


def can_be_factored(system: System) -> bool:
    """Whether a system is small enough for the factors of its sparse model."""
    terms = [term for form in system.forms.values() for term in form.terms]
    sizes = [term.operator.space.dofmap.index_map.size_global * term.u.size for term in terms]
    return max(sizes, default=0) <= _MOST_DOFS[system.layout.spaces[0].mesh.topology.dim]


def choose_methods(system: System) -> list[Method]:
    """The methods for a system's present matrix, in the order in which they are tried."""
    exact, model = SparseModel(system, is_exact=True), SparseModel(system, is_exact=False)
    if not any(form.terms for form in system.forms.values()):
        return [exact]
    is_small = can_be_factored(system)
    has_entries = system.comm.allreduce(system.operator.count_entries()) <= _MOST_ENTRIES
    last = [exact] if is_small and has_entries else []
    if len(system.layout.spaces) == 1 and has_only_powers(system.forms[0, 0]):
        return [Powers(system.forms[0, 0]), model, *last]
    has_components = len(system.layout.fields) > 1  # which may be coupled as two spaces are
    if not system.is_plain():
        is_coupled = True
    else:
        is_coupled = is_small and has_components and not system.operator.is_hermitian(~system.fixed)
    if is_coupled and is_small:
        return [model, *last]
    positive = create_positive(system.layout, system.forms, system.kind)
    return [positive, *(last or [model] * (is_small or is_coupled))]


class Preconditioner(Context):
    """The context of a PETSc Python PC, which applies the first of its ``methods``.

    ``find`` gives the operator and the fixed dofs that the PC's matrix stands for. ``subset`` gives
    the owned dofs that this matrix has, when that is a part of them.
    """

    def __init__(
        self,
        methods: list[Method],
        find: Callable[[PETSc.Mat], tuple[Operator, Mask]],
        subset: Callable[[], NDArray[np.int32]] | None = None,
    ) -> None:
        self.methods, self._find, self._subset = methods, find, subset
        self._is_ready = False

    def attach(self, pc: PETSc.PC) -> None:
        """Make this ``pc``'s context."""
        pc.setType("python")
        pc.setPythonContext(self)

    def strengthen(self) -> None:
        """Go on to the next method, for good."""
        self.methods, self._is_ready = self.methods[1:], False

    def setUp(self, _: PETSc.PC) -> None:
        """PETSc calls this when the matrix has changed."""
        self._is_ready = False

    def _prepare(self, matrix: PETSc.Mat) -> None:
        operator, fixed = self._find(matrix)
        self._size, self._present = len(fixed), np.arange(len(fixed), dtype=np.int32)
        if matrix.getSize()[0] != operator.comm.allreduce(len(fixed)):
            if not self._subset:
                raise ValueError("The preconditioner's form has another size than its matrix.")
            self._present = self._subset()
        held = np.ones_like(fixed)
        held[self._present] = fixed[self._present]
        self.methods[0].prepare(operator, held)
        self._is_ready = True

    def _apply(self, pc: PETSc.PC, x: Array, transposed: bool) -> Array:
        if not self._is_ready:
            self._prepare(pc.getOperators()[1])
        whole = np.zeros(self._size, x.dtype)
        whole[self._present] = x
        return self.methods[0].apply(whole, transposed)[self._present]

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = P⁻¹ x. PETSc calls this."""
        y.array[:] = call_back(self._apply, pc, x.array_r, False)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = P⁻ᵀ x. PETSc calls this."""
        y.array[:] = call_back(self._apply, pc, x.array_r, True)
