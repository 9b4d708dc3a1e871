"""A KSP for nonlocal matrices, on any number of ranks."""

import numpy as np
from petsc4py import PETSc

from ..matrices.memory import require_memory
from ..parallel import blas_threads, core_share
from .options import options_set, reason_name

_RTOL = 1e-8
_FACTORISATIONS = ("lu", "cholesky", "qr")
_SPARSE_ONLY = ("ilu", "icc", "bjacobi", "asm", "gasm", "gamg", "hypre", "sor")


def set_defaults(ksp: PETSc.KSP, tol: float) -> None:
    """Conjugate gradients, to a residual that does not spoil ``tol``."""
    ksp.setType("cg")
    ksp.getPC().setType("jacobi")
    ksp.setTolerances(rtol=min(_RTOL, tol / 10), atol=0.0)


def set_operator(ksp: PETSc.KSP, A: PETSc.Mat) -> None:
    """Give ``ksp`` its matrix, in a form that the chosen preconditioner can use.

    PETSc factors a dense matrix on one rank only, and MUMPS and the incomplete factorisations take
    sparse formats only. Users choose them as for any DOLFINx problem, and this bridges the gap.
    """
    pc, comm = ksp.getPC(), A.comm.tompi4py()
    method, (rows, _), size = pc.getType(), A.getLocalSize(), A.getSize()[0]
    item = np.dtype(PETSc.ScalarType).itemsize
    what = f"pc_type {method} on {size:,} dofs"
    remedy = "Use the default solver, which needs no copy of the matrix."
    direct = method in _FACTORISATIONS
    if method in _SPARSE_ONLY or (direct and pc.getFactorSolverType() not in (None, "petsc")):
        require_memory(comm, 4 * item * rows * size, what, remedy)
        ksp.setOperators(A, A.convert("aij", PETSc.Mat()))
        return
    if direct or method == "redundant":
        require_memory(comm, (1 + (comm.size > 1)) * item * size * size, what, remedy)
    ksp.setOperators(A)
    if direct and comm.size > 1:
        pc.setType("redundant")
        with options_set(pc.getOptionsPrefix(), {"redundant_pc_type": method}):
            ksp.setUp()


def solve(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """Solve, and raise on all ranks unless x is a solution."""
    if not np.isfinite(size := b.norm()):
        raise RuntimeError(
            "The right-hand side has NaN or infinite entries. Check that the load and the "
            "Dirichlet values are defined on the whole mesh."
        )
    with blas_threads(core_share(ksp.comm.tompi4py())):
        ksp.solve(b, x)
    if (code := ksp.getConvergedReason()) < 0 or not np.isfinite(x.norm()):
        reason = reason_name(PETSc.KSP.ConvergedReason, code) if code < 0 else "NaN in the solution"
        raise RuntimeError(
            f"The linear solve failed after {ksp.getIterationNumber()} iterations: {reason}. Raise "
            "ksp_max_it, or solve directly with "
            'petsc_options={"ksp_type": "preonly", "pc_type": "lu"}.'
        )
    if ksp.getType() == "preonly":  # which reports success whatever the preconditioner did
        residual = b.duplicate()
        ksp.getOperators()[0].mult(x, residual)
        residual.axpy(-1, b)
        if residual.norm() > 1e-6 * size:
            raise RuntimeError(
                f"ksp_type preonly with pc_type {ksp.getPC().getType()} left a relative residual "
                f"of "
                f'{residual.norm() / size:.1e}. For a direct solve, set "pc_type": "lu".'
            )
