"""When a run with a duration is over."""

import math

from drivers.core.acquisition import Acquisition
from drivers.core.clock import Clock

_LONGEST_DELAY = 3.0  # seconds; a stream that is further from the end may have a backlog
_FOREIGN_SECONDS = 60.0  # timestamps this long before the start are on another clock
_LOOK_SECONDS = 0.5  # of real time, in which a backlog has to shrink
_LEAST_GAIN = 1.0  # seconds of signal in that time


class Deadline:
    """The end of a run that began at ``start`` and lasts ``duration`` seconds, or for ever.

    After a suspension the clock can be past the end while signal from before it still waits at the sources. The run
    then goes on until that has been read, for as long as it comes much faster than real time.
    """

    def __init__(self, acquisition: Acquisition, clock: Clock, start: float, duration: float | None) -> None:
        self._acquisition = acquisition
        self._clock = clock
        self._start = start
        self._end = start + (duration or math.inf)
        self._behind: dict[int, float] | None = None  # the newest time of each stream with a backlog, at the last look
        self._next_look = -math.inf

    def has_passed(self, silent: set[int]) -> bool:
        """Whether the run is over. The ``silent`` streams are not waited for."""
        now = self._clock.now()
        if now < self._end:
            return False
        newest = self._newest_times()
        if self._behind is None:
            earliest = self._start - _FOREIGN_SECONDS
            self._behind = {
                index: time
                for index, time in newest.items()
                if earliest < time < self._end - _LONGEST_DELAY and index not in silent
            }
        elif now >= self._next_look:
            self._behind = {
                index: newest[index] for index, time in self._behind.items() if newest[index] > time + _LEAST_GAIN
            }
        if now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS * self._clock.speed
        return not any(newest[index] < self._end for index in self._behind)

    def _newest_times(self) -> dict[int, float]:
        """The time of the newest sample of each regularly sampled stream that has one."""
        times = {}
        for index, ring in enumerate(self._acquisition.rings):
            if self._acquisition.streams[index].sfreq and ring.n_written:
                block = ring.since(ring.n_written - 1)
                times[index] = float(block.timestamps[-1] + block.offsets[-1])
        return times
