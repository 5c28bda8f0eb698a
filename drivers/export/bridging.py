"""Drawing straight lines over a signal's invalid values, for a format that has no NaN.

A line may span any number of blocks, so the signal is gone through once beforehand to find where the lines end.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from drivers.core.lazy_rows import blocks, true_spans
from drivers.export.signal import Signal

_LARGEST_VALID = 1e30
_Point = tuple[int, float]  # a row and its value


def _is_valid(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(values) < _LARGEST_VALID)


class BridgedChannels:
    """Some channels of a signal, without values that are NaN or absurdly large. A channel of only those is 0."""

    def __init__(self, signal: Signal, picks: Sequence[int], block_rows: int) -> None:
        self._signal = signal
        self._picks = list(picks)
        self._blocks = list(blocks(signal.n_rows, block_rows))
        self.lowest = np.full(len(picks), np.inf)  # of each channel
        self.highest = np.full(len(picks), -np.inf)
        self.is_bridged = np.zeros(len(picks), bool)  # whether a channel has both valid and invalid values
        # For each block and channel, the row of the first valid value from that block on (or -1), and that value.
        self._next_rows = np.full((len(self._blocks) + 1, len(picks)), -1)
        self._next_values = np.zeros(self._next_rows.shape)
        for number in range(len(self._blocks)):
            self._survey(number)
        for number in reversed(range(len(self._blocks))):
            has_none = self._next_rows[number] < 0
            self._next_rows[number, has_none] = self._next_rows[number + 1, has_none]
            self._next_values[number, has_none] = self._next_values[number + 1, has_none]
        self.is_empty = self._next_rows[0] < 0
        self.is_bridged &= ~self.is_empty
        self.lowest[self.is_empty] = 0
        self.highest[self.is_empty] = 0

    def __iter__(self) -> Iterator[np.ndarray]:
        """Yield the blocks of bridged values, each (n_picks, n_rows)."""
        last_rows = np.full(len(self._picks), -1)  # of each channel's latest valid value
        last_values = np.zeros(len(self._picks))
        for number, block in enumerate(self._blocks):
            values = self._read(block)
            is_valid = _is_valid(values)
            for index in np.flatnonzero(~is_valid.all(axis=1)):
                before = (last_rows[index], last_values[index])
                after = (self._next_rows[number + 1, index], self._next_values[number + 1, index])
                _bridge(values[index], is_valid[index], block.start, before, after)
            has_valid = is_valid.any(axis=1)
            last = values.shape[1] - 1 - is_valid[has_valid, ::-1].argmax(axis=1)
            last_rows[has_valid] = block.start + last
            last_values[has_valid] = values[has_valid, last]
            yield values

    def bridged_spans(self) -> list[tuple[int, int]]:
        """The start and stop of each stretch of rows in which any channel is bridged."""
        has_line = np.zeros(self._signal.n_rows, bool)
        if self.is_bridged.any():
            for block in self._blocks:
                has_line[block] = ~_is_valid(self._read(block)[self.is_bridged]).all(axis=0)
        return true_spans(has_line)

    def _read(self, block: slice) -> np.ndarray:
        return self._signal.read(block)[self._picks]

    def _survey(self, number: int) -> None:
        """Take in one block's range of values, and its first valid ones."""
        block = self._blocks[number]
        values = self._read(block)
        is_valid = _is_valid(values)
        self.is_bridged |= ~is_valid.all(axis=1)
        self.lowest = np.minimum(self.lowest, values.min(axis=1, where=is_valid, initial=np.inf))
        self.highest = np.maximum(self.highest, values.max(axis=1, where=is_valid, initial=-np.inf))
        has_valid = is_valid.any(axis=1)
        first = is_valid[has_valid].argmax(axis=1)
        self._next_rows[number, has_valid] = block.start + first
        self._next_values[number, has_valid] = values[has_valid, first]


def _bridge(values: np.ndarray, is_valid: np.ndarray, first_row: int, before: _Point, after: _Point) -> None:
    """Replace the invalid ``values`` of one channel's block in place.

    ``before`` and ``after`` are the nearest valid points outside the block, with a row of -1 if there is none.
    """
    rows = first_row + np.arange(len(values))
    known_rows = np.r_[before[0], rows[is_valid], after[0]]
    known_values = np.r_[before[1], values[is_valid], after[1]]
    exists = known_rows >= 0
    if exists.any():
        values[~is_valid] = np.interp(rows[~is_valid], known_rows[exists], known_values[exists])
    else:
        values[:] = 0
