"""A matrix of forms over a list of spaces. One form is a system of one block."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..forms.algebra import has_spaces, spaces_of, split
from ..matrices.memory import require_dof_indices
from ..matrices.null_space import set_free_modes
from ..operators.nonlocal_operator import choose_kind
from ..operators.spaces import create_vector, owned_values
from ..runtime.petsc.ownership import petsc_comm
from .block import Block, Sharing
from .constraints import Constraints, belongs
from .linear import Linear
from .unreached import describe, find_unreached, warn_of_unreached


def is_zero(form: Any) -> bool:
    """Whether a form is None or has no terms."""
    terms, local = split(form)
    return not terms and local is None


def as_list(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


class System:
    """The constrained matrix of ``a``: a bilinear form, or a square list of lists of them.

    Its vectors hold a rank's owned dofs of each space, one space after the other. Nonlocal terms
    constrain the boundary also if they are only in the ``loads``, as in an explicit time step.
    """

    def __init__(
        self,
        a: Any,
        bcs: Sequence[fem.DirichletBC] | None,
        diag: float,
        kind: str | None,
        needs_entries: bool = False,
        loads: Any = None,
    ) -> None:
        self.nested = isinstance(a, list | tuple)
        forms = [as_list(row) for row in as_list(a)]
        self.spaces = _find_spaces(forms)
        require_dof_indices(self.spaces)
        self.comm = petsc_comm(self.spaces[0].mesh.comm)
        self.constraints = [
            Constraints(V, bcs, forms[i][i], *as_list(loads)[i : i + 1])
            for i, V in enumerate(self.spaces)
        ]
        self.bcs: Any = [] if bcs is None else bcs  # the user's own list, which may change
        self._diag = diag
        self.is_saddle = any(is_zero(row[i]) for i, row in enumerate(forms))
        operators = [term.operator for i, row in enumerate(forms) for term in split(row[i])[0]]
        self.kind = choose_kind(kind, operators, needs_entries or (self.nested and self.is_saddle))
        self.blocks = {
            (i, j): Block(forms[i][j], self.constraints[i], self.constraints[j], diag, self.kind)
            for i, j in np.ndindex(len(forms), len(forms))
            if not is_zero(forms[i][j])
        }
        self._cuts = np.cumsum([len(constraints.fixed) for constraints in self.constraints])[:-1]
        self.follow_conditions()
        self.matrix = PETSc.Mat()
        self.free_modes = np.empty((0, len(self.fixed)))  # the null space
        self._nested_in_it: list[PETSc.Mat] = []

    def follow_conditions(self) -> None:
        """Fix the dofs of the conditions that `bcs` now holds."""
        for i, constraints in enumerate(self.constraints):
            constraints.follow(self.bcs)
            if (i, i) not in self.blocks and self.comm.allreduce(int(constraints.fixed.sum())):
                zero = _zero_block(self.spaces[i])  # to hold the diagonal of the fixed dofs
                self.blocks[i, i] = Block(zero, constraints, constraints, self._diag, self.kind)
        self.fixed = np.concatenate([constraints.fixed for constraints in self.constraints])

    def check_conditions(self) -> None:
        """Refuse a Dirichlet condition that would have no effect."""
        if not all(any(belongs(bc, V) for V in self.spaces) for bc in self.bcs or []):
            raise ValueError(
                "A DirichletBC belongs to another space than the forms'. Make it on the same "
                "FunctionSpace object."
            )

    def fix_unreached(self) -> None:
        """Fix at zero the dofs that no term reaches. In a block system, another block may."""
        if self.nested or not self.blocks[0, 0].form.has_medium():
            return
        (constraints,) = self.constraints
        unreached = find_unreached(self.blocks[0, 0].form, self.kind) & ~constraints.constrained
        if self.comm.allreduce(not np.array_equal(unreached, constraints.unreached), MPI.LOR):
            warn_of_unreached(constraints.space, unreached)
            constraints.unreached = unreached
            self.follow_conditions()

    def update(self, sharing: Sharing = "show", null_space: bool = True) -> bool:
        """Bring `matrix` up to date, and say whether that changed it.

        Args:
            sharing: What a bare form does with its operator's matrix.
            null_space: Whether to tell PETSc of the modes that nothing fixes. That is never
                done in a nest, where other blocks may fix them.
        """
        if self.nested and sharing == "show":
            sharing = "copy"  # see `accept_blocks`
        changed = any([block.update(sharing) for block in self.blocks.values()])
        if self.nested:
            changed = self._update_nest(changed)
        else:
            block = self.blocks[0, 0]
            self.matrix = block.matrix
            if changed and null_space and block.form.terms:
                self.free_modes = block.free_modes()
        for block in self.blocks.values():  # each time, since problems can share a matrix
            set_free_modes(block.matrix, self.free_modes)
        return changed

    def _update_nest(self, changed: bool) -> bool:
        matrices = [block.matrix for block in self.blocks.values()]
        exists = bool(self.matrix) and self.matrix.getType() == "nest"
        if not exists or matrices != self._nested_in_it:
            span = range(len(self.spaces))
            present = dict(zip(self.blocks, matrices, strict=True))
            grid = [[present.get((i, j)) for j in span] for i in span]
            self.matrix = PETSc.Mat().createNest(grid, comm=petsc_comm(self.comm))
            self._nested_in_it, changed = matrices, True
        if changed:
            self.matrix.assemble()
            self.accept_blocks()
        return changed

    def accept_blocks(self) -> None:
        """Take the blocks of a nest for unchanged, after only PETSc has worked on them.

        It counts a change to each block when it assembles a nest, or takes one out of it. That is
        also why a nest never holds an operator's own matrix.
        """
        for block in self.blocks.values() if self.nested else []:
            block.accept()

    def tol(self) -> float:
        """The smallest tol of the nonlocal terms, or 1."""
        terms = (term for block in self.blocks.values() for term in block.form.terms)
        return min((term.operator.integral.tol for term in terms), default=1.0)

    def create_vector(self) -> PETSc.Vec:
        """A vector of zeros. That of a single space has ghosts."""
        if not self.nested:
            return create_vector(self.spaces[0])
        vector = PETSc.Vec().createMPI((len(self.fixed), None), comm=petsc_comm(self.comm))
        vector.zeroEntries()
        return vector

    def parts(self, array: NDArray[Any]) -> list[NDArray[Any]]:
        """Views of each space's entries."""
        return np.split(array, self._cuts)

    def compile_loads(self, L: Any, name: str) -> list[Linear]:
        """One linear form for each space, checked."""
        forms = self._one_each(L, name)
        for form, V in zip(forms, self.spaces, strict=True):
            if not is_zero(form) and not has_spaces(form, [V]):
                raise ValueError(
                    f"{name} must be linear in the test function of the matrix's space, and have "
                    "no trial function."
                )
        return [Linear(*each) for each in zip(forms, self.constraints, strict=True)]

    def check_functions(self, u: Any) -> list[fem.Function]:
        """One function for each space: the user's, checked, or new ones."""
        if u is None:
            return [fem.Function(V) for V in self.spaces]
        functions = self._one_each(u, "u")
        if [getattr(w, "function_space", None) for w in functions] != self.spaces:
            raise ValueError("u belongs to another space than the forms. Use u = fem.Function(V).")
        return functions

    def _one_each(self, value: Any, name: str) -> list[Any]:
        if len(values := as_list(value)) != len(self.spaces):
            raise ValueError(
                f"{name} has {len(values)} entries, for {len(self.spaces)} block row(s)."
            )
        return values

    def assemble(self, loads: Sequence[Linear], result: NDArray[Any]) -> None:
        """Write the loads' vector to ``result``."""
        for load, part in zip(loads, self.parts(result), strict=True):
            load.assemble(part)
        if not self.nested and self.blocks[0, 0].form.has_medium():
            is_lost = self.constraints[0].unreached & (result != 0)
            if dofs := describe(self.spaces[0], is_lost):
                raise ValueError(
                    f"The load acts on {dofs}, which no term of the matrix reaches, so there is no "
                    "solution. Integrate the load only where the weights are not all 0."
                )

    def fixed_values(self) -> NDArray[Any]:
        """The present values of the fixed dofs, and zero for the others."""
        return np.concatenate([constraints.values() for constraints in self.constraints])

    def solver_values(self) -> NDArray[Any]:
        """See `Constraints.solver_values`."""
        return np.concatenate([constraints.solver_values() for constraints in self.constraints])

    def lift(self, b: NDArray[Any]) -> None:
        """Move the fixed dofs' values to the right-hand side ``b``."""
        values = self.fixed_values()
        for (i, j), block in self.blocks.items():
            self.parts(b)[i] -= block.form.apply(
                self.parts(values)[j], block.columns.noise(), self.kind, block.columns.fixed
            )
        b[self.fixed] = self.solver_values()[self.fixed]

    def read(self, functions: Sequence[fem.Function]) -> NDArray[Any]:
        """A copy of the functions' owned values."""
        return np.concatenate([owned_values(u) for u in functions])

    def write(self, values: NDArray[Any], functions: Sequence[fem.Function]) -> None:
        """Set the functions' values, ghosts included."""
        for part, u in zip(self.parts(values), functions, strict=True):
            owned_values(u)[:] = part
            u.x.scatter_forward()


def _find_spaces(forms: list[list[Any]]) -> list[fem.FunctionSpace]:
    if any(len(row) != len(forms) for row in forms):
        raise ValueError("A system must be a square list of lists of forms, with None for zero.")
    found: list[list[fem.FunctionSpace]] = [[] for _ in forms]
    for i, j in np.ndindex(len(forms), len(forms)):
        if not is_zero(forms[i][j]):
            if len(spaces := spaces_of(forms[i][j])) != 2:
                raise ValueError(
                    "A matrix needs a bilinear form, with a trial and a test function."
                )
            found[i].append(spaces[0])
            found[j].append(spaces[1])
    for i, spaces in enumerate(found):
        if not spaces:
            raise ValueError(f"Block row and column {i} of the matrix are zero. Give them a form.")
        if any(spaces[0] != V for V in spaces):
            raise ValueError(f"Block row and column {i} have arguments from different spaces.")
    return [spaces[0] for spaces in found]


def _zero_block(V: fem.FunctionSpace) -> ufl.Form:
    zero = fem.Constant(V.mesh, PETSc.ScalarType(0))
    return zero * ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx
