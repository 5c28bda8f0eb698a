"""Moving through a recording in the console."""

import queue
import threading
import time
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.engine.decision import Decision
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import HISTORY_SECONDS, Batch, Setup, Status
from drivers.core.recording import Stream

_EVERY = 0.03  # seconds
_BUTTONS = {"pause": "Pause", "stop": "Close"}


class Playhead:
    def __init__(self, streams: Sequence[Stream], decisions: Sequence[Decision], scored: Sequence[Decision]) -> None:
        """``scored`` are those of the ``decisions`` that are a trial's outcome."""
        self._streams, self._decisions, self._scored = streams, decisions, scored
        self._due = [np.fmax.accumulate(stream.timestamps) for stream in streams]
        self._decided = np.fmax.accumulate([decision.time for decision in decisions]).tolist() if decisions else []
        spans = [due for due, s in zip(self._due, streams, strict=True) if len(due) and s.info.sfreq]
        spans = spans or [due for due in self._due if len(due)] or [np.zeros(1)]
        self._start, self._end = float(min(due[0] for due in spans)), float(max(due[-1] for due in spans))
        self._now, self._speed, self._is_paused = self._start, 1.0, False

    def _batch(self, since: float, is_fresh: bool) -> Batch:
        blocks = {}
        for index, (stream, due) in enumerate(zip(self._streams, self._due, strict=True)):
            part = slice(*np.searchsorted(due, (since, self._now), "right"))
            if part.stop > part.start:
                blocks[index] = (
                    stream.samples[part, : 0 if stream.info.kind == "aux" else None],
                    stream.timestamps[part],
                )
        return Batch(
            now=self._now,
            elapsed=self._now - self._start,
            speed=0.0 if self._is_paused else self._speed,
            blocks=blocks,
            decisions=list(
                self._decisions[bisect_right(self._decided, since) : bisect_right(self._decided, self._now)]
            ),
            is_fresh=is_fresh,
        )

    def _obey(self, link: ConsoleLink, word: str, *details: Any) -> None:
        if word == "seek":
            self._now, link.wants_history = min(max(self._start + details[0], self._start), self._end), True
        elif word == "speed":
            self._speed = details[0]
        elif word in ("pause", "resume"):
            self._is_paused = word == "pause"
            if not self._is_paused and self._now >= self._end:
                self._obey(link, "seek", 0.0)

    def play(self, link: ConsoleLink, title: str, excluded: Sequence[str], stop: threading.Event) -> None:
        """Until the console is closed."""
        commands: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        link.on_command = lambda *command: commands.put(command)
        classes = tuple(self._decisions[0].probabilities) if self._decisions else ()
        infos, duration = tuple(stream.info for stream in self._streams), self._end - self._start
        onsets, marked = {d.onset for d in self._scored}, [s for s in self._streams if s.info.kind == "markers"]
        cues = {label for s in marked for label, at in zip(s.samples[:, 0], s.timestamps, strict=True) if at in onsets}
        link.set_up(
            Setup(title=title, infos=infos, buttons=_BUTTONS, classes=classes, cues=(*cues,), duration=duration)
        )
        before = time.perf_counter()
        while not (stop.wait(_EVERY) or link.is_closed):
            since, passed, before = self._now, time.perf_counter() - before, time.perf_counter()
            if not self._is_paused and link.keeps_up:
                self._now = min(self._now + passed * self._speed, self._end)
                self._is_paused = self._now >= self._end
            for command in [commands.get() for _ in range(commands.qsize())]:
                if command[0] == "stop":
                    return
                self._obey(link, *command)
            if link.keeps_up:
                is_fresh, link.wants_history = link.wants_history, False
                link.send("batch", self._batch(self._now - HISTORY_SECONDS if is_fresh else since, is_fresh))
            hits = tuple(decision.label == decision.cue for decision in self._scored if decision.time <= self._now)
            link.show(
                Status(enabled=frozenset(_BUTTONS), is_paused=self._is_paused, excluded=tuple(excluded), hits=hits)
            )
