"""Compile UFL forms with FFCx, into a cache that a killed job cannot block.

FFCx claims a form by making its C file, and marks the end with a second file. If it is killed in
between, every later job waits for that mark in vain. So our forms have a folder of their own within
DOLFINx's cache, in which a lock tells whether anyone is still at work.
"""

import fcntl
import gc
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import default_scalar_type, fem, jit

from ..arrays import Reals
from ..mpi.parallel import together
from .cache import can_write, private_folder

_ROOM = 2**20  # bytes: more than the files of an ordinary form take


def compile_form(form: Any) -> Any:
    """Compile a UFL form. None, and a form that is compiled already, stay as they are."""
    if not isinstance(form, ufl.Form):
        return fem.form(form)
    return _compile(form.ufl_domains()[0].ufl_cargo().comm, partial(fem.form, form))


def compile_expression(comm: MPI.Comm, expression: Any, points: Reals) -> fem.Expression:
    """Compile a UFL expression, for these points of the reference cell."""
    return _compile(
        comm, partial(fem.Expression, expression, points, comm, dtype=default_scalar_type)
    )


def _compile(comm: MPI.Comm, create: Callable[..., Any]) -> Any:
    folder = _find_folder()
    _remove_unfinished(folder)
    comm.barrier()  # or this job's own lock would keep its other ranks from doing that
    with _locked(folder, fcntl.LOCK_SH):
        try:
            compiled = create(jit_options={"cache_dir": folder})
        except Exception:  # which DOLFINx raises on all ranks
            with together(comm):
                _require_room(folder)
            raise
    # The compiler leaves a cycle that holds the caller's variables, on its own rank alone. The
    # ranks would then free a Function at different times, and that is collective.
    if comm.size > 1 and comm.allreduce(any(compiled.code), MPI.LOR):
        gc.collect()
    return compiled


@cache
def _find_folder() -> Path:
    usual = Path(jit.get_options()["cache_dir"], "dolfinx_fraclap")
    return usual if can_write(usual) else private_folder() / "forms"


@contextmanager
def _locked(folder: Path, mode: int) -> Iterator[bool]:
    """Hold the folder's lock in this block, and say whether that was possible."""
    is_held = False
    with ExitStack() as stack:
        with suppress(OSError):  # it may be taken, and some parallel file systems have no locks
            folder.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((folder / "lock").open("a+")), mode)
            is_held = True
        yield is_held


def _remove_unfinished(folder: Path) -> None:
    def find_unfinished() -> list[Path]:
        names = set(os.listdir(folder)) if folder.is_dir() else set()  # far quicker than glob
        return [
            folder / name for name in names if name[-2:] == ".c" and f"{name}.cached" not in names
        ]

    if find_unfinished():
        with _locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB) as is_alone:
            for source in find_unfinished() if is_alone else []:
                source.unlink(missing_ok=True)


def _require_room(folder: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(_ROOM))
    except OSError as error:
        raise OSError(
            f"A form cannot be compiled into the cache {folder}: {error.strerror}. Make room "
            "there, or set XDG_CACHE_HOME to another folder."
        ) from None
