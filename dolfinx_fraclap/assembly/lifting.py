"""The twin of DOLFINx's ``apply_lifting``."""

from collections.abc import Sequence
from typing import Any

import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..forms.splitting import is_zero
from ..operators.nonlocal_operator import SOLVER_ERROR, Data
from .bilinear import Bilinear
from .constraints import Constraints, find_held
from .interface import check_rank, check_vector, nested_parts
from .layout import Layout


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
    if isinstance(a, ufl.Form | fem.Form):
        raise TypeError("a must be a list of forms: apply_lifting(b, [a], [bcs]).")
    nested = any(isinstance(row, list | tuple) for row in a) or b.getType() == "nest"
    parts, rows = (nested_parts(b, a, "a"), a) if nested else ([b], [a])
    starts = nested_parts(x0, rows[0], "a's rows") if isinstance(x0, PETSc.Vec) else x0
    for name, given in (("bcs", bcs), ("x0", starts)):
        if given and len(given) < len(rows[0]):
            raise ValueError(
                f"{name} has {len(given)} entries, and needs one for each of a's {len(rows[0])} "
                "columns: apply_lifting(b, [a], [bcs], [x0])."
            )
    forms = {(i, j): form for i, row in enumerate(rows) for j, form in enumerate(row)}
    spaces = {at: check_rank(form, 2) for at, form in forms.items() if not is_zero(form)}
    tests = {i: V for (i, _), (V, _) in spaces.items()}
    trials = {j: V for (_, j), (_, V) in spaces.items()}
    # The column that has the same unknown as a row, and so the same constraints.
    twins = {i: j for i in tests for j in trials if (i == j if nested else tests[i] == trials[j])}
    of_columns = {}
    for j, V in trials.items():
        held = find_held([row[j] for row in rows], 1)
        held += find_held([rows[i] for i in twins if twins[i] == j], 0)
        of_columns[j] = Constraints(Layout([V]), bcs[j] if bcs else [], [held])
        if starts:
            check_vector(starts[j], V, "x0")
    for i, V in tests.items():
        check_vector(parts[i], V, "b")
        alone = Constraints(Layout([V]), [], [find_held(rows[i], 0)])
        own = of_columns[twins[i]] if i in twins else alone
        for j in (j for j in trials if (i, j) in spaces):
            form, start = Bilinear(rows[i][j], own.layout.comm), starts[j] if starts else None
            parts[i].array[:] -= alpha * _lift(form, own, of_columns[j], start)
        with parts[i].localForm() as local:
            local.array[own.implied[0]] = 0
        if starts and i in twins:
            owned = own.implied[0][: parts[i].getLocalSize()]
            parts[i].array[owned] = -alpha * starts[twins[i]].array_r[owned]


def _lift(form: Bilinear, rows: Constraints, columns: Constraints, start: PETSc.Vec | None) -> Any:
    """The form's action on g − start, over the constrained dofs of its trial function."""
    noise = columns.data(0, [0]).noise
    result = form.apply(columns.values(), None, Data(rows.fixed, noise))
    if start is None:
        return result
    noise = SOLVER_ERROR * start.norm(PETSc.NormType.INFINITY)
    return result - form.apply(start.array_r * columns.fixed, None, Data(rows.fixed, noise))
