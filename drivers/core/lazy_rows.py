"""Long series of rows, handled a block at a time."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

_BLOCK_VALUES = 1 << 17


def blocks(n_rows: int, size: int = _BLOCK_VALUES) -> Iterator[slice]:
    return (slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size))


def steps_back(timestamps: np.ndarray, least: float = 0.0) -> np.ndarray:
    """The indices of the stamps that lie more than ``least`` before the one before them."""
    parts = (
        np.flatnonzero(np.diff(timestamps[b.start : b.stop + 1]) < -least) + b.start + 1
        for b in blocks(len(timestamps))
    )
    return np.concatenate([np.empty(0, int), *parts])


class StoredRows:
    """Stands in for an array whose rows stay in a file. It has a length, slices of rows, and iteration."""

    def __init__(self, n_rows: int, read: Callable[[int, int], np.ndarray], n_ahead: int = 0) -> None:
        """``read`` gives the rows from a start to a stop. It is asked for ``n_ahead`` at least, which are kept."""
        self._n_rows, self._read, self._n_ahead = n_rows, read, n_ahead
        self._first, self._kept = 0, read(0, 0)

    def __len__(self) -> int:
        return self._n_rows

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self._n_rows)
        if not self._first <= start <= (stop := max(start, stop)) <= self._first + len(self._kept):
            self._first, self._kept = start, self._read(start, min(max(stop, start + self._n_ahead), self._n_rows))
        return self._kept[start - self._first : stop - self._first]

    def __iter__(self) -> Iterator[Any]:
        for block in blocks(self._n_rows, self._n_ahead or 1024):
            yield from self[block]


def stored_rows(n_rows: int, read: Callable[[int, int], np.ndarray], n_ahead: int = 0) -> np.ndarray:
    return cast(np.ndarray, StoredRows(n_rows, read, n_ahead))


def mapped(rows: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The rows, changed as they are read."""
    return stored_rows(len(rows), lambda start, stop: change(rows[start:stop]))


def kept_rows(rows: np.ndarray, spans: list[tuple[int, int]]) -> np.ndarray:
    """Those from each start to each stop, one span after another."""
    firsts = np.cumsum([0, *(stop - start for start, stop in spans)]).tolist()

    def read(start: int, stop: int) -> np.ndarray:
        parts = [
            rows[own + max(start - first, 0) : min(own + stop - first, end)]
            for first, (own, end) in zip(firsts, spans, strict=False)
            if first < stop and start - first < end - own
        ]
        return parts[0] if len(parts) == 1 else np.concatenate([rows[0:0], *parts])

    return stored_rows(firsts[-1], read) if isinstance(rows, StoredRows) else read(0, firsts[-1])
