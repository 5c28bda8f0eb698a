"""Bringing streams that are stamped by some other clock to this machine's. The stamps themselves are kept."""

import math
import threading
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.core.base import Chunk, Driver
from drivers.timing.limits import longest_step

_FOREIGN_SECONDS = 60.0  # a marker may come this late, so only a stamp further away is from another clock
_LEAP_SECONDS = 3.0
_ADRIFT_SECONDS = 5.0
_HUGE_SECONDS = 3000.0


@dataclass
class _Track:
    shift: float
    timestamp: float  # the sender's newest
    lead: float  # of that stamp, once shifted, over the moment it arrived
    strayed: float = math.inf  # since when it has been far from this machine's clock
    adrift: float = 0.0  # how far the lead has grown without a leap
    warned: bool = False


class Restamper:
    """Judges a stream by the arrival of its first sample, and again whenever its stamps leap.

    Streams on one foreign clock get one shift, so they stay exactly aligned with each other. A sender that
    creeps away from real time is a replay at another speed, or has a wrong rate; it is reported and left alone.
    """

    def __init__(self) -> None:
        self._tracks: dict[tuple[int, int], _Track] = {}
        self._shifts = [0.0]
        self._lock = threading.Lock()

    def __call__(self, driver: Driver, chunk: Chunk, now: float) -> list[Chunk]:
        info, timestamps = driver.streams[chunk.stream], chunk.stamps
        gap = longest_step(info.kind, info.sfreq) if info.sfreq else 0.0
        times = timestamps.tolist()  # plain floats are several times faster for a short chunk
        if max(times) - min(times) <= gap:
            with self._lock:
                shift = self._shift(driver, chunk, times[0], times[-1], now, gap)
            return [chunk._replace(offset=chunk.offset + shift) if shift else chunk]
        leaps = (np.flatnonzero(np.abs(timestamps[1:] - timestamps[:-1]) > gap) + 1).tolist()
        parts = []
        for start, stop in pairwise([0, *leaps, len(timestamps)]):
            # The samples that follow in this chunk show that this part is that much older.
            arrived = now - ((len(timestamps) - stop) / info.sfreq if info.sfreq else 0.0)
            part = Chunk(chunk.stream, chunk.samples[start:stop], timestamps[start:stop], chunk.offset)
            with self._lock:
                shift = self._shift(driver, part, times[start], times[stop - 1], arrived, gap)
            parts.append(part._replace(offset=chunk.offset + shift))
        return parts

    def _shift(self, driver: Driver, chunk: Chunk, first: float, last: float, arrived: float, gap: float) -> float:
        info, key = driver.streams[chunk.stream], (id(driver), chunk.stream)
        lead, track = last + chunk.offset - arrived, self._tracks.get(key)
        if track is None:
            track = self._tracks[key] = _Track(self._choose(lead, _FOREIGN_SECONDS), 0.0, 0.0)
            if track.shift:
                self._tell(driver, info.name, lead, "is stamped by another clock")
        elif info.sfreq and abs(first - track.timestamp) <= gap:
            track.adrift += lead + track.shift - track.lead
            track.strayed = math.inf if abs(track.adrift) < _ADRIFT_SECONDS else min(track.strayed, arrived)
            if arrived - track.strayed > _ADRIFT_SECONDS and not track.warned:  # not just a backlog
                track.warned = True
                driver.report(
                    "adrift",
                    f"The stamps of '{info.name}' have moved {track.adrift:+.0f} s from this machine's clock. Unless "
                    "it is a replay at another speed, check its stated rate: other sources' cues will be misplaced.",
                    seconds=track.adrift,
                )
        elif self._has_leapt(track, lead + track.shift, first, sampled=info.sfreq > 0):
            track.shift, track.adrift = self._choose(lead, _LEAP_SECONDS), 0.0
            self._tell(driver, info.name, lead, "has leapt to another time")
        track.timestamp, track.lead = last, lead + track.shift
        return track.shift

    def _has_leapt(self, track: _Track, lead: float, first: float, *, sampled: bool) -> bool:
        if min(abs(lead), abs(lead - track.lead)) > _HUGE_SECONDS:
            return True
        if any(abs(other.adrift) > _LEAP_SECONDS / 2 for other in self._tracks.values()):
            return False  # arrival says nothing about a replay's time
        if sampled:
            return min(abs(lead), abs(lead - track.lead)) > _LEAP_SECONDS
        restarted = track.shift != 0 and first < track.timestamp and lead < -_LEAP_SECONDS
        return restarted or lead < -_FOREIGN_SECONDS

    def _choose(self, lead: float, reach: float) -> float:
        """The shift of a known clock that brings a stamp within ``reach`` of now, or else a new one."""
        adrift = [0.0, *(track.adrift for track in self._tracks.values())]
        for shift in self._shifts:
            if min(adrift) - reach <= lead + shift <= max(adrift) + reach:
                return shift
        self._shifts.append(-lead)
        return -lead

    @staticmethod
    def _tell(driver: Driver, name: str, lead: float, what: str) -> None:
        driver.report(
            "restamped",
            f"Stream '{name}' {what}, {lead:+.0f} s from this machine's, and is placed by its arrival instead. "
            "For exact timing, have its sender stamp with LSL's clock.",
            seconds=lead,
        )
