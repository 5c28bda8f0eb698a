"""Timestamps for a device that sends none, from the count of its samples and the times at which they arrive."""

import math
from collections import deque

import numpy as np

from drivers.timing.limits import longest_step

_BLOCK_SECONDS = 2.0  # the clock is adjusted once a block
_MEMORY_BLOCKS = 60
_MAX_RATE_ERROR = 0.01  # how far the spacing of timestamps may be from the stated rate
_SETTLE_SECONDS = 0.25  # for how long a backlog is awaited
_AHEAD_SECONDS = 0.5  # samples that come this early are not paced by a crystal
_NO_ARRIVAL = (math.inf, 0, 0.0)


class SampleClock:
    """A model of a device's crystal, which gives each sample a timestamp.

    It fits a line under the arrival times, since a sample can come late but not early. Call ``arrive`` after each
    read, and ``timestamps`` once that returns True. It returns False at the start and after a stall, until it knows
    whether a backlog is coming or samples have been lost.
    """

    def __init__(self, kind: str, sfreq: float, lag: float = 0.0) -> None:
        """``lag`` is the number of seconds for which the device is known to hold every sample back."""
        self._nominal_period = 1 / sfreq
        self._fitted_period = self._nominal_period  # the crystal's
        self._period = self._nominal_period  # between timestamps: the fitted one, adjusted to close in on the line
        self._lag = lag
        self._gap = longest_step(kind, sfreq)
        self._tolerance = max(0.02, self._nominal_period / 2)
        self._block_seconds = max(_BLOCK_SECONDS, 20 * self._nominal_period)
        self._next_timestamp = math.nan  # of the first sample that has none yet
        self._n_arrived = 0
        self._n_stamped = 0
        # The least delayed arrival of this block (lateness, sample, time), and of the latest blocks (sample, time).
        self._promptest = _NO_ARRIVAL
        self._history: deque[tuple[int, float]] = deque(maxlen=_MEMORY_BLOCKS)
        self._block_end = math.inf
        self._n_late_blocks = 0  # in a row
        # While a backlog is awaited: since when, and the earliest that the next timestamp could be.
        self._waiting: tuple[float, float] | None = None
        self.slipped = 0.0  # seconds that were found missing; the caller reports them and resets this

    def arrive(self, n_samples: int, now: float) -> bool:
        """Note that ``n_samples`` (perhaps none) had come by ``now``, and tell whether they can be given timestamps."""
        if n_samples:
            self._n_arrived += n_samples
            # What the next timestamp would be if the newest sample had come without delay.
            implied_start = now - self._lag - (self._n_arrived - self._n_stamped - 1) * self._period
            lateness = implied_start - self._next_timestamp  # NaN at the start
            if lateness <= self._gap:
                self._waiting = None
                self._promptest = min(self._promptest, (lateness, self._n_arrived - 1, now - self._lag))
                if now >= self._block_end:
                    self._adjust(now)
            elif self._waiting is None:
                self._waiting = (now, implied_start)
            else:
                since, earliest_start = self._waiting
                is_catching_up = implied_start < earliest_start - self._tolerance
                if is_catching_up and not math.isnan(self._next_timestamp):
                    since = now  # a backlog is still coming in, faster than real time, so wait longer
                self._waiting = (since, min(implied_start, earliest_start))
        if self._waiting and now - self._waiting[0] >= _SETTLE_SECONDS:
            self.settle(now)
        return self._waiting is None

    def settle(self, now: float) -> None:
        """Stop waiting for a backlog, and take the samples that have not come as lost."""
        if self._waiting:
            self._restart(self._waiting[1], now)
            self._waiting = None

    def timestamps(self, n_samples: int) -> np.ndarray:
        """Hand out the timestamps of the next ``n_samples``, in seconds."""
        timestamps = self._next_timestamp + self._period * np.arange(n_samples)
        self._next_timestamp += self._period * n_samples
        self._n_stamped += n_samples
        return timestamps

    def _start_block(self, now: float) -> None:
        self._promptest = _NO_ARRIVAL
        self._block_end = now + self._block_seconds

    def _restart(self, start: float, now: float) -> None:
        """Continue at the timestamp ``start``, and count the time that is skipped as missing."""
        if not math.isnan(self._next_timestamp):
            self.slipped += start - self._next_timestamp
        self._next_timestamp = start
        self._period = self._fitted_period
        self._n_late_blocks = 0
        self._history.clear()
        self._start_block(now)

    def _adjust(self, now: float) -> None:
        """End a block: refit the line, and choose a period that brings the timestamps onto it over the next block."""
        lateness, sample, arrival = self._promptest
        self._start_block(now)
        if lateness < -_AHEAD_SECONDS:  # faster than any crystal: a replay or a wrong rate, so go by the count
            self._period = self._nominal_period
            self._history.clear()
            return
        if lateness > self._tolerance:  # a busy machine, or if it lasts a loss that the device did not report
            self._n_late_blocks += 1
            if self._n_late_blocks > 1:
                self._restart(self._next_timestamp + lateness, now)
            return
        self._n_late_blocks = 0
        if lateness < -self._tolerance:
            self._history.clear()
        self._history.append((sample, arrival))
        samples, arrivals = (np.array(self._history) - (self._n_stamped, self._next_timestamp)).T
        if len(samples) > 2:
            self._fitted_period = self._clamped(float(np.polyfit(samples, arrivals, 1)[0]))
        error = float(np.mean(arrivals - self._fitted_period * samples))
        self._period = self._clamped(self._fitted_period * (1 + error / self._block_seconds))

    def _clamped(self, period: float) -> float:
        shortest = self._nominal_period * (1 - _MAX_RATE_ERROR)
        longest = self._nominal_period * (1 + _MAX_RATE_ERROR)
        return min(max(period, shortest), longest)
