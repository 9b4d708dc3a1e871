"""The arguments of ``fraclap``, and how it reports."""

import argparse
import json
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from mpi4py import MPI

import psutil

from .. import __version__
from ..matrices.formats import KINDS
from ..meshes.shapes import DOMAINS
from ..runtime.parallel import wait
from ..runtime.progress import show_progress
from ..runtime.streams import ERRORS, OUTPUT, redirected
from . import convergence, eigen, solve
from .discretisation import DEFAULT_H
from .expression import Expression, parse_number
from .kernel import KERNELS
from .spelling import plain_symbols

_PATIENCE = 10  # seconds for the other ranks to meet the same error, before the job is aborted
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
        add("--kind", type=str.lower, choices=KINDS, help="the matrix format (default: by size)")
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
        add("--merge", action="store_true", help="join the file's duplicate nodes")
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


def main(argv: Sequence[str]) -> int:
    """Run a command. The status is 2 for bad input, and 1 for a solve that failed."""
    comm = MPI.COMM_WORLD
    roll_call = comm.Dup()  # apart from comm, on which the other ranks may be stuck
    try:
        _run(comm, argv)
    except Exception as error:
        expected = isinstance(
            error, ValueError | MemoryError | ImportError | OSError | RuntimeError
        )
        status = 2 if expected and not isinstance(error, RuntimeError) else 1
        shared = wait(roll_call.Ibarrier(), _PATIENCE)
        if not shared or comm.rank == 0:
            where = "" if shared else f"rank {comm.rank}: "
            text = str(error) if expected else traceback.format_exc()
            print(f"fraclap: {where}{text}", file=sys.stderr, flush=True)
        if not shared:
            comm.Abort(status)
    else:
        status = 0
    roll_call.Free()
    return status


def script() -> NoReturn:
    """The ``fraclap`` process."""
    # Python acts on Ctrl-C only between its instructions, so never in a rank that waits in MPI.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    status = main(sys.argv[1:])
    if "--json" in sys.argv:  # PETSc prints its log on exit
        os.dup2(ERRORS, OUTPUT)
    sys.exit(status)


def _run(comm: MPI.Comm, argv: Sequence[str]) -> None:
    with redirected(OUTPUT, None if comm.rank == 0 else os.devnull):
        args = _create_parser().parse_args(_attach_expressions(_plain_words(argv)))
    # PETSc's monitors print from C, and would spoil the JSON.
    with (
        redirected(OUTPUT, ERRORS if args.json else None),
        show_progress(comm.rank == 0 and _on_terminal()),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = _show_warning
        _warn_if_tasks_are_apart(comm)
        result, summary = args.run(comm, args)
    if comm.rank == 0:
        text = json.dumps(result) if args.json else summary
        print(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding), flush=True)


def _warn_if_tasks_are_apart(comm: MPI.Comm) -> None:
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
    if comm.size == 1 and tasks != "1":
        warnings.warn(
            f"srun has started {tasks} tasks, but MPI has not joined them, so each solves a whole "
            "problem alone. To join them, give srun the --mpi of your MPI, such as --mpi=pmix.",
            stacklevel=2,
        )


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(f"fraclap: warning: {message}", file=sys.stderr)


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


def _on_terminal() -> bool:
    """Whether standard error is a terminal: ours, or that of the mpirun that relays it."""
    if sys.stderr.isatty():
        return True
    try:
        launchers = [
            p for p in psutil.Process().parents() if p.name().startswith(("mpirun", "mpiexec"))
        ]
        return any(
            os.readlink(f"/proc/{p.pid}/fd/2").startswith(("/dev/pts", "/dev/tty"))
            for p in launchers
        )
    except (OSError, psutil.Error):
        return False
