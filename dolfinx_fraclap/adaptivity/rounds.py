"""One round after another: plan, refine, solve and estimate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..forms.constructors import default_tol
from ..forms.splitting import operators_of
from ..meshes.entities import count_listings, entities_of, global_count, owned_count
from ..meshes.mesh_data import MeshData
from ..runtime.arrays import Mask, Reals, quotient
from ..runtime.jit.compile_time import Stopwatch
from .data.errors import DataErrors, measure_data_errors
from .estimate import TOL_WEIGHT, Estimate, Evidence, estimate
from .far_values import pin_far_values, read_far_values
from .indicator import find_order, indicate
from .measures.cell_values import Polynomials, to_polynomials
from .measures.solved_problem import SolvedProblem, check_problem
from .remeshing import Errors, Goal, RoundMesh, first_mesh, next_mesh
from .settings import SETTINGS
from .transfer import transfer

_AIM = 0.85  # of the accuracy, so that a round which falls a little short still meets it
_WARY_GAIN = 2.5  # of a round, while there is no steady rate
_MOST_GROWTH = 6.0  # of the mesh in one round, lest a poor first estimate cost hours
_LEAST_GROWTH = 1.3  # that is worth a round near the limit on dofs
_VERTICES_PER_FUNCTION = 2  # on the first mesh: two to a half wave
_OPTIMISM = 1.2  # a factor on the rate so far, since it often improves on finer meshes
_MOST_UNSTEADY = 10  # rounds in a row. A narrow peak in the load takes about five to resolve.
_MOST_ROUNDS = 60  # twice as many as the least accuracy needs at the least gain
_NEGLIGIBLE = 0.01  # of the accuracy: what the data may leave in all cells that count as resolved
_ROUGHLY_RIGHT = 0.1  # the data's error in the energy, up to which a solution can judge them
_COARSEST_TOL = 1e-3  # a larger one saves little time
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
    functions: list[list[Polynomials]]
    eigenvalues: Any
    medium_energies: Reals
    errors: Errors
    order: float  # of its form
    is_suspect: Mask  # whether the data in each owned base cell may still be unresolved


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
        self._has_own_tol, self._cancellation = False, 1.0
        self._horizon = math.inf
        self._unsteady = 0  # rounds in a row
        self._far_values: list[complex] = []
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
        if self.last and self._has_own_tol and self._evidence[-1].tol >= _AIM * self._accuracy:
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
            error = self.estimate.error - TOL_WEIGHT * (self._evidence[-1].tol if self.last else 0)
            self._solve(new, max(error * reduction / 2, self._settings.finest * self._accuracy))
        except (MemoryError, RuntimeError) as failure:
            if self.last is None:
                raise
            return f"The next round, with {vertices:,} vertices, failed: {failure}"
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
        tol = self._evidence[-1].tol
        final_tol = tol if self._has_own_tol else self._settings.tol_share * self._accuracy
        error = self.estimate.error - TOL_WEIGHT * tol
        gain = max(error / (_AIM * self._accuracy - TOL_WEIGHT * final_tol), 1.0)
        most_gain = self._settings.most_gain if self._unsteady < 3 else _WARY_GAIN
        rounds = max(math.ceil(math.log(gain, most_gain)), 3 - len(self.history), 1)
        room = self._max_dofs / last.mesh.vertices
        growth = min(max(room, _LEAST_GROWTH), _MOST_GROWTH)
        return Goal(gain ** (-1 / rounds), growth, self._horizon, self.history[-1].tol / most_gain)

    def _solve(self, new: RoundMesh, expected: float) -> None:
        layered, started = new.layered, self._watch.working()
        msh = layered.data.mesh
        needed = self._settings.tol_share * expected / self._cancellation
        chosen_tol = _round_down(min(needed, _COARSEST_TOL))
        with default_tol(chosen_tol):
            problem = self._create_problem(layered.data)
            check_problem(problem, msh, self._n)
            pin_far_values(problem._system, self._far_values)
            created = self._watch.working()
            solved = SolvedProblem(problem, self._n)
            finished = self._watch.working()
            suspects = self._find_suspects(new)
            data = measure_data_errors(solved, self._create_problem, layered.data, suspects)
        if self.last is None:
            self._far_values = read_far_values(solved.system)
        operators = operators_of(problem._statement.list_forms())
        tol = max(operator.integral.tol for operator in operators)
        self._horizon = min(operator.coefficients.kernel().horizon for operator in operators)
        self._has_own_tol = not math.isclose(tol, chosen_tol)
        self._cancellation = solved.cancellation()
        self._judge(new, solved, data, tol * self._cancellation)
        self.history.append(
            Round(
                dofs=self._comm.allreduce(len(solved.system.fixed)),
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

    def _find_suspects(self, new: RoundMesh) -> Mask:
        """Whether the data in each owned cell of a new mesh may be unresolved.

        A suspect's neighbours are too, since the last probe may have missed a corner of theirs.
        """
        msh, parents = new.layered.data.mesh, new.layered.slices.parent
        is_suspect = np.ones(len(parents), np.bool_)
        if self.last is not None:
            is_suspect = self.last.is_suspect[new.refinement.ancestor[parents]]
        cells, owned = entities_of(msh, msh.topology.dim, 0), owned_count(msh, msh.topology.dim)
        is_touched = count_listings(msh, 0, cells[new.layered.to_cells(is_suspect)]) > 0
        return is_touched[cells[:owned]].any(axis=1)

    def _judge(self, new: RoundMesh, solved: SolvedProblem, data: DataErrors, tol: float) -> None:
        """Estimate the error of a round, and keep what the next one needs."""
        layered, layout, total = new.layered, solved.system.layout, self._comm.allreduce
        found, energies = indicate(solved, layered), solved.medium_energies(solved.vectors)
        change = growth = np.full(len(solved.vectors), np.nan)
        if self.last is not None:
            old = self.last.mesh.layered
            earlier = transfer(self.last.functions, old, new.refinement, layered, layout)
            change = solved.change_from(earlier, self.last.eigenvalues)
            growth = quotient(solved.medium_energies(earlier) - self.last.medium_energies, energies)
        of_data = data.energy + data.shift
        parts = found.layers + found.cells, found.polygon + of_data, data.energy
        indicated, direct, missed = (total(part.sum(axis=1)) for part in parts)
        self._evidence.append(Evidence(indicated, direct, missed, change, growth, tol))
        self.estimate = estimate(self._evidence, self._settings)
        is_catching_up = missed.sum() > indicated.sum()  # with the data, before any rate can show
        self._unsteady = 0 if self.estimate.is_steady or is_catching_up else self._unsteady + 1

        *errors, bounds = layered.to_base_cells(np.sum([*found, of_data, data.bound], axis=1).T).T
        limit = _NEGLIGIBLE * self._accuracy / total(len(bounds))
        is_suspect = (bounds > limit) | (missed.max() > _ROUGHLY_RIGHT)
        functions = [to_polynomials(layout, x) for x in solved.vectors]
        order = find_order(solved, layered)
        self.last = Last(
            new,
            solved.solution,
            functions,
            solved.eigenvalues,
            energies,
            Errors(*errors),
            order,
            is_suspect,
        )


def _round_down(value: float) -> float:
    """The value, rounded down to one digit."""
    power = math.floor(math.log10(value) + 1e-9)
    return float(f"{math.floor(value / 10**power + 1e-6)}e{power}")
