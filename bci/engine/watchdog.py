"""Telling a stream that has stopped from one that delivers in bursts."""

import math
from collections import deque

from drivers.core.stream_kinds import SIGNAL_KINDS

_SOONEST = 0.75  # seconds, so that a decision carries the flag within one
_WITHIN_BURST = 0.1  # seconds; shorter pauses are not counted


class Watchdog:
    """A timer that calls a stream silent after 0.75 s or 5 sample periods without a sample.

    A stream that keeps pausing for longer gets more time, up to the longest pause of its kind.
    """

    def __init__(self, kind: str, sfreq: float, heard: float = math.inf) -> None:
        constants = SIGNAL_KINDS.get(kind, SIGNAL_KINDS["fnirs"])  # auxiliary streams may come in bursts too
        self.heard = heard  # when the newest sample came
        self._least = max(_SOONEST, 5 / sfreq)
        self._most = max(constants.longest_pause_seconds, self._least)
        self.limit = self._least
        self._pauses: deque[float] = deque([0.0, 0.0], maxlen=8)

    def hear(self, now: float) -> None:
        """Note that samples have come."""
        if self._most > self._least and now - self.heard > _WITHIN_BURST:
            self._pauses.append(now - self.heard)
            usual = sorted(self._pauses)[-2]  # one long pause is a dropout, two are a habit
            self.limit = min(max(self._least, 1.25 * usual), self._most)
        self.heard = now

    def is_silent(self, now: float) -> bool:
        """Whether the stream has been without a sample for longer than its limit."""
        return now - self.heard > self.limit
