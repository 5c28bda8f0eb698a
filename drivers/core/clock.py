"""Clocks: the real one, and a virtual one that moves only when told to."""

import time
from typing import Protocol


class Clock(Protocol):
    """A source of time that can be read and waited on."""

    speed: float  # seconds on this clock per second that a watchdog should count

    def now(self) -> float:
        """The present time in seconds."""

    def sleep(self, seconds: float) -> None:
        """Return once ``seconds`` have passed on this clock."""


class WallClock:
    """Real time in seconds, optionally running ``speed`` times as fast."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._origin = time.perf_counter()

    def now(self) -> float:
        """The present time in seconds. At a speed of 1 it is ``time.perf_counter()``."""
        return self._origin + (time.perf_counter() - self._origin) * self.speed

    def sleep(self, seconds: float) -> None:
        """Block for ``seconds`` of this clock's time."""
        if seconds > 0:
            time.sleep(seconds / self.speed)


class VirtualClock:
    """Time that jumps ahead on ``sleep``. After ``pace`` each jump also takes its real duration."""

    speed = 1.0

    def __init__(self, start: float = 0.0) -> None:
        self._now = start
        self._ahead_of_real: float | None = None  # seconds; None until `pace` is called

    def now(self) -> float:
        """The virtual time in seconds."""
        return self._now

    def sleep(self, seconds: float) -> None:
        """Advance the time by ``seconds``."""
        self._now += max(seconds, 0.0)
        if self._ahead_of_real is not None:
            time.sleep(max(self._now - self._ahead_of_real - time.perf_counter(), 0.0))

    def pace(self) -> None:
        """Keep pace with real time from here on."""
        self._ahead_of_real = self._now - time.perf_counter()
