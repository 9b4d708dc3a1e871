"""Eigenproblems."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..algebra import NonlocalForm, spaces_of, split
from ..assembly.bilinear import Bilinear, constrain_sparse
from ..matrices.vectors import diagonal_of, multiply
from .base import Problem
from .bridge import INVERTING, require_entries
from .options import is_chosen
from .preconditioner import ShiftedLaplacians

_RESIDUAL = 1e-8
_SHIFT_INVERT = {"eps_type": "krylovschur", "st_type": "sinvert"}
_SMALL = 200  # dofs, up to which LAPACK takes over: LOBPCG needs room for several blocks


class EigenProblem(Problem):
    """Find λ and u such that a(u, v) = λ m(u, v) for all v, by SLEPc's LOBPCG.

    Args:
        a: A symmetric bilinear form with a nonlocal term.
        m: A symmetric, positive definite UFL form, such as ``u * v * ufl.dx``.
        bcs: Dirichlet conditions, with the value zero.
        kind: As for `LinearProblem`.
        petsc_options_prefix: As for `LinearProblem`.
        petsc_options: As for `LinearProblem`.
    """

    def __init__(
        self,
        a: NonlocalForm,
        m: Any,
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        kind: str | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        from slepc4py import SLEPc

        terms, local = split(m)
        if not isinstance(a, NonlocalForm) or terms or local is None:
            raise TypeError("a must be one form with a nonlocal term, and m one UFL form.")
        super().__init__(a, bcs, kind, petsc_options_prefix, petsc_options)
        if spaces_of(m) != spaces_of(a):
            raise ValueError("m must be a bilinear form with the same arguments as a.")
        self._mass = Bilinear(m, self._system.comm)
        self._system.update()
        self._preconditioner = ShiftedLaplacians(self._system.blocks[0, 0])
        self._solver = SLEPc.EPS().create(self._system.comm)
        self._solver.setOptionsPrefix(petsc_options_prefix)

    @property
    def solver(self) -> Any:
        """The SLEPc EPS."""
        return self._solver

    def solve(self, n: int) -> tuple[NDArray[np.float64], list[fem.Function]]:
        """The ``n`` lowest eigenvalues, in increasing order, and their functions.

        The functions are orthonormal in m, and each is positive where it is largest.
        """
        system, eps = self._system, self._solver
        free = system.comm.allreduce(int((~system.fixed).sum()))
        if not isinstance(n, Integral) or not 1 <= n <= free:
            raise ValueError(f"n must be a whole number from 1 to the {free} free dofs, got {n!r}.")
        with self._working():
            system.update()
            system.matrix.setNullSpace(PETSc.NullSpace())  # constants are an eigenfunction here
            with self._balanced() as mass:
                self._configure(mass, n, free)
                try:
                    eps.solve()
                except (PETSc.Error, SystemError) as error:  # slepc4py raises the second
                    raise RuntimeError(
                        f"SLEPc's {eps.getType()} broke down. Try petsc_options={_SHIFT_INVERT}, "
                        "with an eps_target below the lowest eigenvalue."
                    ) from error
        mass.scale(1 / self._preconditioner.factor)
        x, pairs = system.matrix.createVecRight(), []
        for k in range(eps.getConverged()):
            value = eps.getEigenpair(k, x).real
            vector = x.array_r * ~system.fixed
            square, whole = (
                system.comm.allreduce(np.vdot(w, multiply(mass, w))).real
                for w in (vector, x.array_r)
            )
            if square > whole / 2:  # else it lives on the fixed dofs
                pairs.append((value, vector / np.sqrt(square)))
        if len(pairs) < n:
            raise RuntimeError(
                f"Only {len(pairs)} of {n} eigenvalues converged in {eps.getIterationNumber()} "
                "iterations. Raise eps_max_it or eps_tol in petsc_options."
            )
        pairs = sorted(pairs, key=lambda pair: pair[0])[:n]
        return np.array([value for value, _ in pairs]), [self._function(x) for _, x in pairs]

    @contextmanager
    def _balanced(self) -> Iterator[PETSc.Mat]:
        """The matrix of m, checked. In this block, it and a's are scaled by one factor.

        That keeps a's entries below 1, since SLEPc's LOBPCG goes wrong beyond about 1e10. The fixed
        dofs get a typical mass, and an eigenvalue far above all others.
        """
        system, comm, free = self._system, self._system.comm, ~self._system.fixed
        if not (system.blocks[0, 0].form.is_hermitian() and self._mass.is_hermitian()):
            raise ValueError("a and m must be symmetric, so that eigenvalues are real and ordered.")
        if comm.allreduce(bool(system.fixed_values().any()), MPI.LOR):
            raise ValueError("An eigenproblem takes Dirichlet conditions with the value zero only.")
        masses = diagonal_of(self._mass.sparse()).real[free]
        if not comm.allreduce(bool((masses > 0).all()), MPI.LAND):
            raise ValueError("m must be positive definite. Integrate it over the whole domain.")
        quotients = abs(diagonal_of(system.matrix)[free]) / masses
        highest = comm.allreduce(quotients.max(initial=0), MPI.MAX)
        typical = comm.allreduce(masses.sum()) / comm.allreduce(len(masses))
        self._coarsest = comm.allreduce(quotients.min(initial=np.inf), MPI.MIN)
        # A power of two, so that the matrix is restored exactly.
        self._preconditioner.factor = factor = 2 ** -np.ceil(np.log2(highest * typical))
        self._typical_mass = factor * typical
        mass = constrain_sparse(self._mass.sparse(), ~free, ~free, typical, PETSc.Mat())
        mass.scale(factor)
        scale = system.matrix.createVecLeft()
        scale.array[:] = np.where(free, factor, 128)
        system.matrix.diagonalScale(scale)
        try:
            yield mass
        finally:
            scale.reciprocal()
            system.matrix.diagonalScale(scale)

    def _configure(self, mass: PETSc.Mat, n: int, free: int) -> None:
        eps = self._solver
        eps.reset()
        eps.setOperators(self._system.matrix, mass)
        eps.setProblemType(eps.ProblemType.GHEP)
        eps.setWhichEigenpairs(eps.Which.SMALLEST_REAL)
        eps.setDimensions(n, PETSc.DEFAULT, PETSc.DEFAULT)
        # SLEPc measures the residual of a vector of unit mass, which scales with the cells.
        residual = _RESIDUAL * np.sqrt(self._typical_mass)
        # Where an eigenvalue may be zero, it has no relative error.
        size = self._negative_reaction()
        if free == mass.getSize()[0]:
            size += self._smooth_quotient(mass)
        eps.setConvergenceTest(eps.Conv.ABS if size else eps.Conv.REL)
        eps.setTolerances(residual * (size or 1), 100 * n + 1000)
        if not is_chosen(eps, "eps_type") and is_chosen(eps, "st_type"):
            eps.setType("krylovschur")
        elif not is_chosen(eps, "eps_type"):
            eps.setType("lapack" if free <= max(_SMALL, 6 * n) else "lobpcg")
            eps.getST().setType("precond" if eps.getType() == "lobpcg" else "shift")
        if eps.getType() == "lobpcg":
            eps.setLOBPCGBlockSize(min(n + 3, 16))  # the n-th value may be a double one
        ksp = eps.getST().getKSP()
        if eps.getType() == "lobpcg" and not is_chosen(ksp, "pc_type"):
            ksp.setType("preonly")
            eps.getST().setPreconditionerMat(self._system.matrix)
            self._preconditioner.attach(ksp.getPC())
        if PETSc.Options(eps.getOptionsPrefix()).getString("st_type", "") in INVERTING:
            require_entries(self._system.matrix, "A spectral transformation")
            eps.setWhichEigenpairs(eps.Which.TARGET_MAGNITUDE)
            if self._system.comm.size > 1:  # PETSc factors a dense matrix on one rank only
                ksp.getPC().setType("redundant")
        eps.setFromOptions()

    def _negative_reaction(self) -> float:
        """About how far the local part of a lowers the eigenvalues, or 0 if it does not."""
        system, sparse = self._system, self._system.blocks[0, 0].form.sparse()
        if sparse is None:
            return 0.0
        ones = np.ones(len(system.fixed))
        sums = np.minimum(multiply(sparse, ones).real + 1e-12 * abs(diagonal_of(sparse)), 0)
        negative, mass = system.comm.allreduce(
            np.array([-sums.sum(), diagonal_of(self._mass.sparse()).real.sum()])
        )
        return negative and max(negative / mass, 1e-3 * self._coarsest)

    def _smooth_quotient(self, mass: PETSc.Mat) -> float:
        """The size of the Rayleigh quotient of a linear function of mean zero."""
        system = self._system
        x = system.spaces[0].tabulate_dof_coordinates()[:, 0].repeat(mass.getBlockSize())
        x = x[: len(system.fixed)]
        x -= system.comm.allreduce(x.sum()) / mass.getSize()[0]
        energy, square = (system.comm.allreduce(x @ multiply(M, x)) for M in (system.matrix, mass))
        return abs(energy / square)

    def _function(self, vector: NDArray[Any]) -> fem.Function:
        peak = max(self._system.comm.allgather(max(vector, key=abs, default=0)), key=abs)
        u = fem.Function(self._system.spaces[0])
        self._system.write(vector * abs(peak) / peak, [u])
        return u
