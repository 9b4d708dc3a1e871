"""The *sparse model* of a system, in which each K is replaced by the inverse of Σ Bₖ⁻¹.

The Bₖ are the matrices of the `shifted_laplacians`. That inverse gives an operand w the least
energy Σ wₖᵀ Bₖ wₖ of all sums w = Σ wₖ. With a further field for each wₖ but one, the whole system
is sparse, and is factored with its true local terms and its true operands.
"""

from collections import defaultdict
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.sparse import vstack

from ...assembly.bilinear import Bilinear, Derived
from ...assembly.system import System
from ...forms.operands import Operand
from ...forms.spectral_terms import SpectralTerm
from ...forms.terms import Term, create_plain_term
from ...matrices.algebra.combinations import Grid, Sum
from ...matrices.algebra.operator import Operator
from ...matrices.algebra.product import Product
from ...matrices.algebra.sparse_matrix import SparseMatrix, diagonal_matrix
from ...operators.components import create_vertex_space
from ...runtime.arrays import Array, Mask
from .shifted_laplacians import ShiftedLaplacians
from .sparse_inverses import Factors
from .symbol import Spacing

# The factors' cost grows like the cube of the number of shifts, and a closer fit saves no
# iteration. With so small a first shift, the model ignores a constant nearly as K does.
_SPACING = Spacing(ratio=400, first=1e-6)
_POWER_ERROR = 0.2  # of a spectral term, which gives about the same spacing
_REGULARISATION = 1e-10  # of a row's size, on the dofs of a null space
# New factors cost as much as some 30 iterations, so in Newton's method the last ones may go on.
# They do while no row's size has changed by more than this share,
_DRIFT = 0.25
# and while they take only so many iterations more than at first, and so many in all.
_MORE_ITERATIONS, _MOST_ITERATIONS = 4, 20


class _Model(NamedTuple):
    """factor × Lᵀ (Σ Bₖ⁻¹)⁻¹ R, on the dofs of the matrices Bₖ that are not ``held``."""

    factor: complex
    left: SparseMatrix
    matrices: list[Operator]
    right: SparseMatrix
    held: Mask


class SparseModel:
    """The factors of a system's sparse model, or if it ``is_exact`` of its own entries."""

    def __init__(self, system: System, is_exact: bool) -> None:
        self._system, self._is_exact = system, is_exact
        self._factors: Any = None
        self._shifts: dict[Any, Any] = {}
        self._uses: list[int] = []  # of the present factors, with each matrix that they have served

    def prepare(self, matrix: Operator, held: Mask) -> None:
        """Factor the model of the present matrix, without its ``held`` dofs, if need be."""
        rows = matrix.scale(np.ones(len(held)))
        if not self._serves_still(rows, held):
            self._factor(rows, held)
            self._rows, self._held, self._uses = rows, held, []
        self._uses = [*self._uses[:1], 0]

    def _serves_still(self, rows: Array, held: Mask) -> bool:
        """Whether the last factors will do for a matrix whose rows have these sizes."""
        if self._is_exact or self._factors is None:
            return False
        is_quick = self._uses[-1] <= min(self._uses[0] + _MORE_ITERATIONS, _MOST_ITERATIONS)
        is_close = np.allclose(rows[~held], self._rows[~held], rtol=_DRIFT, atol=0)
        is_same = is_quick and is_close and np.array_equal(held, self._held)
        return self._system.comm.allreduce(is_same, MPI.LAND)

    def _factor(self, rows: Array, held: Mask) -> None:
        system, masks = self._system, self._system.layout.parts(held)
        self._factors = None  # which frees their memory
        grid: dict[tuple[int, int], list[Any]] = defaultdict(list)
        for (i, j), block in system.blocks.items():
            if self._is_exact or not block.form.terms:
                grid[i, j].append((1, block.operator))
                continue
            with_jumps = [term for term in block.form.terms if term.has_jumps]
            if local := block.form.sparse_part(system.kind, with_jumps):
                grid[i, j].append((1, local))
            for model in self._list_models(block.form, i, j, masks):
                _add_model(grid, masks, (i, j), model)
        blocks = {place: Sum(*parts) for place, parts in grid.items()}
        whole = Grid(system.comm, [len(mask) for mask in masks], blocks)
        self._padding = np.zeros(whole.shape[0] - len(held))
        shift = _REGULARISATION * np.where(system.modes().is_moved, rows, 0)
        regular = diagonal_matrix(system.comm, np.append(shift, self._padding))
        self._factors = Factors(Sum((1, whole), (1, regular)), np.concatenate(masks))

    def apply(self, x: Array, transposed: bool = False) -> Array:
        """The solution of the model, or of its transpose, for the right-hand side x."""
        self._uses[-1] += 1
        return self._factors.apply(np.append(x, self._padding), transposed)[: len(x)]

    def _list_models(self, form: Bilinear, i: int, j: int, masks: list[Mask]) -> list[_Model]:
        """One model for all terms of a plain form on the diagonal, and otherwise one for each."""
        system = self._system
        if i != j or not form.is_plain():
            terms = [term for term in form.terms if term.factor() and not term.has_jumps]
            return [self._model_of(term, masks[i], masks[j]) for term in terms]
        if i not in self._shifts:
            self._shifts[i] = ShiftedLaplacians(form, system.layout.spaces[i], system.kind)
        matrices = self._shifts[i].nonlocal_matrices(
            system.blocks[i, i].operator, masks[i], _SPACING
        )
        leading = max((term.factor() for term in form.terms), key=abs) or 1
        identity = diagonal_matrix(system.comm, np.ones(len(masks[i])))
        return [_Model(leading / abs(leading), identity, matrices, identity, masks[i])]

    def _model_of(self, term: Term, rows: Mask, columns: Mask) -> _Model:
        """The model of one term, given the ``rows`` and the ``columns`` that are held."""
        if isinstance(term, SpectralTerm):
            return _model_of_power(term)
        system, key = self._system, (term.operator, term.u.size)
        if key not in self._shifts:
            V = create_vertex_space(term.operator.space, term.u.size)
            plain = create_plain_term(term.operator, V)
            shifts = ShiftedLaplacians(Derived(system.comm, [plain]), V, system.kind)
            self._shifts[key] = plain, shifts
        plain, shifts = self._shifts[key]
        left, right = (_stack(operand, plain.u) for operand in (term.v, term.u))
        held = (left.scale(1.0 * ~rows) == 0) & (right.scale(1.0 * ~columns) == 0)
        matrices = shifts.nonlocal_matrices(plain.matrix(system.kind), held, _SPACING)
        return _Model(term.factor(), left, matrices, right, held)


def _model_of_power(term: SpectralTerm) -> _Model:
    """The model of a spectral term. Only a power between 0 and 1 has further fields."""
    power = term.operator.power()
    A, M, held = power.resolvents.A, power.resolvents.M, power.resolvents.fixed
    weights = power.comm.bcast(power.fit(power.s, _POWER_ERROR))
    matrices: list[Operator] = [
        Sum((1 / weight, A), (shift / weight, M)) for shift, weight in weights.items()
    ]
    if power.resolvents.has_null_space and matrices:  # which the least shift would hide
        matrices[-1] = Sum((1 / weights[min(weights)], A))
    return _Model(
        term.factor(), term.v.to_dofs(), matrices or [term.nearest()], term.u.to_dofs(), held
    )


def _stack(operand: Operand, whole: Operand) -> SparseMatrix:
    """An operand's P, with its rows in the order of the dofs of a ``whole`` P1 space."""
    parts = operand.matrices()
    rows = vstack([part.entries() for part in parts], format="csr")
    return SparseMatrix(parts[0].comm, rows[np.argsort(whole.dofs[0].T.ravel())], parts[0].shape[1])


def _add_model(grid: Any, masks: list[Mask], place: tuple[int, int], model: _Model) -> None:
    """Add a model to a block of the ``grid``, with its further fields and their ``masks``."""
    (i, j), (factor, left, (*others, last), right, held) = place, model
    identity = diagonal_matrix(last.comm, np.ones(len(held)))
    grid[i, j].append((factor, Product(left, last, right)))
    fields = range(len(masks), len(masks) + len(others))
    for k, matrix in zip(fields, others, strict=True):  # the last wₖ is w less the others
        grid[i, k].append((-factor, Product(left, last, identity)))
        grid[k, j].append((-1, Product(identity, last, right)))
        grid[k, k].append((1, matrix))
        for other in fields:
            grid[k, other].append((1, last))
        masks.append(held | (matrix.diagonal() == 0))
