"""A preconditioner for one form, which makes the number of iterations independent of the mesh.

It is Σ Bₖ⁻¹, with Bₖ = (A + tₖ M) / wₖ from the form's `symbol`. The shifts depend on the mesh
alone, so when a Constant changes, only the weights are fitted again. Local terms that are too
uneven for a symbol, such as a penalty or a potential well, are added to each Bₖ instead.
"""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from ...assembly.bilinear import Bilinear
from ...assembly.connectivity import Connectivity
from ...assembly.layout import Layout
from ...assembly.subspaces import find_subspaces
from ...matrices.algebra.combinations import Sum
from ...matrices.algebra.operator import Operator
from ...matrices.algebra.sparse_matrix import diagonal_matrix
from ...matrices.formats import Format
from ...runtime.arrays import Array, Mask
from ...runtime.mpi.memo import Memo
from ...runtime.mpi.parallel import bounding_box
from .medium_shifts import MediumShifts
from .sparse_inverses import ShiftInverse
from .symbol import Spacing, Symbol, positive_size

_CONTRAST = 10  # of the symbol from dof to dof, up to which its mean costs fewer than 30 iterations
_JACOBI = 0.3  # the share of it for a medium, whose symbol changes within a cell of an interface
# The fit is then within about 20%, less than K differs from its symbol anyway.
_SPACING = Spacing(ratio=20, first=0.1)

Inverses = Memo[dict[float, ShiftInverse]]


class ShiftedLaplacians:
    """A symmetric, positive approximate inverse of a plain form on V. K is of this ``kind``.

    Several forms on V may share the ``inverses`` of the shifts.
    """

    def __init__(
        self,
        form: Bilinear,
        V: fem.FunctionSpace,
        kind: Format | None,
        inverses: Inverses | None = None,
    ) -> None:
        self._form, self._space, self._kind = form, V, kind
        self._layout = Layout([V])
        self._factors = inverses or Memo(form.comm)

    @cached_property
    def _symbol(self) -> Symbol:
        return Symbol(self._form, self._space)

    @cached_property
    def _medium(self) -> MediumShifts:
        return MediumShifts(self._space, self._symbol, self._form)

    def prepare(self, matrix: Operator, held: Mask) -> None:
        """Make the inverse for the form's present ``matrix``, without its ``held`` dofs."""
        form, diagonal = self._form, matrix.diagonal()
        self._held = held = held | (diagonal == 0)
        total = form.comm.allreduce(np.sum(diagonal[~held] / abs(diagonal[~held])))
        phase = np.conj(total) / abs(total) if total else 1.0  # which makes the form positive
        share = _JACOBI if form.has_medium() else 0.0
        self._jacobi = np.where(held, 1, share) / np.where(diagonal == 0, 1, abs(diagonal))
        layout, forms = self._layout, {(0, 0): form}
        subspaces = find_subspaces(layout, forms)
        self._connectivity = Connectivity(layout, forms, subspaces, held, diagonal == 0)
        if (weights := self._fit_evenly(phase)) is not None:
            self.inverses = self._invert_shifts(weights)
            return
        parts = self.nonlocal_matrices(matrix, held, _SPACING)
        if (local := self._positive_local_part(phase)) is not None:
            # So many times, that the inverses sum to its own wherever it prevails.
            parts = [Sum((1, part), (len(parts), local)) for part in parts]
        self.inverses = [(1.0, self._invert(part)) for part in parts]

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The approximate solution for the right-hand side x."""
        result, loose = self.apply_shifts(x), self._connectivity.loose
        if loose.shape[1]:  # no shift knows how weakly a floating piece may be held
            totals = self._form.comm.allreduce(loose.T @ (x * ~self._held))
            result += loose @ (totals / self._connectivity.holds)
        return result

    def apply_shifts(self, x: Array) -> Array:
        """The approximate solution, as if each floating piece were held as firmly as it bends."""
        free = x * ~self._held
        return sum((weight * each.apply(free) for weight, each in self.inverses), self._jacobi * x)

    def _has_symbol(self) -> bool:
        return any(operator.integral.ignores_constants for operator in self._form.operators())

    def nonlocal_matrices(self, matrix: Operator, held: Mask, spacing: Spacing) -> list[Operator]:
        """The matrices Bₖ for the nonlocal terms alone, given the form's whole ``matrix``."""
        form, local = self._form, self._form.local()
        # A user's own matrix is the only one that has been integrated.
        K: Any = Sum((1, matrix), (-1, local)) if local else matrix
        K = form.nonlocal_part(self._kind) if self._kind and form.terms else K
        if not self._has_symbol():  # the terms are compact, or there are none
            size, dim = form.comm.allreduce(len(held)), self._space.mesh.topology.dim
            # As a first shift does, this keeps the local part from being singular.
            floor = spacing.first**2 * size ** (-2 / dim) * abs(matrix.diagonal())
            return [diagonal_matrix(form.comm, abs(K.diagonal()) + floor)]
        if form.has_medium():
            return self._medium.matrices(K, held)
        spectrum, (laplace, mass) = self._symbol.spectrum(held), self._symbol.matrices()
        weights = self._symbol.fit(spectrum, form.nonlocal_symbol(spectrum), spacing)
        return [Sum((1 / w, laplace), (shift / w, mass)) for shift, w in weights.items()]

    def _fit_evenly(self, phase: complex) -> dict[float, float] | None:
        """The weight of each shift, if one symbol describes the whole form everywhere."""
        if self._form.has_medium() or not self._has_symbol():
            return None
        comm, symbol, free = self._form.comm, self._symbol, ~self._held
        spectrum, resolved = symbol.spectrum(self._held), symbol.resolved()[free]
        values, masses = self._form.nonlocal_symbol(spectrum), symbol.masses()[free]
        reaction, diffusion = (phase * each[free] for each in symbol.local_coefficients())

        def mean(coefficient: Array, shares: Array) -> float:
            return positive_size(
                comm.allreduce(shares @ coefficient) / (comm.allreduce(shares.sum()) or 1)
            )

        means = mean(reaction, masses) + mean(diffusion, resolved**2) * spectrum
        # Each dof's own symbol is compared with that for its longest and its shortest wave.
        waves = np.array([np.full(len(resolved), spectrum[0]), resolved])
        own = (
            np.interp(waves, spectrum, values)
            + positive_size(reaction)
            + positive_size(diffusion) * waves
        )
        ratios = own / np.interp(waves, spectrum, values + means)
        low, high = bounding_box(comm, np.append(ratios, 1)[:, None])
        return None if high > _CONTRAST * low else symbol.fit(spectrum, values + means, _SPACING)

    def _invert_shifts(self, weights: dict[float, float]) -> list[tuple[float, ShiftInverse]]:
        """Each shift's weight and inverse, which is made only if it has not been before."""
        laplace, mass = self._symbol.matrices()
        factors = self._factors.get(dict, self._held, laplace.local.data, mass.local.data)
        for shift in weights:
            if shift not in factors:
                lower = factors[min(factors)] if min(factors, default=shift) < shift else None
                factors[shift] = self._invert(Sum((1, laplace), (shift, mass)), lower)
        return [(weight, factors[shift]) for shift, weight in weights.items()]

    def _invert(self, matrix: Operator, lower: ShiftInverse | None = None) -> ShiftInverse:
        return ShiftInverse(matrix, self._held, self._space, self._form.has_bonds(), lower)

    def _positive_local_part(self, phase: complex) -> Operator | None:
        """The Hermitian part of the local terms, with a reaction that is nowhere negative."""
        if (local := self._form.local()) is None:
            return None
        adjoint = local.adjoint()
        own = phase * local.row_sums() + np.conj(phase) * adjoint.row_sums()
        lacking = positive_size(phase * local.row_sums()) - own.real / 2
        lift = diagonal_matrix(local.comm, np.maximum(lacking, 0))
        return Sum((phase / 2, local), (np.conj(phase) / 2, adjoint), (1, lift))
