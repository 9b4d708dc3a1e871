"""One round after another: plan, refine, solve and estimate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..forms.constructors import default_tol
from ..meshes.entities import global_count
from ..meshes.mesh_data import MeshData
from ..runtime.jit.compile_time import Stopwatch
from .estimate import TOL_WEIGHT, Estimate, Evidence, estimate
from .indicator import Errors, indicate
from .remeshing import Goal, RoundMesh, first_mesh, next_mesh
from .settings import SETTINGS
from .solved_problem import SolvedProblem, check_problem
from .transfer import transfer

_AIM = 0.85  # of the accuracy, so that a round which falls a little short still meets it
_WARY_GAIN = 2.5  # of a round, while there is no steady rate
_MOST_GROWTH = 6.0  # of the mesh in one round, lest a poor first estimate cost hours
_LEAST_GROWTH = 1.3  # that is worth a round near the limit on dofs
_VERTICES_PER_FUNCTION = 2  # on the first mesh: two to a half wave
_OPTIMISM = 1.2  # a factor on the rate so far, since it often improves on finer meshes
_MOST_UNSTEADY = 10  # rounds in a row. A narrow peak in the load takes about five to resolve.
_MOST_ROUNDS = 60  # twice as many as the least accuracy needs at the least gain
_FIRST_ERROR = 2e-2  # about that on the first mesh


class Round(NamedTuple):
    """One solve of `solve_adaptively`."""

    dofs: int
    cells: int
    estimate: float
    tol: float
    kind: str
    iterations: int
    assembly_s: float
    solve_s: float
    seconds: float  # since the first round began. No time includes compiling the assembler.


class Last(NamedTuple):
    """What the next round needs of the last. The problem is left out, so that its matrix goes."""

    mesh: RoundMesh
    solution: Any
    functions: list[Any]
    errors: Errors
    order: float  # of its form


class Search:
    """The state between two rounds."""

    def __init__(
        self,
        create_problem: Callable[[MeshData], Any],
        data: MeshData,
        accuracy: float,
        n: int | None,
        max_dofs: int,
    ) -> None:
        self._create_problem, self._accuracy, self._n = create_problem, accuracy, n
        self._max_dofs, self._comm = max_dofs, data.mesh.comm
        self._settings, self._watch = SETTINGS[data.mesh.topology.dim], Stopwatch(self._comm)
        self._first = data
        self._has_own_tol = False
        self._unsteady = 0  # rounds in a row
        self.last: Last | None = None
        self._evidence: list[Evidence] = []
        self.history: list[Round] = []
        self.estimate = Estimate(_FIRST_ERROR, 1.0, False)

    @property
    def is_met(self) -> bool:
        """Whether the accuracy has been reached."""
        return self.estimate.is_steady and self.estimate.error <= self._accuracy

    def advance(self) -> str | None:
        """Do a round, or say why that cannot be done."""
        if self._unsteady == _MOST_UNSTEADY or len(self.history) == _MOST_ROUNDS:
            return (
                f"The solution has not settled in {len(self.history)} rounds. See whether the "
                "problem is the same on every mesh, and has a solution of finite energy."
            )
        if self.last and self._has_own_tol and self.history[-1].tol >= _AIM * self._accuracy:
            raise ValueError(
                f"The form has tol = {self.history[-1].tol:g}, which is too large for the accuracy "
                f"{self._accuracy:g}. Leave tol out, and it is chosen."
            )
        new, reduction = self._remesh()
        vertices = new.vertices
        if vertices > self._max_dofs:
            limit = f"mesh has {vertices:,} vertices, and the limit on dofs is {self._max_dofs:,}."
            if self.last is None:
                raise ValueError(f"The first {limit} Raise it, or start from a coarser mesh.")
            return f"The next {limit}"
        if vertices > self._settings.quick_dofs and (reach := self._find_reach()) > self._accuracy:
            return (
                f"At the rate so far, the limit of {self._max_dofs:,} dofs would leave an error "
                f"of at least {reach:.0e}. Ask for less accuracy, or raise the limit."
            )
        try:
            # A tol for half the planned error, since a round may do better than planned.
            expected = self.estimate.error * reduction / 2
            self._solve(new, max(expected, self._accuracy))
        except (MemoryError, RuntimeError) as error:
            if self.last is None:
                raise
            return f"The next round, with {vertices:,} vertices, failed: {error}"
        return None

    def _find_reach(self) -> float:
        """The least error that the limit on dofs leaves hope for, or 0 if there is no telling."""
        if not self.estimate.is_steady:
            return 0.0
        errors, dofs = np.log([(each.estimate, each.dofs) for each in self.history[-3:]]).T
        if not (np.diff(dofs) > 0).all():
            return 0.0
        rate = max(-np.diff(errors) / np.diff(dofs))
        growth = self._max_dofs / self.last.mesh.vertices if self.last else 1.0
        return float(self.estimate.error * growth ** -(_OPTIMISM * rate))

    def _remesh(self) -> tuple[RoundMesh, float]:
        """The next mesh, and the factor on the error that it is planned for."""
        if self.last is None:
            needed = min(_VERTICES_PER_FUNCTION * (self._n or 0), self._max_dofs // 2)
            return first_mesh(self._first, needed), 1.0
        found, scale, goal = self.last.errors, self.estimate.scale, self._set_goal(self.last)
        errors = found._replace(layers=scale * found.layers, cells=scale * found.cells)
        return next_mesh(self.last.mesh, errors, self.last.order, goal), goal.reduction

    def _set_goal(self, last: Last) -> Goal:
        """An equal share of the way for each round that is still to come."""
        tol = self.history[-1].tol
        final_tol = tol if self._has_own_tol else self._settings.tol_share * self._accuracy
        error = self.estimate.error - TOL_WEIGHT * tol
        gain = max(error / (_AIM * self._accuracy - TOL_WEIGHT * final_tol), 1.0)
        most_gain = self._settings.most_gain if self._unsteady < 3 else _WARY_GAIN
        rounds = max(math.ceil(math.log(gain, most_gain)), 3 - len(self.history), 1)
        room = self._max_dofs / last.mesh.vertices
        growth = min(max(room, _LEAST_GROWTH), _MOST_GROWTH)
        return Goal(gain ** (-1 / rounds), growth)

    def _solve(self, new: RoundMesh, expected: float) -> None:
        layered, started = new.layered, self._watch.working()
        msh = layered.data.mesh
        chosen_tol = _round_down(min(self._settings.tol_share * expected, 1e-3))
        with default_tol(chosen_tol):
            problem = self._create_problem(layered.data)
        check_problem(problem, msh, self._n)
        created = self._watch.working()
        solved = SolvedProblem(problem, self._n)
        finished = self._watch.working()

        V, tol = solved.space, max(term.operator.integral.tol for term in solved.form.terms)
        self._has_own_tol = not math.isclose(tol, chosen_tol)
        errors, order = indicate(solved, layered)
        change = np.full(len(solved.functions), np.nan)
        if self.last is not None:
            old = self.last.mesh.layered
            earlier = transfer(self.last.functions, old, new.refinement, layered, V)
            change = solved.change_from(earlier)
        indicated = self._comm.allreduce((errors.layers + errors.cells).sum(axis=1))
        polygon = self._comm.allreduce(errors.polygon.sum(axis=1))
        self._evidence.append(Evidence(indicated, polygon, change, tol))
        self.estimate = estimate(self._evidence, self._settings)
        self._unsteady = 0 if self.estimate.is_steady else self._unsteady + 1
        self.last = Last(new, solved.solution, solved.functions, errors, order)
        self.history.append(
            Round(
                dofs=V.dofmap.index_map.size_global * V.dofmap.index_map_bs,
                cells=global_count(msh, msh.topology.dim),
                estimate=self.estimate.error,
                tol=tol,
                kind=problem.kind,
                iterations=problem.solver.getIterationNumber(),
                assembly_s=created - started,
                solve_s=finished - created,
                seconds=self._watch.working(),
            )
        )


def _round_down(value: float) -> float:
    """The value, rounded down to one digit."""
    power = math.floor(math.log10(value) + 1e-9)
    return float(f"{math.floor(value / 10**power + 1e-6)}e{power}")
