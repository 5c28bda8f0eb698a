"""Placing streams whose timestamps come from a foreign clock on this machine's clock.

Only the chunks' clock offsets change; the timestamps themselves are kept. A timestamp's *lead* is the number of
seconds by which it is ahead of this machine's clock when its sample arrives.
"""

import math
import threading
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.core.base import Chunk, Driver
from drivers.timing.limits import longest_step

_FOREIGN_SECONDS = 60.0  # a marker may come this late, so only a timestamp further away is from another clock
_LEAP_SECONDS = 3.0
_CERTAIN_LEAP_SECONDS = 3000.0  # counts as a leap even during a replay at another speed
_DRIFT_SECONDS = 5.0  # a drift of this size, for this long, is reported


@dataclass
class _StreamClock:
    """What is known of one stream's clock."""

    shift: float  # added to its clock offsets
    gap: float  # the longest step between timestamps, or 0 for markers
    last_timestamp: float = 0.0  # the sender's newest
    lead: float = 0.0  # of that timestamp, once shifted
    drift: float = 0.0  # how far the lead has grown without a leap
    drifted_since: float = math.inf  # since when the drift has been large
    has_warned: bool = False

    def follow(self, times: list[float], to_lead: float) -> bool:
        """Take the usual chunk, which has no jump and little drift, and tell whether this was one.

        It is a short cut, since a decision is waiting. Adding ``to_lead`` to a timestamp gives its lead.
        """
        lead = times[-1] + to_lead
        drift = self.drift + lead - self.lead
        is_continuous = abs(times[0] - self.last_timestamp) <= self.gap and max(times) - min(times) <= self.gap
        if not (is_continuous and abs(drift) < _DRIFT_SECONDS):
            return False
        self.drift = drift
        self.drifted_since = math.inf
        self.last_timestamp = times[-1]
        self.lead = lead
        return True


class Restamper:
    """A callable that shifts the clock offsets of streams on foreign clocks.

    A stream is placed by the arrival of its first sample, and again whenever its timestamps leap. Streams on one
    foreign clock get one shift, so they stay exactly aligned with each other. A sender that creeps away from real time
    is a replay at another speed, or has a wrong rate; it is reported and left alone.
    """

    def __init__(self) -> None:
        self._clocks: dict[tuple[int, int], _StreamClock] = {}  # by the driver's id and the stream's index
        self._known_shifts = [0.0]
        self.suspension = (-math.inf, -math.inf)  # from when to when no source was read, the last time that happened
        self._lock = threading.Lock()

    def __call__(self, driver: Driver, chunk: Chunk, now: float) -> list[Chunk]:
        """Shift a chunk that arrived at ``now``. It is split wherever its timestamps jump."""
        timestamps = chunk.stamps
        times = timestamps.tolist()  # plain floats are several times faster for a short chunk
        clock = self._clocks.get((id(driver), chunk.stream))
        if clock and clock.gap and not clock.shift and clock.follow(times, chunk.offset - now):
            return [chunk]
        info = driver.streams[chunk.stream]
        gap = longest_step(info.kind, info.sfreq) if info.sfreq else 0.0
        if max(times) - min(times) <= gap:
            with self._lock:
                shift = self._update(driver, chunk, times[0], times[-1], now, gap)
            return [chunk._replace(offset=chunk.offset + shift) if shift else chunk]
        jumps = (np.flatnonzero(np.abs(timestamps[1:] - timestamps[:-1]) > gap) + 1).tolist()
        parts = []
        for start, stop in pairwise([0, *jumps, len(timestamps)]):
            arrived = now
            if info.sfreq:  # the samples that follow in this chunk show that this part is that much older
                arrived -= (len(timestamps) - stop) / info.sfreq
            part = Chunk(chunk.stream, chunk.samples[start:stop], timestamps[start:stop], chunk.offset)
            with self._lock:
                shift = self._update(driver, part, times[start], times[stop - 1], arrived, gap)
            parts.append(part._replace(offset=chunk.offset + shift))
        return parts

    def _update(self, driver: Driver, chunk: Chunk, first: float, last: float, arrived: float, gap: float) -> float:
        """Follow a stream's clock through a chunk with these ``first`` and ``last`` timestamps; return its shift."""
        info = driver.streams[chunk.stream]
        key = (id(driver), chunk.stream)
        lead = last + chunk.offset - arrived
        clock = self._clocks.get(key)
        if clock is None:
            clock = _StreamClock(self._first_shift(lead, arrived), gap)
            self._clocks[key] = clock
            if clock.shift:
                _report_restamped(driver, info.name, lead, "is stamped by another clock")
        elif info.sfreq and abs(first - clock.last_timestamp) <= gap:
            clock.drift += lead + clock.shift - clock.lead
            if abs(clock.drift) < _DRIFT_SECONDS:
                clock.drifted_since = math.inf
            else:
                clock.drifted_since = min(clock.drifted_since, arrived)
            if arrived - clock.drifted_since > _DRIFT_SECONDS and not clock.has_warned:  # so not just a backlog
                clock.has_warned = True
                _report_drift(driver, info.name, clock.drift)
        elif first >= clock.last_timestamp and self._is_backlog(lead + clock.shift, arrived):
            if info.sfreq:  # the drift shrinks again as the backlog is read
                clock.drift += lead + clock.shift - clock.lead
        elif self._has_leapt(clock, lead + clock.shift, first, is_sampled=info.sfreq > 0):
            clock.shift = self._shift_for(lead, _LEAP_SECONDS)
            clock.drift = 0.0
            _report_restamped(driver, info.name, lead, "has leapt to another time")
        clock.last_timestamp = last
        clock.lead = lead + clock.shift
        return clock.shift

    def _is_backlog(self, lead: float, arrived: float) -> bool:
        """Whether a timestamp lies in a suspension that has just ended, so that it is late and its clock is right."""
        start, end = self.suspension
        return arrived - end < _FOREIGN_SECONDS and start - _LEAP_SECONDS <= arrived + lead <= end

    def _first_shift(self, lead: float, arrived: float) -> float:
        """The shift for a stream's first chunk."""
        for shift in self._known_shifts:
            if self._is_backlog(lead + shift, arrived):
                return shift
        return self._shift_for(lead, _FOREIGN_SECONDS)

    def _has_leapt(self, clock: _StreamClock, lead: float, first: float, *, is_sampled: bool) -> bool:
        """Whether a gap in the timestamps is a change of the sender's clock, and not a pause."""
        leap = min(abs(lead), abs(lead - clock.lead))
        if leap > _CERTAIN_LEAP_SECONDS:
            return True
        if any(abs(other.drift) > _LEAP_SECONDS / 2 for other in self._clocks.values()):
            return False  # arrival says nothing about a replay's time
        if is_sampled:
            return leap > _LEAP_SECONDS
        has_restarted = clock.shift != 0 and first < clock.last_timestamp and lead < -_LEAP_SECONDS
        return has_restarted or lead < -_FOREIGN_SECONDS

    def _shift_for(self, lead: float, tolerance: float) -> float:
        """The shift of a known clock that brings a ``lead`` within ``tolerance`` of 0, or else a new shift."""
        drifts = [0.0, *(clock.drift for clock in self._clocks.values())]
        for shift in self._known_shifts:
            if min(drifts) - tolerance <= lead + shift <= max(drifts) + tolerance:
                return shift
        self._known_shifts.append(-lead)
        return -lead


def _report_restamped(driver: Driver, name: str, lead: float, reason: str) -> None:
    driver.report(
        "restamped",
        f"Stream '{name}' {reason}, {lead:+.0f} s from this machine's, and is placed by its arrival instead. "
        "For exact timing, have its sender stamp with LSL's clock.",
        seconds=lead,
    )


def _report_drift(driver: Driver, name: str, drift: float) -> None:
    driver.report(
        "adrift",
        f"The stamps of '{name}' have moved {drift:+.0f} s from this machine's clock. Unless "
        "it is a replay at another speed, check its stated rate: other sources' cues will be misplaced.",
        seconds=drift,
    )
