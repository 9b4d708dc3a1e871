"""The default Krylov method and preconditioner of a system, and a solve that is checked."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.system import System
from ..runtime.petsc.options import is_chosen, reason_name
from ..runtime.petsc.vectors import diagonal_of, multiply
from .pc_adapters import adapt_preconditioner, set_sparse_direct
from .preconditioner import ShiftedLaplacians

_REMEDY = (
    "Raise ksp_max_it, or solve directly with "
    'petsc_options={"ksp_type": "preonly", "pc_type": "lu"}. If that fails too, the matrix is '
    "singular: see whether anything fixes the constant in each field."
)
_SINGULAR = (
    "Nothing fixes the constant in u, and such a problem has no solution unless its load is "
    "compatible. Add a reaction term or a DirichletBC."
)
_RTOL = 1e-8
_RESTART = 200  # a dense product costs far more than orthogonalising against this many vectors


def set_defaults(
    ksp: PETSc.KSP, system: System, subset: Callable[[], NDArray[np.int32]] | None = None
) -> None:
    """GMRES, to a residual that does not spoil ``tol``. Call before ``setFromOptions``."""
    use_gmres(ksp)
    ksp.setTolerances(rtol=min(_RTOL, system.tol() / 10), atol=0.0)
    if is_chosen(ksp, "pc_type"):
        return
    if len(system.spaces) == 1:  # also a nest of one block, which fieldsplit refuses
        _precondition(ksp.getPC(), system, 0, subset)
    elif not system.is_saddle:
        ksp.getPC().setType("fieldsplit")
    else:
        set_sparse_direct(ksp.getPC())


def use_gmres(ksp: PETSc.KSP) -> None:
    """The method for a matrix that may be anything."""
    ksp.setType("gmres")
    if not is_chosen(ksp, "ksp_gmres_restart"):
        ksp.setGMRESRestart(_RESTART)


def _precondition(
    pc: PETSc.PC, system: System, field: int, subset: Callable[[], NDArray[np.int32]] | None = None
) -> None:
    if system.blocks[field, field].form.terms:
        ShiftedLaplacians(system, field, subset).attach(pc)
    else:
        set_sparse_direct(pc)


def give_matrix(ksp: PETSc.KSP, matrix: PETSc.Mat, is_new: bool) -> None:
    """Give ``ksp`` a matrix that is new, or that it has lost. It keeps what the user has set."""
    A, P = ksp.getOperators()  # without a type if there is none
    if is_new or not A.getType():
        ksp.setOperators(matrix, P if P.getType() and P != A else matrix)


def prepare(ksp: PETSc.KSP, system: System, functions: Sequence[fem.Function]) -> None:
    """Let the chosen preconditioner work on the matrix that ``ksp`` has been given."""
    pc = ksp.getPC()
    fresh = not pc.getAttr("has_fields")
    if system.nested and pc.getType() == "fieldsplit":
        if fresh:  # the fields are named as in DOLFINx
            names = [f"{'' if u.name == 'f' else u.name + '_'}{i}" for i, u in enumerate(functions)]
            pc.setFieldSplitIS(*zip(names, system.matrix.getNestISs()[0], strict=True))
            pc.setAttr("has_fields", True)
        pc.setUp()
        for i, field in enumerate(pc.getFieldSplitSubKSP()):
            if fresh and (i, i) in system.blocks and not is_chosen(field, "pc_type"):
                _precondition(field.getPC(), system, i)
            adapt_preconditioner(field)
    adapt_preconditioner(ksp)


def check_finite(b: PETSc.Vec, what: str) -> None:
    """Refuse a right-hand side or a residual with NaN or infinite entries."""
    if not np.isfinite(b.norm()):
        raise RuntimeError(
            f"The {what} has NaN or infinite entries. Check that the load, the coefficients and "
            "the Dirichlet values are defined on the whole mesh."
        )


def check_solution(ksp: PETSc.KSP, system: System, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """Raise on all ranks unless the last solve gave a solution."""
    A, code = ksp.getOperators()[0], ksp.getConvergedReason()
    singular, misfit = bool(A.getNullSpace()), 0.0
    # These report success whatever the preconditioner did, or whether there is a solution at all.
    if singular or ksp.getType() == "preonly":
        diagonal = abs(diagonal_of(A))
        misfit = _misfit(A, b.array_r, x.array_r, diagonal)
    if singular and _has_weight(system):  # its light rows would magnify a small error in u
        misfit = min(misfit, _misfit(A, b.array_r, x.array_r, np.ones_like(diagonal)))
    if code < 0 or not np.isfinite(x.norm()):
        reason = reason_name(PETSc.KSP.ConvergedReason, code) if code < 0 else "NaN in the solution"
        raise RuntimeError(
            f"The linear solve failed after {ksp.getIterationNumber()} iterations: {reason}. "
            + (_SINGULAR if singular else _REMEDY)
        )
    if singular and misfit > max(1e-4, 1e3 * ksp.getTolerances()[0]):
        raise RuntimeError(f"The solve left a relative residual of {misfit:.1e}. {_SINGULAR}")
    if not singular and misfit > 1e-6:
        raise RuntimeError(
            f"ksp_type preonly with pc_type {ksp.getPC().getType()} left a relative residual of "
            f'{misfit:.1e}. For a direct solve, set "pc_type": "lu".'
        )


def _has_weight(system: System) -> bool:
    terms = (term for block in system.blocks.values() for term in block.form.terms)
    return any(term.operator.coefficients.has_weight for term in terms)


def _misfit(A: PETSc.Mat, b: NDArray[Any], x: NDArray[Any], diagonal: NDArray[Any]) -> float:
    """The residual relative to b, with each row divided by its ``diagonal`` entry if it has one.

    Otherwise the rows of a few thin cells, or of a penalty, would decide alone.
    """
    comm = A.comm.tompi4py()
    typical = comm.allreduce(diagonal.sum()) / A.getSize()[0]
    sizes = np.where(diagonal > 0, diagonal, typical or 1)
    residual = comm.allreduce(np.sum(abs((b - multiply(A, x)) / sizes) ** 2))
    load = comm.allreduce(np.sum(abs(b / sizes) ** 2))
    return float(np.sqrt(residual / (load or 1)))
