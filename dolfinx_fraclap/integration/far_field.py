"""The far blocks of a rank in groups, each with its couplings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, Indices, Reals, distinct, offsets
from ..runtime.progress import track
from .budget import Budget
from .clusters.blocks import Blocks, FarBlocks, Shapes
from .clusters.bonds import multiply_by_bond
from .clusters.chebyshev import Basis, create_basis
from .clusters.couplings import Couplings, compute_couplings
from .clusters.products import apply_couplings
from .integral import NO_BOND
from .media.expansion import Expansion, Mixing
from .radial.table import Curve, curve_of, tabulate
from .radial.tables import Tables

_COUPLING_ENTRIES = 2**23  # before they are cut, at a time
_ONE_TERM = Mixing(np.ones((1, 1)), np.ones(1), np.zeros(1, np.int64))
_SPAN = 5  # a far block's points are within this factor of the distance between its centres


class FarGroup(NamedTuple):
    """Far blocks that are Σ sign × (mixed moments) × (the mode's coupling) × (mixed moments)ᵀ."""

    blocks: FarBlocks  # with the nodes numbered as in `nodes`
    nodes: Indices | None  # or None in a uniform medium, for all the tree's
    couplings: Couplings  # of all shapes, for one mode after the other
    first_shape: Indices  # (term,) where its mode starts among those
    mixing: Mixing

    def mixed(self, moments: Reals, rows: Indices) -> Reals:
        """Some rows of (channel, row, polynomial), as (term, row, polynomial)."""
        return np.tensordot(self.mixing.mix, moments.take(rows, axis=1), 1)

    def add_field(self, parity: Reals, moments: Reals, field: Reals) -> None:
        """Add this group's blocks to the field. Both arrays are (channel, node, polynomial)."""
        if self.nodes is None:
            apply_couplings(parity, self.blocks, self.couplings, moments[0], field[0])
            return
        mixed = self.mixed(moments, self.nodes)
        values, *by_shape = self.couplings
        for term, first in enumerate(self.first_shape):
            couplings = Couplings(values, *(array[first:] for array in by_shape))
            given, mixed[term] = mixed[term].copy(), 0  # its field takes its place
            apply_couplings(parity, self.blocks, couplings, given, mixed[term])
        sums = np.tensordot(self.mixing.mix.T * self.mixing.sign, mixed, 1)
        for channel, own in zip(field, sums, strict=True):
            channel[self.nodes] += own

    def tree_nodes(self) -> Array:
        """The blocks' nodes as the tree numbers them."""
        return self.blocks.nodes if self.nodes is None else self.nodes[self.blocks.nodes]


class FarField:
    """The couplings of the far ones among some ``blocks``, in a ``basis``."""

    def __init__(self, blocks: Blocks, basis: Basis, tables: Tables, budget: Budget) -> None:
        self._blocks, self._shapes, self._basis = blocks.far, blocks.shapes, basis
        self._tables, self._integral, self._budget = tables, tables.integral, budget
        self._distances = np.linalg.norm(blocks.shapes.offset, axis=1)

    def groups(self, expansion: Expansion | None) -> Iterator[FarGroup]:
        """All blocks, some shapes of one scale at a time."""
        if not len(self._distances):
            return
        numbers = np.zeros(len(self._distances), np.int64)
        if expansion:
            numbers = expansion.scale_numbers(self._distances)
        step, parts = max(1, _COUPLING_ENTRIES // len(self._basis.degrees) ** 2), []
        for number in np.unique(numbers):
            chosen = np.flatnonzero(numbers == number)
            parts += [
                (int(number), some) for some in np.split(chosen, range(step, len(chosen), step))
            ]
        curves = self._curves(expansion, numbers)
        for number, chosen in track(parts, "far blocks"):
            scale = expansion.scale(number) if expansion else 1.0
            mixing = expansion.mixings[number] if expansion else _ONE_TERM
            distances = self._distances[chosen] / scale
            sizes = [self._tables.gamma.envelope(distances)]
            if expansion and expansion.modes.functions:
                sizes = [distances**-power for power in expansion.modes.steepest]
            blocks, by_mode = self._couple(chosen, scale, list(zip(curves, sizes, strict=True)))
            first_shape, nodes = mixing.mode * len(by_mode[0].rank), None
            if expansion:
                nodes = distinct(blocks.nodes.astype(np.int64))
                blocks = blocks._replace(
                    nodes=np.searchsorted(nodes, blocks.nodes).astype(np.int32)
                )
            yield FarGroup(blocks, nodes, _join(by_mode), first_shape, mixing)

    def _curves(self, expansion: Expansion | None, numbers: Indices) -> list[Curve]:
        """The radial curve of each mode."""
        if not expansion or not expansion.modes.functions:
            return [self._tables.cells.kernel()]
        functions = expansion.modes.functions
        scaled = self._distances / np.array([expansion.scale(number) for number in numbers])
        # From a power of 2, so that a rank's table does not depend on the blocks that it has.
        shortest, longest = scaled.min() / _SPAN, 2 ** np.ceil(np.log2(scaled.max() * _SPAN))
        table = tabulate([functions], shortest, longest, self._budget.table, self._integral.bond)
        return [curve_of.py_func(table, mode, 0) for mode in range(len(functions))]

    def _couple(
        self, chosen: Indices, scale: float, modes: list[tuple[Curve, Reals]]
    ) -> tuple[FarBlocks, list[Couplings]]:
        """The blocks of some shapes, and their couplings for each curve of those sizes."""
        shapes = Shapes(*(array[chosen] / scale for array in self._shapes))
        place = np.full(len(self._distances), -1, np.int32)
        place[chosen] = np.arange(len(chosen))
        own = self._blocks._replace(shape=place[self._blocks.shape])
        own = blocks = own.take(np.flatnonzero(own.shape >= 0))
        bond, sign, by_mode = self._integral.bond, self._integral.cross_sign, []
        basis = create_basis(shapes.offset.shape[1], self._budget.order)
        for curve, sizes in modes:
            errors = self._budget.truncation * sizes
            if bond != NO_BOND:  # whose curve has γ / r²
                errors /= (shapes.offset**2).sum(axis=1)
            couplings = compute_couplings(basis, curve, sign, shapes, errors)
            if bond != NO_BOND:
                blocks, couplings = multiply_by_bond(self._basis, bond, shapes, own, couplings)
            by_mode.append(couplings)
        return blocks, by_mode


def _join(parts: list[Couplings]) -> Couplings:
    """The couplings of several modes in one, without the spare room that their values have."""
    shifts = offsets(np.array([len(part.values) for part in parts]))
    moved = [part._replace(start=part.start + shifts[k]) for k, part in enumerate(parts)]
    return Couplings(*(np.concatenate(arrays) for arrays in zip(*moved, strict=True)))
