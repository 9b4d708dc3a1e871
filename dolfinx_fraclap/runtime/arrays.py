"""Small operations on NumPy arrays."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Of any type. A vector of PETSc's scalars holds the entries that this rank owns.
Array = NDArray[Any]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio: its multiples spread evenly


def ranges(starts: Indices, counts: Indices) -> Indices:
    """The ranges start, …, start + count − 1, laid end to end."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def offsets(counts: Array) -> Indices:
    """Where ranges of these lengths start when laid end to end, and where the last one stops."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def group_rows(rows: Array) -> tuple[Indices, Indices]:
    """An order that puts equal rows together, and where in it each group starts."""
    order = np.lexsort(rows.T)
    differs = np.diff(rows[order], axis=0, prepend=np.inf).any(axis=1)
    return order, np.flatnonzero(differs)


def distinct_rows(rows: Array) -> tuple[Indices, Indices]:
    """The place of the first row of each kind, sorted by those rows; and each row's kind."""
    order, first = group_rows(rows)
    kind = np.empty_like(order)
    kind[order] = np.arange(len(first)).repeat(np.diff(first, append=len(order)))
    return order[first], kind


def distinct(values: Indices) -> Indices:
    """The different values, in increasing order. None may be negative."""
    ordered = np.sort(values, axis=None)  # several times quicker than np.unique's hash table
    return ordered[np.diff(ordered, prepend=-1) != 0]


def split_evenly(sizes: Indices, limit: int) -> list[slice]:
    """Consecutive slices whose sizes sum to about ``limit``."""
    part = offsets(sizes)[:-1] // limit
    starts = np.flatnonzero(np.diff(part, prepend=-1))
    stops = [*starts[1:], len(sizes)]
    return [slice(start, stop) for start, stop in zip(starts, stops, strict=False)]


def scramble(values: Indices) -> Indices:
    """A number below 2³¹ for each value, which looks random and is the same on every rank."""
    mixed = values.astype(np.uint64) * _GOLDEN
    mixed = (mixed ^ mixed >> np.uint64(32)) * _GOLDEN
    return (mixed >> np.uint64(33)).astype(np.int64)


def mix_bits(values: Array) -> Array:
    """For each uint64 another, which passes for random. It is the output of SplitMix64."""
    mixed = values + _GOLDEN
    mixed = (mixed ^ mixed >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return mixed ^ mixed >> np.uint64(31)


def quotient(numerator: Any, denominator: Any) -> Any:
    """The quotient, or 0 where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.inf, denominator)


def fingerprint(*arrays: Any) -> bytes:
    """A value that changes when any of the arrays does."""
    digest = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()
