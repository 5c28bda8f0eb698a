"""A preallocated ring buffer with one writer and any number of readers."""

import threading
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """Consecutive samples, copied out of a ring."""

    start: int  # index of the first sample among all that were ever written
    lost: int  # samples just before `start` that were overwritten unread
    samples: np.ndarray  # (n_samples, n_channels)
    timestamps: np.ndarray  # (n_samples,) on the sender's clock
    offsets: np.ndarray  # (n_samples,) from the sender's clock to ours


class RingBuffer:
    """The writer never waits for a reader: one that falls too far behind is told what it lost."""

    def __init__(self, capacity: int, n_channels: int, dtype: str) -> None:
        self.capacity = capacity
        self.n_written = 0
        self._samples = np.empty((capacity, n_channels), dtype)
        self._timestamps = np.empty(capacity)
        self._offsets = np.empty(capacity)
        self._lock = threading.Lock()

    def write(self, samples: np.ndarray, timestamps: np.ndarray, offset: float = 0.0) -> None:
        """Append ``samples`` (n_samples, n_channels) with their ``timestamps`` (n_samples,)."""
        n = len(timestamps)
        if samples.shape != (n, self._samples.shape[1]):
            raise ValueError(f"samples must have shape {(n, self._samples.shape[1])}, got {samples.shape}")
        with self._lock:
            at = self.n_written % self.capacity
            if at + n <= self.capacity:
                rows: slice | np.ndarray = slice(at, at + n)
            else:
                kept = np.arange(max(n - self.capacity, 0), n)
                rows, samples, timestamps = (at + kept) % self.capacity, samples[kept], timestamps[kept]
            self._samples[rows], self._timestamps[rows], self._offsets[rows] = samples, timestamps, offset
            self.n_written += n

    def reader(self, position: int | None = None) -> "RingReader":
        """A new reader, which starts at ``position`` or else with the next sample written."""
        return RingReader(self, self.n_written if position is None else position)

    def since(self, position: int) -> Block:
        with self._lock:
            start = max(position, self.n_written - self.capacity)
            at, n = start % self.capacity, self.n_written - start
            if at + n <= self.capacity:
                rows = slice(at, at + n)
                columns = self._samples[rows].copy(), self._timestamps[rows].copy(), self._offsets[rows].copy()
            else:
                wrapped = np.arange(at, at + n) % self.capacity
                columns = self._samples[wrapped], self._timestamps[wrapped], self._offsets[wrapped]
        return Block(start, start - position, *columns)


class RingReader:
    """One reader's place in a ring, and the number of samples it has lost to overruns."""

    def __init__(self, ring: RingBuffer, position: int) -> None:
        self._ring = ring
        self.position = position
        self.n_lost = 0

    @property
    def n_unread(self) -> int:
        return self._ring.n_written - self.position

    def read(self) -> Block | None:
        """Everything new since the last read, or None if there is nothing."""
        if self.position == self._ring.n_written:
            return None
        block = self._ring.since(self.position)
        self.position = block.start + len(block.timestamps)
        self.n_lost += block.lost
        return block
