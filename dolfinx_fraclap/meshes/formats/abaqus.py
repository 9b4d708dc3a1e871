"""Abaqus and CalculiX input files: parts, their instances, and element sets."""

import copy
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .abaqus_cards import GENERATORS, Card, names_in, numbers_in, read_cards
from .abaqus_elements import element_shape
from .abaqus_placement import Placement, instance_placement, rectangular, system_placement
from .contents import CellBlock, Contents, Groups, concatenate, find_nodes
from .errors import RefusalError, damaged, unsupported
from .text import integers, reals

_WRITE_OUT = "Import it into Abaqus/CAE and write a new input file, which lists every node."
_HERE = ""  # in a set, the owner of the elements that belong to the set's own scope

_T = TypeVar("_T")
# The elements of a set, as pairs of an instance's name and a range or list of element numbers.
_Members = list[tuple[str, range | NDArray[np.int64]]]
_Sets = dict[str, list[range | NDArray[np.int64]]]  # by name, the numbers of one owner's elements


@dataclass
class _Scope:
    """A part, an instance, or the model outside both. Each numbers its own nodes and elements."""

    name: str = ""
    placement: Placement = field(default_factory=Placement)
    numbers: list[NDArray[np.int64]] = field(default_factory=lambda: [np.empty(0, np.int64)])
    points: list[NDArray[np.float64]] = field(default_factory=lambda: [np.empty((0, 3))])
    # By kind of cell and number of nodes, rows of an element's number and its nodes' numbers.
    elements: dict[tuple[str, int], list[NDArray[np.int64]]] = field(default_factory=dict)
    sets: dict[str, _Members] = field(default_factory=dict)  # by their names in capitals
    spellings: dict[str, None] = field(default_factory=dict)  # the sets' names as they are written

    def add_to_set(self, name: str, members: _Members) -> None:
        listed = self.sets.get(name.upper(), []) + members
        # Each once, or sets that name each other would grow without limit.
        distinct = {(owner, id(numbers)): (owner, numbers) for owner, numbers in listed}
        self.sets[name.upper()] = list(distinct.values())
        self.spellings[name] = None

    def sets_by_owner(self) -> dict[str, _Sets]:
        """For each owner of elements, the parts that it has of this scope's sets."""
        parts: dict[str, _Sets] = {}
        for name in self.spellings:
            for owner, numbers in self.sets[name.upper()]:
                parts.setdefault(owner, {}).setdefault(name, []).append(numbers)
        return parts


def read_abaqus(path: Path) -> Contents:
    """The instances of the assembly in their places, or the parts if there is no assembly."""
    deck = _Deck()
    for card in read_cards(path):
        deck.read(card)
    return deck.contents()


class _Deck:
    """The model that the cards describe, as they are read in turn."""

    def __init__(self) -> None:
        self.model = self.scope = _Scope()
        self.parts: dict[str, _Scope] = {}
        self.instances: dict[str, _Scope] = {}
        self.system = Placement()
        self.unclosed: list[str] = []

    def read(self, card: Card) -> None:
        if card.keyword in GENERATORS:
            raise unsupported(f"builds its mesh with *{GENERATORS[card.keyword]}", _WRITE_OUT)
        match card.keyword:
            case "PART" | "INSTANCE" | "ASSEMBLY":
                self._open(card)
            case "ENDPART" | "ENDINSTANCE" | "ENDASSEMBLY":
                self.unclosed = self.unclosed[:-1]
                self.scope, self.system = self.model, Placement()
            case "INCLUDE":  # one that names a file has been replaced by its lines
                card.option("INPUT")
                raise unsupported("has an *INCLUDE over several lines", "Put it on one line.")
            case "SYSTEM":
                self.system = system_placement(card)
            case "NODE":
                self._read_nodes(card)
            case "ELEMENT":
                self._read_elements(card)
            case "ELSET":
                self._read_set(card)

    def _open(self, card: Card) -> None:
        self.unclosed.append(card.keyword)
        if card.keyword == "PART":
            self.scope = _Scope(card.option("NAME"))
            self.parts[self.scope.name.upper()] = self.scope
        elif card.keyword == "INSTANCE":
            if "INSTANCE" in card.options or "LIBRARY" in card.options:
                raise unsupported("imports an instance from an earlier analysis", _WRITE_OUT)
            self.scope = copy.deepcopy(_look_up(self.parts, card.option("PART"), "part"))
            self.scope.name = card.option("NAME")
            self.scope.placement = instance_placement(card)
            if self.scope.name.upper() in self.instances:
                raise RefusalError(f"it has two instances named {self.scope.name}. Rename one.")
            self.instances[self.scope.name.upper()] = self.scope

    def _read_nodes(self, card: Card) -> None:
        _refuse_parameters(card)
        # Coordinates that are left out are zero, and a normal may follow them.
        rows = [[*numbers_in(line), "0", "0", "0"][:4] for line in card.lines]
        values = reals(rows).reshape(-1, 4)
        points = rectangular(values[:, 1:], card.options.get("SYSTEM", "R"))
        self.scope.numbers.append(integers(values[:, 0]))
        self.scope.points.append(self.system.apply(points))

    def _read_elements(self, card: Card) -> None:
        shape = element_shape(card.option("TYPE"))
        members: _Members = []
        if shape:
            _refuse_parameters(card)
            rows = _element_rows(card, shape[1])
            self.scope.elements.setdefault(shape, []).append(rows)
            members = [(_HERE, rows[:, 0])]
        if "ELSET" in card.options:
            self.scope.add_to_set(card.option("ELSET"), members)

    def _read_set(self, card: Card) -> None:
        _refuse_parameters(card)
        owner = card.options.get("INSTANCE", _HERE).upper()
        if owner:
            _look_up(self.instances, card.options["INSTANCE"], "instance")
        members: _Members = []
        if "GENERATE" in card.options:
            for line in card.lines:
                first, last, step = integers([*numbers_in(line), "0", "0"][:3])
                members.append((owner, range(first, (last or first) + 1, step or 1)))
        else:
            entries = [entry for line in card.lines for entry in names_in(line)]
            members.append((owner, integers([entry for entry in entries if entry.isdigit()])))
            for entry in entries:
                if not entry.isdigit():
                    members += self._members_of(entry, owner)
        self.scope.add_to_set(card.option("ELSET"), members)

    def _members_of(self, entry: str, owner: str) -> _Members:
        """The elements that SET, INSTANCE.SET or INSTANCE.NUMBER stands for."""
        scope = self.instances[owner] if owner else self.scope
        if entry.upper() not in scope.sets:
            prefixes = [name for name in self.instances if entry.upper().startswith(f"{name}.")]
            if prefixes:
                owner = max(prefixes, key=len)
                scope, entry = self.instances[owner], entry[len(owner) + 1 :]
        if entry.isdigit():
            return [(owner, integers([entry]))]
        members = _look_up(scope.sets, entry, "element set")
        return [(inner or owner, numbers) for inner, numbers in members]

    def contents(self) -> Contents:
        if self.unclosed:
            raise damaged(f"a *{self.unclosed[-1]} has no *END {self.unclosed[-1]}")
        scopes = [self.model, *(self.instances or self.parts).values()]
        if not any(scope.elements for scope in scopes):
            raise RefusalError(
                "it has no *ELEMENT lines with cells. Mesh the parts, and name the main input file."
            )
        shared = self.model.sets_by_owner()
        return concatenate([_mesh_of(scope, self._sets_of(scope, shared)) for scope in scopes])

    def _sets_of(self, scope: _Scope, shared: dict[str, _Sets]) -> _Sets:
        """The model's sets, and the scope's own as INSTANCE.SET and, if that is free, as SET."""
        sets = dict(shared.get(scope.name.upper(), {}))
        if scope is not self.model:
            for name, members in scope.sets_by_owner().get(_HERE, {}).items():
                sets[f"{scope.name}.{name}"] = members
                if name.upper() not in self.model.sets:
                    sets[name] = members
        return sets


def _mesh_of(scope: _Scope, sets: _Sets) -> Contents:
    blocks = []
    for shape, parts in scope.elements.items():
        rows = np.concatenate(parts)
        # Abaqus lists a line's middle node second.
        cells = rows[:, [1, 3, 2]] if shape == ("line", 3) else rows[:, 1:]
        blocks.append(CellBlock(shape[0], cells, _find_groups(rows[:, 0], sets)))
    points = scope.placement.apply(np.concatenate(scope.points))
    return Contents(points, find_nodes(np.concatenate(scope.numbers), blocks))


def _element_rows(card: Card, size: int) -> NDArray[np.int64]:
    """Each element's number and its ``size`` nodes, which may continue on further lines."""
    is_beam = card.option("TYPE").upper().startswith(("B", "PIPE", "FRAME"))
    rows, row = [], list[str]()
    for line in card.lines:
        row += line.replace(",", " ").split()
        if is_beam and len(row) == size + 2:
            row.pop()  # a further node, which only orients the cross-section
        if len(row) > size:
            rows.append(row)
            row = []
    if row:
        raise damaged(f"its element {row[0]} has {len(row) - 1} of its {size} nodes")
    if any(re.search(r"[A-Za-z].*\.\d", line) for line in card.lines):  # INSTANCE.NODE
        raise unsupported("has cells that join the nodes of instances", "Move them into a part.")
    for row in rows:
        if len(row) % (size + 1):
            raise RefusalError(
                f"its element {row[0]} does not have the {size} nodes of the type "
                f"{card.option('TYPE')}. Correct the type or the element."
            )
    return integers([word for row in rows for word in row]).reshape(-1, size + 1)


def _find_groups(elements: NDArray[np.int64], sets: _Sets) -> Groups:
    """The places of each set's members among some elements, in a time that follows its size."""
    order = np.argsort(elements, kind="stable")
    ordered = elements[order]

    def places(numbers: range | NDArray[np.int64]) -> NDArray[np.int64]:
        if isinstance(numbers, range):
            within = np.arange(*np.searchsorted(ordered, [numbers.start, numbers.stop]))
            return order[within[(ordered[within] - numbers.start) % numbers.step == 0]]
        found = np.searchsorted(ordered, numbers)
        is_listed = np.searchsorted(ordered, numbers, "right") > found
        return order[found[is_listed]]

    return {name: np.concatenate(list(map(places, parts))) for name, parts in sets.items()}


def _refuse_parameters(card: Card) -> None:
    if any("<" in line for line in card.lines):
        raise unsupported(f"uses a *PARAMETER under *{card.keyword}", "Write its value out.")


def _look_up(known: dict[str, _T], name: str, what: str) -> _T:
    if name.upper() not in known:
        raise RefusalError(
            f"it uses the {what} {name} before defining it. Define it, or include it."
        )
    return known[name.upper()]
