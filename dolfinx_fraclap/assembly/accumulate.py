"""Add a form to a matrix that exists, as DOLFINx's ``assemble_matrix(A, a)`` does."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..matrices.matrix import IMPLIED, Matrix
from ..matrices.memory import require_dense_indices, require_sparse_indices
from ..matrices.null_space import free_modes, set_free_modes
from ..matrices.shell import ShellMat, is_shell
from ..runtime.petsc.vectors import diagonal_of, scale_sides, set_diagonal
from .modes import common_modes
from .system import System


class _Dofs(NamedTuple):
    """Marks on the owned dofs of a block row."""

    fixed: NDArray[np.bool_]
    implied: NDArray[np.bool_]  # fixed by a nonlocal term, and in no Dirichlet condition


def remember_boundaries(system: System) -> None:
    """Note the implied dofs on each diagonal block of the system's matrix."""
    for i, dofs in enumerate(_dofs_by_space(system)):
        if (i, i) in system.blocks:
            system.blocks[i, i].matrix.setAttr(IMPLIED, dofs.implied)


def add_system(A: PETSc.Mat, system: System, diag: float) -> None:
    """Add the system's matrix to A, and set the diagonal of its fixed dofs to ``diag``."""
    rows = _dofs_by_space(system)
    if A.getType() == "nest":
        targets = _blocks_of(A, system)
        addends = {place: block.matrix for place, block in system.blocks.items()}
    else:
        targets, addends = {(0, 0): A}, {(0, 0): system.matrix}
        rows = [_Dofs(system.fixed, np.concatenate([dofs.implied for dofs in rows]))]
    for place, addend in addends.items():
        _check_fit(targets.get(place), addend)
    # A callback gets a plain Mat, which could not review its null space after a later change.
    is_watched = isinstance(A, Matrix) and not system.nested
    modes = _modes_of_sum(A, system) if is_watched else system.free_modes[:0]
    rows = [_with_remembered(dofs, targets.get((i, i))) for i, dofs in enumerate(rows)]

    for (i, j), target in targets.items():
        if (i, j) in addends:
            (ShellMat if is_shell(target) else PETSc.Mat).axpy(target, 1, addends[i, j])
        if system.comm.allreduce(bool(rows[i].implied.any() or rows[j].implied.any()), MPI.LOR):
            scale_sides(target, ~rows[i].implied, ~rows[j].implied)
        if i == j and system.comm.allreduce(bool(rows[i].fixed.any()), MPI.LOR):
            set_diagonal(target, np.where(rows[i].fixed, diag, diagonal_of(target)))
        if i == j:
            target.setAttr(IMPLIED, rows[i].implied)
        set_free_modes(target, modes)
    A.assemble()


def _dofs_by_space(system: System) -> list[_Dofs]:
    return [_Dofs(part.fixed, part.implied[: len(part.fixed)]) for part in system.constraints]


def _blocks_of(A: PETSc.Mat, system: System) -> dict[tuple[int, int], PETSc.Mat]:
    count = len(system.spaces)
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
    if earlier is None or _is_zero(target):
        return dofs
    return _Dofs(dofs.fixed | earlier, dofs.implied | earlier)


def _modes_of_sum(A: PETSc.Mat, system: System) -> NDArray[np.float64]:
    """Those in the null space of A plus the system's matrix."""
    if len(system.free_modes) and _is_zero(A):
        return system.free_modes
    if not len(earlier := free_modes(A)) or _is_zero(A):
        return earlier[:0]
    return common_modes(system.comm, earlier, system.blocks[0, 0].free_modes())


def _is_zero(matrix: PETSc.Mat) -> bool:
    """Whether a matrix has been zeroed."""
    if matrix.comm.tompi4py().allreduce(bool(diagonal_of(matrix).any()), MPI.LOR):
        return False
    if is_shell(matrix):
        return not matrix.getPythonContext().parts
    return matrix.norm(PETSc.NormType.FROBENIUS) == 0
