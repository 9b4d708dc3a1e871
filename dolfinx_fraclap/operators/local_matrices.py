"""The matrices of ordinary forms, which DOLFINx assembles, as our operators."""

from typing import Any

import dolfinx.fem.petsc
import ufl
from dolfinx import fem, la

from ..matrices.algebra.sparse_matrix import SparseMatrix, rows_of
from ..runtime import compat
from ..runtime.arrays import Array, Reals
from ..runtime.jit.local_forms import compile_form
from ..runtime.petsc.ownership import petsc_comm, temporary


def list_inputs(form: fem.Form) -> list[Any]:
    """The arrays that a compiled form's value depends on."""
    return [form.mesh.geometry.x, *compat.packed_data(form)]


def assemble_local(form: fem.Form) -> SparseMatrix:
    """The matrix of a compiled bilinear form. It is collective."""
    with temporary(dolfinx.fem.petsc.assemble_matrix(form)) as matrix:
        matrix.assemble()
        return SparseMatrix(petsc_comm(form.mesh.comm), rows_of(matrix), matrix.getLocalSize()[1])


def assemble_load(form: fem.Form) -> Array:
    """The owned entries of a compiled linear form, with the shares of all ranks."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local * vector.block_size].copy()


def assemble_cell_masses(Q: fem.FunctionSpace, dx: ufl.Measure = ufl.dx) -> Reals:
    """The mass matrix of each owned cell, for a scalar space of the family "DG"."""
    form = ufl.inner(ufl.TrialFunction(Q), ufl.TestFunction(Q)) * dx
    mass = assemble_local(compile_form(form)).local
    dofs = Q.dofmap.list[: Q.mesh.topology.index_map(Q.mesh.topology.dim).size_local]
    places = mass.indptr[dofs][:, :, None] + dofs.argsort(axis=1).argsort(axis=1)[:, None]
    return mass.data.real[places]
