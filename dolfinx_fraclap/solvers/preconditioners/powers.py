"""A preconditioner for a form whose nonlocal terms are all powers of one local operator.

With the local terms taken as c₀ M + c₁ A, the form is M σ(M⁻¹A), for a sum σ of powers. Its inverse
is written as λ^n × g^m, with whole n and m, and a function g that falls, but no faster than 1 / λ.
That is a sum of the resolvents which the terms have factored anyway.
"""

import math
from typing import Any

import numpy as np

from ...assembly.bilinear import Bilinear
from ...forms.spectral_terms import SpectralTerm
from ...matrices.algebra.operator import Operator
from ...operators.spectral.resolvents import Resolvents, apply_shifts
from ...runtime.arrays import Array, Mask, Reals
from .symbol import fit_shifts, positive_size

_GAP = 20  # the greatest ratio of two shifts, at which the fit is within about 20%
_NEGLIGIBLE = 1e-3  # of the local terms: a coefficient that adds less is left out
_SAMPLES = 200  # of the spectrum


def has_only_powers(form: Bilinear) -> bool:
    """Whether a form has nonlocal terms, all of the kind that `Powers` takes."""
    are_bare = all(isinstance(term, SpectralTerm) and term.is_identity for term in form.terms)
    operators: Any = [term.operator for term in form.terms]
    return are_bare and len({operator.local for operator in operators}) == 1


class Powers:
    """A symmetric and positive approximate inverse of such a form."""

    def __init__(self, form: Bilinear) -> None:
        self._form = form

    def prepare(self, _: Operator, held: Mask) -> None:
        """Make the inverse for the present form, without its ``held`` dofs."""
        terms: Any = self._form.terms
        resolvents = terms[0].operator.local.resolvents()
        self._resolvents, self._held = resolvents, held
        parts = [(abs(term.factor()), term.operator.exponent()) for term in terms]
        leading = max((term.factor() for term in terms), key=abs) or 1
        parts += zip(self._measure_local(resolvents, abs(leading) / leading), (0, 1), strict=True)
        parts = [part for part in parts if part[0]] or [(1, 0)]
        self._rises = math.ceil(max(0, *(-s for _, s in parts)))
        self._falls = math.ceil(max(1, *(s + self._rises for _, s in parts)))
        spectrum = np.geomspace(resolvents.lowest, resolvents.highest, _SAMPLES)
        symbol = sum(factor * spectrum ** (s + self._rises) for factor, s in parts)
        factored = [shift for term in terms for shift in term.operator.power().weights]
        shifts = _fill_gaps(np.array(factored), resolvents)
        weights = fit_shifts(spectrum, symbol ** (1 / self._falls), shifts)
        self._shifts = resolvents.invert_shifts(resolvents.comm.bcast(weights))

    def _measure_local(self, resolvents: Resolvents, phase: complex) -> Reals:
        """The sizes of c₀ and c₁, from the local terms' energy in a smooth and a rough function."""
        if (local := self._form.local()) is None:
            return np.zeros(2)
        probes = resolvents.smoothest, resolvents.noise()
        rows = [[1, resolvents.energy(resolvents.A, x)] for x in probes]
        energies = np.array([phase * resolvents.energy(local, x) for x in probes])
        c = np.linalg.lstsq(rows, energies, rcond=None)[0]
        return positive_size(c) * (abs(c * rows) > _NEGLIGIBLE * abs(energies[:, None])).any(axis=0)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The approximate solution for the right-hand side x."""
        resolvents, load = self._resolvents, x * ~self._held
        for _ in range(self._rises):
            load = resolvents.A.apply(resolvents.free_mass.apply(load))
        for _ in range(self._falls - 1):
            load = resolvents.M.apply(apply_shifts(self._shifts, load))
        return np.where(self._held, x, apply_shifts(self._shifts, load))

    apply_shifts = apply


def _fill_gaps(shifts: Reals, resolvents: Resolvents) -> Reals:
    """The shifts, and others wherever they leave a part of the spectrum without one."""
    ends = resolvents.lowest / _GAP, resolvents.highest * _GAP
    others = np.geomspace(*ends, math.ceil(math.log(ends[1] / ends[0], _GAP)) + 1)
    gaps = abs(np.log(others[:, None] / shifts)).min(axis=1, initial=np.inf)
    return np.append(shifts, others[gaps > math.log(_GAP)])
