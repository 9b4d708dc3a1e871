"""Assembly of nonlocal forms."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from .constraints import fixed_dofs
from .forms import NonlocalForm
from .matrices import dense
from .spaces import gather_cells


def assemble_matrix(
    a: NonlocalForm,
    bcs: Sequence[fem.DirichletBC] | None = None,
    diag: float = 1.0,
    kind: str = "dense",
) -> PETSc.Mat:
    """Assemble a bilinear form into a matrix over all dofs, in the space's parallel layout.

    Args:
        a: The form.
        bcs: Dirichlet conditions. The dofs on the mesh's boundary are constrained in any case.
        diag: The diagonal entry of a constrained dof, whose row and column are otherwise zero.
        kind: The matrix format, ``"dense"``.

    Returns:
        The matrix, already assembled.
    """
    return constrained_matrix(a, bcs or [], diag, kind)[0]


def constrained_matrix(
    a: NonlocalForm, bcs: Sequence[fem.DirichletBC], diag: float, kind: str
) -> tuple[PETSc.Mat, NDArray[np.bool_]]:
    """The matrix, and which of the owned dofs are constrained."""
    if not isinstance(a, NonlocalForm):
        raise TypeError("a must be a nonlocal form. Assemble a plain UFL form with DOLFINx.")
    if kind != "dense":
        raise ValueError(f'kind must be "dense", got {kind!r}.')
    cells, boundary = gather_cells(a._space)
    fixed = fixed_dofs(a._space, boundary, bcs)
    matrix = dense.integrate(a._space.mesh.comm, cells, len(fixed), a._kernel, a._tol)
    dense.constrain(matrix, fixed, diag)
    return matrix, fixed
