"""Telling a stream that has stopped from one that delivers in bursts."""

import math
from collections import deque

from drivers.core.stream_kinds import SIGNAL_KINDS

_SOONEST = 0.75  # seconds, so that a decision carries the flag within one


class Watchdog:
    """A stream is silent after 0.75 s or 5 sample periods. fNIRS that keeps pausing for longer gets up to 3 s."""

    def __init__(self, kind: str, sfreq: float, heard: float = math.inf) -> None:
        self.heard = heard
        self.limit = self._least = max(_SOONEST, 5 / sfreq)
        longest_pause = SIGNAL_KINDS.get(
            kind, SIGNAL_KINDS["fnirs"]
        ).longest_pause_seconds  # auxiliary streams burst too
        self._most = max(longest_pause, self._least)
        self._pauses: deque[float] = deque([0.0, 0.0], maxlen=8)

    def hear(self, now: float) -> None:
        if self._most > self._least and now - self.heard > 0.1:  # shorter pauses are within a burst
            self._pauses.append(now - self.heard)
            usual = sorted(self._pauses)[-2]  # one long pause is a dropout, two are a habit
            self.limit = min(max(self._least, 1.25 * usual), self._most)
        self.heard = now

    def is_silent(self, now: float) -> bool:
        return now - self.heard > self.limit
