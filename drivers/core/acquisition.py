"""Drivers feeding ring buffers, each on a thread of its own or all by hand."""

import threading
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from drivers.core.base import BufferedDriver, Chunk, Driver, Report, take_reports
from drivers.core.errors import SourceError
from drivers.core.read_handoff import ReadHandoff
from drivers.core.ring import RingBuffer
from drivers.core.stream import StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.limits import longest_slip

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

    def __init__(
        self,
        drivers: Sequence[Driver],
        retime: Callable[[Driver, list[Chunk]], list[Chunk]] | None = None,
        aides: Sequence[Driver] = (),
    ) -> None:
        """``retime`` may change the offsets of what a driver has read. ``aides`` are read as long as the others are."""
        self._sources, drivers = range(len(drivers)), [*drivers, *aides]
        self.streams = [info for driver in drivers for info in driver.streams]
        self.rings = [_ring_for(info) for info in self.streams]
        self.reports: deque[tuple[int, Report]] = deque(maxlen=1000)  # each with its driver's first stream
        # Per stream, the samples that do not carry on from those before. Each is listed before it is written.
        self.breaks: list[list[int]] = [[] for _ in self.streams]
        indices = iter(range(len(self.streams)))
        self._feeds = [(driver, [next(indices) for _ in driver.streams]) for driver in drivers]
        # By its first stream, each driver that the waiting thread may read itself.
        self._turns = {
            own[0]: (at, ReadHandoff()) for at, (d, own) in enumerate(self._feeds) if isinstance(d, BufferedDriver)
        }
        self._retime = retime
        self._offsets = [0.0] * len(self.streams)
        self._running = set(range(len(drivers)))
        self._failed: set[int] = set()
        self._threads: list[threading.Thread] = []
        self._news = threading.Event()
        self._stop = threading.Event()
        self._failure: tuple[str, Exception] | None = None

    @property
    def ended(self) -> bool:
        """Whether every source has run out."""
        return self._running.isdisjoint(self._sources)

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

    def wait_for(self, stream: int, n_samples: int, timeout: float) -> None:
        """``wait``, for a caller that can do nothing until a ``stream`` has ``n_samples`` more.

        Where the driver allows it, they are read on the caller's thread, and news of other streams waits for them.
        """
        index, turns = self._turns.get(stream, (0, None))
        if not (turns and turns.borrow(lambda: self._guarded(index, timeout, n_samples))):
            self.wait(timeout)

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
        for _, turns in self._turns.values():
            turns.give_back()
        for thread in self._threads:
            thread.join(5.0)
        for driver, _ in self._feeds:
            driver.close()

    def _transfer(self, index: int, timeout: float, *n_samples: int) -> bool:
        """Tells whether there is news."""
        driver, own = self._feeds[index]
        try:
            chunks, ended = driver.read(timeout, *n_samples), False
        except EOFError:
            chunks, ended = [], True
        if self._retime:
            chunks = self._retime(driver, chunks)
        if reports := take_reports(driver):
            self.reports.extend((own[0], report) for report in reports)
            for stream in own if any(report.breaks for report in reports) else ():
                self._break(stream)
        for chunk in chunks:
            stream = own[chunk.stream]
            if chunk.offset != self._offsets[stream] and (info := self.streams[stream]).sfreq:
                if abs(chunk.offset - self._offsets[stream]) > longest_slip(info.kind, info.sfreq):
                    self._break(stream)
                self._offsets[stream] = chunk.offset
            self.rings[stream].write(chunk.samples, chunk.stamps, chunk.offset)
        if ended:
            self._running.discard(index)
        return bool(chunks or reports or ended)

    def _break(self, stream: int) -> None:
        at = self.rings[stream].n_written
        if at and self.streams[stream].kind in SIGNAL_KINDS and self.breaks[stream][-1:] != [at]:
            self.breaks[stream].append(at)

    def _guarded(self, index: int, timeout: float, *n_samples: int) -> bool:
        try:
            return self._transfer(index, timeout, *n_samples)
        except Exception as error:
            self._failure = (self._feeds[index][0].streams[0].name, error)
            self._failed.add(index)
            self._news.set()
            return False

    def _run(self, index: int) -> None:
        turns = self._turns.get(self._feeds[index][1][0], (0, ReadHandoff()))[1]
        while True:
            turns.await_own()
            if index not in self._running or index in self._failed:
                return
            if self._stop.is_set():
                break
            if self._guarded(index, _READ_TIMEOUT):
                turns.offer()
                self._news.set()
        self._guarded(index, 0.0)  # what arrived while stopping
