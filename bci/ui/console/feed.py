"""Passing a live pipeline's samples and decisions on to the console."""

import math
import time
from collections.abc import Callable

import numpy as np

from bci.engine.decision import Decision
from bci.live.pipeline import Pipeline
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import HISTORY_SECONDS, Batch, Health

_BATCH_SECONDS = 0.025  # at least, between two batches
_SLOW_BATCH_SECONDS = 1.0
_MOST_MARKERS = 500  # of a stream's history


class Feed:
    """Sends the console batches of what is new.

    It runs on the engine's thread after the engine has decided, so it is never in a decision's way.
    """

    def __init__(self, link: ConsoleLink, pipeline: Pipeline, now: Callable[[], float], *, is_live: bool) -> None:
        self._link = link
        self._pipeline = pipeline
        self._now = now
        self._is_live = is_live
        self._start = now()
        self._last_sent = -math.inf
        self._was_slow = False
        self._readers = [ring.reader() for ring in pipeline.acquisition.rings]
        self._decisions: list[Decision] = []
        self._latencies: list[float] = []

    def add_decision(self, decision: Decision) -> None:
        """Keep a decision for the next batch."""
        self._decisions.append(decision)
        if self._is_live and decision.cause == "hop":
            self._latencies.append(self._now() - decision.time)

    def push(self, *, slowly: bool = False) -> None:
        """Send a batch, if one is due. ``slowly`` is for fast-forwarding, and gives a still picture now and then."""
        if time.perf_counter() - self._last_sent < (_SLOW_BATCH_SECONDS if slowly else _BATCH_SECONDS):
            return
        link = self._link
        now = self._now()
        self._last_sent = time.perf_counter()
        if slowly or self._was_slow:
            link.wants_history = True
        self._was_slow = slowly
        decisions = self._decisions
        latencies = self._latencies
        self._decisions = []
        self._latencies = []
        if not link.keeps_up:
            link.wants_history = True
            return
        is_fresh = link.wants_history
        link.wants_history = False
        monitor = self._pipeline.monitor
        recorder = self._pipeline.recorder
        batch = Batch(
            now=now,
            elapsed=now - self._start,
            speed=0.0 if slowly else 1.0,
            blocks=self._read_blocks(with_history=is_fresh),
            decisions=decisions,
            latencies=latencies,
            health={index: Health(index in monitor.silent, monitor.n_lost(index)) for index in monitor.watchdogs},
            alarm=recorder.disk.trouble if recorder else "",
            is_fresh=is_fresh,
        )
        link.send(batch)

    def _read_blocks(self, *, with_history: bool) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Each stream's new samples and timestamps. An auxiliary stream is not drawn, so it has timestamps alone."""
        acquisition = self._pipeline.acquisition
        blocks = {}
        for index, (info, reader) in enumerate(zip(acquisition.streams, self._readers, strict=True)):
            if with_history:
                n_samples = int(HISTORY_SECONDS * info.sfreq) or _MOST_MARKERS
                reader.position = max(acquisition.rings[index].n_written - n_samples, 0)
            if block := reader.read():
                samples = block.samples[:, :0] if info.kind == "aux" else block.samples
                blocks[index] = (samples, block.timestamps + block.offsets)
        return blocks
