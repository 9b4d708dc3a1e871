"""SLEPc's solver: its defaults, and a search that misses no copy of a multiple eigenvalue."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.bilinear import Bilinear
from ..assembly.system import System
from ..matrices.scaled import RowScaledInverse
from ..matrices.vectors import multiply
from ..runtime.ownership import petsc_comm, temporary
from .options import is_chosen
from .pc_adapters import INVERTING, require_entries
from .pencil import Pencil
from .preconditioner import ShiftedLaplacians

_RESIDUAL = 1e-8
_LOOSEST = 1e-4  # residual: the error of an eigenvalue is about its square
_DISAGREEMENT = 1e-5  # of a value with its vector's quotient: far above what converged pairs show
_REMEDY = 'Try petsc_options={"eps_target": t} alone, with t below the lowest eigenvalue.'
_SMALL = 200  # dofs, up to which LAPACK takes over: LOBPCG needs room for several blocks
_LARGEST_BLOCK = 16  # SLEPc's own limit for LOBPCG
_FIND_ALL_COPIES = ("lobpcg", "lapack")  # the others build a Krylov space from one vector


class Pair(NamedTuple):
    """An eigenvalue, and its vector of unit mass."""

    value: float
    vector: NDArray[Any]


class _Settings(NamedTuple):
    """What can be set on the EPS object, and has a default of ours. None is unset."""

    method: str | None
    transform: str | None
    which: int | None
    target: complex | None
    tolerance: float | None
    iterations: int | None


class Eigensolver:
    """An EPS with defaults that follow the problem, unless the user has chosen otherwise."""

    def __init__(self, system: System, mass: Bilinear, prefix: str | None) -> None:
        from slepc4py import SLEPc

        self._system, self._mass = system, mass
        self._random = np.random.default_rng(system.comm.rank)
        self._preconditioner = ShiftedLaplacians(system)
        self.eps = SLEPc.EPS().create(petsc_comm(system.comm))
        self.eps.setOptionsPrefix(prefix)
        self._largest = self.eps.Which.LARGEST_REAL, self.eps.Which.LARGEST_MAGNITUDE
        self._last: tuple[str, str] | None = None  # the method and its transformation
        self._left = self._read_settings()  # as we left them
        self._chosen = _Settings(*[None] * len(_Settings._fields))  # by the user, on the object

    def solve(self, n: int) -> list[Pair]:
        """The ``n`` wanted pairs, by increasing value."""
        self._note_users_settings()
        try:
            pencil = self._configure(n)
            pairs = self._search(pencil, n)
        finally:
            self._left = self._read_settings()
        if len(pairs) < n:
            raise RuntimeError(
                f"Only {len(pairs)} of {n} eigenvalues converged in "
                f"{self.eps.getIterationNumber()} iterations. Raise eps_max_it or eps_tol in "
                "petsc_options."
            )
        self._check(pencil, pairs[:n])
        return sorted(pairs[:n], key=lambda pair: pair.value)

    def _check(self, pencil: Pencil, pairs: list[Pair]) -> None:
        """Refuse values that are not those of their vectors, as from an inexact inverse."""
        size = max(abs(pair.value) for pair in pairs) + pencil.size_near_zero()
        allowed = _DISAGREEMENT * size
        if self._chosen.tolerance or is_chosen(self.eps, "eps_tol"):
            allowed = max(allowed, 100 * self.eps.getTolerances()[0] * size)
        for value, vector in pairs:
            quotient = pencil.product(pencil.A, vector)
            if not abs(quotient - value) <= allowed:
                raise RuntimeError(
                    f"SLEPc's {self.eps.getType()} gave the eigenvalue {value:.8g} for a function "
                    f"whose Rayleigh quotient is {quotient:.8g}. {_REMEDY}"
                )

    def _read_settings(self) -> _Settings:
        eps = self.eps
        return _Settings(
            eps.getType(),
            eps.getST().getType(),
            eps.getWhichEigenpairs(),
            eps.getTarget(),
            *eps.getTolerances(),
        )

    def _note_users_settings(self) -> None:
        now = self._read_settings()._asdict()
        changed = {name: value for name, value in now.items() if value != getattr(self._left, name)}
        self._chosen = self._chosen._replace(**changed)

    def _configure(self, n: int) -> Pencil:
        eps = self.eps
        eps.reset()
        eps.setProblemType(eps.ProblemType.GHEP)
        self._choose_method(n)
        # DECIDE, since DEFAULT would keep the sizes of the last solve.
        eps.setDimensions(n, PETSc.DECIDE, PETSc.DECIDE)
        eps.setFromOptions()  # now, since what follows depends on it
        is_largest = eps.getWhichEigenpairs() in self._largest
        pencil = Pencil(self._system, self._mass, math.inf if is_largest else eps.getTarget().real)

        size = 0.0 if eps.getST().getType() in INVERTING else pencil.size_near_zero()
        residual = _RESIDUAL
        if eps.getType() == "lobpcg":
            self._prepare_lobpcg(pencil, n)
            if size:  # on thin cells at a free boundary, it would break down before _RESIDUAL
                residual = np.clip(10 * pencil.round_off() / size, _RESIDUAL, _LOOSEST)
            # It measures the residual of a vector of unit mass, which scales with the cells.
            residual *= math.sqrt(pencil.balanced_mass())
        else:
            eps.setOperators(pencil.A, pencil.B)
        if self._chosen.tolerance is None:  # an eigenvalue that may be zero has no relative error
            eps.setConvergenceTest(eps.Conv.ABS if size else eps.Conv.REL)
        eps.setTolerances(
            self._chosen.tolerance or residual * (size or 1),
            self._chosen.iterations or 100 * n + 1000,
        )
        eps.setFromOptions()
        if eps.getDimensions()[0] < n:
            eps.setDimensions(n, *eps.getDimensions()[1:])
        return pencil

    def _choose_method(self, n: int) -> None:
        eps, chosen = self.eps, self._chosen
        database = PETSc.Options(eps.getOptionsPrefix())
        method = database.getString("eps_type", chosen.method or "")
        transform = database.getString("st_type", chosen.transform or "")
        has_target = chosen.target is not None or is_chosen(eps, "eps_target")
        if has_target and not transform and method in ("", "krylovschur"):
            transform = "sinvert"
        wants_largest = chosen.which in self._largest or any(
            is_chosen(eps, f"eps_largest_{part}") for part in ("real", "magnitude")
        )
        if not method:
            free = self._system.comm.allreduce(int((~self._system.fixed).sum()))
            is_small = free <= max(_SMALL, 6 * n)
            method = "lapack" if is_small else "lobpcg"
            if transform or (wants_largest and not is_small):
                method = "krylovschur"
        if self._last not in (None, (method, transform)):
            # Each method leaves a linear solver in the ST, with which another gives nonsense.
            eps.setST(type(eps.getST())().create(petsc_comm(self._system.comm)))
            eps.setOptionsPrefix(eps.getOptionsPrefix())
        self._last = method, transform
        eps.setType(method)
        st = eps.getST()
        eps.setTarget(eps.getTarget())  # which passes it on to the ST
        if transform or method in _FIND_ALL_COPIES:
            st.setType(transform or ("precond" if method == "lobpcg" else "shift"))
        is_nearest = has_target or transform in INVERTING
        which = eps.Which.TARGET_MAGNITUDE if is_nearest else eps.Which.SMALLEST_REAL
        eps.setWhichEigenpairs(chosen.which or which)
        if transform in INVERTING:
            require_entries(self._system.matrix, "A spectral transformation, as for eps_target,")
            if self._system.comm.size > 1:  # PETSc factors a dense matrix on one rank only
                st.getKSP().getPC().setType("redundant")

    def _prepare_lobpcg(self, pencil: Pencil, n: int) -> None:
        eps, ksp = self.eps, self.eps.getST().getKSP()
        eps.setOperators(*pencil.balanced())
        block = min(n + 3, _LARGEST_BLOCK)  # the n-th value may be a triple one
        eps.setLOBPCGBlockSize(block)
        eps.getST().setPreconditionerMat(pencil.A)
        if not is_chosen(ksp, "pc_type"):
            ksp.setType("preonly")
            ksp.getPC().setType("python")
            inverse = RowScaledInverse(self._preconditioner, pencil.row_factors())
            ksp.getPC().setPythonContext(inverse)
            self._start_smoothly(pencil, n + 2 * block)

    def _start_smoothly(self, pencil: Pencil, count: int) -> None:
        """Start from smoothed noise: in thin cells, rough noise has a ruinous round-off."""
        pc = self.eps.getST().getKSP().getPC()
        pc.setOperators(pencil.A)
        pc.setUp()
        start = []
        for _ in range(count):
            load = pencil.row_factors() * multiply(pencil.B, self._noise())
            start.append(pencil.B.createVecRight())
            with temporary(_as_vector(pencil, load)) as rough:
                pc.apply(rough, start[-1])
        self.eps.setInitialSpace(start)

    def _noise(self) -> NDArray[np.float64]:
        free = ~self._system.fixed
        return self._random.normal(size=len(free)) * free

    def _search(self, pencil: Pencil, n: int) -> list[Pair]:
        """The pairs that converge, the most wanted first.

        A Krylov space holds one vector of each eigenspace, and others only through round-off. So
        such a search is repeated, from a new vector and without the pairs that are known, until it
        finds nothing better.
        """
        if self.eps.getType() in _FIND_ALL_COPIES:
            return sorted(self._run(pencil), key=self._distance)
        pairs: list[Pair] = []
        while len(pairs) < pencil.free:
            self.eps.setInitialSpace(_as_vector(pencil, self._noise()))
            if pairs:
                self.eps.setDimensions(min(n, pencil.free - len(pairs)), PETSc.DECIDE, PETSc.DECIDE)
                self.eps.setDeflationSpace([_as_vector(pencil, pair.vector) for pair in pairs])
            new = self._run(pencil)
            if not new:
                return []
            to_beat = self._distance(pairs[n - 1]) if len(pairs) >= n else math.inf
            pairs = sorted(pairs + new, key=self._distance)
            if min(map(self._distance, new)) >= to_beat - _RESIDUAL * abs(pairs[0].value):
                break
        return pairs

    def _run(self, pencil: Pencil) -> list[Pair]:
        """Solve once, and return the pairs that converged."""
        eps, free = self.eps, ~self._system.fixed
        try:
            eps.solve()
        except (PETSc.Error, SystemError) as error:  # slepc4py raises the second
            raise RuntimeError(f"SLEPc's {eps.getType()} broke down. {_REMEDY}") from error
        pairs, B = [], eps.getOperators()[1]
        with temporary(B.createVecRight()) as x:
            for k in range(eps.getConverged()):
                value = eps.getEigenpair(k, x).real
                vector = x.array_r * free
                if (
                    pencil.product(B, vector) > pencil.product(B, x.array_r) / 2
                ):  # not a fixed dof's
                    pairs.append(Pair(value, vector / math.sqrt(pencil.product(pencil.B, vector))))
        return pairs

    def _distance(self, pair: Pair) -> float:
        """The lower, the more wanted."""
        which, value = self.eps.Which, pair.value
        from_target = abs(value - self.eps.getTarget().real)
        distances = {
            which.TARGET_MAGNITUDE: from_target,
            which.TARGET_REAL: from_target,
            which.SMALLEST_MAGNITUDE: abs(value),
            which.LARGEST_MAGNITUDE: -abs(value),
            which.LARGEST_REAL: -value,
        }
        return distances.get(self.eps.getWhichEigenpairs(), value)


def _as_vector(pencil: Pencil, values: NDArray[Any]) -> PETSc.Vec:
    vector = pencil.B.createVecRight()
    vector.array[:] = values
    return vector
