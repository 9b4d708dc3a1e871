"""From a file's bytes to text and numbers."""

import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import errors as xml_errors

import numpy as np
from bs4 import UnicodeDammit
from numpy.typing import NDArray

from .errors import RefusalError, check_count, damaged

_GZIP_START = b"\x1f\x8b"
# A zipped file may grow so many times, or to so many bytes. A regular grid's grows 20 times.
_MOST_GROWTH, _ANY_GROWTH_UP_TO = 100, 50_000_000
_START = 4096  # bytes: room for the comments before a file's first line of substance
_XML_ENDS_EARLY = (
    xml_errors.XML_ERROR_NO_ELEMENTS,
    xml_errors.XML_ERROR_UNCLOSED_TOKEN,
    xml_errors.XML_ERROR_PARTIAL_CHAR,
)
_MOST_INCLUDES = 10_000  # files that include each other twice over would multiply without end


def is_zipped(path: Path) -> bool:
    """Whether a file is compressed by gzip, whatever its name."""
    with path.open("rb") as file:
        return file.read(len(_GZIP_START)) == _GZIP_START


def read_bytes(path: Path) -> bytes:
    """A file's bytes, unzipped."""
    if not is_zipped(path):
        return path.read_bytes()
    limit = max(_MOST_GROWTH * path.stat().st_size, _ANY_GROWTH_UP_TO)
    data = _first_bytes(path, limit + 1)
    if len(data) > limit:
        raise RefusalError(
            f"it grows to more than {_MOST_GROWTH} times its size when it is unzipped. If it is a "
            "mesh all the same, unzip it first."
        )
    return data


def read_start(path: Path) -> str:
    """The first lines of a file, from which its format can be told."""
    return decode(_first_bytes(path, _START))


def _first_bytes(path: Path, count: int) -> bytes:
    try:
        with gzip.open(path) if is_zipped(path) else path.open("rb") as file:
            return file.read(count)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise damaged(f"it cannot be unzipped ({error})") from None


def decode(data: bytes) -> str:
    """Text with Unix line ends. A wrong code page can only misspell a name, never a number."""
    text = UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup or ""
    # DOS programs end a file with Ctrl-Z.
    return re.sub(r"\r+\n|\r", "\n", text).removesuffix("\x1a")


def read_text(path: Path) -> str:
    """A file's text."""
    return decode(read_bytes(path))


def read_rows(path: Path) -> list[list[str]]:
    """The words of each line that has any, without the comments that start with #."""
    lines = (line.partition("#")[0] for line in read_text(path).split("\n"))
    return [words for line in lines if (words := line.split())]


def parse_xml(data: bytes) -> ElementTree.Element:
    """The root of an XML document."""
    text = decode(data)
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        if xml_errors.messages[error.code] in _XML_ENDS_EARLY and text.lstrip().startswith("<"):
            raise damaged("its XML ends before its elements are closed") from None
        raise RefusalError(
            f"it is not well-formed XML ({error}). Correct that place, or export the mesh anew."
        ) from None


def reals(words: Sequence[Any]) -> NDArray[np.float64]:
    """Words, or rows of equally many words, as numbers."""
    try:
        return np.array(words, float)
    except ValueError:
        return np.vectorize(real, otypes=[float])(np.array(words, object))


def real(word: str | bytes) -> float:
    """A number, which may have Fortran's exponent, as in 1.5D-3."""
    text = word if isinstance(word, str) else decode(word)
    try:
        return float(text.upper().replace("D", "E").replace("−", "-"))
    except ValueError:
        raise RefusalError(
            f"it has {text[:40]!r} where a number should be. Write numbers as in -1.5e-3."
        ) from None


def integers(words: Sequence[Any] | NDArray[np.float64]) -> NDArray[np.int64]:
    """Words or real numbers as whole numbers."""
    values = words if isinstance(words, np.ndarray) else reals(words)
    wrong = values[~np.isfinite(values) | (values != np.floor(values))]
    if len(wrong):
        raise RefusalError(
            f"it has {wrong[0]:g} where a whole number should be. Check its counts and columns."
        )
    return values.astype(np.int64)


def table(rows: Sequence[list[str]], count: int, width: int, what: str) -> NDArray[np.float64]:
    """The first ``width`` numbers of each row. There must be ``count`` rows, which are ``what``."""
    check_count(count, len(rows), what)
    for row in rows:
        if len(row) < width:
            raise damaged(f"the line {' '.join(row)!r} of its {what} lacks some of {width} numbers")
    return reals([row[:width] for row in rows]).reshape(count, width)


def find_partner(name: str, *folders: Path) -> Path:
    """The file that another refers to, in the first of the folders that has it.

    A path from the computer that wrote it stands for the file of that name in the first folder.
    """
    elsewhere = PureWindowsPath(name)  # which takes either kind of slash
    places = [folder / each for folder in folders for each in (name, elsewhere.as_posix())]
    if elsewhere.anchor:
        places.append(folders[0] / elsewhere.name)
    for place in places:
        if place.is_file():
            return place
    raise RefusalError(f"it needs the file {name}, which is missing. Keep the files together.")


def lines_with_includes(path: Path, include: re.Pattern[str]) -> Iterator[str]:
    """A file's lines, in which those that match ``include`` give way to the file that they name.

    The pattern's one group is that name. It may be quoted, and go on over several lines.
    """
    included = 0

    def expand(chain: list[Path]) -> Iterator[str]:
        nonlocal included
        start, *rest = include.split(read_text(chain[-1]))
        yield from start.split("\n")
        for quoted, following in zip(rest[::2], rest[1::2], strict=True):
            name = "".join(part.strip() for part in quoted.split("\n")).strip("\"'")
            other = find_partner(name, chain[-1].parent, path.parent, Path.cwd())
            included += 1
            if any(other.samefile(parent) for parent in chain) or included > _MOST_INCLUDES:
                raise RefusalError(
                    f"it includes {name} over and over, in a cycle. Remove that include from "
                    f"{chain[-1].name}."
                )
            yield from expand([*chain, other])
            yield from following.split("\n")

    return expand([path])
