"""Add a form to a matrix that exists, as DOLFINx's ``assemble_matrix(A, a)`` does."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ..matrices.matrix import IMPLIED, Matrix
from ..matrices.memory import require_dense_indices, require_sparse_indices
from ..matrices.null_space import declare_modes, declared_modes, modes_left_by
from ..matrices.shell import add_matrix, is_zeroed
from ..runtime.arrays import Mask
from ..runtime.petsc.vectors import diagonal_of, scale_sides, set_diagonal
from .system import System


class _Dofs(NamedTuple):
    """Marks on the owned dofs of a block row."""

    fixed: Mask
    implied: Mask  # fixed by a nonlocal term, and in no Dirichlet condition


def remember_boundaries(system: System) -> None:
    """Note the implied dofs on each diagonal block of the system's matrix."""
    for i, dofs in enumerate(_dofs_by_space(system)):
        if (i, i) in system.blocks:
            system.blocks[i, i].memo.result.setAttr(IMPLIED, dofs.implied)


def add_system(A: PETSc.Mat, system: System, diag: float) -> None:
    """Add the system's matrix to A, and set the diagonal of its fixed dofs to ``diag``."""
    rows = _dofs_by_space(system)
    if A.getType() == "nest":
        targets = _blocks_of(A, system)
        addends = {place: block.memo.result for place, block in system.blocks.items()}
    else:
        targets, addends = {(0, 0): A}, {(0, 0): system.matrix}
        rows = [_Dofs(system.fixed, np.concatenate([dofs.implied for dofs in rows]))]
    for place, addend in addends.items():
        _check_fit(targets.get(place), addend)
    # A callback gets a plain Mat, which could not review its null space after a later change.
    is_watched = isinstance(A, Matrix) and not system.layout.nested
    modes = _modes_of_sum(A, system.matrix) if is_watched else None
    rows = [_with_remembered(dofs, targets.get((i, i))) for i, dofs in enumerate(rows)]

    for (i, j), target in targets.items():
        if (i, j) in addends:
            add_matrix(target, addends[i, j])
        if system.comm.allreduce(bool(rows[i].implied.any() or rows[j].implied.any()), MPI.LOR):
            scale_sides(target, ~rows[i].implied, ~rows[j].implied)
        if i == j and system.comm.allreduce(bool(rows[i].fixed.any()), MPI.LOR):
            set_diagonal(target, np.where(rows[i].fixed, diag, diagonal_of(target)))
        if i == j:
            target.setAttr(IMPLIED, rows[i].implied)
        declare_modes(target, modes)
    A.assemble()


def add_rectangular(A: PETSc.Mat, addend: PETSc.Mat) -> None:
    """Add a matrix between two spaces, which has no diagonal to set."""
    _check_fit(A, addend)
    add_matrix(A, addend)
    A.assemble()


def _dofs_by_space(system: System) -> list[_Dofs]:
    parts = zip(system.layout.parts(system.fixed), system.constraints.implied, strict=True)
    return [_Dofs(fixed, implied[: len(fixed)]) for fixed, implied in parts]


def _blocks_of(A: PETSc.Mat, system: System) -> dict[tuple[int, int], PETSc.Mat]:
    count = len(system.layout.spaces)
    if A.getNestSize() != (count, count):
        raise ValueError(
            f"A is a nest of {A.getNestSize()} blocks, and the forms make {(count, count)}. Pass a "
            "list of lists of forms, with None for a zero block."
        )
    blocks = {(i, j): A.getNestSubMatrix(i, j) for i, j in np.ndindex(count, count)}
    return {place: block for place, block in blocks.items() if block}


def _check_fit(target: PETSc.Mat | None, addend: PETSc.Mat) -> None:
    fits = target is not None and target.getSizes() == addend.getSizes()
    if not addend.comm.tompi4py().allreduce(fits, MPI.LAND) or target is None:
        raise ValueError(
            "A lacks a block that the forms have, or does not have the sizes of their spaces. Make "
            "A with assemble_matrix(a)."
        )
    require_dense_indices(target, "Adding a form to A")
    if target.getType().endswith("aij") and addend.getType().endswith("dense"):
        require_sparse_indices(addend, "Adding a nonlocal term to a sparse A", "Use a dense A.")
    if not target.assembled:  # as DOLFINx's own assemble_matrix leaves it
        target.assemble()


def _with_remembered(dofs: _Dofs, target: PETSc.Mat | None) -> _Dofs:
    """The dofs, and those that the nonlocal terms which are already in a matrix fix."""
    earlier = None if target is None else target.getAttr(IMPLIED)
    if earlier is None or is_zeroed(target):
        return dofs
    return _Dofs(dofs.fixed | earlier, dofs.implied | earlier)


def _modes_of_sum(A: PETSc.Mat, addend: PETSc.Mat) -> csr_array | None:
    """The modes that both matrices map to zero, as far as they are known."""
    earlier = declared_modes(A)
    if (earlier is None and declared_modes(addend) is None) or is_zeroed(A):
        return declared_modes(addend)
    return None if earlier is None else modes_left_by(addend, earlier)
