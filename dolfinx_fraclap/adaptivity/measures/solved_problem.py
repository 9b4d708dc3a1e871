"""A user's problem on one mesh: its solutions, and the energies that errors are relative to."""

from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.linalg
from dolfinx import fem, mesh

from ...assembly.layout import as_list
from ...forms.spectral_terms import SpectralTerm
from ...forms.splitting import terms_of
from ...operators.components import list_parts
from ...problems.eigen import EigenProblem
from ...problems.linear import LinearProblem
from ...problems.nonlinear import NonlinearProblem
from ...runtime.arrays import Array, Reals
from ...solvers.linear_solver import driven_sizes, measure_fields
from ...solvers.pencil import Pencil
from .quantities import Nonlocal, find_quantities
from .sides import measure_sides

# A function counts as a mode or a constant, and so as exact, if it is within this part of its size.
_EXACT_SOLUTION = 1e-13  # round-off
_EXACT_EIGENFUNCTION = 1e-5  # the eigensolver's error
_NO_FIELD = 1e-7  # of the size at which it would matter: what a solver leaves in a field that is 0
_REMEDY = "Solve on meshes of your own, such as those of refine_boundary."


def check_problem(problem: Any, msh: mesh.Mesh, n: int | None) -> None:
    """Refuse what ``create_problem`` returned, unless its error can be estimated."""
    if not isinstance(problem, LinearProblem | NonlinearProblem | EigenProblem):
        raise TypeError(
            "create_problem must return a LinearProblem, a NonlinearProblem or an EigenProblem, "
            f"not yet solved, got {type(problem).__name__}."
        )
    spaces, statement = problem._system.layout.spaces, problem._statement
    if any(V.mesh is not msh for V in spaces):
        raise ValueError(
            "create_problem made its problem on another mesh. Make the space, and all functions "
            "and conditions, from data.mesh each time that it is called."
        )
    if not terms_of(statement._replace(L=None).list_forms()):
        raise ValueError("solve_adaptively needs a problem whose matrix has a nonlocal term.")
    for term in terms_of(statement.list_forms()):
        if isinstance(term, SpectralTerm):
            raise ValueError(
                f"solve_adaptively cannot estimate the error of spectral_form. {_REMEDY}"
            )
        refusing = {
            "an operand that jumps between cells, or is of another element than P1": term.has_jumps,
            "a kernel with a metric": term.operator.integral.kernel.metric is not None,
            "a General kernel": not term.operator.integral.kernel.is_radial,
        }
        for name in filter(refusing.get, refusing):
            raise ValueError(f"solve_adaptively cannot estimate the error with {name}. {_REMEDY}")
    if any(isinstance(form, fem.Form) for form in as_list(statement.L) + as_list(statement.F)):
        raise TypeError(
            "solve_adaptively looks at the load between the mesh's points, and cannot see into a "
            "compiled one. Pass it without fem.form."
        )
    for element in (part.element for V in spaces for part in list_parts(V)):
        if element.is_quadrature or (
            element.embedded_superdegree == 0 and not element.discontinuous
        ):
            raise ValueError(
                f"solve_adaptively cannot carry a function of {element} from one mesh to the next. "
                f"{_REMEDY}"
            )
    if n is not None and not isinstance(problem, EigenProblem):
        raise ValueError("n is the number of eigenvalues, for an EigenProblem. Leave it out.")


class SolvedProblem:
    """A problem that has been solved.

    Attributes:
        solution: What the problem's ``solve`` returned.
        vectors: The owned dofs of the solution, or of each eigenfunction.
        eigenvalues: Those of an eigenproblem, or None.
        is_exact: Whether each vector is a mode or a constant, in which a mesh makes no error.
        is_near: Whether each of this rank's cells has a dof that is not fixed.
    """

    def __init__(self, problem: Any, n: int | None) -> None:
        self.problem, self.system = problem, problem._system
        layout, self.eigenvalues = self.system.layout, None
        if isinstance(problem, EigenProblem):
            self.eigenvalues, functions = self.solution = problem.solve(1 if n is None else n)
        else:
            functions = [self.solution] = [problem.solve()]
        self.vectors = np.array([self._clean(layout.read(as_list(u))) for u in functions])
        self.is_exact = np.array([self._is_exact(x) for x in self.vectors])
        self.sides = measure_sides(layout.spaces[0].mesh)
        self.quantities = find_quantities(self.system, self.sides)
        self.is_near = np.any([quantity.is_near for quantity in self.quantities], axis=0)

    def _clean(self, x: Array) -> Array:
        """A solution without the fields that are zero but for the solver's error."""
        size = self.system.layout.largest(abs(x), np.ones(len(x), np.bool_))
        return x * (size >= _NO_FIELD * driven_sizes(self.system, size))

    def _is_exact(self, x: Array) -> bool:
        system, modes = self.system, self.system.modes()
        limit = _EXACT_SOLUTION if self.eigenvalues is None else _EXACT_EIGENFUNCTION
        rest = x - modes.basis @ system.comm.allreduce(modes.basis.T.conj() @ x)
        everywhere, size = np.ones(len(x), np.bool_), measure_fields(system, x).size
        parts = rest.real, -rest.real, rest.imag, -rest.imag
        spread = sum(system.layout.largest(part, everywhere) for part in parts)
        return system.comm.allreduce((spread <= limit * size).all(), MPI.LAND)

    def cancellation(self) -> float:
        """The factor by which the matrix's error exceeds tol, relative to the whole energy."""
        quantities = [each for each in self.quantities if isinstance(each, Nonlocal)]
        vectors = self.vectors[~self.is_exact]
        return max((each.cancellation(x) for each in quantities for x in vectors), default=1.0)

    def mass_quantities(self) -> list[Nonlocal]:
        """The eigenfunction in the energy of m, which counts if a is of no higher order."""
        system = self.system
        if self.eigenvalues is None or not system.is_plain():
            return []
        m = self.problem._mass[0, 0]
        integrals = [operator.integral for operator in system.forms[0, 0].operators()]
        is_smoothing = not any(integral.ignores_constants for integral in integrals)
        if m.is_plain() and (m.terms or is_smoothing):
            return [Nonlocal(system, self.sides, m, system.layout.spaces[0])]
        return []

    def medium_energies(self, vectors: Array) -> Reals:
        """The energy of each vector in the forms that have a medium, and so differ by mesh."""
        quantities = [each for each in self.quantities if isinstance(each, Nonlocal)]
        in_media = [each for each in quantities if each.form.has_medium()]
        return np.array([sum(each.energy(x) for each in in_media) for x in vectors], float)

    def change_from(self, earlier: Array, eigenvalues: Any) -> Reals:
        """The relative errors of ``earlier`` solutions on this mesh, if these ones were exact."""
        if self.eigenvalues is None:
            change = sum(each.change(self.vectors[0], earlier[0]) for each in self.quantities)
            return np.where(self.is_exact, 0.0, change)
        pencil = Pencil(self.system, self.problem._mass)
        if pencil.is_hermitian and pencil.mass_is_definite:
            # By Rayleigh–Ritz, which leaves out what the data and the boundary have changed.
            earlier = earlier * pencil.free
            images = ([each.apply(x) for x in earlier] for each in (pencil.A, pencil.M))
            A, M = (pencil.comm.allreduce(earlier.conj() @ np.transpose(each)) for each in images)
            changes = abs(scipy.linalg.eigvalsh(A, M) - self.eigenvalues)
        else:  # either of two conjugates may come first
            pairs = abs(self.eigenvalues[:, None] - np.append(eigenvalues, np.conj(eigenvalues)))
            changes = pairs.min(axis=1)
        return changes / np.where(self.is_exact, np.inf, abs(self.eigenvalues))
