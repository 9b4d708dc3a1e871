"""The twins of DOLFINx's assembly functions, for those who drive PETSc themselves.

They take forms as they are, without ``fem.form``, and must be called on all ranks.
"""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..forms.algebra import NonlocalForm, spaces_of, split
from ..matrices.shell import is_shell, is_sparse
from ..operators.spaces import create_vector, owned_size, owned_values
from ..runtime import compat
from ..runtime.jit.local_forms import compile_form
from .accumulate import add_system, remember_boundaries
from .bilinear import Bilinear
from .constraints import Constraints
from .linear import apply_term
from .system import System, as_list, is_zero


@singledispatch
def assemble_matrix(
    a: Any, bcs: Sequence[fem.DirichletBC] | None = None, diag: float = 1.0, kind: str = "dense"
) -> PETSc.Mat:
    """Assemble a bilinear form into a matrix over all dofs, in the space's parallel layout.

    ``assemble_matrix(A, a, ...)`` adds to the existing matrix A instead, in A's own format.
    As in DOLFINx, it sets the diagonal of constrained dofs, and does not add to it.

    Args:
        a: The form. A list of lists of forms gives a MatNest.
        bcs: Dirichlet conditions. The dofs on the mesh's boundary are constrained in any case.
        diag: The diagonal entry of a constrained dof, whose row and column are otherwise zero.
        kind: ``"dense"``; ``"h2"`` for a compressed shell matrix; or, if every kernel has a
            horizon, ``"sparse"`` for an AIJ matrix. A form with no nonlocal term always gives that.

    Returns:
        The matrix, already assembled. It is yours to change or destroy.
    """
    system = System(a, bcs, diag, kind)
    system.update("give")
    remember_boundaries(system)
    return system.matrix


@assemble_matrix.register(PETSc.Mat)
def _add_to_matrix(
    A: PETSc.Mat,
    a: Any,
    bcs: Sequence[fem.DirichletBC] | None = None,
    diag: float = 1.0,
    kind: str | None = None,
) -> PETSc.Mat:
    own = "h2" if is_shell(A) else "dense"
    forms = [form for row in as_list(a) for form in as_list(row)]
    has_horizons = all(t.operator.integral.has_horizon for form in forms for t in split(form)[0])
    if is_sparse(A) and has_horizons and kind != "dense":
        own = "sparse"
    if kind not in (None, own):
        raise ValueError(f"A matrix of the kind {own!r} cannot take {kind!r}. Leave kind out.")
    system = System(a, bcs, 1.0, own)
    system.update()
    add_system(A, system, diag)
    return A


@singledispatch
def assemble_vector(L: Any) -> PETSc.Vec:
    """Assemble a linear form into a ghosted vector, or a list of forms into a nest of them.

    As in DOLFINx, ``assemble_vector(b, L)`` adds to the existing vector b, and the caller sends the
    ghosts' values to their owners with ``b.ghostUpdate``.
    """
    if isinstance(L, list | tuple):
        parts = [assemble_vector(form) for form in L]
        return PETSc.Vec().createNest(parts, comm=parts[0].comm)
    return _add_to_vector(create_vector(_spaces(L, 1)[0]), L)


@assemble_vector.register(PETSc.Vec)
def _add_to_vector(b: PETSc.Vec, L: Any) -> PETSc.Vec:
    if isinstance(L, list | tuple) or b.getType() == "nest":
        for part, form in zip(_nested_parts(b, L, "L"), L, strict=True):
            _add_to_vector(part, form)
    elif not is_zero(L):
        _check_vector(b, _spaces(L, 1)[0], "b")
        terms, local = split(L)
        for term in terms:
            b.array[:] += apply_term(term)
        if local is not None:
            dolfinx.fem.petsc.assemble_vector(b, compile_form(local))
    return b


def assemble_scalar(M: Any) -> Any:
    """This rank's share of a functional. As in DOLFINx, the caller sums over the ranks."""
    _spaces(M, 0)
    terms, local = split(M)
    total = PETSc.ScalarType(0) if local is None else fem.assemble_scalar(compile_form(local))
    for term in terms:
        total += np.vdot(term.operator.subtract_far_value(owned_values(term.v)), apply_term(term))
    return total


def apply_lifting(
    b: PETSc.Vec,
    a: Sequence[Any],
    bcs: Sequence[Sequence[fem.DirichletBC]] | None,
    x0: Sequence[PETSc.Vec] | PETSc.Vec | None = None,
    alpha: float = 1,
) -> None:
    """Subtract alpha Σⱼ Aⱼ (gⱼ − x0ⱼ), over the constrained dofs, from b, as in DOLFINx.

    The caller then updates the ghosts and calls ``set_bc``. Boundary dofs that are in no condition
    have nobody else to set them, so they are set here, to the value 0.

    Args:
        b: A ghosted vector, or a nest of them.
        a: The forms of b's block row. For a nest, a list of rows.
        bcs: The Dirichlet conditions of each block column.
        x0: A vector for each block column, or their nest. By default zero.
        alpha: A factor.
    """
    if isinstance(a, NonlocalForm | ufl.Form | fem.Form):
        raise TypeError("a must be a list of forms: apply_lifting(b, [a], [bcs]).")
    nested = any(isinstance(row, list | tuple) for row in a) or b.getType() == "nest"
    parts, rows = (_nested_parts(b, a, "a"), a) if nested else ([b], [a])
    starts = _nested_parts(x0, rows[0], "a's rows") if isinstance(x0, PETSc.Vec) else x0
    for name, given in (("bcs", bcs), ("x0", starts)):
        if given and len(given) < len(rows[0]):
            raise ValueError(
                f"{name} has {len(given)} entries, and needs one for each of a's {len(rows[0])} "
                "columns: apply_lifting(b, [a], [bcs], [x0])."
            )
    for j, column in enumerate(zip(*rows, strict=True)):
        forms = {i: form for i, form in enumerate(column) if not is_zero(form)}
        if not forms:
            continue
        diagonal = next((form for form in forms.values() if isinstance(form, NonlocalForm)), None)
        fixed = Constraints(
            _spaces(next(iter(forms.values())), 2)[1], bcs[j] if bcs else [], diagonal
        )
        for i, form in forms.items():
            _check_vector(parts[i], _spaces(form, 2)[0], "b")
            bilinear = Bilinear(form, b.comm.tompi4py())
            lifted = bilinear.apply(fixed.values(), fixed.noise(), given=fixed.fixed)
            parts[i].array[:] -= alpha * lifted
            if starts:
                _check_vector(starts[j], fixed.space, "x0")
                start = starts[j].array_r
                noise = 1e-13 * starts[j].norm(PETSc.NormType.INFINITY)
                lifted = bilinear.apply(start * fixed.fixed, noise, given=fixed.fixed)
                parts[i].array[:] += alpha * lifted
    for part, row in zip(parts, rows, strict=True):
        for j, form in enumerate(row):
            if isinstance(form, NonlocalForm):
                implied = Constraints(_spaces(form, 2)[1], bcs[j] if bcs else [], form).implied
                with part.localForm() as local:
                    local.array[implied] = 0
                owned = implied[: part.getLocalSize()]
                part.array[owned] = -alpha * starts[j].array_r[owned] if starts else 0


def _nested_parts(vector: PETSc.Vec, forms: Any, name: str) -> list[PETSc.Vec]:
    """The parts of a nest that has one for each of the ``forms``."""
    parts = vector.getNestSubVecs() if vector.getType() == "nest" else []
    if not isinstance(forms, list | tuple) or len(parts) != len(forms):
        raise ValueError(
            f"A list of forms goes with a nest of as many vectors, and one form with one vector. "
            f"Here {name} does not match a vector of the type {vector.getType()!r}. DOLFINx's "
            'block vectors (kind="mpi") are not supported: use assemble_vector of the list.'
        )
    return parts


def _check_vector(vector: PETSc.Vec, V: Any, name: str) -> None:
    if not vector.comm.tompi4py().allreduce(vector.getLocalSize() == owned_size(V), MPI.LAND):
        raise ValueError(
            f"{name} does not have the layout of the form's space. Make it with assemble_vector, "
            "or take a Function's x.petsc_vec."
        )


def _spaces(form: Any, rank: int) -> list[Any]:
    split(form)
    spaces = compat.compiled_spaces(form) if isinstance(form, fem.Form) else spaces_of(form)
    if len(spaces) != rank:
        needed = (
            "Functions only",
            "a test function and no trial function",
            "a trial and a test function",
        )
        raise ValueError(f"The form has {len(spaces)} argument(s), and must have {needed[rank]}.")
    return spaces
