"""The syntax of an Abaqus input file: keywords, their options, and their lines of data."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from .errors import RefusalError
from .text import find_partner, lines_with_includes, read_text

# Keywords that make or move nodes or elements, as `Card` spells them and as users do.
GENERATORS = {
    name.replace(" ", ""): name
    for name in (
        "NGEN",
        "NFILL",
        "NCOPY",
        "NMAP",
        "ELGEN",
        "ELCOPY",
        "IMPORT",
        "IMPERFECTION",
        "SYMMETRIC MODEL GENERATION",
        "PARAMETER SHAPE VARIATION",
    )
}
# The keywords that shape the mesh, with their options. Abaqus takes any start of either that is
# unique. PARAMETER is here because it is a whole keyword, and also the start of another.
_KEYWORDS: dict[str, tuple[str, ...]] = {
    "NODE": ("INPUT", "NSET", "SYSTEM"),
    "ELEMENT": ("ELSET", "INPUT", "TYPE"),
    "ELSET": ("ELSET", "GENERATE", "INPUT", "INSTANCE", "INTERNAL", "UNSORTED"),
    "PART": ("NAME",),
    "INSTANCE": ("INSTANCE", "LIBRARY", "NAME", "PART"),
    **dict.fromkeys(("ASSEMBLY", "ENDASSEMBLY", "ENDINSTANCE", "ENDPART", "SYSTEM"), ()),
    **dict.fromkeys(("INCLUDE", "PARAMETER", *GENERATORS), ()),
}


def _any_start(word: str, least: int) -> str:
    """A pattern for a word, and for each start of it that has at ``least`` so many letters."""
    return f"(?:{'|'.join(word[:count] for count in range(len(word), least - 1, -1))})"


_INCLUDE = re.compile(
    rf"^[ \t]*\*[ \t]*{_any_start('include', 3)}[ \t]*,(?:.*?,)?\s*{_any_start('input', 1)}"
    r'[ \t]*=[ \t]*("[^"\n]*"|[^,\n]*).*',
    re.I | re.M,
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')  # a quoted name may hold commas
_SWITCHES = "|".join(_any_start(word, 3) for word in ("generate", "internal", "unsorted"))
_MORE_OPTIONS = re.compile(rf"[a-z][a-z ]*=|({_SWITCHES})\s*(,|$)", re.I)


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
    keyword = _spell_out(keyword[1:], _KEYWORDS)
    options = {}
    for field in fields:
        name, *value = field.split("=", 1)
        name = _spell_out(name, _KEYWORDS.get(keyword, ()))
        options[name] = "".join(value).strip().strip('"')
    if "INPUT" in options and keyword in ("NODE", "ELEMENT", "ELSET"):
        text = read_text(find_partner(options["INPUT"], path.parent, Path.cwd()))
        stripped = map(str.strip, text.split("\n"))
        lines = [line for line in stripped if line and not line.startswith("**")] + lines
    return Card(keyword, options, lines)


def _spell_out(written: str, known: Collection[str]) -> str:
    """A word in capitals and without spaces, or the one ``known`` word that it is the start of."""
    word = "".join(written.split()).upper()
    if not word or word in known:
        return word
    meanings = [each for each in known if each.startswith(word)]
    if len(meanings) > 1:
        raise RefusalError(
            f"it has the word {word}, which may be short for {' or '.join(meanings)}. Write it out."
        )
    return meanings[0] if meanings else word


def names_in(line: str) -> list[str]:
    """The entries of a line that may hold quoted names."""
    entries = (field.strip().replace('"', "") for field in _FIELD.findall(line))
    return [entry for entry in entries if entry]


def numbers_in(line: str) -> list[str]:
    """The entries of a line of numbers. One that is left blank is zero."""
    return [field.strip() or "0" for field in line.rstrip(", \t").split(",")]
