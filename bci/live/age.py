"""Judging by the real clock whether a live decision is still current."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import replace

from bci.engine.decision import Decision
from drivers.core.clock import Clock, VirtualClock

OLD = "decision:old"  # the flag, which only a delivered copy of a decision carries
OLD_SECONDS = 1.0

_log = logging.getLogger("bci")
_LONGEST_USUAL_DELAY = 3.0  # seconds; a steady delay up to this belongs to the device and its software
_FOREIGN_SECONDS = 60.0  # timestamps that begin further behind are on another clock
_JUMP_SECONDS = 0.5  # a delay that grows by more from one read to the next is a backlog
_STEADY_SECONDS = 5.0  # after which a longer delay that does not shrink is no backlog
_EPISODE_SECONDS = 10.0  # without an old decision, after which the next one is warned of again


class ArrivalTimes:
    """The moments at which a stream's samples would have been read if nothing had held them up.

    That is a sample's timestamp plus the stream's usual delay. The usual delay follows slow changes, as of a sender
    whose rate is a little off, but no jump. Times are on the run's clock, on which a second lasts ``scale``.
    """

    def __init__(self, scale: float) -> None:
        self.usual_delay = 0.0
        self._scale = scale
        self._newest = math.inf  # timestamp
        self._backlog: tuple[float, float] | None = None  # since when the delay has stayed at which longer value
        # The newest timestamp and the moment of the last read that was on time, and of the last before this read.
        self._on_time = (-math.inf, -math.inf)
        self._earlier = self._on_time

    def hear(self, newest: float, now: float) -> None:
        """Note that the samples up to the timestamp ``newest`` have been read."""
        delay = now - newest
        if newest < self._newest - OLD_SECONDS:  # the first read, or the sender's clock has been set back
            is_foreign = delay > _FOREIGN_SECONDS * self._scale
            self.usual_delay = delay if is_foreign else min(delay, _LONGEST_USUAL_DELAY * self._scale)
            self._on_time = (-math.inf, -math.inf)
        self._newest = newest
        self._earlier = self._on_time
        if delay <= self.usual_delay + _JUMP_SECONDS * self._scale or self._has_settled(delay, now):
            self.usual_delay = delay
            self._backlog = None
            self._on_time = (newest, now)

    def due(self, timestamp: float) -> float:
        """When the sample with this timestamp was due."""
        due = timestamp + self.usual_delay
        newest_then, read_then = self._earlier
        if timestamp > newest_then and due < read_then:  # a sender that is faster than real time
            return read_then
        return due

    def _has_settled(self, delay: float, now: float) -> bool:
        """Whether a delay that has jumped is the usual one from here on."""
        if self._backlog is None or delay < self._backlog[1] - _JUMP_SECONDS * self._scale:
            self._backlog = (now, delay)
        longest = _LONGEST_USUAL_DELAY * self._scale
        is_on_our_clock = abs(self.usual_delay) <= longest
        return now - self._backlog[0] > _STEADY_SECONDS * self._scale and (delay <= longest or not is_on_our_clock)


class AgeWatch:
    """The judge of a run's decisions. It flags old ones, warns of them, and calls ``record`` with an event.

    A decision is old 1 s after it was made, or once its newest sample is overdue. On a virtual clock none is.
    """

    def __init__(self, clock: Clock, record: Callable[..., None]) -> None:
        self.n_old = 0
        self._clock = clock
        self._record = record
        self._scale = max(clock.speed, 1.0)  # a slow playback sends its samples at longer intervals
        self._longest_wait = math.inf if isinstance(clock, VirtualClock) else OLD_SECONDS * clock.speed
        self._longest_age = math.inf
        self._lock = threading.Lock()
        self._last_old: dict[str, float] = {}  # by the cause
        self.arrivals = ArrivalTimes(self._scale)

    def follow(self, stale_after: float) -> None:
        """Begin on a leading stream, whose samples the engine takes for current for ``stale_after`` seconds."""
        self.arrivals = ArrivalTimes(self._scale)
        if math.isfinite(self._longest_wait):
            self._longest_age = max(OLD_SECONDS, stale_after) * self._scale

    def expiry(self, decision: Decision, now: float) -> float:
        """The moment after which a decision that is made ``now`` is old."""
        expiry = now + self._longest_wait
        if decision.cause == "silence":
            return expiry
        return min(expiry, self.arrivals.due(decision.time) + self._longest_age)

    def flagged(self, decision: Decision, cause: str, warning: str) -> Decision:
        """A copy of an old decision with the flag. The first of a spell is logged under ``cause`` and warned of."""
        if OLD in decision.flags:
            return decision
        now = self._clock.now() / self._clock.speed
        with self._lock:
            self.n_old += 1
            is_first = now - self._last_old.get(cause, -math.inf) > _EPISODE_SECONDS
            self._last_old[cause] = now
        if is_first:
            self._record("old", cause=cause, decision_time=decision.time)
            _log.warning("%s Decisions that are out of date have the flag '%s'.", warning, OLD)
        return replace(decision, flags=(*decision.flags, OLD))
