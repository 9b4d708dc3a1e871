"""The twins of DOLFINx's assembly functions, for those who drive PETSc themselves.

They take forms as they are, without ``fem.form``, and must be called on all ranks.
"""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

from mpi4py import MPI

import dolfinx.fem.petsc
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..forms.splitting import is_zero, operators_of, spaces_of, split
from ..matrices.formats import format_to_add
from ..operators.nonlocal_operator import longest_horizon
from ..operators.spaces import create_vector, owned_size
from ..runtime import compat
from ..runtime.jit.local_forms import compile_form
from .accumulate import add_rectangular, add_system, remember_boundaries
from .statement import assemble_rectangular, create_system, is_rectangular
from .system import System


@singledispatch
def assemble_matrix(
    a: Any, bcs: Sequence[fem.DirichletBC] | None = None, diag: float = 1.0, kind: str = "dense"
) -> PETSc.Mat:
    """Assemble a bilinear form into a matrix over all dofs, in the space's parallel layout.

    ``assemble_matrix(A, a, ...)`` adds to the existing matrix A instead, in A's own format.
    As in DOLFINx, it sets the diagonal of constrained dofs, and does not add to it.

    Args:
        a: The form. A list of lists of forms gives a MatNest.
        bcs: Dirichlet conditions. An exterior constrains the boundary dofs in any case.
        diag: The diagonal entry of a constrained dof, whose row and column are otherwise zero.
        kind: ``"dense"``; ``"h2"`` for a compressed shell matrix; or, if every kernel has a
            horizon, ``"sparse"`` for an AIJ matrix. A form with no nonlocal term always gives that.

    Returns:
        The matrix, already assembled. It is yours to change or destroy.
    """
    if is_rectangular(a):
        return assemble_rectangular(a, bcs, kind)
    system, operators = create_system(a, bcs, kind), operators_of(a)
    # Most programs ask once. So a first K becomes the caller's matrix and is not kept, which saves
    # a copy of the largest object in the program.
    _assemble(system, diag, may_share=all(operator.is_new for operator in operators))
    if any(block.is_shared for block in system.blocks.values()):
        operators[0].forget()
    remember_boundaries(system)
    return system.matrix


@assemble_matrix.register(PETSc.Mat)
def _add_to_matrix(
    A: PETSc.Mat, a: Any, bcs: Sequence[fem.DirichletBC] | None = None, diag: float = 1.0
) -> PETSc.Mat:
    kind = format_to_add(A, longest_horizon(operators_of(a))).name
    if is_rectangular(a):
        add_rectangular(A, assemble_rectangular(a, bcs, kind))
        return A
    system = create_system(a, bcs, kind)
    _assemble(system, 1.0, may_share=True)
    add_system(A, system, diag)
    return A


def _assemble(system: System, diag: float, may_share: bool) -> None:
    system.follow(fix_unreached=False)
    system.update(may_share, diag)
    if not system.layout.nested and system.forms[0, 0].terms:  # else it is as DOLFINx's would be
        system.declare_modes()


@singledispatch
def assemble_vector(L: Any) -> PETSc.Vec:
    """Assemble a linear form into a ghosted vector, or a list of forms into a nest of them.

    As in DOLFINx, ``assemble_vector(b, L)`` adds to the existing vector b, and the caller sends the
    ghosts' values to their owners with ``b.ghostUpdate``.
    """
    if isinstance(L, list | tuple):
        parts = [assemble_vector(form) for form in L]
        return PETSc.Vec().createNest(parts, comm=parts[0].comm)
    return _add_to_vector(create_vector(check_rank(L, 1)[0]), L)


@assemble_vector.register(PETSc.Vec)
def _add_to_vector(b: PETSc.Vec, L: Any) -> PETSc.Vec:
    if isinstance(L, list | tuple) or b.getType() == "nest":
        for part, form in zip(nested_parts(b, L, "L"), L, strict=True):
            _add_to_vector(part, form)
    elif not is_zero(L):
        check_vector(b, check_rank(L, 1)[0], "b")
        terms, local = split(L)
        for term in terms:
            b.array[:] += term.vector()
        if local is not None:
            dolfinx.fem.petsc.assemble_vector(b, compile_form(local))
    return b


def assemble_scalar(M: Any) -> Any:
    """This rank's share of a functional. As in DOLFINx, the caller sums over the ranks."""
    check_rank(M, 0)
    terms, local = split(M)
    total = PETSc.ScalarType(0) if local is None else fem.assemble_scalar(compile_form(local))
    return total + sum(term.value() for term in terms)


def nested_parts(vector: PETSc.Vec, forms: Any, name: str) -> list[PETSc.Vec]:
    """The parts of a nest that has one for each of the ``forms``."""
    parts = vector.getNestSubVecs() if vector.getType() == "nest" else []
    if not isinstance(forms, list | tuple) or len(parts) != len(forms):
        raise ValueError(
            f"A list of forms goes with a nest of as many vectors, and one form with one vector. "
            f"Here {name} does not match a vector of the type {vector.getType()!r}. DOLFINx's "
            'block vectors (kind="mpi") are not supported: use assemble_vector of the list.'
        )
    return parts


def check_vector(vector: PETSc.Vec, V: Any, name: str) -> None:
    """Refuse the user's vector ``name``, unless it has the layout of the space V."""
    if not vector.comm.tompi4py().allreduce(vector.getLocalSize() == owned_size(V), MPI.LAND):
        raise ValueError(
            f"{name} does not have the layout of the form's space. Make it with assemble_vector, "
            "or take a Function's x.petsc_vec."
        )


def check_rank(form: Any, rank: int) -> list[Any]:
    """The spaces of a form's arguments, if it has so many."""
    if is_zero(form) and not isinstance(form, ufl.BaseForm):
        raise TypeError(f"{form} has no space. For a zero vector, use ufl.ZeroBaseForm((v,)).")
    spaces = compat.compiled_spaces(form) if isinstance(form, fem.Form) else spaces_of(form)
    if len(spaces) != rank:
        needed = (
            "Functions only",
            "a test function and no trial function",
            "a trial and a test function",
        )
        raise ValueError(f"The form has {len(spaces)} argument(s), and must have {needed[rank]}.")
    return spaces
