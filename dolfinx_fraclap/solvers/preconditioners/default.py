"""The default preconditioner: the cheapest of several methods that proves good enough.

A single field starts with its `shifted_laplacians`. Coupled fields start with the *sparse model*,
in which each K is replaced by the inverse of Σ Bₖ⁻¹, for the same matrices Bₖ. That is the least
energy Σ uₖᵀ Bₖ uₖ of all sums u = Σ uₖ. With a further field for each uₖ but one, the whole system
is sparse, and is factored with its true local terms. The last resort is to factor the matrix
itself.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ...assembly.system import System, create_system
from ...matrices.algebra.combinations import Grid, Sum
from ...matrices.algebra.operator import Operator, PetscMatrix
from ...matrices.algebra.sparse_matrix import diagonal_matrix
from ...runtime.arrays import Array, Mask
from ...runtime.petsc.ownership import Context
from ...runtime.signals import call_back
from .shifted_laplacians import ShiftedLaplacians
from .sparse_inverses import Factors
from .symbol import Spacing

# Up to so many dofs in a space, by dimension, and so many entries, factors take 1e12 flops.
_MOST_DOFS = {1: 2_000_000, 2: 100_000, 3: 15_000}
_MOST_ENTRIES = 3e7
# The factors' cost grows like the cube of the number of shifts, and a closer fit saves no
# iteration. With so small a first shift, the model ignores a constant nearly as K does.
_SPACING = Spacing(ratio=400, first=1e-6)
_REGULARISATION = 1e-10  # of a row's size, on the dofs of a null space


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
    system = create_system(a, bcs, "dense")  # which is never assembled
    if system.layout.nested or not system.forms[0, 0].terms:
        raise ValueError(
            "a must be one bilinear form with a nonlocal term. For a system, set the "
            "preconditioner of each field of a fieldsplit."
        )

    def find(matrix: PETSc.Mat) -> tuple[Operator, Mask]:
        system.constraints.follow()
        return PetscMatrix(matrix), system.fixed

    method = ShiftedLaplacians(system.forms[0, 0], system.layout.spaces[0], None)
    Preconditioner([method], find).attach(pc)


def can_be_factored(system: System) -> bool:
    """Whether a system is small enough for the factors of its sparse model."""
    spaces = [system.layout.spaces[i] for (i, _), form in system.forms.items() if form.terms]
    sizes = (V.dofmap.index_map.size_global * V.dofmap.index_map_bs for V in spaces)
    return all(size <= _MOST_DOFS[spaces[0].mesh.topology.dim] for size in sizes)


def choose_methods(system: System) -> list[Method]:
    """The methods for a system's present matrix, in the order in which they are tried."""
    exact, model = SparseModel(system, is_exact=True), SparseModel(system, is_exact=False)
    if not any(form.terms for form in system.forms.values()):
        return [exact]
    is_small = can_be_factored(system)
    has_entries = system.comm.allreduce(system.operator.count_entries()) <= _MOST_ENTRIES
    last = [exact] if is_small and has_entries else []
    V, form = system.layout.spaces[0], system.forms.get((0, 0))
    if len(system.layout.spaces) > 1 or not form:
        return [model, *last]
    if is_small and V.dofmap.index_map_bs > 1 and not system.operator.is_hermitian(~system.fixed):
        return [model, *last]  # the components may be coupled as two spaces are
    return [ShiftedLaplacians(form, V, system.kind), *(last or [model] * is_small)]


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


class SparseModel:
    """The factors of a system's sparse model, or if it ``is_exact`` of its own entries."""

    def __init__(self, system: System, is_exact: bool) -> None:
        self._system = system
        self._factors: Any = None
        self._shifts = {
            i: ShiftedLaplacians(form, system.layout.spaces[i], system.kind)
            for (i, _), form in system.forms.items()
            if form.terms and not is_exact
        }

    def prepare(self, matrix: Operator, held: Mask) -> None:
        """Factor the model of the present matrix, without its ``held`` dofs."""
        system, masks = self._system, self._system.layout.parts(held)
        self._factors = None  # which frees their memory
        grid = {at: block.operator for at, block in system.blocks.items()}
        for i, shifts in self._shifts.items():
            form = system.forms[i, i]
            leading = max((term.factor() for term in form.terms), key=abs) or 1
            parts = shifts.nonlocal_matrices(grid[i, i], masks[i], _SPACING)
            *others, last = (Sum((leading / abs(leading), part)) for part in parts)
            grid[i, i] = Sum((1, last), (1, local)) if (local := form.local()) else last
            fields = range(len(masks), len(masks) + len(others))
            for k, part in zip(fields, others, strict=True):  # the last uₖ is u less the others
                grid |= {(k, j): last for j in fields} | {(k, k): Sum((1, last), (1, part))}
                grid[i, k] = grid[k, i] = Sum((-1, last))
                masks.append(masks[i] | (part.diagonal() == 0))
        all_held = np.concatenate(masks)
        model = Grid(system.comm, [len(mask) for mask in masks], grid)
        self._padding = np.zeros(len(all_held) - len(held))
        shift = _REGULARISATION * system.modes().is_moved * matrix.scale(np.ones(len(held)))
        regular = diagonal_matrix(system.comm, np.append(shift, self._padding))
        self._factors = Factors(Sum((1, model), (1, regular)), all_held)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The solution of the model, or of its transpose, for the right-hand side x."""
        return self._factors.apply(np.append(x, self._padding), transposed)[: len(x)]
