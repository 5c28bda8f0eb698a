"""The driver interface."""

import queue
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.core.clock import Clock
from drivers.core.stream import StreamInfo, text_stream

_REPORTS = "_Reporter__reports"


class Chunk(NamedTuple):
    """New samples of one of a driver's streams."""

    stream: int  # index into the driver's `streams`
    samples: np.ndarray  # (n_samples, n_channels), in the units of the stream's description
    stamps: np.ndarray  # (n_samples,) timestamps in seconds on the sender's clock
    offset: float = 0.0  # added to a timestamp, gives this machine's time.perf_counter()


class Report(NamedTuple):
    """A driver's message about a fault or a change. ``Reporter.report`` describes the fields."""

    event: str
    message: str
    breaks: bool
    details: dict[str, Any]


class Reporter:
    """Something that can send reports to the operator, as every driver can."""

    def report(self, event: str, message: str, *, breaks: bool = False, **details: Any) -> None:
        """Tell the operator, and the recording's log, of something such as lost samples or a low battery.

        ``breaks`` says that the samples of this ``read`` do not continue the earlier ones, or are invalid:
        the decoder starts again and voids the open trial. ``details`` are JSON values.
        """
        reports_of(self).append(Report(event, message, breaks, details))


class Driver(Reporter, ABC):
    """A connected source of one or more streams. ``read`` is called from one thread."""

    streams: Sequence[StreamInfo]

    @abstractmethod
    def read(self, timeout: float) -> list[Chunk]:
        """Wait up to ``timeout`` seconds for samples, and return as soon as there are any.

        Return an empty list if none came. Raise ``EOFError`` once the source has ended for good.
        """

    def close(self) -> None:
        """Release the device. Called once, after the last ``read``."""


class BufferedDriver(Driver):
    """A driver whose samples wait in a library's buffer, so that any thread may read it, one thread at a time."""

    @abstractmethod
    def read(self, timeout: float, n_samples: int = 1) -> list[Chunk]:
        """Wait for ``n_samples`` of the first stream. After ``timeout``, give what there is."""


def reports_of(driver: Reporter) -> deque[Report]:
    """The queue of a driver's reports that nobody has taken yet.

    It is made on first use, since a driver need not call ``__init__``.
    """
    reports: deque[Report] | None = vars(driver).get(_REPORTS)
    if reports is None:
        return vars(driver).setdefault(_REPORTS, deque(maxlen=1000))
    return reports


def take_reports(driver: Reporter) -> list[Report]:
    """Remove a driver's waiting reports and return them, oldest first."""
    reports = reports_of(driver)
    if not reports:
        return []
    return [reports.popleft() for _ in range(len(reports))]


class PacedDriver(Driver):
    """A driver that delivers recorded or simulated samples at the pace of a clock."""

    PERIOD = 1 / 32  # seconds between deliveries, about what an amplifier does
    _MOST_SECONDS = 5.0  # of signal in one delivery in real time, so that a backlog comes in pieces as a device's does

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._start: float | None = None
        self._released = 0.0  # seconds
        self._is_waited_for = False  # whether it is read in real time, and not polled

    def read(self, timeout: float) -> list[Chunk]:
        """Sleep for one delivery period, unless ``timeout`` is 0, and return the samples that are then due."""
        if self._start is None:
            self._start = self._clock.now()
        most = self._released + self._MOST_SECONDS
        if timeout > 0:
            self._is_waited_for = True
            if self._clock.now() - self._start < most:
                self._clock.sleep(max(self.PERIOD, 0.005 * self._clock.speed))
        elapsed = self._clock.now() - self._start
        self._released = min(elapsed, most) if self._is_waited_for else elapsed
        return self._release(self._start, self._released)

    @abstractmethod
    def _release(self, start: float, elapsed: float) -> list[Chunk]:
        """Return the new samples up to ``elapsed`` seconds in, with timestamps that count from ``start``."""


class MarkerSource(Driver):
    """A driver for markers that are made in this process, such as the cues."""

    def __init__(self, name: str) -> None:
        self.streams = (text_stream(name),)
        self._queue: queue.SimpleQueue[Chunk] = queue.SimpleQueue()

    def send(self, label: str, time: float) -> None:
        """Queue a marker with the timestamp ``time``. Any thread may call this."""
        self._queue.put(Chunk(0, text_samples([label]), np.array([time])))

    def read(self, timeout: float) -> list[Chunk]:
        """Wait up to ``timeout`` seconds for a marker, and return all that are queued."""
        try:
            first = self._queue.get(timeout=timeout)
        except queue.Empty:
            return []
        return [first, *(self._queue.get() for _ in range(self._queue.qsize()))]


def text_samples(texts: Sequence[str]) -> np.ndarray:
    """Shape texts as the samples of a one-channel stream: (n_texts, 1)."""
    return np.array(texts, dtype=object).reshape(-1, 1)
