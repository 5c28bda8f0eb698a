"""Clocks: the real one, and a virtual one that moves only when told to."""

import time
from typing import Protocol


class Clock(Protocol):
    speed: float  # seconds on this clock per second that a watchdog should count

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class WallClock:
    """Real time in seconds, optionally running ``speed`` times as fast."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._origin = time.perf_counter()

    def now(self) -> float:
        return self._origin + (time.perf_counter() - self._origin) * self.speed

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds / self.speed)


class VirtualClock:
    """Time that jumps ahead on ``sleep``. After ``pace`` each jump also takes its real duration."""

    speed = 1.0

    def __init__(self, start: float = 0.0) -> None:
        self._now = start
        self._lead: float | None = None

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += max(seconds, 0.0)
        if self._lead is not None:
            time.sleep(max(self._now - self._lead - time.perf_counter(), 0.0))

    def pace(self) -> None:
        self._lead = self._now - time.perf_counter()
