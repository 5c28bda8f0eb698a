"""Watching the disk that is recorded to: whether it answers, and for how long it has room."""

import math
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from drivers.core.errors import SourceError

_PATIENCE = {"write": 1.0, "sync": 2.0}  # seconds; a busy disk may well take one to empty its cache
_REPEAT_SECONDS = {"disk-stalled": 10.0, "disk-low": 60.0}
_LOW_SECONDS = 600.0
_RATE_SECONDS = 5.0  # of recording, before its rate is known


class DiskError(SourceError):
    """The disk took no more of a recording."""


class DiskWatch:
    """The recorder's threads tell it what they do, and another asks for ``alarm``, which never touches the disk."""

    def __init__(self, path: Path) -> None:
        self._path, self._started = path, time.monotonic()
        self._deadlines = dict.fromkeys(_PATIENCE, math.inf)
        self._told = dict.fromkeys(_REPEAT_SECONDS, -math.inf)
        self._seconds_left, self._is_stalled = math.inf, False

    @property
    def trouble(self) -> str:
        """What is wrong at present, in a few words."""
        if self._is_stalled:
            return "The disk has stalled: nothing is being saved. Check the disk or its connection."
        if self._seconds_left < _LOW_SECONDS:
            return f"The disk will be full within {self._minutes_left} min. Free some space."
        return ""

    @property
    def _minutes_left(self) -> int:
        return max(math.ceil(min(self._seconds_left, _LOW_SECONDS) / 60), 1)

    @contextmanager
    def doing(self, work: str) -> Iterator[None]:
        self._deadlines[work] = time.monotonic() + _PATIENCE[work]
        try:
            yield
        finally:
            self._deadlines[work] = math.inf

    def measure_room(self, n_bytes: int) -> None:
        """``n_bytes`` have been written so far."""
        if (elapsed := time.monotonic() - self._started) > _RATE_SECONDS:
            with suppress(OSError):
                self._seconds_left = shutil.disk_usage(self._path.parent).free * elapsed / n_bytes

    def alarm(self) -> tuple[str, str] | None:
        """An event and its message, if the operator is to be told now."""
        now = time.monotonic()
        if now > min(self._deadlines.values()):
            if self._is_due("disk-stalled", now):
                self._is_stalled = True
                return "disk-stalled", (
                    f"The disk of '{self._path}' has stalled. Samples wait in memory, for up to two minutes, and are "
                    "lost if this program ends. Check the disk or its connection."
                )
        elif self._is_stalled:
            self._is_stalled, self._told["disk-stalled"] = False, -math.inf  # the next stall is news again
            return "disk-resumed", "The disk answers again."
        elif self._seconds_left < _LOW_SECONDS and self._is_due("disk-low", now):
            minutes = self._minutes_left
            return "disk-low", f"The disk of '{self._path}' will be full within {minutes} min. Free some space."
        return None

    def _is_due(self, event: str, now: float) -> bool:
        if is_due := now - self._told[event] >= _REPEAT_SECONDS[event]:
            self._told[event] = now
        return is_due
