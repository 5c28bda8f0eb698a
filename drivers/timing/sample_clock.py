"""Time stamps for a device that sends none, from the count of its samples and the moments they arrive."""

import math
from collections import deque

import numpy as np

from drivers.timing.limits import longest_step

_BLOCK_SECONDS = 2.0
_MEMORY = 60  # blocks
_STEERING = 0.01  # how far the spacing of stamps may be from the stated rate
_SETTLE_SECONDS = 0.25
_AHEAD_SECONDS = 0.5


class SampleClock:
    """Follows the device's crystal by a line under the arrivals, since a sample can come late but not early.

    Tell it of each arrival with ``arrive``, and ask ``timestamps`` once that says so. It says no at the start and
    after a stall, until it knows whether the backlog is coming or samples have gone for good.
    """

    def __init__(self, kind: str, sfreq: float, lag: float = 0.0) -> None:
        """``lag``: seconds for which the device is known to hold every sample back."""
        self._nominal = self._period = self._slope = 1 / sfreq
        self._lag, self._gap = lag, longest_step(kind, sfreq)
        self._tolerance = max(0.02, self._nominal / 2)
        self._block = max(_BLOCK_SECONDS, 20 * self._nominal)
        self._next = math.nan  # stamp of the first sample that has none yet
        self._n_arrived = self._n_stamped = 0
        self._lows: deque[tuple[int, float]] = deque(maxlen=_MEMORY)  # sample and arrival, the promptest per block
        self._low = (math.inf, 0, 0.0)  # lateness, sample and arrival
        self._block_end = math.inf
        self._waiting: tuple[float, float] | None = None  # since when, and the earliest `_next` could be
        self._missed = 0
        self.slipped = 0.0  # seconds that were found missing; for the caller to take

    def arrive(self, n_samples: int, now: float) -> bool:
        """Note that ``n_samples`` (perhaps none) had come by ``now``, and tell whether they can be stamped."""
        if n_samples:
            self._n_arrived += n_samples
            start = now - self._lag - (self._n_arrived - self._n_stamped - 1) * self._period
            if start - self._next <= self._gap:
                self._waiting = None
                self._low = min(self._low, (start - self._next, self._n_arrived - 1, now - self._lag))
                if now >= self._block_end:
                    self._steer(now)
            elif self._waiting is None:
                self._waiting = (now, start)
            else:  # a backlog that is still coming in, faster than real time, earns more patience
                since, earliest = self._waiting
                gaining = start < earliest - self._tolerance and not math.isnan(self._next)
                self._waiting = (now if gaining else since, min(start, earliest))
        if self._waiting and now - self._waiting[0] >= _SETTLE_SECONDS:
            self.settle(now)
        return self._waiting is None

    def settle(self, now: float) -> None:
        """Stop waiting for a backlog."""
        if self._waiting:
            self._restart(self._waiting[1], now)
            self._waiting = None

    def timestamps(self, n_samples: int) -> np.ndarray:
        timestamps = self._next + self._period * np.arange(n_samples)
        self._next += self._period * n_samples
        self._n_stamped += n_samples
        return timestamps

    def _restart(self, start: float, now: float) -> None:
        if not math.isnan(self._next):
            self.slipped += start - self._next
        self._next, self._period, self._missed = start, self._slope, 0
        self._lows.clear()
        self._low, self._block_end = (math.inf, 0, 0.0), now + self._block

    def _steer(self, now: float) -> None:
        lateness, sample, arrival = self._low
        self._low, self._block_end = (math.inf, 0, 0.0), now + self._block
        if lateness < -_AHEAD_SECONDS:  # faster than any crystal: a replay or a wrong rate, so go by the count
            self._period = self._nominal
            self._lows.clear()
            return
        if lateness > self._tolerance:  # a busy machine, or if it lasts a loss that the device did not report
            self._missed += 1
            if self._missed > 1:
                self._restart(self._next + lateness, now)
            return
        self._missed = 0
        if lateness < -self._tolerance:
            self._lows.clear()
        self._lows.append((sample, arrival))
        ahead = np.array(self._lows) - (self._n_stamped, self._next)
        if len(ahead) > 2:
            self._slope = self._within(float(np.polyfit(ahead[:, 0], ahead[:, 1], 1)[0]))
        error = float(np.mean(ahead[:, 1] - self._slope * ahead[:, 0]))
        self._period = self._within(self._slope * (1 + error / self._block))

    def _within(self, period: float) -> float:
        return min(max(period, self._nominal * (1 - _STEERING)), self._nominal * (1 + _STEERING))
