"""The syntax of an Abaqus input file: keywords, their options, and their lines of data."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .errors import RefusalError
from .text import find_partner, lines_with_includes, read_text

_INCLUDE = re.compile(r'\s*\*\s*include\s*,.*?input\s*=\s*(?P<name>"[^"]*"|[^,]*)', re.I)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')  # a quoted name may hold commas
_MORE_OPTIONS = re.compile(r"[a-z][a-z ]*=|(generate|internal|unsorted)\s*(,|$)", re.I)


class Card(NamedTuple):
    """A keyword with what follows it. Keywords and options are in capitals, with no spaces."""

    keyword: str
    options: dict[str, str]
    lines: list[str]

    def option(self, name: str) -> str:
        """The value of an option that the keyword needs."""
        if not self.options.get(name):
            raise RefusalError(f"it has a *{self.keyword} line without {name}=. Add that option.")
        return self.options[name]


def read_cards(path: Path) -> Iterator[Card]:
    """The cards of a file and of those that it includes."""
    heading, lines = "", list[str]()
    for line in map(str.strip, lines_with_includes(path, _INCLUDE)):
        if not line or line.startswith("**"):
            continue
        if line.startswith("*"):
            if heading:
                yield _create_card(heading, lines, path)
            heading, lines = line, []
        elif heading.endswith(",") and not lines and _MORE_OPTIONS.match(line):
            heading += line
        else:
            lines.append(line)
    if heading:
        yield _create_card(heading, lines, path)


def _create_card(heading: str, lines: list[str], path: Path) -> Card:
    keyword, *fields = _FIELD.findall(heading)
    keyword = _normal(keyword[1:])
    options = {}
    for field in fields:
        name, *value = field.split("=", 1)
        options[_normal(name)] = "".join(value).strip().strip('"')
    if "INPUT" in options and keyword in ("NODE", "ELEMENT", "ELSET"):
        text = read_text(find_partner(options["INPUT"], path.parent, Path.cwd()))
        stripped = map(str.strip, text.split("\n"))
        lines = [line for line in stripped if line and not line.startswith("**")] + lines
    return Card(keyword, options, lines)


def _normal(word: str) -> str:
    return "".join(word.split()).upper()


def names_in(line: str) -> list[str]:
    """The entries of a line that may hold quoted names."""
    entries = (field.strip().replace('"', "") for field in _FIELD.findall(line))
    return [entry for entry in entries if entry]


def numbers_in(line: str) -> list[str]:
    """The entries of a line of numbers. One that is left blank is zero."""
    return [field.strip() or "0" for field in line.rstrip(", \t").split(",")]
