"""Reading drivers into ring buffers, with one thread for each driver or by polling."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from drivers.core.base import BufferedDriver, Chunk, Driver, Report, take_reports
from drivers.core.burst_brake import BurstBrake
from drivers.core.errors import SourceError
from drivers.core.read_handoff import ReadHandoff
from drivers.core.ring import RingBuffer
from drivers.core.stream import StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.limits import longest_slip

RING_SECONDS = 120
RING_BYTES = (16 << 20, 256 << 20)  # a ring's smallest and largest size, however many seconds that holds
RING_MARKERS = 1 << 16
_READ_TIMEOUT = 0.2  # seconds; also how long stopping takes


def _ring_for(info: StreamInfo) -> RingBuffer:
    if info.dtype == "object":
        return RingBuffer(RING_MARKERS // info.n_channels, info.n_channels, info.dtype)
    sample_bytes = info.n_channels * np.dtype(info.dtype).itemsize + 16  # with its timestamp and clock offset
    wanted_bytes = int(RING_SECONDS * info.sfreq) * sample_bytes
    ring_bytes = min(max(wanted_bytes, RING_BYTES[0]), RING_BYTES[1])
    return RingBuffer(ring_bytes // sample_bytes, info.n_channels, info.dtype)


class _Feed(NamedTuple):
    """A driver, and where its samples go."""

    driver: Driver
    streams: range  # the indices of its streams among those of the acquisition
    handoff: ReadHandoff  # only a BufferedDriver is ever borrowed through it


class Acquisition:
    """A set of drivers, and one ring buffer for each of their streams.

    Make the rings' readers first, then call ``start`` or ``poll``. The acquisition owns the drivers and closes them.
    """

    def __init__(
        self,
        drivers: Sequence[Driver],
        retime: Callable[[Driver, list[Chunk]], list[Chunk]] | None = None,
        side_drivers: Sequence[Driver] = (),
    ) -> None:
        """Allocate the rings. Nothing is read yet.

        ``retime`` may change the clock offsets of the chunks that a driver has read. ``side_drivers``, such as a
        source of cues, are read too, but the acquisition ends with the last of ``drivers`` and does not wait for them.
        """
        self.streams: list[StreamInfo] = []
        self._feeds: list[_Feed] = []
        self._borrowable: dict[int, int] = {}  # by its first stream, each feed that a waiting thread may read itself
        for index, driver in enumerate([*drivers, *side_drivers]):
            first_stream = len(self.streams)
            self.streams.extend(driver.streams)
            self._feeds.append(_Feed(driver, range(first_stream, len(self.streams)), ReadHandoff()))
            if isinstance(driver, BufferedDriver):
                self._borrowable[first_stream] = index
        self.rings = [_ring_for(info) for info in self.streams]
        self.reports: deque[tuple[int, Report]] = deque(maxlen=1000)  # each with its driver's first stream
        # Per stream, the samples that do not continue the ones before. Each is listed before it is written.
        self.breaks: list[list[int]] = [[] for _ in self.streams]
        self._brakes = [BurstBrake(ring) for ring in self.rings]
        self._retime = retime
        self._offsets = [0.0] * len(self.streams)  # each stream's latest clock offset
        self._main_feeds = range(len(drivers))
        self._running = set(range(len(self._feeds)))
        self._failed: set[int] = set()
        self._threads: list[threading.Thread] = []
        self._changed = threading.Event()
        self._stop = threading.Event()
        self._failure: tuple[str, Exception] | None = None

    @property
    def ended(self) -> bool:
        """Whether every source has run out."""
        return self._running.isdisjoint(self._main_feeds)

    def start(self) -> None:
        """Start one reading thread for each driver.

        Each runs in a copy of the caller's context, so that a driver's messages name options as the caller does.
        """
        for index in range(len(self._feeds)):
            context = contextvars.copy_context()  # a context can be entered by only one thread at a time
            thread = threading.Thread(
                target=context.run, args=(self._keep_reading, index), name=f"driver-{index}", daemon=True
            )
            self._threads.append(thread)
            thread.start()

    def poll(self) -> None:
        """Move the samples that are ready into the rings, without threads, as a virtual clock needs."""
        for index in sorted(self._running):
            self._transfer(index, 0.0)

    def wait(self, timeout: float) -> None:
        """Block until a ring was written since the last call, a source ends, or ``timeout`` seconds pass."""
        self._changed.wait(timeout)
        self._changed.clear()

    def wait_for(self, stream: int, n_samples: int, timeout: float, *, is_early: bool = False) -> None:
        """Block like ``wait``, for a caller that can do nothing until ``stream`` has ``n_samples`` more.

        Where the driver allows it, they are read on the caller's thread. Samples of other streams then do not wake
        the caller. A wait ``is_early`` if it ends before the samples are due, so that their absence means nothing.
        """
        index = self._borrowable.get(stream)
        if index is not None:
            self._brake(index)  # before the read, when no decision is waiting
            handoff = self._feeds[index].handoff
            has_read = handoff.borrow(lambda: self._try_transfer(index, timeout, n_samples) or is_early)
            if has_read:
                return
        self.wait(timeout)

    def check(self) -> None:
        """Raise, in the caller's thread, the error that ended a driver's thread, if there was one."""
        if self._failure is not None:
            name, error = self._failure
            raise SourceError(f"Source '{name}' failed: {error}") from error

    def close(self) -> None:
        """Stop and close the drivers. The rings stay readable."""
        if self._stop.is_set():
            return
        self._stop.set()
        for index in self._borrowable.values():
            self._feeds[index].handoff.give_back()
        for thread in self._threads:
            thread.join(5.0)
        for feed in self._feeds:
            feed.driver.close()

    def _transfer(self, index: int, timeout: float, *n_samples: int) -> bool:
        """Read one driver into its rings, and tell whether it gave samples or reports, or ended.

        ``n_samples`` is given only for a ``BufferedDriver``, whose ``read`` takes it.
        """
        driver, streams, _ = self._feeds[index]
        has_ended = False
        try:
            chunks = driver.read(timeout, *n_samples)
        except EOFError:
            chunks = []
            has_ended = True
        if self._retime:
            chunks = self._retime(driver, chunks)
        reports = take_reports(driver)
        if reports:
            self.reports.extend((streams[0], report) for report in reports)
            if any(report.breaks for report in reports):
                for stream in streams:
                    self._mark_break(stream)
        for chunk in chunks:
            stream = streams[chunk.stream]
            if chunk.offset != self._offsets[stream]:
                self._change_offset(stream, chunk.offset)
            self.rings[stream].write(chunk.samples, chunk.stamps, chunk.offset)
        if has_ended:
            self._running.discard(index)
        return bool(chunks or reports or has_ended)

    def _change_offset(self, stream: int, offset: float) -> None:
        """Take a new clock offset for a regularly sampled stream. A large change is a break."""
        info = self.streams[stream]
        if info.sfreq:
            if abs(offset - self._offsets[stream]) > longest_slip(info.kind, info.sfreq):
                self._mark_break(stream)
            self._offsets[stream] = offset

    def _mark_break(self, stream: int) -> None:
        """Note that the next sample of a signal does not continue the ones before."""
        next_sample = self.rings[stream].n_written
        is_listed = self.breaks[stream][-1:] == [next_sample]
        if next_sample and self.streams[stream].kind in SIGNAL_KINDS and not is_listed:
            self.breaks[stream].append(next_sample)

    def _try_transfer(self, index: int, timeout: float, *n_samples: int) -> bool:
        """Call ``_transfer``, and keep any error for ``check`` to raise."""
        try:
            return self._transfer(index, timeout, *n_samples)
        except Exception as error:
            self._failure = (self._feeds[index].driver.streams[0].name, error)
            self._failed.add(index)
            self._changed.set()
            return False

    def _brake(self, index: int) -> None:
        """Let the readers of a driver's rings catch up, if a backlog is about to overrun them."""
        for stream in self._feeds[index].streams:
            brake = self._brakes[stream]
            if self.rings[stream].n_written >= brake.next_check:
                brake.apply(self._stop)

    def _keep_reading(self, index: int) -> None:
        handoff = self._feeds[index].handoff
        while True:
            handoff.reclaim()
            if index not in self._running or index in self._failed:
                return
            if self._stop.is_set():
                break
            if self._try_transfer(index, _READ_TIMEOUT):
                handoff.offer()
                self._changed.set()
                self._brake(index)
        self._try_transfer(index, 0.0)  # what arrived while stopping
