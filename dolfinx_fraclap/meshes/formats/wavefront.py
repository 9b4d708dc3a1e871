"""Wavefront's OBJ files."""

from itertools import pairwise
from pathlib import Path

from .contents import Contents, polygon_blocks
from .errors import damaged, unsupported
from .text import read_text, reals

_FREE_FORM = ("curv", "curv2", "surf", "call")


def read_wavefront(path: Path) -> Contents:
    """The faces and lines. The groups get the tags 0, 1, … in turn, and what precedes them −1."""
    points: list[list[str]] = []
    faces: list[list[int]] = []
    labels: list[int] = []
    group = -1
    for line in read_text(path).replace("\\\n", " ").split("\n"):
        keyword, *words = line.partition("#")[0].split() or [""]
        if keyword in _FREE_FORM:
            raise unsupported(f"has the OBJ statement {keyword}", "Export it as triangles.")
        if len(words) < {"v": 2, "f": 3, "l": 2}.get(keyword, 0):
            raise damaged(f"its line {line.strip()!r} is incomplete")
        if keyword == "v":
            points.append([*words, "0"][:3])  # a weight or a colour may follow
        elif keyword == "g":
            group += 1
        elif keyword in ("f", "l"):
            nodes = [_node(word, len(points)) for word in words]
            cells = [nodes] if keyword == "f" else [list(pair) for pair in pairwise(nodes)]
            faces += cells
            labels += [group] * len(cells)
    return Contents(reals(points).reshape(-1, 3), polygon_blocks(faces, labels))


def _node(word: str, defined: int) -> int:
    """A vertex's position. Its number counts from 1, or back from the last one ``defined``."""
    number = int(word.partition("/")[0])
    return defined + number if number < 0 else number - 1
