"""The live loop: from the rings through the engine to the recorder and whoever listens."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci._version import __version__
from bci.decision import Decision
from bci.engine import Engine
from bci.lane import HISTORY_SECONDS, stale_after
from bci.offline import SILENCE_HOP
from bci.scoring import is_scored
from drivers.acquisition import Acquisition
from drivers.clock import Clock
from drivers.ring import RingReader
from drivers.xdf.recorder import Recorder

_log = logging.getLogger("bci")
_START_SECONDS = 2.0  # a sender may take this long over its first samples


@dataclass
class _Watch:
    index: int
    limit: float
    heard: float
    count: int = 0
    silent: bool = False


class Pipeline:
    """Records an acquisition, watches it for silence and, once given an engine, decodes it."""

    def __init__(self, acquisition: Acquisition, clock: Clock, path: Path | None, settings: dict[str, Any]) -> None:
        self.acquisition = acquisition
        self.recorder = None if path is None else Recorder(path, acquisition)
        self.n_decisions = 0
        self.finals: list[Decision] = []
        self._clock = clock
        self._engine: Engine | None = None
        self._readers: list[tuple[str, RingReader]] = []
        self._listeners: Sequence[Callable[[Decision], None]] = ()
        self._time = clock.now()  # of the newest leading sample
        self._decided = self._time
        self._on_other_clock: set[int] = set()
        self._watches = {
            index: _Watch(index, stale_after(info.kind, info.sfreq), self._watch_time() + _START_SECONDS)
            for index, info in enumerate(acquisition.streams)
            if info.sfreq
        }
        self.log("session", software=f"hybrid-bci {__version__}", settings=settings)

    def log(self, event: str, **details: Any) -> None:
        if self.recorder:
            self.recorder.log(self._clock.now(), event, **details)

    def attach(self, engine: Engine, listeners: Sequence[Callable[[Decision], None]]) -> None:
        """Decode from the next sample on."""
        self._engine, self._listeners = engine, listeners
        self._readers = [(role, self.acquisition.rings[engine.inputs[role]].reader()) for role in engine.roles]
        model = engine.model
        self.log(
            "decoder",
            model_sha256=model.sha256,
            inputs=engine.inputs,
            settings=model.training.get("settings"),
        )
        for role, reader in self._readers:
            if reader.position:
                self.log("skipped", stream=engine.inputs[role], start=0, count=reader.position)

    def step(self) -> None:
        """Deal with whatever has arrived."""
        now = self._watch_time()
        for watch in self._watches.values():
            self._check(watch, now)
        if engine := self._engine:
            self._drain(engine)
            watch = self._watches[engine.inputs[engine.lead.modality]]
            if watch.silent and abs((time := self._time + now - watch.heard) - self._decided) >= SILENCE_HOP:
                self._deliver(engine.silence(time))
        self.acquisition.check()
        if self.recorder:
            self.recorder.check()

    def close(self) -> None:
        """Stop the sources, decide on what they had sent, and finish the file whatever else fails."""
        with ExitStack() as last:
            if self.recorder:
                last.callback(self.recorder.close)
            self.acquisition.close()
            if engine := self._engine:
                self._drain(engine)
                self._deliver(engine.end(max(self._time, self._decided)))

    def _watch_time(self) -> float:
        return self._clock.now() / self._clock.speed

    def _check(self, watch: _Watch, now: float) -> None:
        count = self.acquisition.rings[watch.index].n_written
        if count != watch.count:
            watch.count, watch.heard = count, now
        if (now - watch.heard > watch.limit) != watch.silent:
            watch.silent = not watch.silent
            self.log("silent" if watch.silent else "resumed", stream=watch.index)
            _log.warning(
                "Stream '%s' %s.",
                self.acquisition.streams[watch.index].name,
                "is silent" if watch.silent else "is back",
            )

    def _drain(self, engine: Engine) -> None:
        for role, reader in self._readers:
            if block := reader.read():
                if block.lost:
                    self.log(
                        "skipped",
                        stream=engine.inputs[role],
                        start=block.start - block.lost,
                        count=block.lost,
                    )
                    _log.warning("Decoding fell behind and skipped %d samples of %s.", block.lost, role)
                stamps = block.stamps + block.offsets
                self._deliver(engine.feed(role, block.samples, stamps))
                if role == engine.lead.modality:
                    self._time = float(stamps[-1])
                elif engine.lead.history and abs(apart := stamps[-1] - self._time) > HISTORY_SECONDS:
                    self._report_other_clock(engine.inputs[role], float(apart))

    def _report_other_clock(self, index: int, apart: float) -> None:
        if index not in self._on_other_clock:
            self._on_other_clock.add(index)
            _log.warning(
                "Stream '%s' is stamped %+.0f s from the leading stream, so it is recorded but cannot be matched "
                "to it. Have every sender stamp with LSL's clock.",
                self.acquisition.streams[index].name,
                apart,
            )

    def _deliver(self, decisions: list[Decision]) -> None:
        if not decisions:
            return
        if self.recorder:
            self.recorder.add_decisions([(decision.time, decision.to_json) for decision in decisions])
        self._decided = decisions[-1].time
        self.n_decisions += len(decisions)
        for decision in decisions:
            if is_scored(decision):
                self.finals.append(decision)
            for listener in self._listeners:
                listener(decision)
