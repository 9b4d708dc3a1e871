"""Where compiled code is kept, and who compiles it.

numba trusts its cache: it raises for a file that was cut short, and runs whatever machine code a
corrupted one holds. So each file here ends in a checksum, which pickle ignores. A damaged file
counts as missing, and is compiled again.
"""

import fcntl
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from .compile_time import announce_compiling

_PACKAGE = Path(__file__).parents[2]
_COMPILED = (  # all compiled code is in these files
    "integration/**/*.py",
    "matrices/*_rows.py",
    "runtime/jit/__init__.py",
    "runtime/jit/records.py",
    "runtime/jit/simd.py",
)
_SOURCES = sorted(path for pattern in _COMPILED for path in _PACKAGE.glob(pattern))
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ready: set[str] = set()  # the variants that this process has compiled, or found whole


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _directories() -> tuple[Path, list[Path]]:
    """The first cache folder that can be written, and the read-only ones before it.

    They are named after the sources: numba notices a change to a cached function's own file only,
    and would go on using old code from the files that it calls.
    """
    name = Path("dolfinx_fraclap", _digest(*(path.read_bytes() for path in _SOURCES)))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    read_only: list[Path] = []
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home]):
        if can_write(root / name):
            return root / name, read_only
        read_only.append(root / name)
    (directory := private_folder() / name).mkdir(parents=True, exist_ok=True)
    return directory, read_only


def can_write(folder: Path) -> bool:
    """Make a folder if it is missing, and say whether files can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def private_folder() -> Path:
    """A temporary folder that this user's processes share. Loading the cache runs its code."""
    folder = Path(tempfile.gettempdir(), f"dolfinx_fraclap-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="dolfinx_fraclap-"))


def directory() -> Path:
    """The folder that numba reads and writes."""
    return _directories()[0]


def _marker(variant: str) -> Path:
    """A list of the files that hold the code, named after all that the cache depends on."""
    processor = (
        llvmlite.binding.get_host_cpu_name(),
        llvmlite.binding.get_host_cpu_features().flatten(),
    )
    files = [(path, path.stat().st_mtime) for path in _SOURCES]
    key = variant, processor, numba.config.CPU_NAME, numba.__version__, sys.version, files
    return directory() / f"complete-{_digest(*key)}"


def is_complete(variant: str) -> bool:
    """Whether the code for ``variant`` has been compiled, and none of it is lost or damaged."""
    if variant not in _ready:
        try:
            names = _marker(variant).read_text().splitlines()
        except (OSError, ValueError):
            return False
        if names and all(_is_whole(directory() / name) for name in names):
            _ready.add(variant)
    return variant in _ready


@contextmanager
def compiling(variant: str) -> Iterator[bool]:
    """Wait for other processes that compile, and say whether there is still compiling to do."""
    with ExitStack() as locked:
        with suppress(OSError):  # the disk may be full, and some parallel ones have no locks
            directory().mkdir(parents=True, exist_ok=True)
            lock = locked.enter_context((directory() / "lock").open("a"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                announce_compiling()
                fcntl.flock(lock, fcntl.LOCK_EX)
        for seed in _directories()[1]:  # numba does not read a cache that it cannot write
            if not is_complete(variant) and os.path.exists(seed / _marker(variant).name):
                _copy(seed, _marker(variant).name)
        if is_complete(variant):
            yield False
            return
        yield True
        _ready.add(variant)
        with suppress(OSError):
            files = filter(_is_whole, directory().glob("*/*.nb[ci]"))
            names = [str(path.relative_to(directory())) for path in files]
            _marker(variant).write_text("\n".join(names))


def _copy(seed: Path, marker: str) -> None:
    with suppress(OSError):
        for source in [*seed.glob("*/*"), seed / marker]:
            (target := directory() / source.relative_to(seed)).parent.mkdir(exist_ok=True)
            shutil.copyfile(source, target)


def _is_whole(path: Path) -> bool:
    """Whether a cache file exists, and is as it was written."""
    try:
        data = path.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest() == data[-_CHECKSUM_BYTES:]


class _CheckedFiles(IndexDataCacheFile):
    """One function's index, and its code for each signature."""

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[BytesIO]:
        content = BytesIO()
        yield content
        data = content.getvalue()
        with super()._open_for_write(filepath) as file:
            file.write(data + hashlib.sha256(data).digest())

    def save(self, key: Any, data: Any) -> None:
        """Write the code under a name that its contents give, and only then list it.

        numba lists it first, and reuses names. If the code is then not written, the index leads to
        that of another signature.
        """
        name = self._data_name(int(hashlib.sha256(self._dump(data)).hexdigest()[:16], 16))
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})

    def _load_index(self) -> dict[Any, str]:
        return super()._load_index() if _is_whole(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(Path(self._data_path(name))) else None


class CheckedCache(FunctionCache):
    """numba's cache of one function, with checked files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def holds(self, signature: Any, context: Any) -> bool:
        """Whether the code for a signature is listed."""
        return self._index_key(signature, context.codegen()) in self._cache_file._load_index()

    def save_overload(self, signature: Any, code: Any) -> None:
        """Save the code if that is possible. On a full disk the program goes on without."""
        with suppress(OSError):
            super().save_overload(signature, code)
