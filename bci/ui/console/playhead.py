"""Moving through a recording in the console."""

import queue
import threading
import time
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci.engine.decision import Decision
from bci.ui.commands import Command, Pause, Resume, Seek, SetSpeed, Stop
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import HISTORY_SECONDS, PAUSE_BUTTON, STOP_BUTTON, Batch, Setup, Status
from drivers.core.recording import Stream

_BATCH_SECONDS = 0.03
_BUTTONS = {PAUSE_BUTTON: "Pause", STOP_BUTTON: "Close"}


class Drop(NamedTuple):
    """All that the operator had dropped, from a time on."""

    time: float
    names: tuple[str, ...]


def _time_range(streams: Sequence[Stream], due_times: Sequence[np.ndarray]) -> tuple[float, float]:
    """The first and last time of the regularly sampled streams, or of the others if there is none."""
    spans = [times for times, stream in zip(due_times, streams, strict=True) if len(times) and stream.info.sfreq]
    if not spans:
        spans = [times for times in due_times if len(times)]
    start = min((times[0] for times in spans), default=0.0)
    end = max((times[-1] for times in spans), default=0.0)
    return float(start), float(end)


class Playhead:
    """Plays a recording's streams and decisions to the console, with pause, seek and speed."""

    def __init__(
        self, streams: Sequence[Stream], decisions: Sequence[Decision], scored: Sequence[Decision], about: Status
    ) -> None:
        """``scored`` are those of the ``decisions`` that are a trial's outcome. ``about`` names person and model."""
        self._about = about
        self._streams = streams
        self._decisions = decisions
        self._scored = scored
        # Running maxima, which can be searched even where timestamps step back.
        self._due_times = [np.fmax.accumulate(stream.timestamps) for stream in streams]
        self._decision_times = np.fmax.accumulate(np.array([decision.time for decision in decisions], float)).tolist()
        self._start, self._end = _time_range(streams, self._due_times)
        self._now = self._start
        self._speed = 1.0
        self._is_paused = False

    def _setup(self, title: str) -> Setup:
        onsets = {decision.onset for decision in self._scored}
        cues = set()
        for stream in self._streams:
            if stream.info.kind == "markers":
                markers = zip(stream.samples[:, 0], stream.timestamps, strict=True)
                cues |= {label for label, timestamp in markers if timestamp in onsets}
        return Setup(
            title=title,
            infos=tuple(stream.info for stream in self._streams),
            buttons=_BUTTONS,
            classes=tuple(self._decisions[0].probabilities) if self._decisions else (),
            cues=tuple(cues),
            duration=self._end - self._start,
            has_strip=True,
        )

    def _batch(self, since: float, is_fresh: bool) -> Batch:
        blocks = {}
        for index, (stream, times) in enumerate(zip(self._streams, self._due_times, strict=True)):
            first, stop = np.searchsorted(times, (since, self._now), "right")
            if stop > first:
                samples = stream.samples[first:stop, :0] if stream.info.kind == "aux" else stream.samples[first:stop]
                blocks[index] = (samples, stream.timestamps[first:stop])
        new_decisions = slice(bisect_right(self._decision_times, since), bisect_right(self._decision_times, self._now))
        return Batch(
            now=self._now,
            elapsed=self._now - self._start,
            speed=0.0 if self._is_paused else self._speed,
            blocks=blocks,
            decisions=list(self._decisions[new_decisions]),
            is_fresh=is_fresh,
        )

    def _status(self, drops: Sequence[Drop]) -> Status:
        excluded = next((drop.names for drop in reversed(drops) if drop.time <= self._now), ())
        hits = tuple(decision.label == decision.cue for decision in self._scored if decision.time <= self._now)
        return replace(
            self._about, enabled=frozenset(_BUTTONS), is_paused=self._is_paused, excluded=excluded, hits=hits
        )

    def _obey(self, link: ConsoleLink, command: Command) -> None:
        match command:
            case Seek(seconds):
                self._now = min(self._start + max(seconds, 0.0), self._end)
                link.wants_history = True
            case SetSpeed(speed):
                self._speed = speed
            case Pause():
                self._is_paused = True
            case Resume():
                self._is_paused = False
                if self._now >= self._end:
                    self._obey(link, Seek(0.0))

    def play(self, link: ConsoleLink, title: str, drops: Sequence[Drop], stop: threading.Event) -> None:
        """Play until the console is closed or ``stop`` is set."""
        commands: queue.SimpleQueue[Command] = queue.SimpleQueue()
        link.on_command = commands.put
        link.set_up(self._setup(title))
        last_tick = time.perf_counter()
        while not (stop.wait(_BATCH_SECONDS) or link.is_closed):
            since = self._now
            tick = time.perf_counter()
            if not self._is_paused and link.keeps_up:
                self._now = min(self._now + (tick - last_tick) * self._speed, self._end)
                self._is_paused = self._now >= self._end
            last_tick = tick
            while not commands.empty():
                command = commands.get()
                if isinstance(command, Stop):
                    return
                self._obey(link, command)
            if link.keeps_up:
                is_fresh = link.wants_history
                link.wants_history = False
                link.send(self._batch(self._now - HISTORY_SECONDS if is_fresh else since, is_fresh))
            link.show(self._status(drops))
