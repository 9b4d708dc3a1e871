"""Linear problems."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..assembly import floating
from ..assembly.linear import Loads
from ..runtime.mpi.memo import Memo
from ..runtime.petsc.ownership import petsc_comm
from ..solvers import linear_solver
from ..solvers.krylov import Krylov
from .base import Equation
from .statement import Statement


class LinearProblem(Equation):
    """Find u such that a(u, v) = L(v) for all v.

    The default solver is CG, or GMRES if the matrix is not symmetric or turns out indefinite.
    If nothing fixes the constant in u, as for ``exterior="none"``, the load must have the integral
    zero, and the solution has the mean zero. For a `bond_form` the same goes for rotations.

    Args:
        a: The bilinear form, or a list of lists of them, with None for a zero block.
        L: The linear form, or a list of them. It may be compiled, by ``fem.form``.
        bcs: Dirichlet conditions. An exterior constrains the boundary dofs in any case.
        u: The function, or the list of them, that receives the solution. By default new ones.
        kind: ``"dense"``, ``"h2"`` or ``"sparse"``. By default H² for large problems, unless the
            options need the matrix's entries; and sparse wherever a horizon makes that smaller.
        nullspace: The functions that a maps to zero, in place of those that we find. For a system,
            each of them is a list with a ``Function`` for each space.
        petsc_options_prefix: The solver's prefix in PETSc's options database. By default none.
        petsc_options: Options for the solver, which take precedence over the database.

    Example:
        For s = ½ and f = 1 on (−1, 1), the solution is √(1 − x²), whose integral is π / 2.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.004), ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> a = fl.fractional_laplacian(u, v, s=0.5)
        >>> uh = fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx).solve()
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(uh * ufl.dx))
        >>> print(f"{value.real:.2f}")
        1.57
    """

    _solver_class = staticmethod(lambda: PETSc.KSP)

    def __init__(
        self,
        a: Any,
        L: Any,
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: fem.Function | Sequence[fem.Function] | None = None,
        kind: str | None = None,
        nullspace: Sequence[Any] | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(a, bcs, kind, petsc_options_prefix, petsc_options, nullspace, L)
        system, self._statement = self._system, Statement(a=a, L=L)
        self._create_unknowns(u)
        self._x, self._b = system.layout.create_vector(), system.layout.create_vector()
        self._loads = Loads(L, "L", system.constraints, kind)
        self._shares: Memo[floating.ModeShares] = Memo(system.comm)
        self._x_count = self._x.stateGet()  # PETSc's count of changes to x, as we left it
        ksp = PETSc.KSP().create(petsc_comm(system.comm))
        ksp.setOptionsPrefix(petsc_options_prefix)
        with self._working():
            system.update()
            self._krylov = Krylov(ksp, system)
            self._krylov.choose_method()
            ksp.setFromOptions()
            self._prepare_solver()

    @property
    def a(self) -> Any:
        """The bilinear form, as it was passed."""
        return self._statement.a

    @property
    def L(self) -> Any:
        """The linear form, or the list of them. One that has no nonlocal term is compiled."""
        return self._loads.forms

    @property
    def solver(self) -> PETSc.KSP:
        """The linear solver."""
        return self._krylov.ksp

    def solve(self) -> Any:
        """Solve with the present coefficients and conditions, and return `u`.

        The matrix is assembled again only if something in it has changed. A solve that fails raises
        a RuntimeError, and leaves u as it was.
        """
        system = self._system
        self._functions = system.layout.check_functions(self._u)
        with self._working():
            system.update()
            self._prepare_solver()
            load, values = self._loads.assemble(), system.constraints.values()
            lifting = system.lifting(values)
            linear_solver.check_finite(system, load + values + lifting, "right-hand side")
            floating.check_reached(system, load)
            floating.check_holds(system)
            shares = self._find_shares()
            if shares and self._krylov.is_hermitian():
                floating.check_balanced(system, load)
                load, lifting = shares.balance(load), shares.balance(lifting)
            self._b.array[:] = load - lifting + values
            x = linear_solver.solve(system, self._krylov, load - lifting, self._last_solution())
            self._store_solution(shares.centre(x) if shares else x)
        self._x_count = self._x.stateGet()
        return self._u

    def _prepare_solver(self) -> None:
        self._system.declare_modes()
        self._krylov.choose_method()
        self._krylov.give_matrix()
        self._krylov.prepare([u.name for u in self._functions])

    def _find_shares(self) -> floating.ModeShares | None:
        system, modes = self._system, self._system.modes()
        make = partial(floating.ModeShares, system)
        return self._shares.get(make, system.version(), modes.basis.data) if modes.count else None

    def _last_solution(self) -> Any:
        """The values of u on the free dofs, unless the user has written a guess into x."""
        system = self._system
        is_ours = system.comm.allreduce(self._x.stateGet() == self._x_count, MPI.LAND)
        last = system.layout.read(self._functions) if is_ours else self._x.array_r
        return np.where(system.fixed, 0, last)
