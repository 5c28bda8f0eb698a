"""Drivers feeding ring buffers, each on a thread of its own or all by hand."""

import threading
from collections.abc import Sequence

import numpy as np

from drivers.base import Driver
from drivers.errors import SourceError
from drivers.ring import RingBuffer
from drivers.stream import StreamInfo

RING_SECONDS = 120
RING_BYTES = (16 << 20, 256 << 20)  # at least and at most, whatever that is in seconds
RING_MARKERS = 1 << 16
_READ_TIMEOUT = 0.2  # also how long stopping takes


def _ring_for(info: StreamInfo) -> RingBuffer:
    if info.dtype == "object":
        return RingBuffer(RING_MARKERS // info.n_channels, info.n_channels, info.dtype)
    row = info.n_channels * np.dtype(info.dtype).itemsize + 16
    size = min(max(int(RING_SECONDS * info.sfreq) * row, RING_BYTES[0]), RING_BYTES[1])
    return RingBuffer(size // row, info.n_channels, info.dtype)


class Acquisition:
    """Owns the drivers and one ring per stream. Make the readers first, then ``start`` or ``poll``."""

    def __init__(self, drivers: Sequence[Driver]) -> None:
        self.streams = [info for driver in drivers for info in driver.streams]
        self.rings = [_ring_for(info) for info in self.streams]
        rings = iter(self.rings)
        self._feeds = [(driver, [next(rings) for _ in driver.streams]) for driver in drivers]
        self._running = set(range(len(drivers)))
        self._threads: list[threading.Thread] = []
        self._news = threading.Event()
        self._stop = threading.Event()
        self._failure: tuple[str, Exception] | None = None

    @property
    def ended(self) -> bool:
        """Whether every source has run out."""
        return not self._running

    def start(self) -> None:
        for index in range(len(self._feeds)):
            thread = threading.Thread(target=self._run, args=(index,), name=f"driver-{index}", daemon=True)
            self._threads.append(thread)
            thread.start()

    def poll(self) -> None:
        """Move what is ready into the rings without threads, as a virtual clock needs."""
        for index in sorted(self._running):
            self._transfer(index, 0.0)

    def wait(self, timeout: float) -> None:
        """Block until a ring was written since the last call, a source ends, or ``timeout`` passes."""
        self._news.wait(timeout)
        self._news.clear()

    def check(self) -> None:
        """Raise, in the caller's thread, the error that ended a driver's."""
        if self._failure is not None:
            name, error = self._failure
            raise SourceError(f"Source '{name}' failed: {error}") from error

    def close(self) -> None:
        """Stop the drivers. The rings stay readable."""
        if self._stop.is_set():
            return
        self._stop.set()
        for thread in self._threads:
            thread.join(5.0)
        for driver, _ in self._feeds:
            driver.close()

    def _transfer(self, index: int, timeout: float) -> None:
        driver, rings = self._feeds[index]
        try:
            chunks = driver.read(timeout)
        except EOFError:
            self._running.discard(index)
            self._news.set()
            return
        for chunk in chunks:
            rings[chunk.stream].write(chunk.samples, chunk.stamps, chunk.offset)
        if chunks:
            self._news.set()

    def _run(self, index: int) -> None:
        try:
            while index in self._running and not self._stop.is_set():
                self._transfer(index, _READ_TIMEOUT)
            if index in self._running:
                self._transfer(index, 0.0)  # what arrived while stopping
        except Exception as error:
            self._failure = (self._feeds[index][0].streams[0].name, error)
            self._news.set()
