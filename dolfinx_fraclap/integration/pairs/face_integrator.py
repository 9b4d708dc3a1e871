"""Reduce pairs to faces that do not touch, and pass those to the quickest integrator."""

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit.records import create_record
from ..integral import Integrand
from ..quadrature.rules import NO_RULE, Rules
from ..radial.precision import ScaledTable
from ..simplices import Cells
from . import halving
from .faces import FACES
from .fibres.close_faces import CLOSE, integrate_close
from .nearly_singular import integrate_nearly_singular, nearly_singular_type
from .records import NearField, Partners, are_facets, check_fault
from .rule_choice import RULE_CHOICE, choose_rules
from .singular import list_faces

_PAIRS_AT_A_TIME = 2**15  # whose faces are listed, so that they stay in cache
_MOST_FACES, _MOST_PIECES = 2**11, 2**16  # that are halved at a time. A pair of pieces takes 1 kB.
# After so many, the pieces of two triangles are 32 times smaller. Closer faces take fibres.
_MOST_HALVINGS = 20
# By dimension: below this measure over its radius to the power d, a cell is thin. A right triangle
# has 0.9, and a regular tetrahedron 0.5.
_THIN = {1: 0.0, 2: 0.25, 3: 5e-4}
# Kernel values that take as long as the set-up of fibres for two faces, by the bytes of a number.
_FIBRES_COST = {4: 4000, 8: 1500}
_ANY_NUMBER = 2**40


class FaceIntegrator:
    """Integrates pairs of ``cells``. The ``points`` of the rules have the sums' precision."""

    def __init__(
        self, cells: Cells, integrand: Integrand, rules: Rules, points: NDArray[np.floating]
    ) -> None:
        self._cells, self._rules, self._points, dim = cells, rules, points, len(cells.axes)
        self._nearly_singular = create_record(nearly_singular_type(points.dtype.type))
        self._rule_choice, self._close = create_record(RULE_CHOICE), create_record(CLOSE)
        self._room = np.empty(_PAIRS_AT_A_TIME << dim, FACES)
        is_thin = cells.volume < _THIN[dim] * cells.radius**dim
        # The terms of a product need the whole cells.
        self._may_be_halved = ~is_thin & (dim == 3 and integrand != Integrand.PRODUCT)
        self._most_values = np.full(len(is_thin), _ANY_NUMBER)
        if dim == 2:  # a rule on a whole face spends as many points across a thin one as along it
            self._most_values[is_thin] = _FIBRES_COST[points.itemsize]

    def add_pairs(
        self, partners: Partners, table: ScaledTable, pairs: NDArray[np.void], field: NearField
    ) -> None:
        """Add the integrals over ``pairs`` to ``field``."""
        mesh, is_power = (self._cells, partners), bool(table.original.exponent)
        for some in np.split(pairs, range(_PAIRS_AT_A_TIME, len(pairs), _PAIRS_AT_A_TIME)):
            count, fault, cell = list_faces(*mesh, some, is_power, self._room)
            check_fault(self._cells, fault, cell)
            faces = self._room[:count]
            choose_rules(*mesh, self._rules, self._most_values, some, faces, self._rule_choice)
            self._add_by_rules(mesh, table, some, faces, field)

            faces = faces.compress(faces["rule"][:, 0] == NO_RULE)
            own = some[faces["pair"]]
            is_halved = self._may_be_halved[own["cell"]]
            if not are_facets.py_func(partners):
                is_halved &= self._may_be_halved[own["other"]]
            fault, cell = self._add_by_fibres(mesh, table, some, faces[~is_halved], field)
            check_fault(self._cells, fault, cell)
            if is_halved.any():
                self._add_by_halving(partners, table, some, faces[is_halved], field)

    def _add_by_rules(
        self,
        mesh: tuple[Cells, Partners],
        table: ScaledTable,
        pairs: NDArray[np.void],
        faces: NDArray[np.void],
        field: NearField,
    ) -> None:
        kernel = self._rules, self._points, table.copy, table.units
        integrate_nearly_singular(*mesh, *kernel, pairs, faces, self._nearly_singular, field)

    def _add_by_fibres(
        self,
        mesh: tuple[Cells, Partners],
        table: ScaledTable,
        pairs: NDArray[np.void],
        faces: NDArray[np.void],
        field: NearField,
    ) -> tuple[int, int]:
        return integrate_close(*mesh, self._rules, table.original, pairs, faces, self._close, field)

    def _add_by_halving(
        self,
        partners: Partners,
        table: ScaledTable,
        pairs: NDArray[np.void],
        faces: NDArray[np.void],
        field: NearField,
    ) -> None:
        own = pairs[faces["pair"]]
        pieces = self._cut(partners, pairs, faces) if len(faces) <= _MOST_FACES else None
        if pieces is None:
            for some in np.array_split(faces, 2):
                self._add_by_halving(partners, table, pairs, some, field)
            return

        cells, others, their_pairs = halving.as_cells(pieces, partners, own)
        found = halving.create_field(pieces)
        self._add_by_rules((cells, others), table, their_pairs, pieces.faces, found)
        fault, cell = self._add_by_fibres((cells, others), table, their_pairs, pieces.faces, found)
        check_fault(self._cells, fault, own["cell"][pieces.whole[cell // 2]])
        moments = self._close["moments"]
        halving.add_pieces(self._cells, partners, pairs, faces, pieces, found, moments, field)

    def _cut(
        self, partners: Partners, pairs: NDArray[np.void], faces: NDArray[np.void]
    ) -> halving.Pieces | None:
        """The pieces of some faces with their rules, or None if they are too many to hold."""
        own, done = pairs[faces["pair"]], list[halving.Pieces]()
        pieces = halving.create_pieces(self._cells, partners, pairs, faces)
        while len(pieces.whole) and len(done) < _MOST_HALVINGS:
            if sum(len(each.whole) for each in [*done, pieces]) > _MOST_PIECES:
                if len(faces) > 1:
                    return None
                break  # and leave the rest to fibres
            pieces = halving.halve(pieces)
            cells, others, their_pairs = halving.as_cells(pieces, partners, own)
            limits = self._rules, np.full(len(cells.corners), _ANY_NUMBER)
            choose_rules(cells, others, *limits, their_pairs, pieces.faces, self._rule_choice)
            has_rules = pieces.faces["rule"][:, 0] != NO_RULE
            done.append(pieces.take(has_rules))
            pieces = pieces.take(~has_rules)
        return halving.join_pieces([*done, pieces])
