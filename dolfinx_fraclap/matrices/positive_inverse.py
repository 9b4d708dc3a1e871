"""Accurate solves with a sparse matrix that is real, symmetric and positive definite."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Array, Mask
from ..runtime.mpi.parallel import one_openmp_thread
from ..runtime.petsc.options import Options, is_chosen, name_of
from ..runtime.petsc.ownership import petsc_comm
from . import sparse
from .algebra.operator import Fixed, Operator

_ITERATIVE = {"ksp_rtol": 1e-12, "ksp_atol": 0}
_BAD_PIVOT = 81  # PETSC_ERR_MAT_CH_ZRPVT


def choose_cholesky(comm: MPI.Comm) -> dict[str, Any]:
    """The options of the quickest Cholesky factors that this PETSc has for these ranks."""
    direct = {"ksp_type": "preonly", "pc_type": "cholesky"}
    if comm.size == 1 and PETSc.Sys.hasExternalPackage("cholmod"):
        # Its other method would go on past a negative pivot.
        cholmod = {"mat_cholmod_factor": "supernodal", "mat_cholmod_print": 0}
        return direct | {"pc_factor_mat_solver_type": "cholmod"} | cholmod
    if PETSc.Sys.hasExternalPackage("mumps"):
        # Without ScaLAPACK, it counts all negative pivots.
        return direct | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_13": 1}
    return direct | {"pc_type": "redundant", "redundant_pc_factor_zeropivot": 0}


class PositiveInverse:
    """The inverse of an operator without its ``held`` dofs, by a KSP with the ``defaults``.

    The user's options with the ``prefix`` prevail.
    """

    def __init__(
        self, operator: Operator, held: Mask, prefix: str, defaults: Mapping[str, Any]
    ) -> None:
        self._free = ~held
        matrix = sparse.assemble(operator, Fixed(held, held, 1.0), PETSc.Mat())
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._load, self._solution = matrix.createVecs()
        self._ksp = ksp = PETSc.KSP().create(petsc_comm(operator.comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        defaults = {"ksp_type": "cg"} if is_chosen(ksp, "pc_type") else defaults
        missing = {
            k: value for k, value in {**_ITERATIVE, **defaults}.items() if not is_chosen(ksp, k)
        }
        solver = "pc_factor_mat_solver_type"
        if PETSc.Options(prefix).getString(solver, missing.get(solver, "")) == "cholmod":
            # On a complex build CHOLMOD needs this, and MUMPS refuses it.
            matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
        with Options(prefix, missing).in_database(), one_openmp_thread():
            ksp.setFromOptions()
            self._is_refused = not _set_up(ksp)

    def is_definite(self) -> bool:
        """Whether the factors, if there are any, have met no pivot that is not positive."""
        pc = self._ksp.getPC()
        has_failed = self._is_refused or bool(pc.getFailedReason())
        has_failed = pc.comm.tompi4py().allreduce(has_failed, MPI.LOR)
        if has_failed or pc.getType() not in ("cholesky", "redundant"):
            return not has_failed
        solver = pc.getType() == "cholesky" and pc.getFactorSolverType()
        if solver == "mumps" and np.dtype(PETSc.ScalarType).kind == "f":
            return not pc.getFactorMatrix().getMumpsInfog(12)  # the number of negative pivots
        return solver == "cholmod" or _has_positive_pivots(pc.getOperators()[0])

    def apply(self, load: Array) -> Array:
        """The solution, which is zero on the held dofs, and real for a real load."""
        self._load.array[:] = load * self._free
        with one_openmp_thread():
            self._ksp.solve(self._load, self._solution)
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise RuntimeError(
                f"The solver with the prefix {self._ksp.getOptionsPrefix()} has failed with "
                f"{name_of(PETSc.KSP.ConvergedReason, reason)}."
            )
        solution = self._solution.array_r
        return np.array(solution if np.iscomplexobj(load) else solution.real)


def _set_up(ksp: PETSc.KSP) -> bool:
    """Whether the set-up has run to its end. CHOLMOD stops at a pivot that is not positive."""
    try:
        ksp.setUp()
    except PETSc.Error as error:
        if error.ierr != _BAD_PIVOT:
            raise
        return False
    return True


def _has_positive_pivots(matrix: PETSc.Mat) -> bool:
    """Find that out from PETSc's own factors of a whole copy, for solvers that do not count."""
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(matrix.getRedundantMatrix(matrix.comm.size, PETSc.COMM_SELF))
    pc.setType("cholesky")
    pc.setFactorSolverType("petsc")
    pc.setFactorOrdering("nd")
    pc.setFactorPivot(0)
    pc.setUp()
    return not pc.getFailedReason() and not pc.getFactorMatrix().getInertia()[0]
