"""What is connected in a system: the dofs that nothing reaches, and the pieces that float.

The nonlocal terms join the mesh into pieces (`distribution.contacts`). The constants on a piece
that no exterior holds, or for bonds its rigid motions, are candidates for the null space. The modes
are their combinations that the conditions and the local terms leave free.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array, vstack

from ..distribution.parts import HELD, NO_PART, join_parts, label_parts
from ..matrices.algebra.combinations import Grid
from ..matrices.algebra.sparse_matrix import ROW_SUM, SparseMatrix
from ..matrices.formats import Format
from ..operators.spaces import mesh_of
from ..runtime.arrays import Indices, Mask
from .bilinear import Bilinear, mass_form
from .layout import Layout
from .modes import Candidates, NullModes, constants, rigid_motions

Forms = Mapping[tuple[int, int], Bilinear]
# A row that only the rim of a horizon reaches has the round-off of those well within it. Below this
# share of theirs, fewer than seven of its digits are left.
_RIM = 1e-9


def local_terms(layout: Layout, forms: Forms) -> Grid:
    """The local terms of a system."""
    matrices = {place: form.local() for place, form in forms.items()}
    return Grid(layout.comm, layout.sizes, {at: each for at, each in matrices.items() if each})


def find_unreached(layout: Layout, forms: Forms, kind: Format) -> Mask:
    """The owned dofs whose equation has no term, because of weights that are zero."""
    unreached = np.zeros(sum(layout.sizes), np.bool_)
    for k, (V, part) in enumerate(zip(layout.spaces, layout.parts(unreached), strict=True)):
        if (k, k) in forms and forms[k, k].has_medium() and forms[k, k].operators():
            part[:] = _lacks_pairs(forms[k, k], V, kind)
    if layout.comm.allreduce(unreached.any(), MPI.LOR):
        unreached &= local_terms(layout, forms).scale(np.ones(len(unreached))) == 0
    return unreached


def _lacks_pairs(form: Bilinear, V: fem.FunctionSpace, kind: Format) -> Mask:
    """The owned dofs that no pair reaches, or only the very rim of a horizon."""
    owned, size = V.dofmap.index_map.size_local, V.dofmap.index_map_bs
    is_firm = np.any([each.contacts().is_firm[:owned] for each in form.operators()], 0).repeat(size)
    is_lacking = (_join_pieces(form)[:owned] == NO_PART).repeat(size)
    if form.comm.allreduce((is_firm | is_lacking).all(), MPI.LAND):
        return is_lacking
    K: Any = form.nonlocal_part(kind)
    M: Any = mass_form(V).local()
    strengths = abs(K.diagonal() / M.diagonal()) * ~(is_firm | is_lacking)
    greatest = form.comm.allreduce(strengths.max(initial=0), MPI.MAX)
    return ~is_firm & (strengths <= _RIM * greatest)


class Connectivity:
    """The modes of a system with these dofs ``fixed``, of which some are ``unreached``.

    Attributes:
        loose: The candidates that only local terms hold, as columns. Their hold may be weak.
        holds: The size of the local terms' energy in each of those.
    """

    def __init__(self, layout: Layout, forms: Forms, fixed: Mask, unreached: Mask) -> None:
        comm, candidates = layout.comm, _list_candidates(layout, forms, unreached)
        columns = forces = candidates.matrix()
        if candidates.number:
            entries = local_terms(layout, forms).entries()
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


def _join_pieces(form: Bilinear) -> Indices:
    """The piece of each local vertex, under all nonlocal terms of a form together."""
    each = np.array([operator.contacts().pieces for operator in form.operators()])
    if len(each) == 1:
        return each[0]
    least = each.min(axis=0)
    return join_parts(form.comm, least, np.tile(least, len(each)), each.ravel())


def _list_candidates(layout: Layout, forms: Forms, unreached: Mask) -> Candidates:
    """The candidates of all spaces, numbered in turn."""
    pairs = enumerate(zip(layout.spaces, layout.parts(unreached), strict=True))
    parts = [_candidates_on(V, forms.get((k, k)), part) for k, (V, part) in pairs]
    shape = len(unreached), max(part.columns.shape[1] for part in parts)
    columns, values, number = np.full(shape, -1), np.zeros(shape), 0
    for part, *own in zip(parts, layout.parts(columns), layout.parts(values), strict=True):
        some = np.s_[:, : part.columns.shape[1]]
        own[0][some] = np.where(part.columns < 0, -1, part.columns + number)
        own[1][some] = part.values
        number += part.number
    columns[unreached] = -1
    return Candidates(columns, values, number)


def _candidates_on(V: fem.FunctionSpace, form: Bilinear | None, unreached: Mask) -> Candidates:
    comm, owned = V.mesh.comm, V.dofmap.index_map.size_local
    if not form or not form.operators():  # a local field, of any element
        return constants(V, np.zeros(owned, np.int64), 1)
    labels = _join_pieces(form)
    if comm.allreduce((labels == NO_PART).any(), MPI.LOR):  # local terms may cover those vertices
        mesh = mesh_of(V)
        is_unreached = unreached.reshape(-1, V.dofmap.index_map_bs).all(axis=1)
        labels = np.where(mesh.vertices.with_ghosts(is_unreached), HELD, labels)
        labels = np.minimum(labels, label_parts(mesh, mesh.cells, taken=labels))
    labels = labels[:owned]
    names = comm.allreduce(np.unique(labels[labels != HELD]), np.union1d)
    pieces = np.where(labels == HELD, -1, np.searchsorted(names, labels))
    is_elastic = all(operator.has_bonds for operator in form.operators())
    return (rigid_motions if is_elastic else constants)(V, pieces, len(names))
