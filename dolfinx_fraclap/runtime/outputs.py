"""Write a file so that it appears whole or not at all, and keeps the permissions of the last."""

import ctypes
import fcntl
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from .mpi.parallel import on_root
from .scratch import scratch

_CHUNK = 2**20  # bytes
_HERE, _EXCHANGE = -100, 2  # Linux's AT_FDCWD and RENAME_EXCHANGE


def replace_file(new: Path, target: Path) -> None:
    """Move a file into place, with the permissions of the one that it replaces."""
    inherit_permissions(new, target)
    with new.open("rb") as file:
        os.fsync(file.fileno())  # or a crash of the node could leave the name with no contents
    new.replace(target)


def replace_folder(new: Path, target: Path) -> None:
    """Move a folder into place, in one step where the system can swap two names."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None)
    if not target.exists():
        new.rename(target)
    elif not swap or swap(_HERE, bytes(new), _HERE, bytes(target), _EXCHANGE):
        earlier = spare_name(new, ".old")  # where a kill between the two steps leaves it
        target.rename(earlier)
        new.rename(target)
        earlier.rename(new)
    remove_spares(target, ".old")


def inherit_permissions(new: Path, old: Path) -> None:
    """Give a file the mode, the access list and, if we may, the owner of another that exists."""
    if not old.exists() or old.is_dir() != new.is_dir():
        return
    status = old.stat()
    with suppress(OSError):  # some file systems have no owners, and only root may change one
        os.chown(new, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)
    with suppress(OSError):
        shutil.copystat(old, new)
        os.utime(new)


def spare_name(new: Path, suffix: str) -> Path:
    """A name beside the target of a ``new`` file, which is unused and outlasts its folder."""
    return new.parent.with_suffix(suffix)


def is_spare(name: str, target: Path) -> bool:
    """Whether a name is one that `spare_name` gave while this target was written."""
    return name.startswith(_prefix(target))


def remove_spares(target: Path, suffix: str) -> None:
    """Remove what `spare_name` has named for this target, now or in a job that was killed."""
    for path in target.parent.glob(f"{_prefix(target)}*{suffix}"):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def reserve(folder: Path, size: int) -> None:
    """Raise an OSError unless the disk, the quota and all limits allow a file of this size."""
    with (folder / "room").open("wb") as file:
        for start in range(0, size, _CHUNK):
            file.write(bytes(min(_CHUNK, size - start)))
    (folder / "room").unlink()


@contextmanager
def staging(comm: MPI.Comm, path: Path) -> Iterator[tuple[Path, Path]]:
    """A name in a new folder, and beside that folder the file that ``path`` leads to on rank 0."""
    with ExitStack() as stack:

        def prepare() -> tuple[Path, Path]:
            target = path.resolve()
            if target.exists() and not os.access(target, os.W_OK):
                raise PermissionError(f"{path} is write-protected. Choose another name.")
            _remove_abandoned(target)
            folder = stack.enter_context(scratch(target.parent, _prefix(target))).folder
            lock = stack.enter_context((folder / "lock").open("w"))
            with suppress(OSError):  # some parallel file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            return folder / (target.stem + path.suffix), target

        with naming_errors(path):
            names = comm.bcast(on_root(comm, prepare))
        yield names


@contextmanager
def written(
    comm: MPI.Comm,
    path: Path,
    write: Callable[[Path], object],
    publish: Callable[[Path, Path], None] = replace_file,
) -> Iterator[None]:
    """Let all ranks ``write`` a file aside. If this block succeeds too, it is moved into place."""
    with staging(comm, path) as (new, target):
        with naming_errors(path):
            write(new)
        yield
        comm.barrier()
        with naming_errors(path):
            on_root(comm, lambda: publish(new, target))


@contextmanager
def naming_errors(path: Path) -> Iterator[None]:
    """Let the system's errors name the user's file, and not one of ours."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise type(error)(
            f"{path}: cannot write it: {error.strerror}. Choose a folder that exists, is writable "
            "and has room."
        ) from None


def _prefix(target: Path) -> str:
    """A short prefix for scratch names, with no character that a library could take amiss."""
    return f".fraclap-{zlib.crc32(os.fsencode(target.name)):08x}-"


def _remove_abandoned(target: Path) -> None:
    """Remove the folders of jobs that were killed together with their cleaners."""
    for folder in target.parent.glob(f"{_prefix(target)}*.part"):
        with suppress(OSError), (folder / "lock").open("r+") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(folder)
