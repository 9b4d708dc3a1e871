"""The two matrices of an eigenproblem on the free dofs, and where its eigenvalues lie."""

import math
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from ..assembly.bilinear import Forms, subtract
from ..assembly.system import System
from ..matrices import shell
from ..matrices.algebra.combinations import Grid
from ..matrices.algebra.operator import Operator
from ..runtime.arrays import Array, Mask
from ..runtime.mpi.memo import Memo
from .preconditioners.by_subspace import create_positive
from .preconditioners.shifted_laplacians import Inverses

_Map = Callable[[Array], Array]
_PROBE_ITERATIONS = 200  # many more than CG takes to find a direction of negative energy
_PROBE_RTOL = 1e-8  # of a random load, which then has no share left in any such direction
_BISECTIONS = 5  # of the shift, which then lies within 1/32 of its last step from the lowest value
_FARTHEST = 1e24  # of the shift, in units: no discrete spectrum is that wide


class Pencil:
    """A x = λ M x, for the ``system`` of a and the forms m, with the values that they have now.

    Attributes:
        A: The operator of a.
        M: The operator of m.
        size: The number of free dofs.
        is_hermitian: Whether both operators are.
        mass_is_definite: Whether M is positive definite.
        unit: About the distance between the lowest eigenvalues.
        preconditioner: An approximate inverse of the last `shifted` matrix that was probed.
        iterations: How many CG took with it, on a random load.
    """

    def __init__(self, system: System, m: Forms) -> None:
        self.system, self.comm, self._a, self._m = system, system.comm, system.forms, m
        self.free: Mask = ~system.fixed
        self.size = self.comm.allreduce(int(self.free.sum()))
        self._random = np.random.default_rng(self.comm.rank)
        self.A: Operator = system.operator
        self.M = self._combine(m)
        self.is_hermitian = self.A.is_hermitian(self.free) and self.M.is_hermitian(self.free)
        if not self.comm.allreduce(self.M.scale(1.0 * self.free)[self.free].any(), MPI.LOR):
            raise ValueError("m is zero on all free dofs, so there is no eigenvalue.")
        self._inverses: Inverses = Memo(self.comm)
        self.mass_is_definite = self._is_definite(m, self.M) is True

    def measure(self) -> None:
        """Find the `unit`, with the preconditioner of a."""
        self._prepare(self._a, self.A)
        self.unit = 1 / self.radius(self.hermitian_part(self.M))  # M itself may have the square 0

    def _combine(self, forms: Forms) -> Operator:
        layout, kind = self.system.layout, self.system.kind
        blocks: Any = {place: form.operator(kind) for place, form in forms.items()}
        return Grid(self.comm, layout.sizes, blocks) if layout.nested else blocks[0, 0]

    def is_compact(self) -> bool:
        """Whether a has compact terms alone, so that its eigenvalues gather at zero."""
        forms = self._a.values()
        terms = [term for form in forms for term in form.terms if term.factor()]
        return not any(form.local() for form in forms) and all(term.is_compact for term in terms)

    def shifted(self, shift: complex | None, needs_entries: bool = False) -> System:
        """The system of a − shift × m, or of m alone. It copies no matrix unless it must."""
        forms = self._m if shift is None else subtract(self._a, self._m, shift)
        assemble = None if needs_entries else shell.assemble
        system = System(forms, self.system.constraints, self.system.kind, assemble)
        system.nullspace = []
        system.update(may_share=False)
        return system

    def noise(self) -> Array:
        """Random values on the free dofs."""
        return self._random.normal(size=len(self.free)) * self.free

    def dot(self, x: Array, y: Array) -> Any:
        """xᴴ y."""
        return self.comm.allreduce(np.vdot(x, y))

    def largest(self, x: Array) -> float:
        """The largest absolute value on the free dofs."""
        return self.comm.allreduce(abs(x[self.free]).max(initial=0), MPI.MAX)

    def _prepare(self, forms: Forms, operator: Operator) -> None:
        self.preconditioner = create_positive(
            self.system.layout, forms, self.system.kind, self._inverses
        )
        self.preconditioner.prepare(operator, ~self.free)

    def smooth(self, load: Array) -> Array:
        """The preconditioner's solution for a load on the free dofs."""
        return self.preconditioner.apply(load * self.free)

    def radius(self, product: _Map, steps: int = 3) -> float:
        """About the largest eigenvalue, in size, of the preconditioner times an operator."""
        x = self.noise()
        for _ in range(steps + 1):
            load = product(x / (self.largest(x) or 1)) * self.free
            x = self.preconditioner.apply_shifts(load)
        size = self.largest(x) or 1
        image = product(x / size) * self.free
        square = self.dot(image, self.preconditioner.apply_shifts(image)).real
        return math.sqrt(square / (self.dot(load / size, x / size).real or 1))

    def hermitian_part(self, operator: Operator, sign: int = 1) -> _Map:
        """The product with the Hermitian part of an operator, or for the sign −1 with the rest."""
        if self.is_hermitian and sign == 1:
            return operator.apply
        return lambda x: (operator.apply(x) + sign * operator.apply(x.conj(), True).conj()) / 2

    def _is_definite(self, forms: Forms, operator: Operator) -> bool | None:
        """Whether CG solves a random load without meeting a negative energy. None if it stalls."""
        has_diagonal = all(term.is_on_vertices for form in forms.values() for term in form.terms)
        sizes = np.ones(len(self.free))
        diagonal = operator.diagonal().real if has_diagonal else operator.scale(sizes)
        if not self.comm.allreduce((diagonal[self.free] > 0).all(), MPI.LAND):
            return False
        self._prepare(forms, operator)
        product, rest = self.hermitian_part(operator), self.noise() * np.sqrt(abs(diagonal))
        direction = self.smooth(rest)
        first = square = self.dot(rest, direction).real
        for self.iterations in range(1, _PROBE_ITERATIONS + 1):
            image = product(direction) * self.free
            if not (energy := self.dot(direction, image).real) > 0:
                return False
            rest = rest - square / energy * image
            smooth, before = self.smooth(rest), square
            if abs(square := self.dot(rest, smooth).real) <= _PROBE_RTOL**2 * first:
                return True
            direction = smooth + square / before * direction
        return None

    def _lies_below(self, shift: float) -> bool:
        forms = subtract(self._a, self._m, shift)
        return self._is_definite(forms, self._combine(forms)) is not False

    def lower_bound(self) -> float:
        """A shift a little below the real parts of all eigenvalues. M must be definite."""
        step = self.unit / 4
        above = below = self._least_reaction() - step
        while not self._lies_below(below):
            above, below, step = below, below - 4 * step, 4 * step
            if step > _FARTHEST * self.unit:
                raise RuntimeError(f"The eigenvalues have no lower bound above {below:.3g}.")
        if above > below:
            for _ in range(_BISECTIONS):
                middle = (below + above) / 2
                below, above = (middle, above) if self._lies_below(middle) else (below, middle)
            self._lies_below(below := 2 * below - above)  # which is clear of the lowest eigenvalue
        self.unit = 1 / self.radius(self.M.apply)
        return below

    def _least_reaction(self) -> float:
        """The least ratio of the local terms of a to m, if that raises all eigenvalues. Else 0."""
        if not self.system.is_plain():
            return 0.0
        local, mass = self._a[0, 0].local(), self._m[0, 0].local()
        if not local or not mass or self._m[0, 0].terms:
            return 0.0
        sums, masses = local.row_sums().real[self.free], mass.row_sums().real[self.free]
        ratios = np.divide(sums, masses, np.zeros(len(sums)), where=masses > 0)
        return max(self.comm.allreduce(ratios.min(initial=np.inf), MPI.MIN), 0.0)
