"""The matrix K of a covariance, and the greatest eigenvalues of M⁻¹K, which are variances."""

import math

import numpy as np

from ..matrices.algebra.lanczos import Lanczos
from ..matrices.algebra.operator import Operator
from ..matrices.memory import require_memory
from ..matrices.positive_inverse import PositiveInverse, choose_cholesky
from ..runtime.arrays import Reals

_SURVEY_STEPS = 40  # which bring the least eigenvalue to within about 1e-7 of the greatest
_RESIDUAL = 0.1  # of a mode, in units of tol × the greatest variance
_MORE_STEPS = 10  # between two looks at the residuals
_STEPS_PER_MODE, _SPARE_STEPS = 4, 300  # at most. A smooth spectrum needs 2 for each mode.
_ITERATIVE_FROM = 50_000  # dofs, from which CG solves with M as quickly as its factors do


class Covariance:
    """K with its ``tol``, and the ``mass`` matrix. One that is no covariance is refused.

    Attributes:
        mass_inverse: M⁻¹.
    """

    def __init__(self, K: Operator, mass: Operator, tol: float) -> None:
        self.K, self.mass, self.tol, self.comm = K, mass, tol, K.comm
        self.size, none = self.comm.allreduce(K.shape[0]), np.zeros(K.shape[0], np.bool_)
        options = choose_cholesky(self.comm)
        if self.size >= _ITERATIVE_FROM or self.comm.size > 1:
            options = {"ksp_type": "cg", "pc_type": "jacobi"}
        self.mass_inverse = PositiveInverse(mass, none, "fraclap_mass_", options)
        space = self._start(_SURVEY_STEPS, np.empty((2, 0, len(none))))
        space.extend(_SURVEY_STEPS)
        values = space.eigenpairs()[0]
        self._greatest = values[-1]
        self._check(values)

    def _start(self, most_steps: int, known: Reals) -> Lanczos:
        random = np.random.default_rng([self.comm.rank, known.shape[1]])
        load = random.normal(size=self.K.shape[0]) * np.sqrt(self.mass.diagonal().real)
        return Lanczos(self.comm, self.K.apply, self.mass_inverse.apply, load, most_steps, known)

    def _check(self, values: Reals) -> None:
        if values.min() < -self.tol * self._greatest:
            raise ValueError(
                "The kernel is no covariance on this mesh, since no variance can be negative. It "
                f"has an eigenvalue of {values.min():.3g} or less, beside the greatest, "
                f"{self._greatest:.3g}."
            )

    def find_modes(self, n: int) -> tuple[Reals, Reals]:
        """The n greatest variances in decreasing order, and their vectors as rows.

        A Krylov space holds only one vector of each eigenspace. So the search goes on without the
        known vectors, until it can find nothing greater.
        """
        size = 2 * (_STEPS_PER_MODE + 2) * n * self.K.shape[0] * np.float64().itemsize
        require_memory(self.comm, size, f"Finding {n:,} modes", "Ask for fewer.")
        values, known = np.empty(0), np.empty((2, 0, self.K.shape[0]))
        allowed = _RESIDUAL * self.tol * self._greatest
        while len(values) < self.size:
            least = np.sort(values)[-n] + allowed if len(values) >= n else -math.inf
            new, pairs = self._search(max(n - len(values), 1), known, allowed)
            if new.max() <= least:
                break
            values, known = np.append(values, new), np.concatenate([known, pairs], axis=1)
        order = np.argsort(-values, kind="stable")[:n]
        return np.maximum(values[order], 0), known[0, order]

    def _search(self, count: int, known: Reals, allowed: float) -> tuple[Reals, Reals]:
        """The greatest eigenvalues beside the known ones, with their vectors and M times those."""
        most = min(_STEPS_PER_MODE * count + _SPARE_STEPS, self.size - known.shape[1])
        space = self._start(most, known)
        for steps in [*range(count + _MORE_STEPS, most, _MORE_STEPS), most]:
            space.extend(steps)
            values, coordinates = space.eigenpairs()
            self._check(values)
            is_settled = np.logical_and.accumulate(space.residuals(coordinates)[::-1] <= allowed)
            if is_settled[:count].all() or (steps == most and is_settled[0]):
                chosen = coordinates.T[::-1][is_settled]
                pairs = np.array([space.combine(chosen), space.combine_loads(chosen)])
                return values[::-1][is_settled], pairs
        raise RuntimeError(
            "The greatest variances lie too close together to be told apart. Use a larger tol."
        )
