"""Let the preconditioners that FEniCS users know work on dense and nested matrices.

PETSc factors a dense matrix on one rank only, and MUMPS, multigrid and the incomplete
factorisations take sparse formats only.
"""

import re

import numpy as np
from petsc4py import PETSc

from ...matrices.memory import require_memory, require_sparse_indices
from ...matrices.shell import is_shell
from ...runtime.petsc.options import is_chosen
from ...runtime.petsc.ownership import Context, petsc_comm, temporary

_DIRECT = ("lu", "cholesky", "qr")
_SPARSE_ONLY = ("ilu", "icc", "bjacobi", "asm", "gasm", "gamg", "hypre", "sor")
_NEED_ENTRIES = (*_DIRECT, *_SPARSE_ONLY, "redundant", "svd")
_NO_COPY = "Use the default solver, which needs no copy of the matrix."


def options_need_entries(prefix: str | None) -> bool:
    """Whether the database asks the solver with this prefix for a method that needs entries."""
    prefix, options = prefix or "", PETSc.Options().getAll()
    for_target = ("target", "target_magnitude", "target_real", "smallest_magnitude")
    if any(f"{prefix}eps_{name}" in options for name in for_target):
        return True  # since factors are the quickest way to eigenvalues within the spectrum
    name = re.compile(re.escape(prefix) + r"(fieldsplit_\w+_|st_)?pc_type")
    return any(name.fullmatch(key) and value in _NEED_ENTRIES for key, value in options.items())


def _require_entries(matrix: PETSc.Mat, option: str) -> None:
    """Refuse an option that cannot work on an H² matrix."""
    if is_shell(matrix):
        raise ValueError(
            f"{option} needs the matrix's entries, which an H² matrix does not have. Pass "
            'kind="dense" (--kind dense), or use the default solver.'
        )


def adapt_preconditioner(ksp: PETSc.KSP) -> None:
    """Replace the preconditioner by one that does the same, if it cannot take the matrix."""
    pc, (A, P) = ksp.getPC(), ksp.getOperators()
    method, comm = pc.getType(), P.comm.tompi4py()
    if method in _NEED_ENTRIES:
        _require_entries(P, f"pc_type {method}")
    if method in _DIRECT and comm.size == 1 and is_chosen(pc, "pc_factor_in_place"):
        raise ValueError(
            "pc_factor_in_place would destroy the matrix, which is needed to check the solution. "
            "Leave it out."
        )
    sparse, nested = P.getType().endswith("aij"), P.getType() == "nest"
    package = pc.getFactorSolverType() if method in _DIRECT else None
    external = package not in (None, "petsc")
    if sparse and (external or method not in _DIRECT):
        return
    if not sparse and (method in _SPARSE_ONLY or external or (nested and method in _DIRECT)):
        require_sparse_indices(P, f"pc_type {method}", _NO_COPY)
        _require(P, method, 4 * P.getLocalSize()[0])
        replacement = PETSc.PC().createPython(_OnSparseCopy(pc), petsc_comm(comm))
    elif method in _DIRECT or (method == "redundant" and pc.getOptionsPrefix() != _prefix(ksp)):
        if not sparse:
            _require(P, method, (1 + (comm.size > 1)) * P.getSize()[0])
        if comm.size == 1 or method == "redundant":
            return
        replacement = PETSc.PC().create(petsc_comm(comm))
        replacement.setType("redundant")
    else:
        return
    replacement.setOptionsPrefix(_prefix(ksp))  # or the options would undo this
    ksp.setPC(replacement)
    ksp.setOperators(A, P)


def set_sparse_direct(pc: PETSc.PC) -> None:
    """LU with pivoting across ranks, as far as this PETSc has it."""
    pc.setType("lu")
    if PETSc.Sys.hasExternalPackage("mumps"):
        pc.setFactorSolverType("mumps")


def _prefix(ksp: PETSc.KSP) -> str:
    return f"{ksp.getOptionsPrefix() or ''}bridge_"


def _require(matrix: PETSc.Mat, method: str, rows: int) -> None:
    size = matrix.getSize()[0]
    needed = np.dtype(PETSc.ScalarType).itemsize * rows * size
    require_memory(matrix.comm.tompi4py(), needed, f"pc_type {method} on {size:,} dofs", _NO_COPY)


class _OnSparseCopy(Context):
    """The context of a Python PC that applies another PC to an AIJ copy of its matrix."""

    def __init__(self, inner: PETSc.PC) -> None:
        self._inner = inner
        self._package = inner.getFactorSolverType() if inner.getType() in _DIRECT else None

    def setUp(self, pc: PETSc.PC) -> None:
        self._inner.reset()
        if self._inner.getType() in _DIRECT and self._package is None:
            set_sparse_direct(self._inner)
        with temporary(pc.getOperators()[1].convert("aij", PETSc.Mat())) as copy:
            self._inner.setOperators(copy)  # which keeps it until the next reset
        self._inner.setUp()

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._inner.apply(x, y)

    def applyTranspose(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._inner.applyTranspose(x, y)
