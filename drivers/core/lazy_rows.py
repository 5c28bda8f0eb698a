"""Arrays that are too long to hold or copy whole, handled a block of rows at a time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

_BLOCK_ROWS = 1 << 17
_BLOCK_VALUES = 1 << 17  # a megabyte in double precision


def blocks(n_rows: int, size: int = _BLOCK_ROWS) -> Iterator[slice]:
    """Slices of at most ``size`` rows that together cover ``n_rows``."""
    return (slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size))


def rows_per_block(n_channels: int) -> int:
    """How many rows of ``n_channels`` to handle at a time, when going through all of them."""
    return max(_BLOCK_VALUES // n_channels, 1)


def rows_ahead(n_channels: int) -> int:
    """How many rows of ``n_channels`` to read at least, for a reader that asks for a few at a time."""
    return min(rows_per_block(n_channels), 2048)


def steps_back(timestamps: np.ndarray, least: float = 0.0) -> np.ndarray:
    """The indices of the timestamps that lie more than ``least`` seconds before the previous one."""
    indices = [np.empty(0, int)]
    for block in blocks(len(timestamps)):
        steps = np.diff(timestamps[block.start : block.stop + 1])
        indices.append(np.flatnonzero(steps < -least) + block.start + 1)
    return np.concatenate(indices)


class StoredRows:
    """A stand-in for an array whose rows stay in a file. It supports ``len``, slices of rows, and iteration."""

    def __init__(self, n_rows: int, read: Callable[[int, int], np.ndarray], n_ahead: int = 0) -> None:
        """``read(start, stop)`` loads rows. It is asked for at least ``n_ahead``, and its last result is cached."""
        self._n_rows = n_rows
        self._read = read
        self._n_ahead = n_ahead
        self._cache_start = 0
        self._cache = read(0, 0)

    def __len__(self) -> int:
        return self._n_rows

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self._n_rows)
        stop = max(start, stop)
        if start < self._cache_start or stop > self._cache_start + len(self._cache):
            read_stop = min(max(stop, start + self._n_ahead), self._n_rows)
            self._cache = self._read(start, read_stop)
            self._cache_start = start
        return self._cache[start - self._cache_start : stop - self._cache_start]

    def __iter__(self) -> Iterator[Any]:
        for block in blocks(self._n_rows, self._n_ahead or 1024):
            yield from self[block]


def stored_rows(n_rows: int, read: Callable[[int, int], np.ndarray], n_ahead: int = 0) -> np.ndarray:
    """Make a ``StoredRows``, typed as the array that it stands in for."""
    return cast(np.ndarray, StoredRows(n_rows, read, n_ahead))


def in_memory(rows: np.ndarray) -> np.ndarray:
    """The ``rows`` as a true array. Those in a file are loaded a block at a time, so that they are held only once."""
    if not isinstance(rows, StoredRows):
        return rows
    no_rows = rows[0:0]
    row_shape = no_rows.shape[1:]
    loaded = np.empty((len(rows), *row_shape), no_rows.dtype)
    for block in blocks(len(rows), rows_per_block(math.prod(row_shape))):
        loaded[block] = rows[block]
    return loaded


def mapped(rows: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A lazy view of ``rows`` that applies ``change`` to each slice as it is read."""
    return stored_rows(len(rows), lambda start, stop: change(rows[start:stop]))


def true_spans(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each stretch in which ``mask`` (n_rows,) is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def kept_rows(rows: np.ndarray, spans: list[tuple[int, int]]) -> np.ndarray:
    """The rows of each (start, stop) span, joined end to end. Rows that are in a file stay there."""
    positions = np.cumsum([0, *(stop - start for start, stop in spans)]).tolist()  # of each span in the result
    n_kept = positions[-1]

    def read(start: int, stop: int) -> np.ndarray:
        parts = []
        for number in range(bisect_right(positions, start) - 1, min(bisect_left(positions, stop), len(spans))):
            span_start, span_stop = spans[number]
            first = span_start + max(start - positions[number], 0)
            end = min(span_start + stop - positions[number], span_stop)
            parts.append(rows[first:end])
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([rows[0:0], *parts])

    if isinstance(rows, StoredRows):
        return stored_rows(n_kept, read)
    return read(0, n_kept)
