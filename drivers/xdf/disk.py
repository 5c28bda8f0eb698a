"""Watching the disk that is recorded to: whether it answers, and for how long it has room."""

import math
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from drivers.core.errors import SourceError

_STALL_SECONDS = {"write": 1.0, "sync": 2.0}  # a busy disk may well take a second to empty its cache
_REPEAT_SECONDS = {"disk-stalled": 10.0, "disk-low": 60.0}  # between two alarms of a kind
_LOW_SECONDS = 600.0  # room for less recording than this raises an alarm
_RATE_SECONDS = 5.0  # of recording, before its data rate is known


class DiskError(SourceError):
    """Writing a recording failed, as on a full disk."""


class DiskWatch:
    """A watchdog for a disk that stalls or fills up.

    The recorder's threads tell it what they are doing. Another thread calls ``alarm``, which never touches the disk.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._started = time.monotonic()
        self._deadlines = dict.fromkeys(_STALL_SECONDS, math.inf)  # by operation; infinite while it is not running
        self._last_alarms = dict.fromkeys(_REPEAT_SECONDS, -math.inf)
        self._seconds_left = math.inf
        self._is_stalled = False

    @property
    def trouble(self) -> str:
        """A short description of what is wrong at present, or an empty string."""
        if self._is_stalled:
            return "The disk has stalled: nothing is being saved. Check the disk or its connection."
        if self._seconds_left < _LOW_SECONDS:
            return f"The disk will be full within {self._minutes_left} min. Free some space."
        return ""

    @property
    def _minutes_left(self) -> int:
        return max(math.ceil(min(self._seconds_left, _LOW_SECONDS) / 60), 1)

    @contextmanager
    def doing(self, operation: str) -> Iterator[None]:
        """Time a block as a "write" or a "sync". If it takes too long, the disk counts as stalled."""
        self._deadlines[operation] = time.monotonic() + _STALL_SECONDS[operation]
        try:
            yield
        finally:
            self._deadlines[operation] = math.inf

    def measure_room(self, n_bytes: int) -> None:
        """Estimate how long the free space will last, given the ``n_bytes`` that have been written so far."""
        elapsed = time.monotonic() - self._started
        if elapsed > _RATE_SECONDS:
            with suppress(OSError):
                self._seconds_left = shutil.disk_usage(self._path.parent).free * elapsed / n_bytes

    def alarm(self) -> tuple[str, str] | None:
        """The name and message of an alarm, if the operator is to be told of one at this moment."""
        now = time.monotonic()
        if now > min(self._deadlines.values()):
            if self._claim_alarm("disk-stalled", now):
                self._is_stalled = True
                return "disk-stalled", (
                    f"The disk of '{self._path}' has stalled. Samples wait in memory, for up to two minutes, and are "
                    "lost if this program ends. Check the disk or its connection."
                )
        elif self._is_stalled:
            self._is_stalled = False
            self._last_alarms["disk-stalled"] = -math.inf  # the next stall is reported at once
            return "disk-resumed", "The disk answers again."
        elif self._seconds_left < _LOW_SECONDS and self._claim_alarm("disk-low", now):
            minutes = self._minutes_left
            return "disk-low", f"The disk of '{self._path}' will be full within {minutes} min. Free some space."
        return None

    def _claim_alarm(self, event: str, now: float) -> bool:
        """Tell whether an alarm may be given again, and if so count it as given."""
        is_due = now - self._last_alarms[event] >= _REPEAT_SECONDS[event]
        if is_due:
            self._last_alarms[event] = now
        return is_due
