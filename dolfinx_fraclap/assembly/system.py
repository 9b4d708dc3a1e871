"""A matrix of forms over a list of spaces. One form is a system of one block."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..matrices import shell, sparse
from ..matrices.algebra.combinations import Grid
from ..matrices.algebra.operator import Fixed, Operator
from ..matrices.algebra.sparse_matrix import diagonal_matrix
from ..matrices.formats import Format
from ..matrices.null_space import create_null_space, declare_modes
from ..runtime.arrays import Array, Mask
from ..runtime.mpi.memo import Memo
from ..runtime.petsc.ownership import petsc_comm, state_of
from .bilinear import Bilinear, Forms
from .connectivity import Connectivity, find_unreached
from .constraints import Constraints
from .layout import as_list
from .modes import NullModes, all_rigid_motions, given_modes
from .subspaces import Subspace, find_subspaces

Assemble = Callable[[Operator, Fixed, PETSc.Mat], PETSc.Mat]
_NULL = 1e-7  # the residual of a user's mode, relative to its terms: more than a solver leaves


class Block:
    """A form in a system. If it has nonlocal terms, ``assemble`` writes its matrix.

    Attributes:
        operator: The form before constraints.
        memo: The matrix, with the rows and columns of fixed dofs zeroed.
        is_shared: Whether that is the matrix of K itself, which other problems may use too.
    """

    operator: Operator

    def __init__(self, form: Bilinear, kind: Format, assemble: Assemble) -> None:
        self.form, self._kind, self.is_shared = form, kind, False
        self._assemble = assemble if form.terms else sparse.assemble
        self.memo: Memo[PETSc.Mat] = Memo(form.comm, state_of)

    def update(self, fixed: Fixed, may_share: bool) -> PETSc.Mat:
        """Bring the operator and the matrix up to date."""
        zeros = np.zeros(len(fixed.rows))  # a zero block holds the diagonal of the fixed dofs
        self.operator = self.form.operator(self._kind) or diagonal_matrix(self.form.comm, zeros)

        def write() -> PETSc.Mat:
            earlier = PETSc.Mat() if self.is_shared else self.memo.result or PETSc.Mat()
            shared = self.operator.as_matrix(fixed) if may_share else None
            matrix = self._assemble(self.operator, fixed, earlier) if shared is None else shared
            self.is_shared = shared is not None
            return matrix

        return self.memo.get(write, self.form.version(self._kind), *fixed[:2], may_share)


class System:
    """The constrained matrix of some ``forms``. By default their format writes it.

    The matrix of a block system is a nest, unless it ``is_merged`` into one.

    Attributes:
        operator: The forms before constraints, as of the last `update`.
        matrix: The PETSc matrix, as of the last `update`.
        nullspace: The user's own modes, or None. For a nested system each is a list of functions.
    """

    operator: Operator
    nullspace: Any = None

    def __init__(
        self,
        forms: Forms,
        constraints: Constraints,
        kind: Format,
        assemble: Assemble | None = None,
        is_merged: bool = False,
    ) -> None:
        self.forms, self.constraints, self.kind = forms, constraints, kind
        self.layout, self.comm = constraints.layout, constraints.layout.comm
        self._assemble, self.is_nest = (
            assemble or kind.assemble,
            self.layout.nested and not is_merged,
        )
        of_blocks = shell.assemble if self.layout.nested and is_merged else self._assemble
        self.blocks = {at: Block(form, kind, of_blocks) for at, form in forms.items()}
        self.matrix = PETSc.Mat()
        self._nest: Memo[PETSc.Mat] = Memo(self.comm, state_of)
        self._nested_in_it: list[PETSc.Mat] = []
        self._connectivity: Memo[Connectivity] = Memo(self.comm)
        self._users_modes: Memo[NullModes] = Memo(self.comm)
        self._unreached = constraints.unreached

    @property
    def fixed(self) -> Mask:
        """Which of the owned dofs are fixed."""
        return self.constraints.fixed

    @cached_property
    def subspaces(self) -> list[Subspace]:
        """The parts of the unknown that nonlocal terms act on."""
        return find_subspaces(self.layout, self.forms)

    def is_plain(self) -> bool:
        """Whether the system is one form, whose nonlocal terms are plain."""
        return len(self.layout.spaces) == 1 and self.forms[0, 0].is_plain()

    @property
    def tol(self) -> float:
        """The smallest tol of the nonlocal terms, or 1."""
        terms = (term for form in self.forms.values() for term in form.terms)
        return min((term.operator.tol for term in terms), default=1.0)

    def follow(self, fix_unreached: bool = True) -> None:
        """Take the present conditions, and fix at zero the dofs that no term reaches."""
        constraints = self.constraints
        constraints.follow()
        self._unreached = find_unreached(self.layout, self.forms, self.subspaces, self.kind)
        unreached = self._unreached & ~constraints.constrained & fix_unreached
        if self.comm.allreduce(not np.array_equal(unreached, constraints.unreached), MPI.LOR):
            if dofs := self.layout.describe(unreached):
                warnings.warn(
                    f"No term of the form reaches {dofs}: the weights of all their pairs are 0. "
                    "They are set to 0. To choose their values, give them a DirichletBC or a local "
                    "term.",
                    stacklevel=2,
                )
            constraints.unreached = unreached
            constraints.follow()

    def update(self, may_share: bool = True, diag: float = 1.0) -> None:
        """Bring `matrix` up to date. A bare form ``may_share`` the matrix of its operator."""
        layout, fixed = self.layout, self.layout.parts(self.fixed)
        for k, part in enumerate(fixed):
            if (k, k) not in self.blocks and self.comm.allreduce(part.any(), MPI.LOR):
                self.blocks[k, k] = Block(Bilinear(None, self.comm), self.kind, self.kind.assemble)
        matrices = {}
        for (i, j), block in self.blocks.items():
            sizes = layout.spaces[i].dofmap.index_map_bs, layout.spaces[j].dofmap.index_map_bs
            sides = Fixed(fixed[i], fixed[j], diag if i == j else None, sizes)
            matrices[i, j] = matrix = block.update(sides, may_share and not layout.nested)
            is_elastic = i == j and block.form.is_plain() and block.form.has_bonds()
            if is_elastic and not matrix.getNearNullSpace():  # for PETSc's multigrid
                motions = all_rigid_motions(layout.spaces[i])
                matrix.setNearNullSpace(create_null_space(matrix, motions))
        if layout.nested:
            operators = {at: block.operator for at, block in self.blocks.items()}
            self.operator = Grid(self.comm, layout.sizes, operators)
            self.matrix = self._nest.get(lambda: self._join(matrices, diag), self.version())
            self.accept_blocks()
        else:
            self.operator, self.matrix = self.blocks[0, 0].operator, matrices[0, 0]

    def version(self) -> list[int]:
        """A value that differs whenever `update` has changed the matrix."""
        return [block.memo.version for block in self.blocks.values()]

    def _join(self, matrices: dict[tuple[int, int], PETSc.Mat], diag: float) -> PETSc.Mat:
        if not self.is_nest:
            return self._assemble(self.operator, Fixed(self.fixed, self.fixed, diag), self.matrix)
        nest, span = self.matrix, range(len(self.layout.spaces))
        if not nest or nest.getType() != "nest" or list(matrices.values()) != self._nested_in_it:
            grid = [[matrices.get((i, j)) for j in span] for i in span]
            nest = PETSc.Mat().createNest(grid, comm=petsc_comm(self.comm))
            self._nested_in_it = list(matrices.values())
        nest.assemble()
        return nest

    def accept_blocks(self) -> None:
        """Take a nest and its blocks for unchanged, after only PETSc has worked on them.

        It counts a change to each block when it assembles a nest, or takes one out of it. That is
        also why a nest never holds an operator's own matrix.
        """
        if self.is_nest:
            for memo in (self._nest, *(block.memo for block in self.blocks.values())):
                memo.accept()

    def connectivity(self) -> Connectivity:
        """What is connected in the matrix, as of the last `update`."""
        masks = self.fixed, self._unreached
        find = partial(Connectivity, self.layout, self.forms, self.subspaces, *masks)
        return self._connectivity.get(find, self.version())

    def modes(self) -> NullModes:
        """The null space of the matrix: the user's own, checked, or else the one that we find."""
        if self.nullspace is None:
            return self.connectivity().modes
        layout = self.layout
        own = [layout.read(layout.check_functions(z, "A mode")) for z in as_list(self.nullspace)]

        def make() -> NullModes:
            self._check_modes(own)
            return given_modes(self.comm, own, ~self.fixed)

        return self._users_modes.get(make, self.version(), *own)

    def _check_modes(self, modes: Sequence[Array]) -> None:
        free = ~self.fixed
        for k, mode in enumerate(modes):
            allowed = _NULL * self.operator.scale(self.layout.largest(abs(mode), free))
            is_held = free & ~(abs(self.operator.apply(mode * free)) <= allowed)
            if dofs := self.layout.describe(is_held):
                raise ValueError(
                    f"Mode {k} of nullspace is no null vector of the matrix: a term or a condition "
                    f"holds it at {dofs}. Leave it out."
                )

    def declare_modes(self) -> None:
        """Tell PETSc of the null space. Problems can share a matrix, so each solve does."""
        declare_modes(self.matrix, self.modes().basis)

    def lifting(self, values: Array) -> Array:
        """The forms' action on the ``values`` of the fixed dofs, in the rows of the free ones."""
        result, parts = np.zeros_like(values), self.layout.parts
        if self.comm.allreduce(values.any(), MPI.LOR):
            for (i, j), form in self.forms.items():
                data = self.constraints.data(i, [j])
                parts(result)[i] += form.apply(parts(values)[j], self.kind, data)
        return np.where(self.fixed, 0, result)
