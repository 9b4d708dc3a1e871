"""The matrices of ordinary forms, which DOLFINx assembles, as our operators."""

from typing import Any

import dolfinx.fem.petsc
from dolfinx import fem

from ..matrices.algebra.sparse_matrix import SparseMatrix, rows_of
from ..runtime import compat
from ..runtime.petsc.ownership import petsc_comm, temporary


def list_inputs(form: fem.Form) -> list[Any]:
    """The arrays that a compiled form's value depends on."""
    return [form.mesh.geometry.x, *compat.packed_data(form)]


def assemble_local(form: fem.Form) -> SparseMatrix:
    """The matrix of a compiled bilinear form. It is collective."""
    with temporary(dolfinx.fem.petsc.assemble_matrix(form)) as matrix:
        matrix.assemble()
        return SparseMatrix(petsc_comm(form.mesh.comm), rows_of(matrix), matrix.getLocalSize()[1])
