"""The locally essential tree: the nodes that one rank needs, each fetched when it first does."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..integration.clusters.tree import Tree
from ..runtime.arrays import Indices, Mask, distinct, offsets
from ..runtime.mpi.exchange import Exchange
from ..runtime.petsc.star import Star
from .growth import ABOVE_ROOT, Growth


class LocalTree:
    """A tree that is only its root at first, and grows as its nodes are opened.

    Attributes:
        tree: The nodes so far. Their ranges are in the cells of all ranks.
        owner: The rank that owns each node.
        wanted: Whether each holds any of the ``interests``, which are places among those cells, or
            a node that this rank owns.
    """

    def __init__(self, comm: MPI.Intracomm, growth: Growth, interests: Indices) -> None:
        self._comm, self._children = comm, growth.children
        self._interests = distinct(np.append(interests, growth.owned))
        self._nodes = self._fetch_children(np.array([ABOVE_ROOT]), np.array([0]))[0]
        self._update(parent=np.array([-1]), first_child=np.array([0]), children=np.array([0]))

    def open(self, nodes: Indices) -> bool:
        """Fetch the children of these nodes, and say whether any rank has listed one."""
        if not self._comm.allreduce(len(nodes)):
            return False
        tree, is_listed = self.tree, np.zeros(len(self._nodes), np.bool_)
        is_listed[nodes] = True
        closed = np.flatnonzero(is_listed & (tree.children == 0))
        new, counts = self._fetch_children(self._nodes["key"][closed], self.owner[closed])
        none = np.zeros(len(new), np.int64)
        first_child, children = np.append(tree.first_child, none), np.append(tree.children, none)
        first_child[closed], children[closed] = len(self._nodes) + offsets(counts)[:-1], counts
        self._nodes = np.concatenate([self._nodes, new])
        self._update(np.append(tree.parent, np.repeat(closed, counts)), first_child, children)
        return True

    def open_all(self) -> None:
        """Fetch the whole tree. Its nodes then have the same numbers on all ranks."""
        while self.open(np.flatnonzero(~self.tree.is_leaf & (self.tree.children == 0))):
            pass

    def holds(self, places: Indices) -> Mask:
        """Whether each node has any of these sorted places in its range."""
        return np.searchsorted(places, self.tree.start) < np.searchsorted(places, self.tree.stop)

    def link(self, is_copy: Mask) -> Star:
        """Link some nodes to the same ones on their owners, for arrays with a row for each node."""
        keys, copies = self._nodes["key"], np.flatnonzero(is_copy & (self.owner != self._comm.rank))
        to_owners, by_key = Exchange(self._comm, self.owner[copies]), np.argsort(keys)
        found = by_key[np.searchsorted(keys[by_key], to_owners.send(keys[copies]))]
        return Star(self._comm, len(keys), copies, self.owner[copies], to_owners.reply(found))

    def _fetch_children(self, keys: Indices, owners: Indices) -> tuple[NDArray[np.void], Indices]:
        """The children of some nodes, and how many each has."""
        to_owners, parent_keys = Exchange(self._comm, owners), self._children["parent_key"]
        asked = to_owners.send(keys)
        first = np.searchsorted(parent_keys, asked)
        last = np.searchsorted(parent_keys, asked, "right") - 1
        slots = np.arange(2 ** self._children["centre"].shape[1])
        # Each answer has room for a child in every corner, and repeats the last to fill it.
        answers = to_owners.reply(self._children[np.minimum(first[:, None] + slots, last[:, None])])
        is_new = np.diff(answers["start"], axis=1, prepend=-1) != 0
        return answers[is_new], is_new.sum(axis=1)

    def _update(self, parent: Indices, first_child: Indices, children: Indices) -> None:
        start, stop, is_leaf, centre, half, self.owner = (
            self._nodes[name].copy()
            for name in ("start", "stop", "is_leaf", "centre", "half", "owner")
        )
        self.tree = Tree(start, stop, parent, first_child, children, is_leaf, centre, half)
        self.wanted = self.holds(self._interests)
