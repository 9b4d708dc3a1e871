"""PETSc's KSP for a system, with our method and preconditioner unless the user has chosen."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.layout import Layout
from ..assembly.system import System
from ..matrices.algebra.operator import Operator
from ..runtime.arrays import Array, Mask
from ..runtime.mpi.memo import Memo
from ..runtime.petsc.options import is_chosen
from ..runtime.signals import deferring_errors
from .preconditioners.adapters import adapt_preconditioner, set_sparse_direct
from .preconditioners.by_subspace import create_positive
from .preconditioners.default import Preconditioner, can_be_factored, choose_methods
from .preconditioners.shifted_laplacians import ShiftedLaplacians

_RTOL = 1e-8
_RESTART = 200  # a dense product costs far more than orthogonalising against this many vectors
_BUDGET = 100  # iterations, after which a stronger preconditioner is the quicker way
_FEW = 30  # iterations, up to which the shifted Laplacians are close to the true inverse


class Krylov:
    """Sets ``ksp`` up for an assembled system. Call its ``setFromOptions`` afterwards.

    ``subset`` is as for `Preconditioner`.

    Attributes:
        iterations: How many the last `run` has taken.
    """

    def __init__(
        self, ksp: PETSc.KSP, system: System, subset: Callable[[], NDArray[np.int32]] | None = None
    ) -> None:
        self.ksp, self._system, self.iterations = ksp, system, 0
        self._given = PETSc.Mat()  # the matrix that we gave the solver last
        self._is_hermitian: Memo[bool] = Memo(system.comm)
        self._row_sizes: Memo[Array] = Memo(system.comm)
        self._vectors = system.layout.create_vector(), system.layout.create_vector()
        self._use("gmres")
        # The method that we chose last, or None once the user has chosen one.
        self._method: str | None = None if is_chosen(ksp, "ksp_type") else "gmres"
        ksp.setTolerances(rtol=min(_RTOL, system.tol / 10), atol=0.0)
        if is_chosen(ksp, "pc_type"):
            return
        if _can_be_split(system) and not can_be_factored(system):
            ksp.getPC().setType("fieldsplit")
        else:
            methods = choose_methods(system)
            ours = Preconditioner(methods, lambda _: (system.operator, system.fixed), subset)
            ours.attach(ksp.getPC())

    def _use(self, method: str) -> None:
        self.ksp.setType(method)
        self._method = method
        if method == "gmres" and not is_chosen(self.ksp, "ksp_gmres_restart"):
            self.ksp.setGMRESRestart(_RESTART)

    def is_hermitian(self) -> bool:
        """Whether the system's matrix is."""
        system = self._system
        find = partial(system.operator.is_hermitian, ~system.fixed)
        return self._is_hermitian.get(find, system.version())

    def row_sizes(self) -> Array:
        """The size of each row of the system's matrix, which is never 0."""
        system = self._system
        find = partial(system.operator.scale, np.ones(len(system.fixed)))
        return np.maximum(self._row_sizes.get(find, system.version()), 1e-300)

    def give_matrix(self) -> None:
        """Give the solver a matrix that is new, or that it has lost. Read the options first."""
        matrix, (A, P) = self._system.matrix, self.ksp.getOperators()  # with no type if it has none
        if matrix is not self._given or not A.getType():
            self.ksp.setOperators(matrix, P if P.getType() and P != A else matrix)
        self._given = matrix

    def choose_method(self) -> None:
        """Choose CG for a new matrix if it may work, unless the user has chosen a method."""
        if self._method != self.ksp.getType():
            self._method = None
        elif not self._is_hermitian.holds(self._system.version()):
            self._use("cg" if self.is_hermitian() and self._system.is_plain() else "gmres")

    def prepare(self, names: Sequence[str] = ()) -> None:
        """Let the chosen preconditioner work on its matrix, whose fields have these ``names``."""
        pc, system = self.ksp.getPC(), self._system
        if system.is_nest and pc.getType() == "fieldsplit":
            if is_fresh := not pc.getAttr("has_fields"):  # the fields are named as in DOLFINx
                names = [f"{'' if name == 'f' else name + '_'}{i}" for i, name in enumerate(names)]
                pc.setFieldSplitIS(*zip(names, system.matrix.getNestISs()[0], strict=True))
                pc.setAttr("has_fields", True)
            pc.setUp()
            for i, field in enumerate(pc.getFieldSplitSubKSP()):
                if is_fresh and (i, i) in system.blocks and not is_chosen(field, "pc_type"):
                    _precondition_field(field.getPC(), system, i)
                adapt_preconditioner(field)
        adapt_preconditioner(self.ksp)

    def _ours(self) -> Preconditioner | None:
        pc = self.ksp.getPC()
        context = pc.getPythonContext() if pc.getType() == "python" else None
        return context if isinstance(context, Preconditioner) else None

    def _has_stronger(self) -> bool:
        return len(getattr(self._ours(), "methods", ())) > 1 and self.ksp.max_it > _BUDGET

    def strengthen(self) -> bool:
        """Go on to a stronger preconditioner, and say whether there was one."""
        if has_stronger := self._has_stronger():
            self._ours().strengthen()  # type: ignore[union-attr]
        return has_stronger

    def needs_confirming(self) -> bool:
        """Whether the last `run` may have left an error that its residual does not show."""
        if (ours := self._ours()) is None:  # the user's own tolerance says when to stop iterating
            return self.ksp.getType() == "preonly"
        return self.iterations > _FEW or not isinstance(ours.methods[0], ShiftedLaplacians)

    @contextmanager
    def attempting(self, rtol: float = 0.0, unit: float = 1.0) -> Iterator[None]:
        """The setting of one try, to at least this ``rtol``, for a load in this ``unit``."""
        ksp, before = self.ksp, self.ksp.getTolerances()
        is_strict = ksp.getErrorIfNotConverged()  # we raise the error, once all has been tried
        most = _BUDGET if self._has_stronger() else before[3]
        ksp.setTolerances(max(rtol, before[0]), before[1] / unit, max_it=most)
        ksp.setErrorIfNotConverged(False)
        try:
            with deferring_errors(self._system.comm):
                yield
        finally:
            ksp.setTolerances(*before)
            ksp.setErrorIfNotConverged(is_strict)

    def run(self, b: Array, rtol: float = 0.0, guess: Array | float = 0.0) -> Array:
        """Solve once, with whatever method it takes. The solver's reason says whether one did."""
        ksp, rows, (load, x) = self.ksp, self.row_sizes(), self._vectors
        # In this unit, the product of the load and the solution is about 1.
        unit = self._system.comm.allreduce((abs(b) / np.sqrt(rows)).max(initial=0), MPI.MAX) or 1.0
        load.array[:], self.iterations = b / unit, 0
        while True:
            x.array[:] = guess / unit
            with self.attempting(rtol, unit):
                ksp.solve(load, x)
            self.iterations += ksp.getIterationNumber()
            if ksp.getConvergedReason() >= 0 and np.isfinite(x.norm(PETSc.NormType.NORM_1)):
                break
            if self._method == "cg" and ksp.getIterationNumber() < min(_BUDGET, ksp.max_it):
                self._use("gmres")  # the matrix has turned out to be indefinite
            elif not self.strengthen():
                break
        return unit * x.array_r


def _can_be_split(system: System) -> bool:
    """Whether a system is a nest with a form in each block of its diagonal, and all K there."""
    count, forms = len(system.layout.spaces), system.forms
    has_diagonal = count > 1 and all((i, i) in forms for i in range(count))
    return (
        system.is_nest and has_diagonal and not any(forms[i, j].terms for i, j in forms if i != j)
    )


def _precondition_field(pc: PETSc.PC, system: System, i: int) -> None:
    if not (form := system.blocks[i, i].form).terms:
        set_sparse_direct(pc)
        return

    def find(_: PETSc.Mat) -> tuple[Operator, Mask]:
        return system.blocks[i, i].operator, system.layout.parts(system.fixed)[i]

    method = create_positive(Layout([system.layout.spaces[i]]), {(0, 0): form}, system.kind)
    Preconditioner([method], find).attach(pc)
