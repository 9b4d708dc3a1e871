"""Reduce pairs to faces that do not touch, and pass those to the quickest integrator."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.arrays import Indices, Mask
from ...runtime.jit.records import create_record
from ..quadrature.rules import NO_RULE, Rules
from ..radial.precision import ScaledTable
from ..simplices import Cells, Partners
from . import halving
from .faces import FACES, Batch
from .fibres.face_pairs import CLOSE, integrate_close
from .nearly_singular import integrate_nearly_singular, nearly_singular_type
from .records import NearField, are_facets, check_fault, create_own_field
from .rule_choice import RULE_CHOICE, choose_rules
from .singular import list_faces

# By dimension, whose faces are listed: few to stay in cache, and enough to fill the rules' queues.
_PAIRS_AT_A_TIME = {1: 2**15, 2: 2**15, 3: 2**17}
_MOST_FACES, _MOST_PIECES = 2**13, 2**16  # that are halved at a time. A pair of pieces takes 1 kB.
# After so many, the pieces of two triangles are 32 times smaller. Closer faces take fibres.
_MOST_HALVINGS = 20
# By dimension: below this measure over its radius to the power d, a cell is thin. A right triangle
# has 0.9, and a regular tetrahedron 0.5.
_THIN = {1: 0.0, 2: 0.25, 3: 5e-4}
# Kernel values that take as long as the set-up of fibres for two faces, by the bytes of a number.
_FIBRES_COST = {4: 4000, 8: 1500}
_ANY_NUMBER = 2**40


class Target(NamedTuple):
    """A kernel, and where its integrals are added. A bond form has one for each two axes."""

    table: ScaledTable
    field: NearField


class FaceIntegrator:
    """Integrates pairs of ``cells``. The ``points`` of the rules have the sums' precision."""

    def __init__(self, cells: Cells, rules: Rules, points: NDArray[np.floating]) -> None:
        self._cells, self._rules, self._points, dim = cells, rules, points, len(cells.axes)
        self._nearly_singular = create_record(nearly_singular_type(points.dtype.type))
        self._rule_choice, self._close = create_record(RULE_CHOICE), create_record(CLOSE)
        self._step = _PAIRS_AT_A_TIME[dim]
        self._room = np.empty(self._step << dim, FACES)
        is_thin = cells.volume < _THIN[dim] * cells.radius**dim
        self._may_be_halved = ~is_thin & (dim == 3)
        self._most_values = np.full(len(is_thin), _ANY_NUMBER)
        if dim == 2:  # a rule on a whole face spends as many points across a thin one as along it
            self._most_values[is_thin] = _FIBRES_COST[points.itemsize]

    def add_pairs(self, partners: Partners, pairs: NDArray[np.void], targets: list[Target]) -> None:
        """Add the integrals over ``pairs`` to each of the ``targets``."""
        table = targets[0].table
        for start in range(0, len(pairs), self._step):
            some = pairs[start : start + self._step]
            batch = Batch(self._cells, partners, some, self._room)
            count, fault, cell = list_faces(batch, bool(table.original.exponent))
            check_fault(self._cells, fault, cell)
            batch = batch._replace(faces=self._room[:count])
            choose_rules(batch, self._rules, self._most_values, self._rule_choice)

            is_halved = self._find_halved(batch, table)
            whole = batch.where(~is_halved)
            for target in targets:
                self._add(whole, some["cell"], *target)
            if is_halved.any():
                self._add_by_halving(batch.where(is_halved), targets)

    def _find_halved(self, batch: Batch, table: ScaledTable) -> Mask:
        """Whether each face is to be halved."""
        is_halved = np.zeros(len(batch.faces), np.bool_)
        if not self._may_be_halved.any():
            return is_halved
        has_no_rule = batch.faces["rule"][:, 0] == NO_RULE
        own = batch.pairs[batch.faces["pair"][has_no_rule]]
        other = own["cell" if are_facets.py_func(batch.partners) else "other"]
        is_halved[has_no_rule] = self._may_be_halved[own["cell"]] & self._may_be_halved[other]
        if len(table.original.pieces) > 1:  # the terms with means need the whole cells
            is_halved &= batch.faces["shared"] == 0
        return is_halved

    def _add(self, batch: Batch, blamed: Indices, table: ScaledTable, field: NearField) -> None:
        """Add faces by their rules, or else by fibres. A pair's fault names its ``blamed`` cell."""
        kernel = self._rules, self._points, table.copy, table.units
        integrate_nearly_singular(batch, *kernel, self._nearly_singular, field)
        fault, pair = integrate_close(batch, self._rules, table.original, self._close, field)
        check_fault(self._cells, fault, blamed[pair])

    def _add_by_halving(self, batch: Batch, targets: list[Target]) -> None:
        pieces = self._cut(batch) if len(batch.faces) <= _MOST_FACES else None
        if pieces is None:
            for some in np.array_split(batch.faces, 2):
                self._add_by_halving(batch._replace(faces=some), targets)
            return

        of_pieces = halving.as_cells(pieces, batch)
        blamed = batch.pairs["cell"][batch.faces["pair"][pieces.whole]]
        for table, field in targets:
            found = create_own_field(of_pieces.pairs, of_pieces.cells)
            self._add(of_pieces, blamed, table, found)
            halving.add_pieces(batch, pieces, found, self._close["moments"], field)

    def _cut(self, batch: Batch) -> halving.Pieces | None:
        """The pieces of a batch's faces with their rules, or None if they are too many to hold."""
        pieces, done = halving.create_pieces(batch), list[halving.Pieces]()
        while len(pieces.whole) and len(done) < _MOST_HALVINGS:
            if sum(len(each.whole) for each in [*done, pieces]) > _MOST_PIECES:
                if len(batch.faces) > 1:
                    return None
                break  # and leave the rest to fibres
            pieces = halving.halve(pieces)
            no_limits = np.full(2 * len(pieces.whole), _ANY_NUMBER)
            choose_rules(halving.as_cells(pieces, batch), self._rules, no_limits, self._rule_choice)
            has_rules = pieces.faces["rule"][:, 0] != NO_RULE
            done.append(pieces.take(has_rules))
            pieces = pieces.take(~has_rules)
        return halving.join_pieces([*done, pieces])
