"""From the forms as a user has stated them to their spaces, their constraints and their format."""

import warnings
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..forms.splitting import is_zero, operators_of, spaces_of
from ..matrices import formats, shell, sparse
from ..matrices.algebra.operator import Fixed
from ..matrices.formats import Format
from ..operators.nonlocal_operator import choose_format
from .bilinear import Bilinear, Forms
from .constraints import Constraints, find_held
from .layout import Layout, as_list
from .system import Block, System


def create_system(
    a: Any,
    bcs: Any,
    kind: str | None,
    needs_entries: bool = False,
    others: Any = None,
    unknowns: Sequence[fem.Function] = (),
    is_merged: bool = False,
) -> System:
    """The system of a bilinear form, or of a square list of lists of them.

    Args:
        a: The forms.
        bcs: The Dirichlet conditions.
        kind: The user's format, if they have named one.
        needs_entries: Whether the solver needs more of the matrix than its products.
        others: The problem's other forms, by block row. Their exteriors hold dofs too, as that of
            the load does in an explicit time step.
        unknowns: The Functions that stand for the trial functions in those.
        is_merged: Whether the blocks must be written into one matrix.
    """
    layout = Layout(find_spaces(a), isinstance(a, list | tuple))
    constraints = Constraints(layout, bcs, _find_all_held(layout, [a, others], unknowns))
    _warn_of_boundary_terms(constraints, [a, others])
    forms = create_forms(a, layout.comm)
    chosen = choose_format(kind, operators_of(a) or operators_of(others), needs_entries)
    assemble = None
    if (is_merged and layout.nested) or (kind is None and _is_wasteful(layout, forms, chosen)):
        has_entries = needs_entries and chosen is not formats.H2
        assemble = sparse.assemble_large if has_entries else shell.assemble
    return System(forms, constraints, chosen, assemble, is_merged)


def _warn_of_boundary_terms(constraints: Constraints, grids: list[Any]) -> None:
    """Warn of an integral over ds in a block row in which exteriors hold every field."""
    layout = constraints.layout
    owned = zip(constraints.implied, layout.sizes, strict=True)
    implied = np.concatenate([dofs[:size] for dofs, size in owned])
    for k, is_row in enumerate(np.eye(len(layout.sizes), dtype=np.bool_)):
        forms = [
            form for grid in grids for row in as_list(grid)[k : k + 1] for form in as_list(row)
        ]
        if not any(
            isinstance(f, ufl.Form) and f.integrals_by_type("exterior_facet") for f in forms
        ):
            continue
        in_row = layout.fields & is_row.repeat(layout.sizes)
        counts = layout.comm.allreduce(np.array([in_row.sum(1), (in_row & implied).sum(1)]))
        if np.array_equal(*(counts > 0)):
            warnings.warn(
                "The integrals over ds have no effect, since a nonlocal term fixes u on the whole "
                'boundary and beyond. For a Neumann or Robin condition, pass exterior="none".',
                stacklevel=5,
            )


def _is_wasteful(layout: Layout, forms: Forms, kind: Format) -> bool:
    """Whether K is dense for being small, but is only a part of the matrix of a large space."""
    if kind is not formats.DENSE or all(form.is_plain() for form in forms.values()):
        return False
    size = layout.comm.allreduce(sum(layout.sizes))
    return bool(size >= formats.H2_FROM[layout.spaces[0].mesh.topology.dim])


def _find_all_held(layout: Layout, grids: list[Any], unknowns: Sequence[fem.Function]) -> list[Any]:
    held: list[Any] = [[] for _ in layout.spaces]
    for grid in grids:
        for i, row in zip(range(len(held)), as_list(grid), strict=False):  # `Loads` counts the rows
            for j, form in zip(range(len(held)), as_list(row), strict=False):
                if is_zero(form) or isinstance(form, fem.Form):
                    continue
                for role, (k, V) in enumerate(zip((i, j), spaces_of(form), strict=False)):
                    held[k] += find_held(form, role) if layout.spaces[k] == V else []
    for dofs, V, u in zip(held, layout.spaces, unknowns, strict=False):
        dofs += find_held(grids, u) if getattr(u, "function_space", None) == V else []
    return held


def create_forms(a: Any, comm: MPI.Intracomm) -> Forms:
    """The blocks of a form, or of a list of lists of them, but for those that are zero."""
    rows = enumerate(as_list(a))
    blocks = {(i, j): form for i, row in rows for j, form in enumerate(as_list(row))}
    return {place: Bilinear(form, comm) for place, form in blocks.items() if not is_zero(form)}


def find_spaces(a: Any, known: Sequence[fem.FunctionSpace] = ()) -> list[fem.FunctionSpace]:
    """The space of each block row and column. If they are ``known``, the forms must have those."""
    forms = [as_list(row) for row in as_list(a)]
    if any(len(row) != len(forms) for row in forms) or len(known) not in (0, len(forms)):
        raise ValueError("A system must be a square list of lists of forms, with None for zero.")
    found = [[V] for V in known] or [[] for _ in forms]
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


def is_rectangular(a: Any) -> bool:
    """Whether a is one bilinear form, whose trial and test functions are of different spaces."""
    spaces = [] if isinstance(a, list | tuple) or is_zero(a) else spaces_of(a)
    return len(spaces) == 2 and spaces[0] != spaces[1]


def assemble_rectangular(a: Any, bcs: Any, kind: str) -> PETSc.Mat:
    """The matrix of such a form. As in DOLFINx, its constrained rows and columns are all zero."""
    layout = Layout(spaces_of(a))
    constraints = Constraints(layout, bcs, [find_held(a, role) for role in (0, 1)])
    rows, columns = layout.parts(constraints.fixed)
    sizes: Any = tuple(V.dofmap.index_map_bs for V in layout.spaces)
    chosen = choose_format(kind, operators_of(a), needs_entries=False)
    block = Block(Bilinear(a, layout.comm), chosen, chosen.assemble)
    return block.update(Fixed(rows, columns, None, sizes), may_share=False)
