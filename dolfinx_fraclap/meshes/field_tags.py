"""Find the tags among the cell fields of a file of which each rank has read a share."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..runtime.exchange import concatenate
from .formats.contents import MOST_TAGS, Block, groups_of_labels, tag_field


def tag_by_fields(
    comm: MPI.Intracomm, blocks: list[Block], warn: Callable[[str], None]
) -> list[Block]:
    """Each block with the groups of its first field that holds tags, if it has one.

    Several sets of tags are joined, unless a later one uses a number of an earlier one.
    """
    names = dict.fromkeys(name for block in blocks for name in block.fields or {})
    values = {name: _values_of(comm, blocks, name) for name in names}
    chosen = [tag_field({name: values[name] for name in block.fields or {}}) for block in blocks]

    kept: list[str] = []
    for name in dict.fromkeys(each for each in chosen if each is not None):
        if clashes := [other for other in kept if np.isin(values[name], values[other]).any()]:
            warn(
                f"the cell tags {name!r} use numbers that {clashes[0]!r} use too, so they are "
                "ignored. Give them other numbers, or write them to a file of their own."
            )
        else:
            kept.append(name)
    return [
        block._replace(groups=groups_of_labels(block.fields[name]))
        if block.fields and name in kept
        else block
        for block, name in zip(blocks, chosen, strict=True)
    ]


def _values_of(comm: MPI.Intracomm, blocks: list[Block], name: str) -> NDArray[Any]:
    """A field's different values on all ranks, or enough of them to show that they are no tags."""
    own = [block.fields[name] for block in blocks if block.fields and name in block.fields]
    return np.unique(concatenate(comm, np.unique(np.concatenate(own))[: MOST_TAGS + 1]))
