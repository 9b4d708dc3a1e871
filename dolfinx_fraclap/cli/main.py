"""The ``fraclap`` process, and how it reports."""

import json
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from mpi4py import MPI

from ..runtime.mpi.parallel import wait
from ..runtime.progress import show_progress
from ..runtime.streams import ERRORS, OUTPUT, redirected
from .arguments import parse_arguments

_PATIENCE = 10  # seconds for the other ranks to meet the same error, before the job is aborted
_FORWARDING = 0.5  # seconds for the launcher to pass a message on, since an abort discards it
_OTHER_MPI = "Use the mpirun of the MPI that DOLFINx was built with."
# The variables in which launchers give their number of tasks, each with the way to join those.
_LAUNCHERS = {
    "SLURM_STEP_NUM_TASKS": "Give srun the --mpi of your MPI, such as --mpi=pmix.",
    "OMPI_COMM_WORLD_SIZE": _OTHER_MPI,
    "PMI_SIZE": _OTHER_MPI,
}


def main(argv: Sequence[str]) -> int:
    """Run a command. The status is 2 for bad input, and 1 for a solve that failed."""
    comm = MPI.COMM_WORLD
    roll_call = comm.Dup()  # apart from comm, on which the other ranks may be stuck
    try:
        _run(comm, argv)
    except Exception as error:
        kinds = ValueError | MemoryError | ImportError | OSError | RuntimeError
        expected = isinstance(error, kinds)
        status = 2 if expected and not isinstance(error, RuntimeError) else 1
        shared = wait(roll_call.Ibarrier(), _PATIENCE)
        if not shared or comm.rank == 0:
            where = "" if shared else f"rank {comm.rank}: "
            text = (str(error) or type(error).__name__) if expected else traceback.format_exc()
            print(f"fraclap: {where}{text}", file=sys.stderr, flush=True)
        if not shared:
            time.sleep(_FORWARDING)
            comm.Abort(status)
    else:
        status = 0
    roll_call.Free()
    return status


def script() -> NoReturn:
    """The ``fraclap`` process."""
    # Python acts on Ctrl-C only between its instructions, so never in a rank that waits in MPI.
    # PETSc would report the other two as crashes.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGPIPE):
        signal.signal(number, signal.SIG_DFL)
    status = main(sys.argv[1:])
    if "--json" in sys.argv:  # PETSc prints its log on exit
        os.dup2(ERRORS, OUTPUT)
    sys.exit(status)


def _run(comm: MPI.Comm, argv: Sequence[str]) -> None:
    with redirected(OUTPUT, None if comm.rank == 0 else os.devnull):
        args = parse_arguments(argv)
    # PETSc's monitors print from C, and would spoil the JSON.
    with (
        redirected(OUTPUT, ERRORS if args.json else None),
        show_progress(comm.rank == 0 and sys.stderr.isatty()),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = _show_warning
        _refuse_tasks_apart(comm)
        result, summary = args.run(comm, args)
    if comm.rank == 0:
        text = json.dumps(result) if args.json else summary
        print(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding), flush=True)


def _refuse_tasks_apart(comm: MPI.Comm) -> None:
    """Refuse to be one of several tasks that would each solve alone, and write the same files."""
    for variable, remedy in _LAUNCHERS.items():
        tasks = os.environ.get(variable, "1")
        if comm.size == 1 and tasks != "1":
            raise ValueError(
                f"{tasks} tasks were started, but MPI has not joined them, so each would solve the "
                f"whole problem alone. {remedy} If each has a problem of its own, unset {variable}."
            )


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(f"fraclap: warning: {message}", file=sys.stderr)
