"""Keeping a backlog, such as that after a suspension, from overrunning a ring's readers."""

import math
import threading
import time

from drivers.core.ring import RingBuffer

_BURST_SECONDS = 5.0  # in real time, a quarter of a ring takes several times as long to fill
_PATIENCE = 3.0  # seconds
_LOOK_SECONDS = 0.01


class BurstBrake:
    """A pause for a ring's writer, at each quarter of the ring that it has filled much faster than real time.

    The samples wait at their source meanwhile. A reader that has not caught up in time is not waited for again until it
    has, so a stalled disk does not stop the sources.
    """

    def __init__(self, ring: RingBuffer) -> None:
        self._ring = ring
        self._quarter = max(ring.capacity // 4, 1)
        self._last_check = -math.inf
        self.next_check = self._quarter  # the number of samples written at which `apply` is due

    def apply(self, stop: threading.Event) -> None:
        """Wait until the readers have room for more, if this is a burst and ``stop`` is not set."""
        now = time.monotonic()
        if now - self._last_check < _BURST_SECONDS:
            while self._is_crowded() and time.monotonic() < now + _PATIENCE and not stop.wait(_LOOK_SECONDS):
                continue
        self._last_check = time.monotonic()
        self.next_check = self._ring.n_written + self._quarter

    def _is_crowded(self) -> bool:
        return any(self._quarter < backlog < 3 * self._quarter for backlog in self._ring.backlogs())
