"""Records: groups of arrays of fixed shapes, for the scratch space of compiled code.

A record is passed as one pointer, and its shapes are known at compile time. So records are sized
for three dimensions, and code learns the dimension from the length of the tuple ``axes``.
"""

from typing import Any

import numpy as np

Axes = tuple[int, ...]  # (0, …, d − 1)
Record = Any  # for annotations

_CACHE_LINE = 64  # bytes. No SIMD vector should straddle two.


def record_type(**fields: Any) -> np.dtype:
    """The type with these fields. Each is a record type, or (number type, *shape)."""
    formats = [
        field if isinstance(field, np.dtype) else np.dtype((field[0], field[1:]))
        for field in fields.values()
    ]
    offsets, size = [], 0
    for field in formats:
        offsets.append(size)
        size += field.itemsize + -field.itemsize % _CACHE_LINE
    layout = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype(layout, align=True)  # type: ignore[call-overload]


def create_record(dtype: np.dtype) -> Record:
    """A record of zeros that starts on a cache line."""
    memory = np.zeros(dtype.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + dtype.itemsize].view(dtype)[0]
