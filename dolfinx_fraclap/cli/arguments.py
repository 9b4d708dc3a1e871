"""The arguments of ``fraclap``."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..matrices.formats import FORMATS
from ..meshes.generate.shapes import DOMAINS
from . import commands, compiling, convergence
from .discretisation import DEFAULT_H
from .expression import Expression, parse_number
from .kernel import KERNELS
from .spelling import plain_symbols

_SWITCHES = ("--", "--help", "--version", "--json", "--merge", "--slit")  # which take no value


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command's arguments. The result's ``run`` carries the command out."""
    return _create_parser().parse_args(_plain_words(argv))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See '{self.prog} --help'.")


def _number(text: str) -> float:
    try:
        return parse_number(text)
    except ValueError as error:  # argparse would replace its message
        raise argparse.ArgumentTypeError(str(error).removesuffix(".")) from None


def _order(text: str) -> float | str:
    """A number, or the text of an expression in the coordinates."""
    with suppress(ValueError):
        if not Expression("--s", text).is_constant:
            return text
    return _number(text)


def _count(text: str, least: int = 1) -> int:
    if not (number := _number(text)).is_integer() or number < least:
        kind = "a positive whole number" if least else "a whole number, 0 or more"
        raise argparse.ArgumentTypeError(f"must be {kind}, got {text}")
    return int(number)


def _domain(text: str) -> str:
    """A built-in domain's name in lower case, or a file's as it is."""
    return text.lower() if text.lower() in DOMAINS else text


def _create_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fraclap", description="The integral fractional Laplacian, with DOLFINx.")
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, run: Any, add_flags: Any, about: str) -> Any:
        command = subparsers.add_parser(name, help=about, description=about, allow_abbrev=False)
        command.set_defaults(run=run, exterior=None)
        add_flags(command)
        _add_common_flags(command)
        return command.add_argument

    about = "solve (-Laplace)^s u = f, or with another kernel"
    add = add_command("solve", commands.solve, _add_problem_flags, about)
    add("--f", default="1", metavar="EXPR", help="the load, in x, y and z (default 1)")
    add("--exterior", metavar="EXPR", help="u outside the domain (default 0)")
    about = "find the lowest eigenvalues of (-Laplace)^s"
    add = add_command("eigen", commands.eigen, _add_problem_flags, about)
    add("--n", type=int, default=6, help="how many (default 6)")
    about = "measure errors against an exact solution"
    add_command("convergence", convergence.run, _add_convergence_flags, about)
    about = "compile the assembler now, for an image or before a cluster job"
    command = subparsers.add_parser("compile", help=about, description=about, allow_abbrev=False)
    command.set_defaults(run=compiling.run)
    command.add_argument(
        "--dim", type=int, choices=(1, 2, 3), action="append", help="only this dimension"
    )
    _add_json_flag(command)
    return parser


def _add_common_flags(command: argparse.ArgumentParser) -> None:
    add, number = command.add_argument, partial(command.add_argument, type=_number)
    number("--tol", metavar="T", help="the matrix's relative error (default 1e-5; 1e-3 in 3D)")
    number("--grading", metavar="MU", help="refine toward the boundary: 1 (none) to 4")
    add("--kind", type=str.lower, choices=FORMATS, help="the matrix format (default: by size)")
    add("--plot", type=Path, metavar="FILE", help="draw the result, as .png, .pdf or .svg")
    _add_json_flag(command)


def _add_json_flag(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--json", action="store_true", help="print one JSON object in place of the summary"
    )


def _add_problem_flags(command: argparse.ArgumentParser) -> None:
    add, number = command.add_argument, partial(command.add_argument, type=_number)
    add("domain", type=_domain, metavar="DOMAIN", help=f"{', '.join(DOMAINS)}, or a mesh file")
    add("--s", type=_order, help="the order, between 0 and 1. It may depend on x, y and z")
    add("--weight", metavar="EXPR", help="a factor on the kernel, in x, y and z")
    add(
        "--kernel",
        type=str.lower,
        choices=KERNELS,
        default="fractional",
        help="the operator's kernel (default fractional)",
    )
    number(
        "--horizon",
        metavar="DELTA",
        help="the distance beyond which points do not interact (default none)",
    )
    number("--decay", metavar="RATE", help="the tempered kernel's rate of decay")
    number(
        "--singularity",
        metavar="BETA",
        help="the peridynamic kernel is r^-BETA times a constant (default 0)",
    )
    number(
        "--accuracy",
        metavar="A",
        help="the solution's relative error, such as 1e-4: the mesh is refined to meet it",
    )
    add(
        "--max-dofs",
        type=_count,
        metavar="N",
        help="the limit on that refinement (default 500000; 50000 in 3D)",
    )
    add(
        "--domain",
        dest="tags",
        action="append",
        metavar="TAG",
        help="the tags or names of the file's cells that make up the domain (default all)",
    )
    add("--field", metavar="NAME", help="the file's cell field that holds those tags")
    number("--h", help=f"the length of the cells' edges (default {DEFAULT_H[2]} in 2D)")
    add(
        "--refine",
        type=partial(_count, least=0),
        default=0,
        metavar="K",
        help="halve every edge of the mesh K times, on all ranks (default 0)",
    )
    add("--output", type=Path, metavar="FILE", help="write for ParaView, as .xdmf or .bp")
    seam = partial(command.add_mutually_exclusive_group().add_argument, dest="merge", default=None)
    seam("--merge", action="store_true", help="join the file's duplicate nodes")
    seam("--slit", action="store_false", help="keep them apart, with u = 0 on the seam")


def _add_convergence_flags(command: argparse.ArgumentParser) -> None:
    command.set_defaults(grading=1.0)
    add, balls = command.add_argument, ["interval", "disc", "ball"]
    add("domain", type=_domain, nargs="?", default="disc", choices=balls, help="(default disc)")
    add("--s", type=_number, required=True, help="the order, between 0 and 1")
    add("--k", type=int, default=0, help="the degree of the Jacobi polynomial (default 0)")
    add("--h", type=_number, help="the coarsest mesh's edge length (default 0.2; 0.5 in 3D)")
    add("--levels", type=int, default=5, help="meshes, each with twice the cells (default 5)")


def _plain_words(words: Sequence[str]) -> list[str]:
    """The words, with the command in lower case, and with hyphens in a flag that was typeset."""
    plain = [word.lower() for word in words[:1]]
    for word in words[1:]:
        last, name = plain[-1], plain_symbols(word).lstrip("-")
        is_value = last.startswith("--") and "=" not in last and last not in _SWITCHES
        has_dash = word[:1] != "-" and plain_symbols(word[:1]) == "-"
        if is_value and word.startswith("-") and not word.startswith("--"):
            plain[-1] += f"={word}"  # or argparse would take the -x of --f -x for a flag
        else:
            plain.append(f"--{name}" if has_dash and name[:1].isalpha() and not is_value else word)
    return plain
