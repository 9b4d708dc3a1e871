"""A user's problem on one mesh: its solution, and the energies of functions in its form."""

from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.linalg
from dolfinx import fem, mesh

from ..operators.far_value import goes_far_beyond
from ..operators.spaces import fixed_vertices, owned_values
from ..problems.eigen import EigenProblem
from ..problems.linear import LinearProblem
from ..problems.nonlinear import NonlinearProblem
from ..runtime.arrays import Array, Reals
from ..solvers.pencil import Pencil

# A function counts as constant, and so as exact, if it varies by less than this part of its size.
_CONSTANT_SOLUTION = 1e-13  # round-off
_CONSTANT_EIGENFUNCTION = 1e-5  # the eigensolver's error


def check_problem(problem: Any, msh: mesh.Mesh, n: int | None) -> None:
    """Refuse what ``create_problem`` returned, unless its error can be estimated."""
    if not isinstance(problem, LinearProblem | NonlinearProblem | EigenProblem):
        raise TypeError(
            "create_problem must return a LinearProblem, a NonlinearProblem or an EigenProblem, "
            f"not yet solved, got {type(problem).__name__}."
        )
    system = problem._system
    if system.layout.nested:
        raise TypeError(
            "solve_adaptively does not take a block system, which has no one energy to measure "
            "the error in. Put the fields in one vector-valued space, or use refine_boundary."
        )
    if (V := system.layout.spaces[0]).mesh is not msh:
        raise ValueError(
            "create_problem made its problem on another mesh. Make the space, and all functions "
            "and conditions, from data.mesh each time that it is called."
        )
    if not (terms := system.forms[0, 0].terms):
        raise ValueError("solve_adaptively needs a problem whose matrix has a nonlocal term.")
    if not system.is_plain():
        raise ValueError(
            "solve_adaptively takes nonlocal terms of just the trial and the test function of one "
            "P1 space, and neither a mixed element nor any other operand. Solve on meshes of your "
            "own, such as those of refine_boundary, and compare the results."
        )
    dim = msh.topology.dim
    for term in terms:
        integral, coefficients = term.operator.integral, term.operator.coefficients
        if coefficients.medium:
            raise ValueError(
                "solve_adaptively does not take a weight or an order that varies, since its "
                "estimate assumes one order at the boundary and no interface. Solve on meshes of "
                "your own, such as those of refine_boundary, and compare the results."
            )
        is_mild = coefficients.kernel().singularity_in(dim) <= dim and integral.ignores_constants
        if integral.has_horizon and is_mild:
            raise ValueError(
                f"solve_adaptively does not take a kernel with a horizon whose singularity is at "
                f"most {dim}. Its solutions jump at the boundary, and the estimate does not hold "
                "for them. Solve on meshes of your own, and compare the results."
            )
    has_exterior = any(term.operator.integral.has_exterior for term in terms)
    if has_exterior and goes_far_beyond(V, fixed_vertices(V, system.fixed)):
        raise ValueError(
            "solve_adaptively does not take an infinite collar, since it does not control the "
            "error of the data there. Use a collar of a finite width, or meshes of your own."
        )
    if isinstance(problem, EigenProblem):
        pencil = Pencil(system, problem._mass)
        if not (pencil.is_hermitian and pencil.mass_is_definite):
            raise ValueError(
                "solve_adaptively takes an EigenProblem only if a is symmetric and m is positive "
                "definite, since its estimate assumes that the eigenvalues are minima of an energy."
            )
    elif n is not None:
        raise ValueError("n is the number of eigenvalues, for an EigenProblem. Leave it out.")


class SolvedProblem:
    """A problem that has been solved.

    Attributes:
        solution: What the problem's ``solve`` returned.
        functions: The solution, or the eigenfunctions.
        energies: |a(u, u)| for each function, or infinity for one that is exact.
    """

    def __init__(self, problem: Any, n: int | None) -> None:
        self.problem, self.system = problem, problem._system
        self.form, self.space = self.system.forms[0, 0], self.system.layout.spaces[0]
        self._is_eigen = isinstance(problem, EigenProblem)
        self.solution = problem.solve(1 if n is None else n) if self._is_eigen else problem.solve()
        self.functions: list[fem.Function] = self.solution[1] if self._is_eigen else [self.solution]
        self._vectors = np.array([owned_values(u) for u in self.functions])
        energies = self.solution[0] if self._is_eigen else self._products(self._vectors)[0]
        is_constant = [self._is_constant(vector) for vector in self._vectors]
        self.energies = np.where(is_constant, np.inf, abs(energies))

    def _is_constant(self, vector: Array) -> bool:
        comm = self.system.comm
        values = vector.reshape(-1, self.space.dofmap.index_map_bs)
        first = np.concatenate(comm.allgather(values[:1]))[0]
        spread = comm.allreduce(abs(values - first).max(initial=0), MPI.MAX)
        limit = _CONSTANT_EIGENFUNCTION if self._is_eigen else _CONSTANT_SOLUTION
        return bool(spread <= limit * abs(first).max())

    def change_from(self, earlier: Array) -> Reals:
        """The relative energy errors of ``earlier`` functions, if these ones were exact.

        ``earlier`` has their owned values on this mesh, as (function, dof).
        """
        if self._is_eigen:  # by Rayleigh–Ritz, since a multiple eigenvalue has no fixed functions
            earlier = earlier * ~self.system.fixed
            mass = self.problem._mass[0, 0].operator(self.system.kind)
            gram = self._dot(earlier, [mass.apply(vector) for vector in earlier])
            values = scipy.linalg.eigvalsh(self._products(earlier), gram)
            return abs(values - self.solution[0]) / self.energies
        difference = self._vectors - earlier
        for term in self.form.terms:  # both have the value beyond the mesh there
            for dofs in term.boundary_dofs(term.u.arguments[0]):
                difference[:, dofs[dofs < difference.shape[1]]] = 0
        return abs(self._products(difference)[0]) / self.energies

    def _products(self, vectors: Array) -> Array:
        """a(v, w) for all pairs of ``vectors``."""
        kind, data = self.system.kind, self.system.constraints.data(0, [0])
        products = np.zeros((len(vectors), len(vectors)), vectors.dtype)
        for term in self.form.terms:
            operator, own = term.operator, data._replace(fixed=term.v.fixed_vertices(data.fixed))
            inside = [operator.subtract_far_value(term.u.values(v), kind, own) for v in vectors]
            images = [operator.apply(values, kind, own).ravel() for values in inside]
            products += term.factor() * self._dot(np.array([v.ravel() for v in inside]), images)
        if local := self.form.local():
            products += self._dot(vectors, [local.apply(vector) for vector in vectors])
        return products

    def _dot(self, left: Array, right: list[Array]) -> Array:
        return self.system.comm.allreduce(left.conj() @ np.transpose(right))
