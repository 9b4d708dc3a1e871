"""The files of compiled code. One that is damaged counts as missing, and is compiled again.

numba trusts its cache: it raises for a file that was cut short, and runs whatever machine code a
corrupted one holds. So each file here ends in a checksum, which pickle ignores.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def is_whole(path: Path) -> bool:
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
        return super()._load_index() if is_whole(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if is_whole(Path(self._data_path(name))) else None


class CheckedCache(FunctionCache):
    """numba's cache of one function, with checked files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, code: Any) -> None:
        """Save the code if that is possible. On a full disk the program goes on without."""
        with suppress(OSError):
            super().save_overload(signature, code)
