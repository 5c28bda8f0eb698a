"""A preallocated ring buffer with one writer and any number of readers."""

import threading
from typing import NamedTuple
from weakref import WeakSet

import numpy as np


class Block(NamedTuple):
    """Consecutive samples, copied out of a ring."""

    start: int  # index of the first sample among all that were ever written
    lost: int  # samples just before `start` that were overwritten unread
    samples: np.ndarray  # (n_samples, n_channels)
    timestamps: np.ndarray  # (n_samples,) on the sender's clock
    offsets: np.ndarray  # (n_samples,) from the sender's clock to ours


class RingBuffer:
    """A buffer of the latest ``capacity`` samples of a stream, with their timestamps and clock offsets.

    The writer never waits for a reader. A reader that falls too far behind is told how many samples it lost.
    """

    def __init__(self, capacity: int, n_channels: int, dtype: str) -> None:
        self.capacity = capacity
        self.n_written = 0
        self._samples = np.empty((capacity, n_channels), dtype)
        self._timestamps = np.empty(capacity)
        self._offsets = np.empty(capacity)
        self._lock = threading.Lock()
        self._readers: WeakSet[RingReader] = WeakSet()

    def write(self, samples: np.ndarray, timestamps: np.ndarray, offset: float = 0.0) -> None:
        """Append ``samples`` (n_samples, n_channels) with their ``timestamps`` (n_samples,)."""
        n_samples = len(timestamps)
        if samples.shape != (n_samples, self._samples.shape[1]):
            raise ValueError(f"samples must have shape {(n_samples, self._samples.shape[1])}, got {samples.shape}")
        with self._lock:
            first_row = self.n_written % self.capacity
            if first_row + n_samples <= self.capacity:
                rows: slice | np.ndarray = slice(first_row, first_row + n_samples)
            else:  # wrap around; of a chunk that is longer than the ring, only the end is kept
                kept = np.arange(max(n_samples - self.capacity, 0), n_samples)
                rows = (first_row + kept) % self.capacity
                samples = samples[kept]
                timestamps = timestamps[kept]
            self._samples[rows] = samples
            self._timestamps[rows] = timestamps
            self._offsets[rows] = offset
            self.n_written += n_samples

    def prepare(self, n_samples: int) -> None:
        """Touch the rows for the next ``n_samples``, if they are unused, so that the system maps their memory now."""
        with self._lock:
            rows = slice(self.n_written, self.n_written + n_samples)  # empty once the ring has been filled
            self._samples[rows] = 0
            self._timestamps[rows] = 0
            self._offsets[rows] = 0

    def reader(self, position: int | None = None) -> "RingReader":
        """A new reader, which starts at ``position`` or else with the next sample written."""
        reader = RingReader(self, self.n_written if position is None else position)
        with self._lock:
            self._readers.add(reader)
        return reader

    def backlogs(self) -> list[int]:
        """How many samples each reader has not read yet."""
        with self._lock:
            return [reader.n_unread for reader in self._readers]

    def since(self, position: int) -> Block:
        """Copy the samples from ``position`` on, as far as they have not been overwritten."""
        with self._lock:
            start = max(position, self.n_written - self.capacity)
            first_row = start % self.capacity
            end_row = first_row + self.n_written - start
            if end_row <= self.capacity:
                rows = slice(first_row, end_row)
                samples = self._samples[rows].copy()
                timestamps = self._timestamps[rows].copy()
                offsets = self._offsets[rows].copy()
            else:
                wrapped = np.arange(first_row, end_row) % self.capacity  # indexing by an array copies
                samples = self._samples[wrapped]
                timestamps = self._timestamps[wrapped]
                offsets = self._offsets[wrapped]
        return Block(start, start - position, samples, timestamps, offsets)


class RingReader:
    """One reader's place in a ring, and the number of samples it has lost to overruns."""

    def __init__(self, ring: RingBuffer, position: int) -> None:
        self._ring = ring
        self.position = position
        self.n_lost = 0

    @property
    def n_unread(self) -> int:
        """The number of samples written since the last read, including any that were overwritten."""
        return self._ring.n_written - self.position

    def read(self) -> Block | None:
        """Everything new since the last read, or None if there is nothing."""
        if self.position == self._ring.n_written:
            return None
        block = self._ring.since(self.position)
        self.position = block.start + len(block.timestamps)
        self.n_lost += block.lost
        return block
