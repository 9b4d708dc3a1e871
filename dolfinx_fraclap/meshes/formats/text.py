"""From a file's bytes to text and numbers."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import errors as xml_errors

import numpy as np
from numpy.typing import NDArray

from .errors import RefusalError, damaged

_GZIP_START = b"\x1f\x8b"
_XML_ENDS_EARLY = (
    xml_errors.XML_ERROR_NO_ELEMENTS,
    xml_errors.XML_ERROR_UNCLOSED_TOKEN,
    xml_errors.XML_ERROR_PARTIAL_CHAR,
)
_MOST_INCLUDES = 10_000  # files that include each other twice over would multiply without end


def read_bytes(path: Path) -> bytes:
    """A file's bytes, unzipped, with no byte-order mark, and with UTF-16 turned into UTF-8."""
    data = path.read_bytes()
    if data.startswith(_GZIP_START):
        try:
            data = gzip.decompress(data)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise damaged(f"it cannot be unzipped ({error})") from None
    return without_mark(data)


def without_mark(data: bytes) -> bytes:
    """Text with a byte-order mark as plain UTF-8. Other bytes stay as they are."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace").encode()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes, code_page: str = "cp1252") -> str:
    """Text with Unix line ends. A wrong code page can only misspell a name, never a number."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode(code_page, "replace")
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
    if re.search(rb"<!ENTITY\s+(%|\S+\s+(SYSTEM|PUBLIC|\"[^\"]*&|'[^']*&))", data):
        raise RefusalError(
            "it defines XML entities by other entities or files, which can expand without limit. "
            "Write their values out in the file."
        )
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", data, re.I)
    text = decode(data, declared[1].decode()) if declared else decode(data)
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
    """The first ``width`` numbers of the first ``count`` rows, each of which is one of ``what``."""
    if len(rows) < count:
        raise damaged(f"it announces {count} {what} and lists {len(rows)}")
    for row in rows[:count]:
        if len(row) < width:
            raise damaged(f"the line {' '.join(row)!r} of its {what} lacks some of {width} numbers")
    return reals([row[:width] for row in rows[:count]]).reshape(count, width)


def find_partner(name: str, *folders: Path) -> Path:
    """The file that another refers to, in the first of the folders that has it."""
    for folder in folders:
        for spelling in (name, name.replace("\\", "/")):
            if (folder / spelling).is_file():
                return folder / spelling
    raise RefusalError(f"it needs the file {name}, which is missing. Keep the files together.")


def lines_with_includes(path: Path, include: re.Pattern[str]) -> Iterator[str]:
    """A file's lines, in which those that match ``include`` give way to the file that they name."""
    included = 0

    def expand(chain: list[Path]) -> Iterator[str]:
        nonlocal included
        for line in read_text(chain[-1]).split("\n"):
            found = include.match(line)
            if not found:
                yield line
                continue
            name = found["name"].strip().strip("\"'")
            other = find_partner(name, chain[-1].parent, path.parent, Path.cwd())
            included += 1
            if any(other.samefile(parent) for parent in chain) or included > _MOST_INCLUDES:
                raise RefusalError(
                    f"it includes {name} over and over, in a cycle. Remove that include from "
                    f"{chain[-1].name}."
                )
            yield from expand([*chain, other])

    return expand([path])
