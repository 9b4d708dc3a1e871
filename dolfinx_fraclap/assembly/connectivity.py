"""What is connected in a system: the dofs that nothing reaches, and the pieces that float.

The nonlocal terms join the mesh into pieces (`distribution.contacts`). The constants on a piece
that no exterior holds, or for bonds its rigid motions, are candidates for the null space. The modes
are their combinations that the conditions and the local terms leave free.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array, vstack

from ..distribution.contacts import Contacts
from ..distribution.parts import HELD, NO_PART, join_parts, label_parts
from ..forms.terms import Term
from ..matrices.algebra.combinations import Grid
from ..matrices.algebra.sparse_matrix import ROW_SUM, SparseMatrix
from ..matrices.formats import Format
from ..operators.spaces import mesh_of
from ..runtime.arrays import Indices, Mask
from ..runtime.mpi.exchange import look_up
from .bilinear import Derived, Forms, mass_form
from .layout import Layout
from .modes import Candidates, NullModes, constants, rigid_motions
from .subspaces import Subspace

# A row that only the rim of a horizon reaches has the round-off of those well within it. Below this
# share of theirs, fewer than seven of its digits are left.
_RIM = 1e-9


def _sparse_terms(layout: Layout, forms: Forms, is_counted: Callable[[Term], bool]) -> Grid:
    """The local terms of a system, and some of its nonlocal terms that are not on P1, lumped."""
    matrices = {
        place: form.sparse_part(None, list(filter(is_counted, form.terms)))
        for place, form in forms.items()
    }
    return Grid(layout.comm, layout.sizes, {at: each for at, each in matrices.items() if each})


def find_unreached(
    layout: Layout, forms: Forms, subspaces: Sequence[Subspace], kind: Format
) -> Mask:
    """The owned dofs whose equation has no term, because of weights that are zero."""
    unreached = np.zeros(sum(layout.sizes), np.bool_)
    for part in subspaces:
        has_medium = any(term.operator.coefficients.medium for term in part.row_terms)
        if has_medium and (terms := [part.stand_in(t) for t in part.row_terms if t.factor()]):
            layout.parts(unreached)[part.block][part.dofs] = _lacks_pairs(terms, part.space, kind)
    for (i, _), form in forms.items():
        for term in form.terms:
            if term.has_jumps and term.operator.coefficients.medium and term.factor():
                term.operator.parts(kind, 1)  # in the system's format
                is_read = term.v.test(np.ones((term.operator.domain.owned, term.v.size))) != 0
                layout.parts(unreached)[i] |= is_read & ~_is_in_any(subspaces, i, len(is_read))
    if layout.comm.allreduce(unreached.any(), MPI.LOR):
        unreached &= _sparse_terms(layout, forms, bool).scale(np.ones(len(unreached))) == 0
    return unreached


def _is_in_any(subspaces: Sequence[Subspace], block: int, size: int) -> Mask:
    dofs = [part.dofs for part in subspaces if part.block == block]
    return np.isin(np.arange(size), np.concatenate([[], *dofs]))


def _lacks_pairs(terms: list[Term], V: fem.FunctionSpace, kind: Format) -> Mask:
    """The owned dofs that no pair of some plain terms reaches, or only the rim of a horizon."""
    comm, owned, size = V.mesh.comm, V.dofmap.index_map.size_local, V.dofmap.index_map_bs
    is_firm = np.any([_contacts_of(term).is_firm[:owned] for term in terms], 0).repeat(size)
    is_lacking = (_join_pieces(terms)[:owned] == NO_PART).repeat(size)
    if comm.allreduce((is_firm | is_lacking).all(), MPI.LAND):
        return is_lacking
    K: Any = Derived(comm, terms).nonlocal_part(kind)
    M: Any = mass_form(V).local()
    strengths = abs(K.diagonal() / M.diagonal()) * ~(is_firm | is_lacking)
    greatest = comm.allreduce(strengths.max(initial=0), MPI.MAX)
    return ~is_firm & (strengths <= _RIM * greatest)


class Connectivity:
    """The modes of a system with these dofs ``fixed``, of which some are ``unreached``.

    Attributes:
        loose: The candidates that only local terms hold, as columns. Their hold may be weak.
        holds: The size of the local terms' energy in each of those.
    """

    def __init__(
        self,
        layout: Layout,
        forms: Forms,
        subspaces: Sequence[Subspace],
        fixed: Mask,
        unreached: Mask,
    ) -> None:
        comm, candidates = layout.comm, _list_candidates(layout, forms, subspaces, unreached)
        columns = forces = candidates.matrix()
        if candidates.number:
            entries = _sparse_terms(layout, forms, lambda term: term.may_hold_constants).entries()
            forces = candidates.matrix(SparseMatrix(comm, entries, len(fixed)))
            sizes = candidates.supports().matrix(SparseMatrix(comm, abs(entries), len(fixed)))
            forces = csr_array(forces.multiply(abs(forces) > ROW_SUM * sizes))
        holds = comm.allreduce(abs(columns).multiply(abs(forces)).T @ np.ones(len(fixed)))
        is_loose = (holds > 0) & (comm.allreduce(abs(columns).T @ (1.0 * fixed)) == 0)
        self.loose, self.holds = columns[:, np.flatnonzero(is_loose)], holds[is_loose]
        self._comm, self._candidates = comm, candidates
        self._conditions = vstack([columns[np.flatnonzero(fixed)], forces[np.flatnonzero(~fixed)]])

    @cached_property
    def modes(self) -> NullModes:
        """The null space: the candidates' combinations that nothing holds. It is collective."""
        return NullModes(self._comm, self._candidates, csr_array(self._conditions))


def _contacts_of(term: Term) -> Contacts:
    """What a plain term joins, with the vertices numbered as in its own space."""
    contacts = term.operator.contacts()
    if term.is_identity:
        return contacts
    V, theirs = term.u.space, mesh_of(term.operator.space).vertices
    ours, places = mesh_of(V).vertices, term.u.dofs[0, :, 0] // V.dofmap.index_map_bs
    pieces = contacts.pieces[: ours.owned].copy()
    is_vertex = (pieces != HELD) & (pieces != NO_PART)  # a piece has the name of one of its own
    names = theirs.numbers[: ours.owned], ours.numbers[places]
    pieces[is_vertex] = look_up(V.mesh.comm, *names, pieces[is_vertex])
    pieces, is_firm = (ours.with_ghosts(a[np.argsort(places)]) for a in (pieces, contacts.is_firm))
    return contacts._replace(pieces=pieces, is_firm=is_firm)


def _join_pieces(terms: list[Term]) -> Indices:
    """The piece of each local vertex, under some plain terms together."""
    return _join(terms[0].operator.domain.comm, [_contacts_of(term).pieces for term in terms])


def _join(comm: MPI.Comm, labels: list[Indices]) -> Indices:
    """The pieces that are left if things are joined wherever any of some ``labels`` joins them."""
    if len(labels) == 1:
        return labels[0]
    least = np.min(labels, axis=0)
    return join_parts(comm, least, np.tile(least, len(labels)), np.concatenate(labels))


def _list_candidates(
    layout: Layout, forms: Forms, subspaces: Sequence[Subspace], unreached: Mask
) -> Candidates:
    """The candidates of all fields, numbered in turn. Those of a local field are its constants."""
    parts, is_local = [], np.ones(len(unreached), np.bool_)
    for subspace in subspaces:
        dofs = layout.starts[subspace.block] + subspace.dofs
        if terms := [term for term in subspace.column_terms if term.factor()]:
            is_local[dofs] = False
            if all(term.u.is_even for term in terms):  # or a constant u is no constant operand
                parts.append((dofs, _candidates_on(subspace, terms, unreached[dofs])))
    for block, V in enumerate(layout.spaces):
        terms = [
            t for at, form in forms.items() if at[1] == block for t in form.terms if t.factor()
        ]
        if terms and all(term.has_jumps and term.u.is_identity for term in terms):
            dofs = layout.parts(np.arange(len(unreached)))[block]
            is_local[dofs] = False
            parts.append((dofs, _candidates_with_jumps(V, terms)))
    has_local = layout.comm.allreduce((layout.fields & is_local).any(axis=1), np.logical_or)
    for dofs in map(np.flatnonzero, layout.fields[has_local]):
        parts.append((dofs, Candidates(np.zeros((len(dofs), 1), int), np.ones((len(dofs), 1)), 1)))
    shape = len(unreached), max((part.columns.shape[1] for _, part in parts), default=1)
    columns, values, number = np.full(shape, -1), np.zeros(shape), 0
    for dofs, part in parts:
        some = np.s_[dofs, : part.columns.shape[1]]
        columns[some] = np.where(part.columns < 0, -1, part.columns + number)
        values[some] = part.values
        number += part.number
    columns[unreached] = -1
    return Candidates(columns, values, number)


def _candidates_on(subspace: Subspace, terms: list[Term], unreached: Mask) -> Candidates:
    V, labels = subspace.space, _join_pieces([subspace.stand_in(term) for term in terms])
    comm, owned = V.mesh.comm, V.dofmap.index_map.size_local
    if comm.allreduce((labels == NO_PART).any(), MPI.LOR):  # local terms may cover those vertices
        mesh = mesh_of(V)
        is_unreached = unreached.reshape(-1, V.dofmap.index_map_bs).all(axis=1)
        labels = np.where(mesh.vertices.with_ghosts(is_unreached), HELD, labels)
        labels = np.minimum(labels, label_parts(mesh, mesh.cells, taken=labels))
    is_elastic = all(term.is_elastic and term.u.selection == subspace.components for term in terms)
    return _motions_of(V, labels[:owned], is_elastic)


def _candidates_with_jumps(V: fem.FunctionSpace, terms: list[Term]) -> Candidates:
    """The candidates of DG0 or DG1. Cells that touch count as joined, whatever their weight."""
    labels = np.full((len(terms), V.dofmap.index_map.size_local), NO_PART)
    for k, term in enumerate(terms):
        domain = term.operator.domain
        own = term.operator.contacts().pieces[domain.mesh().cells[:, :1]]
        is_vertex = (own != HELD) & (own != NO_PART)  # whose number means nothing in other terms
        own[is_vertex] = own[is_vertex] * len(terms) + k
        labels[k, V.dofmap.list[: len(own)][domain.parents]] = own
    can_turn = V.ufl_element().embedded_superdegree == 1 and all(t.is_elastic for t in terms)
    return _motions_of(V, _join(V.mesh.comm, list(labels)), can_turn)


def _motions_of(V: fem.FunctionSpace, labels: Indices, is_elastic: bool) -> Candidates:
    """The constants or the rigid motions of the pieces that the owned nodes have as ``labels``."""
    names = V.mesh.comm.allreduce(np.unique(labels[labels != HELD]), np.union1d)
    pieces = np.where(labels == HELD, -1, np.searchsorted(names, labels))
    return (rigid_motions if is_elastic else constants)(V, pieces, len(names))
