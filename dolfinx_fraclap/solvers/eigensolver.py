"""SLEPc's solver, with defaults that follow the problem unless the user has chosen otherwise."""

import math

import numpy as np
from petsc4py import PETSc

from ..assembly.bilinear import Bilinear
from ..assembly.system import System
from ..matrices.memory import require_sparse_indices
from ..matrices.scaled import RowScaledInverse
from ..runtime.petsc.options import is_chosen
from ..runtime.petsc.ownership import petsc_comm, temporary
from ..runtime.petsc.vectors import multiply
from .eigen_choices import Choices, Settings
from .eigen_search import REMEDY, Pair, search
from .pc_adapters import INVERTING, require_entries
from .pencil import Pencil
from .preconditioner import ShiftedLaplacians

_RESIDUAL = 1e-8
_LOOSEST = 1e-4  # residual: the error of an eigenvalue is about its square
_TIGHTEST = 1e-13  # residual that round-off lets a solver reach
_DISAGREEMENT = 1e-5  # of a value with its vector's quotient: far above what converged pairs show
_NUDGE = 1e-6  # of the shift from the target, which may be an eigenvalue and so have no inverse
_SMALL = 200  # dofs, up to which LAPACK takes over: LOBPCG needs room for several blocks
_LARGEST_BLOCK = 16  # SLEPc's own limit for LOBPCG


class Eigensolver:
    """An EPS for a system and a mass matrix."""

    def __init__(self, system: System, mass: Bilinear, prefix: str | None) -> None:
        from slepc4py import SLEPc

        self._system, self._mass = system, mass
        self._preconditioner = ShiftedLaplacians(system)
        self.eps = SLEPc.EPS().create(petsc_comm(system.comm))
        self.eps.setOptionsPrefix(prefix)
        self._choices = Choices(self.eps)
        self._largest = self.eps.Which.LARGEST_REAL, self.eps.Which.LARGEST_MAGNITUDE
        self._last_method: tuple[str | None, str | None] | None = None

    def solve(self, n: int) -> list[Pair]:
        """The ``n`` wanted pairs, by increasing value."""
        chosen = self._choices.collect()
        try:
            settings = self._complete(chosen, n)
            target = math.inf if settings.which in self._largest else np.real(settings.target or 0)
            pencil = Pencil(self._system, self._mass, target)
            self._configure(settings, pencil, n)
            pairs = search(self.eps, pencil, n)[:n]
        finally:
            self._choices.note_our_changes()
        if len(pairs) < n:
            raise RuntimeError(
                f"Only {len(pairs)} of {n} eigenvalues converged in "
                f"{self.eps.getIterationNumber()} iterations. Raise eps_max_it or eps_tol in "
                f"petsc_options. {REMEDY}"
            )
        self._check(pencil, pairs, chosen.tolerance or 0)
        return sorted(pairs, key=lambda pair: pair.value)

    def _complete(self, chosen: Settings, n: int) -> Settings:
        """The settings, with our choice of method and of eigenvalues where the user made none."""
        parts = self.eps.Which
        if chosen.which == parts.ALL:
            raise ValueError(
                "eps_interval is not supported. Set eps_target to the middle of the interval, and "
                "ask for as many eigenvalues as you need."
            )
        if chosen.which == parts.SMALLEST_MAGNITUDE:
            chosen = chosen._replace(which=None, target=0.0)
        method, transform = chosen.method, chosen.transform
        if chosen.target is not None and method in (None, "krylovschur"):
            transform = transform or "sinvert"
        free = self._system.comm.allreduce(int((~self._system.fixed).sum()))
        if method is None and not transform and free <= max(_SMALL, 6 * n):
            method = "lapack"
        if method is None:
            method = "krylovschur" if transform or chosen.which in self._largest else "lobpcg"
        transform = transform or {"lobpcg": "precond", "lapack": "shift"}.get(method)
        is_nearest = chosen.target is not None or transform in INVERTING
        which = chosen.which or (parts.TARGET_MAGNITUDE if is_nearest else parts.SMALLEST_REAL)
        return chosen._replace(method=method, transform=transform, which=which)

    def _configure(self, settings: Settings, pencil: Pencil, n: int) -> None:
        eps = self.eps
        eps.reset()
        eps.setProblemType(eps.ProblemType.GHEP)
        if self._last_method not in (None, (settings.method, settings.transform)):
            self._forget_method()
        self._last_method = settings.method, settings.transform
        self._set_types(settings)
        size = 0.0 if settings.transform in INVERTING else pencil.size_near_zero()
        residual = _RESIDUAL
        if settings.method == "lobpcg":
            self._prepare_lobpcg(settings, pencil, n)
            if size:  # on thin cells at a free boundary, it would break down before _RESIDUAL
                residual = np.clip(10 * pencil.round_off() / size, _RESIDUAL, _LOOSEST)
            # It measures the residual of a vector of unit mass, which scales with the cells.
            residual *= math.sqrt(pencil.balanced_mass())
        elif settings.transform in INVERTING:
            self._prepare_inverse(settings, pencil)
            # The residual is relative to the distance from the target, which may be far away.
            if (distance := abs(settings.target or 0)) > (near := pencil.size_near_zero()):
                residual = max(residual * near / distance, _TIGHTEST)
        else:
            eps.setOperators(pencil.A, pencil.B)
        if settings.tolerance is None:  # an eigenvalue that may be zero has no relative error
            eps.setConvergenceTest(eps.Conv.ABS if size else eps.Conv.REL)

        eps.setFromOptions()  # for all that is not among the settings
        self._set_types(settings)
        eps.setWhichEigenpairs(settings.which)
        eps.setTolerances(
            settings.tolerance or residual * (size or 1), settings.iterations or 100 * n + 1000
        )
        # DECIDE, since DEFAULT would keep the sizes of the last solve.
        eps.setDimensions(n, settings.columns or PETSc.DECIDE, settings.projected or PETSc.DECIDE)
        if settings.target is not None:
            eps.setTarget(settings.target)
        if settings.shift is not None:
            eps.getST().setShift(settings.shift)
        elif settings.transform == "sinvert":
            target = eps.getTarget()
            eps.getST().setShift(target - _NUDGE * (abs(target) + pencil.size_near_zero()))

    def _forget_method(self) -> None:
        """Undo what the last method has set, with which another would give nonsense."""
        eps = self.eps
        eps.setType("lapack")  # Krylov–Schur alone would keep LOBPCG's category of method
        eps.setST(type(eps.getST())().create(petsc_comm(self._system.comm)))
        eps.setOptionsPrefix(eps.getOptionsPrefix())

    def _set_types(self, settings: Settings) -> None:
        st = self.eps.getST()
        self.eps.setType(settings.method)
        if settings.transform:
            st.setType(settings.transform)
        if settings.preconditioner:
            st.getKSP().getPC().setType(settings.preconditioner)

    def _prepare_inverse(self, settings: Settings, pencil: Pencil) -> None:
        """Give the factorisation a matrix that it can take."""
        A, pc = pencil.A, self.eps.getST().getKSP().getPC()
        require_entries(A, "A spectral transformation, as for eps_target,")
        is_parallel = self._system.comm.size > 1  # PETSc factors a dense matrix on one rank only
        has_package = is_chosen(pc, "pc_factor_mat_solver_type")
        if has_package or (is_parallel and settings.preconditioner in ("lu", "cholesky")):
            require_sparse_indices(A, "st_pc_type", "Leave that option out.")
            A = A.convert("aij", PETSc.Mat())
        elif is_parallel and not settings.preconditioner:
            pc.setType("redundant")
        self.eps.setOperators(A, pencil.B)

    def _prepare_lobpcg(self, settings: Settings, pencil: Pencil, n: int) -> None:
        eps, ksp = self.eps, self.eps.getST().getKSP()
        eps.setOperators(*pencil.balanced())
        block = min(n + 3, _LARGEST_BLOCK)  # the n-th value may be a triple one
        eps.setLOBPCGBlockSize(block)
        eps.getST().setPreconditionerMat(pencil.A)
        if settings.preconditioner:
            return
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType("python")
        pc.setPythonContext(RowScaledInverse(self._preconditioner, pencil.row_factors()))
        pc.setOperators(pencil.A)
        pc.setUp()
        # It starts from smoothed noise: in thin cells, rough noise has a ruinous round-off.
        start = [pencil.B.createVecRight() for _ in range(n + 2 * block)]
        for smooth in start:
            load = pencil.row_factors() * multiply(pencil.B, pencil.noise())
            with temporary(pencil.as_vector(load)) as rough:
                pc.apply(rough, smooth)
        eps.setInitialSpace(start)

    def _check(self, pencil: Pencil, pairs: list[Pair], users_tolerance: float) -> None:
        """Refuse values that are not those of their vectors, as from an inexact inverse."""
        size = max(abs(pair.value) for pair in pairs) + pencil.size_near_zero()
        allowed = max(_DISAGREEMENT, 100 * users_tolerance) * size
        for pair in pairs:
            quotient = pencil.product(pencil.A, pair.vector)
            if not abs(quotient - pair.value) <= allowed:
                raise RuntimeError(
                    f"SLEPc's {self.eps.getType()} gave the eigenvalue {pair.value:.8g} for a "
                    f"function whose Rayleigh quotient is {quotient:.8g}. {REMEDY}"
                )
