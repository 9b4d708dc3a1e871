"""Copies of gmsh's scripts that can only build a mesh.

gmsh has no safe mode: a script may run programs and write files. So it gets a copy of each script
in which a line that saves is left out, and a script with any other such line is refused.
"""

import re
from itertools import count
from pathlib import Path

from .errors import RefusalError
from .text import find_partner, read_start, read_text

_STRING = r""""[^"]*"|'[^']*'"""
_COMMENT_OR_STRING = re.compile(rf"//.*|/\*[\s\S]*?\*/|({_STRING})")
_REST = rf"""(?:{_STRING}|[^;"'])*;"""  # of a statement
# An argument in brackets. One inside another is enough for a name such as StrCat(a, Sprintf(b)).
_FLAT = rf"""(?:{_STRING}|[^()"'])"""
_ARGUMENT = rf"(?:{_FLAT}|\((?:{_FLAT}|\({_FLAT}*\))*\))*"
# What is changed or refused. Strings and other words are matched too, so as to pass over them.
_PARTS = re.compile(
    rf"""(?P<skipped>(?:Save|CreateDir|Print(?!\s*\.))\b{_REST})
    | (?P<command>Include|Merge|MergeWithBoundingBox)\b(?!\s*\.)(?P<name>{_REST})
    | (?P<reader>ShapeFromFile|ListFromFile|FileExists)\s*\((?P<argument>{_ARGUMENT})\)
    | (?P<printer>Printf)\b(?=(?:{_STRING}|[^;"'])*[)\]]\s*>(?![^;"']*[)\]]\s*;))
    | Plugin\s*[(\[]\s*(?P<plugin>\w+)
    | (?P<word>[A-Za-z_]\w*)
    | {_STRING}""",
    re.X | re.A,
)
_FORBIDDEN = {
    **dict.fromkeys(("System", "SystemCall", "NonBlockingSystemCall"), "runs a program"),
    **dict.fromkeys(("OnelabRun", "ExternalProcess"), "runs a program"),
    **dict.fromkeys(("LogFileName", "DebugSurface"), "writes a file"),
    **dict.fromkeys(("StringToName", "S2N"), "can spell any command"),
}
# The plugins that shape a mesh or its sizes. Several of the others write files.
_PLUGINS = ("Crack", "MathEval", "ModifyComponents", "NewView")
# gmsh reads a file with one of these suffixes as data. Any other it may run, or hand to a program.
_DATA = (
    *(".brep", ".iges", ".igs", ".step", ".stp", ".xao"),
    *(".bdf", ".cgns", ".diff", ".med", ".mesh", ".nas", ".off", ".ply", ".ply2", ".stl"),
    *(".unv", ".vrml", ".vtk", ".wrl", ".jpeg", ".jpg", ".png"),
)


class SafeCopies:
    """The copies of a script and of those that it includes, each in a folder under ``scratch``."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._numbers = scratch, count()
        self._copies: dict[Path, Path] = {}

    def of_script(self, path: Path) -> Path:
        """Write a script's copy, which has the same line numbers, and return its place."""
        path = path.parent.resolve() / path.name
        if path not in self._copies:
            name = path.name if path.suffix == ".geo" else f"{path.name}.geo"
            copy = self._copies[path] = self._create_folder() / name
            text = _COMMENT_OR_STRING.sub(lambda found: found[1] or _blank(found), read_text(path))
            # gmsh silently drops a script's last line if it has no end.
            copy.write_text(self._rewrite(text, path) + "\n", "utf-8")
        return self._copies[path]

    def hide(self, message: str) -> str:
        """A message of gmsh's without the folders of the copies."""
        return re.sub(rf"{re.escape(str(self._scratch))}/\d+/", "", message)

    def _create_folder(self) -> Path:
        folder = self._scratch / str(next(self._numbers))
        folder.mkdir()
        return folder

    def _rewrite(self, text: str, path: Path) -> str:
        return _PARTS.sub(lambda found: self._rewrite_part(found, path), text)

    def _rewrite_part(self, found: re.Match[str], path: Path) -> str:
        word, folder = found["word"], f"{path.parent}/"
        if word in _FORBIDDEN:
            raise _forbidden(path, word, _FORBIDDEN[word])
        if found["printer"]:
            raise _forbidden(path, "Printf with >", "writes a file")
        if found["plugin"] and found["plugin"] not in _PLUGINS:
            raise _forbidden(path, f"Plugin({found['plugin']})", "may write a file")
        if found["skipped"]:
            return _blank(found)
        if found["command"]:
            return self._rewrite_inclusion(found["command"], found["name"], path) + _blank(found)
        if found["reader"]:  # a name that does not start with a slash is in the script's folder
            name = self._rewrite(found["argument"], path).replace("\n", " ")
            is_relative = f'StrCmp(StrSub({name}, 0, 1), "/")'
            chosen = f"StrChoice({is_relative}, StrCat({_quoted(folder)}, {name}), {name})"
            return f"{found['reader']}({chosen}){_blank(found)}"
        if word in ("CurrentDir", "CurrentDirectory"):
            return _quoted(folder)
        return "Abort" if word == "Exit" else found[0]

    def _rewrite_inclusion(self, command: str, argument: str, path: Path) -> str:
        written = re.fullmatch(
            rf"[\s(]*(?:Str[Cc]at\s*[(\[]\s*CurrentDir(?:ectory)?\s*,\s*)?({_STRING})[\s)\]]*;",
            argument,
        )
        if not written:
            raise RefusalError(
                f"its {command} in {path.name} computes the name of its file, so that file cannot "
                'be checked before it is run. Write the name out, as in "part.step".'
            )
        name = written[1][1:-1]
        try:
            relative = name.lstrip("/") if "CurrentDir" in argument else name
            other = find_partner(relative, path.parent)
        except RefusalError as error:  # gmsh would go on without it. The line may never be run.
            return f"Error({_quoted(str(error).replace('%', '%%'))});"
        if command != "Include" and (link := self._link_to_data(other)):
            return f"{command} {_quoted(str(link))};"
        return f"Include {_quoted(str(self.of_script(other)))};"  # gmsh can hang if it merges one

    def _link_to_data(self, path: Path) -> Path | None:
        """A link that is away from any FILE.opt, which gmsh would run. None if this is a script."""
        is_gmsh_data = re.match(r"\$(MeshFormat|PostFormat|NOD|Comments)", read_start(path))
        if not is_gmsh_data and path.suffix.lower() not in _DATA:
            return None
        suffix = ".msh" if is_gmsh_data else path.suffix.lower()
        link = self._create_folder() / (path.stem + suffix)
        link.symlink_to(path)
        return link


def _blank(found: re.Match[str]) -> str:
    return " " + "\n" * found[0].count("\n")


def _quoted(text: str) -> str:
    """A string in gmsh's language, which has no escapes."""
    parts = [f'"{part}"' for part in text.split('"')]
    return parts[0] if len(parts) == 1 else "StrCat({})".format(", '\"', ".join(parts))


def _forbidden(path: Path, word: str, effect: str) -> RefusalError:
    return RefusalError(
        f"it has {word} in {path.name}, which {effect}, and reading a mesh must not. Remove that "
        "line, or run the script in gmsh and name the mesh that it saves."
    )
