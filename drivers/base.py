"""The driver interface."""

import queue
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.clock import Clock
from drivers.stream import StreamInfo, text_stream


class Chunk(NamedTuple):
    """New samples of one of a driver's streams."""

    stream: int  # index into the driver's `streams`
    samples: np.ndarray  # (n_samples, n_channels), in the units of the stream's description
    stamps: np.ndarray  # (n_samples,) seconds on the sender's clock
    offset: float = 0.0  # added to a stamp, gives this machine's time.perf_counter()


class Driver(ABC):
    """A connected source of one or more streams. ``read`` is called from one thread."""

    streams: Sequence[StreamInfo]

    @abstractmethod
    def read(self, timeout: float) -> list[Chunk]:
        """Wait up to ``timeout`` seconds for samples, and return as soon as there are any.

        Return an empty list if none came. Raise ``EOFError`` once the source has ended for good.
        """

    def close(self) -> None:  # noqa: B027
        """Release the device. Called once, after the last ``read``."""


class PacedDriver(Driver):
    """A source that exists in advance and is let out as a clock passes."""

    PERIOD = 1 / 32  # seconds between deliveries, about what an amplifier does

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._start: float | None = None

    def read(self, timeout: float) -> list[Chunk]:
        if self._start is None:
            self._start = self._clock.now()
        if timeout > 0:
            self._clock.sleep(max(self.PERIOD, 0.005 * self._clock.speed))
        return self._release(self._start, self._clock.now() - self._start)

    @abstractmethod
    def _release(self, start: float, elapsed: float) -> list[Chunk]:
        """Give what is due ``elapsed`` seconds in, stamped from ``start``."""


class MarkerSource(Driver):
    """Markers made in this process, such as the cues."""

    def __init__(self, name: str) -> None:
        self.streams = (text_stream(name),)
        self._queue: queue.SimpleQueue[Chunk] = queue.SimpleQueue()

    def send(self, label: str, time: float) -> None:
        self._queue.put(Chunk(0, text_samples([label]), np.array([time])))

    def read(self, timeout: float) -> list[Chunk]:
        try:
            first = self._queue.get(timeout=timeout)
        except queue.Empty:
            return []
        return [first, *(self._queue.get() for _ in range(self._queue.qsize()))]


def text_samples(texts: Sequence[str]) -> np.ndarray:
    """Shape texts as the samples of a one-channel stream: (n_texts, 1)."""
    return np.array(texts, dtype=object).reshape(-1, 1)
