"""Find the tags among the cell fields of a file of which each rank has read a share."""

from itertools import combinations

from mpi4py import MPI

import numpy as np

from ..runtime.arrays import Indices, Reals
from ..runtime.mpi.exchange import Exchange, concatenate
from .formats.contents import MOST_TAGS, CellBlock, groups_of_labels, holds_tags
from .mesh_data import Rivals

# The names under which gmsh, Medit, FEniCS's converters and VMTK keep tags.
_TAG_FIELDS = ("gmsh:physical", "medit:ref", "name_to_read", "CellEntityIds")
_BOOKKEEPING_FIELDS = (
    "gmsh:geometrical",
    "vtkGhostType",
    "vtkGhostLevels",
    "vtkOriginalCellIds",
    "vtkProcessId",
    "GlobalCellIds",
)


def tag_by_fields(
    comm: MPI.Intracomm, blocks: list[CellBlock], numbers: list[Indices], chosen: str | None
) -> tuple[list[CellBlock], Rivals]:
    """Add the groups of the ``chosen`` field, or of all that may hold tags, to the blocks.

    ``numbers`` are those of each block's cells in the mesh. Fields that share a tag or a cell are
    returned too, since only the user can choose among them.
    """
    names = dict.fromkeys(name for block in blocks for name in block.fields or {})
    values = {name: _find_values(comm, blocks, name) for name in names}
    tags = {name: frozenset(map(int, some)) for name, some in values.items() if holds_tags(some)}
    if chosen is not None and chosen not in tags:
        raise ValueError(
            f"it has no cell field {chosen!r} with tags, which are at most {MOST_TAGS:,} different "
            f"whole numbers. It has these: {', '.join(map(repr, tags)) or 'none'}."
        )
    used = [chosen] if chosen is not None else _find_candidates(comm, blocks, list(tags))
    share_tags = any(tags[first] & tags[second] for first, second in combinations(used, 2))
    are_rivals = share_tags or (len(used) > 1 and _share_cells(comm, blocks, numbers, used))
    rivals = {name: tags[name] for name in used} if are_rivals else {}
    return [_with_groups(block, used) for block in blocks], rivals


def _column(blocks: list[CellBlock], name: str) -> Reals:
    """A field on the cells of all blocks, with NaN where a block lacks it."""
    parts = [(block.fields or {}).get(name, np.full(len(block.cells), np.nan)) for block in blocks]
    return np.concatenate(parts)


def _find_values(comm: MPI.Intracomm, blocks: list[CellBlock], name: str) -> Reals:
    """A field's different values on all ranks, or enough of them to show that they are no tags."""
    own = [block.fields[name] for block in blocks if block.fields and name in block.fields]
    return np.unique(concatenate(comm, np.unique(np.concatenate(own))[: MOST_TAGS + 1]))


def _find_candidates(comm: MPI.Intracomm, blocks: list[CellBlock], names: list[str]) -> list[str]:
    """The fields whose names say that they hold tags, or else all that may. Copies count once."""
    named = [name for name in names if name in _TAG_FIELDS]
    candidates: list[str] = []

    def are_equal(first: str, second: str) -> bool:
        columns = _column(blocks, first), _column(blocks, second)
        return comm.allreduce(np.array_equal(*columns, equal_nan=True), MPI.LAND)

    for name in named or [name for name in names if name not in _BOOKKEEPING_FIELDS]:
        if not any(are_equal(name, other) for other in candidates):
            candidates.append(name)
    return candidates


def _share_cells(
    comm: MPI.Intracomm, blocks: list[CellBlock], numbers: list[Indices], names: list[str]
) -> bool:
    """Whether some cell has a value in two of the fields."""
    every = np.concatenate(numbers)
    received = []
    for name in names:
        cells = every[~np.isnan(_column(blocks, name))]
        received.append(np.unique(Exchange(comm, cells % comm.size).send(cells)))
    listed = np.concatenate(received)
    return comm.allreduce(len(np.unique(listed)) < len(listed), MPI.LOR)


def _with_groups(block: CellBlock, names: list[str]) -> CellBlock:
    groups, fields = dict(block.groups), block.fields or {}
    for name in filter(fields.__contains__, names):
        groups |= groups_of_labels(fields[name])
    return block._replace(groups=groups)
