"""Find the wanted eigenvalues of a pencil with SLEPc, and check them.

Each method gives only a space that holds the wanted functions. The eigenvalues are then those of
the pencil on that space. The lowest of a Hermitian pencil come from Davidson's method, which needs
only the preconditioner. Krylov–Schur with accurate solves takes all others, and those on which that
fails.
"""

from collections.abc import Callable
from contextlib import suppress

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..matrices.algebra.combinations import Sum
from ..matrices.algebra.product import Product
from ..matrices.memory import require_memory
from ..matrices.shell import as_shell
from ..runtime.arrays import Array
from ..runtime.petsc.options import Options, is_chosen, name_of
from ..runtime.petsc.ownership import Context, petsc_comm
from ..runtime.petsc.vectors import multiply
from ..runtime.signals import call_back, deferring_errors
from . import linear_solver
from .krylov import Krylov
from .pencil import Pencil
from .preconditioners.adapters import options_need_entries
from .spectrum import Pairs, choose_transform, project, solve_dense

# All ranks must import it, since it ends together with PETSc on all of them.
with suppress(ImportError):
    from slepc4py import SLEPc

_TOLERANCE = 1e-8  # of SLEPc's relative residual. The error of an eigenvalue is about its square.
_LEAST_TOLERANCE = 1e-14  # that round-off lets a solver reach
_GMRES_RTOL = 1e-12  # unlike CG, it does not see the great energy of a small error under a penalty
_WORST_RESIDUAL = 1e-4  # in the energy, of a pair that is returned
_NO_TARGET = 1e-300  # in place of SLEPc's 0, so that a user's setTarget(0) shows
_SMALL, _DOFS_PER_VALUE = 200, 20  # up to so many dofs, in all or for each value, LAPACK is quicker
_GOOD_PRECONDITIONER = 40  # iterations of CG, up to which Davidson's method can rely on it
_FEW_ENTRIES = 500_000  # of a mass matrix, up to which every rank may hold its factors
_LARGEST_BLOCK = 16
_VECTORS_PER_VALUE = 8  # that exist at once, in SLEPc's basis and in ours
_PRECONDITIONED = ("gd", "jd", "lobpcg", "rqcg")  # the methods that need no solves
_USE_TARGET = 'For the eigenvalues near a number t, pass petsc_options={"eps_target": t} alone.'


class Eigensolver:
    """SLEPc's EPS, whose method, ``which`` and target are the user's if they have set them."""

    def __init__(self, comm: MPI.Intracomm, prefix: str | None) -> None:
        if "SLEPc" not in globals():
            raise ImportError("EigenProblem needs slepc4py, built for the same PETSc as DOLFINx.")
        self.eps = eps = SLEPc.EPS().create(petsc_comm(comm))
        eps.setOptionsPrefix(prefix)
        eps.setTarget(_NO_TARGET)
        eps.setWhichEigenpairs(eps.Which.SMALLEST_REAL)
        eps.setTolerances(_TOLERANCE, 1000)
        eps.getST().setOptionsPrefix("fraclap_")  # the user's st_ options are for our own solver
        if is_chosen(eps, "eps_interval") or is_chosen(eps, "eps_all"):  # SLEPc would crash
            raise ValueError(f"eps_interval is not supported. {_USE_TARGET}")
        if PETSc.Options(prefix).getString("st_type", "") in ("sinvert", "cayley"):
            eps.setWhichEigenpairs(eps.Which.TARGET_MAGNITUDE)  # as it is in SLEPc
        eps.setFromOptions()
        self._method = None if is_chosen(eps, "eps_type") else eps.getType()  # our last choice

    def solve(self, pencil: Pencil, n: int) -> Pairs:
        """The ``n`` wanted pairs."""
        eps, (which, target) = self.eps, self._read_wishes()
        pencil.measure()
        self._pencil, self._transform = pencil, choose_transform(pencil, which, target)
        self._has_target = target is not None
        allowed = max(_WORST_RESIDUAL, 100 * eps.getTolerances()[0])
        size = _VECTORS_PER_VALUE * n * pencil.free.size * np.dtype(PETSc.ScalarType).itemsize
        require_memory(pencil.comm, size, f"Finding {n:,} eigenfunctions", "Ask for fewer.")
        is_ours = self._method == eps.getType()
        try:
            for method in self._choose_methods(n) if is_ours else [eps.getType()]:
                if method != eps.getType():
                    eps.setType("lapack")  # or Krylov–Schur would keep the last method's category
                    eps.setType(method)
                self._method = method if is_ours else None
                pairs = project(pencil, self._transform, self._search(n), n)
                if len(pairs.values) == n and pairs.residual <= allowed:
                    return pairs
        finally:
            eps.setWhichEigenpairs(getattr(eps.Which, which))
            del self._pencil
        if len(pairs.values) < n:
            cause = f"Only {len(pairs.values)} of {n} eigenvalues converged, or there are no more."
        else:
            cause = f"The eigenfunctions have a relative residual of {pairs.residual:.1e}."
        raise RuntimeError(f"{cause} Raise eps_max_it. {_USE_TARGET}")

    def _read_wishes(self) -> tuple[str, complex | None]:
        eps = self.eps
        which = name_of(eps.Which, eps.getWhichEigenpairs())
        if which in ("SMALLEST_REAL", "SMALLEST_MAGNITUDE", "TARGET_MAGNITUDE", "TARGET_REAL"):
            if eps.getTarget() != _NO_TARGET:
                return which, eps.getTarget()
            return which, None if which == "SMALLEST_REAL" else 0.0
        if which not in ("LARGEST_REAL", "LARGEST_MAGNITUDE"):
            raise ValueError(f"SLEPc's choice {which} is not supported. {_USE_TARGET}")
        return which, None

    def _choose_methods(self, n: int) -> list[str]:
        pencil = self._pencil
        if pencil.size <= max(_SMALL, _DOFS_PER_VALUE * n):
            return ["lapack"]
        is_quick = self._transform.cosine == 1 and pencil.iterations <= _GOOD_PRECONDITIONER
        prefix = (self.eps.getOptionsPrefix() or "") + "st_"
        is_quick &= not PETSc.Options(prefix).getAll()
        # The second try has other random starts. At a multiple eigenvalue, one can lose its digits.
        return ["gd" if is_quick else "krylovschur", "krylovschur"]

    def _search(self, n: int) -> Array:
        """A basis of eigenvectors, as rows, among which are the ``n`` most wanted.

        A Krylov space holds only one vector of each eigenspace, and the first θ need not be the
        most wanted λ. So the search goes on without the known vectors, until it can find nothing
        better.
        """
        pencil, transform = self._pencil, self._transform
        if self.eps.getType() == "lapack":
            return solve_dense(pencil, transform, n)
        is_preconditioned = self.eps.getType() in _PRECONDITIONED
        if is_preconditioned and transform.cosine != 1:
            raise ValueError(
                f"eps_type {self.eps.getType()} finds only the lowest eigenvalues of symmetric "
                "forms with a definite m. Leave it out."
            )
        basis: list[Array] = []
        values, count = np.empty(0), n if pencil.is_hermitian else 2 * n + 10
        self._configure(is_preconditioned)
        while (len(basis) + count) * _DOFS_PER_VALUE <= 2 * pencil.size:
            new, vectors = self._run(count, basis, is_preconditioned)
            if len(new) < count:
                return self._expand([])  # since one that is missing may be wanted
            distances = np.sort(transform.distance(values))
            is_whole = len(basis) >= n and transform.least_distance(new) >= distances[n - 1]
            values, basis = np.append(values, new), basis + vectors
            if is_whole or is_preconditioned or (n == 1 and pencil.is_hermitian):
                return self._expand(basis)
            count = 1 if count > 1 else max(2, len(basis) // 2)
        return solve_dense(pencil, transform, n)

    def _expand(self, basis: list[Array]) -> Array:
        shape = len(basis), len(self._pencil.free)
        return np.reshape([self._to_all.apply(x) for x in basis], shape)

    def _configure(self, is_preconditioned: bool) -> None:
        """Give SLEPc the transformed matrices on the free dofs, scaled to entries of size one."""
        eps, pencil, transform = self.eps, self._pencil, self._transform
        N, B = transform.matrices(pencil.A, pencil.M, Sum)
        rows = B.scale(1.0 * pencil.free)
        scales = np.where(rows > 0, rows, 1) ** -0.5
        self._to_all = R = pencil.system.constraints.restriction(scales)
        self._unit = pencil.unit if transform.shift is None else 1 / pencil.unit  # of θ
        matrices = as_shell(Product(R, Sum((1 / self._unit, N)), R)), as_shell(Product(R, B, R))
        solve = pencil.smooth if is_preconditioned else self._create_inverse()
        self._inverse = _Inverse(solve, pencil.free, scales)
        eps.reset()
        is_definite = pencil.is_hermitian and transform.is_definite
        eps.setProblemType(eps.ProblemType.GHEP if is_definite else eps.ProblemType.GNHEP)
        eps.setOperators(*matrices[:: -1 if is_preconditioned else 1])
        largest = eps.Which.LARGEST_MAGNITUDE if transform.by_size else eps.Which.LARGEST_REAL
        eps.setWhichEigenpairs(eps.Which.SMALLEST_REAL if is_preconditioned else largest)
        st = eps.getST()
        st.setType("precond" if is_preconditioned else "shift")
        st.setShift(0)
        st.setPreconditionerMat(matrices[1] if is_preconditioned else None)
        st.getKSP().setType("bcgsl" if eps.getType() == "jd" else "preonly")
        st.getKSP().getPC().setType("python")
        st.getKSP().getPC().setPythonContext(self._inverse)

    def _create_inverse(self) -> Callable[[Array], Array]:
        """A solver for B, which the options with the prefix st_ can change."""
        pencil, prefix = self._pencil, (self.eps.getOptionsPrefix() or "") + "st_"
        shift, count = self._transform.shift, pencil.comm.allreduce
        is_direct = self._has_target and count(pencil.A.count_entries()) < np.inf
        is_direct |= shift is None and count(pencil.M.count_entries()) <= _FEW_ENTRIES
        is_direct &= count(pencil.M.count_entries()) < np.inf
        is_direct &= not PETSc.Options(prefix).hasName("pc_type")
        options = {"ksp_type": "preonly", "pc_type": "lu"} if is_direct else {}
        with Options(prefix, options).in_database():
            system = pencil.shifted(shift, options_need_entries(prefix))
            ksp = PETSc.KSP().create(petsc_comm(pencil.comm))
            ksp.setOptionsPrefix(prefix)
            krylov = Krylov(ksp, system)
            krylov.choose_method()
            if not pencil.is_hermitian:
                ksp.setTolerances(rtol=_GMRES_RTOL)
            ksp.setFromOptions()
            krylov.give_matrix()
            krylov.prepare()
        if self._has_target or shift is None:  # the final check sees to these
            return krylov.run
        return lambda load: linear_solver.solve(system, krylov, load)

    def _run(
        self, count: int, known: list[Array], is_preconditioned: bool
    ) -> tuple[Array, list[Array]]:
        """Solve for so many more eigenvalues, and return them with a basis of their vectors."""
        eps, pencil = self.eps, self._pencil
        eps.setDimensions(count, PETSc.DECIDE, PETSc.DECIDE)
        starts = [pencil.noise()[pencil.free]]
        tolerance = eps.getTolerances()[0]
        if is_preconditioned:
            starts = self._prepare_block(count)
            # The residual is that of a vector of length 1, whose energy is small if it is smooth.
            x = starts[0] / np.sqrt(pencil.dot(starts[0], starts[0]).real)
            energy = pencil.dot(x, multiply(eps.getOperators()[0], x)).real
            eps.setTolerances(max(tolerance * np.sqrt(energy), _LEAST_TOLERANCE))
        elif self._has_target:  # SLEPc's error is relative to the distance from the target
            share = pencil.unit / (abs(self._transform.shift) + pencil.unit)
            eps.setTolerances(max(tolerance * np.sqrt(share), _LEAST_TOLERANCE))
        for give, arrays in ((eps.setInitialSpace, starts), (eps.setDeflationSpace, known)):
            vectors = [eps.getOperators()[0].createVecRight() for _ in arrays]
            for vector, array in zip(vectors, arrays, strict=True):
                vector.array[:] = array
            give(vectors)
        try:
            with deferring_errors(pencil.comm):
                eps.solve()
        except (PETSc.Error, SystemError):  # a breakdown: slepc4py raises the second
            return np.empty(0), []
        finally:
            eps.setTolerances(tolerance)
        thetas = np.array([eps.getEigenvalue(k) for k in range(eps.getConverged())])
        basis = [x.array_r.copy() for x in eps.getInvariantSubspace()] if len(thetas) else []
        thetas = self._unit * (1 / thetas if is_preconditioned else thetas)
        return self._transform.values(thetas), basis

    def _prepare_block(self, count: int) -> list[Array]:
        """Set the block size, and return smooth vectors to start from."""
        eps, pencil = self.eps, self._pencil
        block = min(count + 2, _LARGEST_BLOCK)  # the last value may be a triple one
        if eps.getType() == "gd":
            eps.setGDBlockSize(block)
        elif eps.getType() == "lobpcg":
            eps.setLOBPCGBlockSize(block)
        mass = eps.getOperators()[1]
        noise = (pencil.noise()[pencil.free] for _ in range(count + 4))
        return [self._inverse.solve(multiply(mass, self._inverse.solve(x))) for x in noise]


class _Inverse(Context):
    """The context of a PC on the scaled free dofs, which ``solve``s on all dofs."""

    def __init__(self, solve: Callable[[Array], Array], free: Array, scales: Array) -> None:
        self._solve, self._free, self._scales = solve, free, scales[free]

    def solve(self, x: Array) -> Array:
        load = np.zeros(len(self._free), PETSc.ScalarType)
        load[self._free] = x / self._scales
        return self._solve(load)[self._free] / self._scales

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = call_back(self.solve, x.array_r)
