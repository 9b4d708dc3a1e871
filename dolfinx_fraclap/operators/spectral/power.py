"""The matrix K = M (M⁻¹A)^s, by its products. Each method does what `Operator` says of it."""

import math

from mpi4py import MPI

import numpy as np

from ...matrices.algebra.operator import Operator
from ...runtime.arrays import Array
from .rational import fit_power
from .resolvents import Resolvents, apply_shifts

_TOL_SHARE = 0.9  # the rest is for the solves, and for the gaps between the fit's samples


class Power(Operator):
    """K on the free dofs. With n the least whole number from s on, λ^s is λ^n × λ^(s − n).

    Attributes:
        weights: Those of the shifts for the second factor. There are none if s is whole.
    """

    is_symmetric = True

    def __init__(self, resolvents: Resolvents, s: float, tol: float) -> None:
        if s < 0 and resolvents.has_null_space:
            raise ValueError(
                f"The operator of spectral_form has a null space, so it has no power {s:g}. Add a "
                "reaction term to it, or give it Dirichlet conditions."
            )
        self.resolvents, self.s, self._whole = resolvents, s, math.ceil(s)
        self.comm, self.shape = resolvents.comm, resolvents.A.shape
        self.weights = self.comm.bcast(self.fit(self._whole - s, _TOL_SHARE * tol))
        self._shifts = resolvents.invert_shifts(self.weights)

    def fit(self, theta: float, tol: float) -> dict[float, float]:
        """The weights of the shifts for λ^−θ, or none unless 0 < θ < 1."""
        if not 0 < theta < 1:
            return {}
        return fit_power(theta, self.resolvents.lowest, self.resolvents.highest, tol)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        resolvents = self.resolvents
        matrix = resolvents.A if self._whole > 0 else resolvents.M
        load = matrix.apply(x * resolvents.free)
        for _ in range(self._whole - 1):
            load = matrix.apply(resolvents.free_mass.apply(load))
        for _ in range(-self._whole):
            load = matrix.apply(resolvents.stiffness.apply(load))
        if self._shifts:
            load = resolvents.M.apply(apply_shifts(self._shifts, load))
        return load * resolvents.free

    def scale(self, sizes: Array) -> Array:
        resolvents = self.resolvents
        greatest = np.maximum(resolvents.quotients, resolvents.lowest) ** self.s
        return np.maximum(greatest, resolvents.lowest**self.s) * resolvents.M.scale(sizes)


class BetweenMoments(Operator):
    """K for functions that are given by their integrals against all basis functions.

    They are projected into the space. If they then have values on the fixed dofs, the function that
    has those values and the least energy in A is subtracted.
    """

    is_symmetric = True

    def __init__(self, power: Power) -> None:
        self._power, self._resolvents = power, power.resolvents
        self.comm, self.shape = power.comm, power.shape
        self._has_fixed = self.comm.allreduce(self._resolvents.fixed.any(), MPI.LOR)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        resolvents, A, fixed = self._resolvents, self._resolvents.A, self._resolvents.fixed
        values = resolvents.whole_mass.apply(x)
        if self._has_fixed:
            values += resolvents.stiffness.apply(A.apply(values * fixed))
        load = self._power.apply(values)
        if self._has_fixed:
            load += fixed * A.apply(resolvents.stiffness.apply(load))
        return resolvents.whole_mass.apply(load)

    def scale(self, sizes: Array) -> Array:
        masses = self._resolvents.M.scale(np.ones(len(sizes)))
        return self._power.scale(sizes / masses) / masses
