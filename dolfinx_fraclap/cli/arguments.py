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
from . import convergence, eigen, solve
from .discretisation import DEFAULT_H
from .expression import Expression, parse_number
from .kernel import KERNELS
from .spelling import plain_symbols

_EXPRESSION_FLAGS = (
    "--f",
    "--exterior",
    "--s",
    "--weight",
    "--horizon",
    "--decay",
    "--singularity",
    "--tol",
    "--accuracy",
    "--max-dofs",
    "--h",
    "--refine",
    "--grading",
)


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command's arguments. The result's ``run`` carries the command out."""
    return _create_parser().parse_args(_attach_expressions(_plain_words(argv)))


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
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, run: Any, about: str) -> Any:
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        command.set_defaults(run=run)
        add = command.add_argument
        if name == "convergence":
            add("--s", type=_number, required=True, help="the order, between 0 and 1")
        else:
            add("--s", type=_order, help="the order, between 0 and 1. It may depend on x, y and z")
            add("--weight", metavar="EXPR", help="a factor on the kernel, in x, y and z")
        add(
            "--tol",
            type=_number,
            metavar="T",
            help="the matrix's relative error (default 1e-5; 1e-3 in 3D)",
        )
        add("--kind", type=str.lower, choices=FORMATS, help="the matrix format (default: by size)")
        add(
            "--grading",
            type=_number,
            metavar="MU",
            help="refine toward the boundary: 1 (none) to 4",
        )
        add("--plot", type=Path, metavar="FILE", help="draw the result, as .png, .pdf or .svg")
        add("--json", action="store_true", help="print one JSON object in place of the summary")
        return command

    solving = add_command("solve", solve.run, "solve (-Laplace)^s u = f, or with another kernel")
    solving.add_argument(
        "--f", default="1", metavar="EXPR", help="the load, in x, y and z (default 1)"
    )
    solving.add_argument("--exterior", metavar="EXPR", help="u outside the domain (default 0)")
    spectrum = add_command("eigen", eigen.run, "find the lowest eigenvalues of (-Laplace)^s")
    spectrum.set_defaults(exterior=None)
    spectrum.add_argument("--n", type=int, default=6, help="how many (default 6)")
    for add in (solving.add_argument, spectrum.add_argument):
        add("domain", type=_domain, metavar="DOMAIN", help=f"{', '.join(DOMAINS)}, or a mesh file")
        add(
            "--kernel",
            type=str.lower,
            choices=KERNELS,
            default="fractional",
            help="the operator's kernel (default fractional)",
        )
        add(
            "--horizon",
            type=_number,
            metavar="DELTA",
            help="the distance beyond which points do not interact (default none)",
        )
        add("--decay", type=_number, metavar="RATE", help="that of the tempered kernel")
        add(
            "--singularity",
            type=_number,
            metavar="BETA",
            help="the peridynamic kernel is r^-BETA times a constant (default 0)",
        )
        add(
            "--accuracy",
            type=_number,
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
        add(
            "--h",
            type=_number,
            help=f"the length of the cells' edges (default {DEFAULT_H[2]} in 2D)",
        )
        add(
            "--refine",
            type=partial(_count, least=0),
            default=0,
            metavar="K",
            help="halve every edge of the mesh K times, on all ranks (default 0)",
        )
        add("--output", type=Path, metavar="FILE", help="write for ParaView, as .xdmf or .bp")
    for command in (solving, spectrum):
        add = partial(
            command.add_mutually_exclusive_group().add_argument, dest="merge", default=None
        )
        add("--merge", action="store_true", help="join the file's duplicate nodes")
        add("--slit", action="store_false", help="keep them apart, with u = 0 on the seam")

    study = add_command("convergence", convergence.run, "measure errors against an exact solution")
    study.set_defaults(grading=1.0)
    add = study.add_argument
    add(
        "domain",
        type=_domain,
        nargs="?",
        default="disc",
        choices=["interval", "disc", "ball"],
        help="(default disc)",
    )
    add("--k", type=int, default=0, help="the degree of the Jacobi polynomial (default 0)")
    add("--h", type=_number, help="the coarsest mesh's edge length (default 0.2; 0.5 in 3D)")
    add("--levels", type=int, default=5, help="meshes, each with twice the cells (default 5)")
    return parser


def _plain_words(words: Sequence[str]) -> list[str]:
    """The words, with the command in lower case, and with hyphens in a flag that was typeset."""
    plain = [word.lower() for word in words[:1]]
    for word in words[1:]:
        name = plain_symbols(word).lstrip("-")
        is_value = bool(plain) and plain[-1] in _EXPRESSION_FLAGS
        has_dash = word[:1] != "-" and plain_symbols(word[:1]) == "-"
        plain.append(f"--{name}" if has_dash and name[:1].isalpha() and not is_value else word)
    return plain


def _attach_expressions(words: Sequence[str]) -> list[str]:
    """Write ``--f -x`` as ``--f=-x``, or argparse would take -x for an option."""
    attached: list[str] = []
    for word in words:
        if attached and attached[-1] in _EXPRESSION_FLAGS and not word.startswith("--"):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached
