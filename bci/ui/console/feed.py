"""Passing a live pipeline's samples and decisions on to the console."""

import math
import time
from collections.abc import Callable

import numpy as np

from bci.engine.decision import Decision
from bci.live.pipeline import Pipeline
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import HISTORY_SECONDS, Batch, Health

_EVERY, _SLOWLY = 0.025, 1.0  # seconds
_MOST_MARKERS = 500


class Feed:
    """Runs on the engine's thread once that has decided, so that it is never in a decision's way."""

    def __init__(self, link: ConsoleLink, pipeline: Pipeline, now: Callable[[], float], *, is_live: bool) -> None:
        self._link, self._pipeline, self._now, self._is_live = link, pipeline, now, is_live
        self._start, self._sent, self._was_slow = now(), -math.inf, False
        self._readers = [ring.reader() for ring in pipeline.acquisition.rings]
        self._decisions: list[Decision] = []
        self._latencies: list[float] = []

    def hear(self, decision: Decision) -> None:
        self._decisions.append(decision)
        if self._is_live and decision.cause == "hop":
            self._latencies.append(self._now() - decision.time)

    def push(self, *, slowly: bool = False) -> None:
        """``slowly`` is for time that races: the console then gets a still picture now and then."""
        link, monitor, acquisition, now = self._link, self._pipeline.monitor, self._pipeline.acquisition, self._now()
        if time.perf_counter() - self._sent < (_SLOWLY if slowly else _EVERY):
            return
        self._sent = time.perf_counter()
        link.wants_history |= slowly or self._was_slow
        self._was_slow = slowly
        decisions, self._decisions, latencies, self._latencies = self._decisions, [], self._latencies, []
        if not link.keeps_up:
            link.wants_history = True
            return
        is_fresh, link.wants_history = link.wants_history, False
        blocks: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for index, (info, reader) in enumerate(zip(acquisition.streams, self._readers, strict=True)):
            ring = acquisition.rings[index]
            if is_fresh:
                reader.position = max(ring.n_written - (int(HISTORY_SECONDS * info.sfreq) or _MOST_MARKERS), 0)
            if block := reader.read():
                samples = block.samples[:, :0] if info.kind == "aux" else block.samples
                blocks[index] = (samples, block.timestamps + block.offsets)
        health = {index: Health(index in monitor.silent, monitor.n_lost(index)) for index in monitor.watchdogs}
        batch = Batch(
            now=now,
            elapsed=now - self._start,
            speed=0.0 if slowly else 1.0,
            blocks=blocks,
            decisions=decisions,
            latencies=latencies,
            health=health,
            alarm=self._pipeline.recorder.disk.trouble if self._pipeline.recorder else "",
            is_fresh=is_fresh,
        )
        link.send("batch", batch)
