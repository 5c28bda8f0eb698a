"""The live loop: from the rings through the engine to the recorder and whoever listens."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bci._version import __version__
from bci.engine.branch_state import HISTORY_SECONDS
from bci.engine.build import this_build, this_platform
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.live.health import Monitor
from bci.offline.player import SILENCE_HOP, breaks_within
from bci.offline.scoring import is_scored
from drivers.core.acquisition import Acquisition
from drivers.core.clock import Clock
from drivers.core.ring import RingReader
from drivers.timing.smoothing import Smoother
from drivers.xdf.recorder import Recorder

_log = logging.getLogger("bci")


class Pipeline:
    """Records an acquisition from its first sample, watches its health and, once given an engine, decodes it."""

    def __init__(self, acquisition: Acquisition, clock: Clock, path: Path | None, settings: dict[str, Any]) -> None:
        self.acquisition = acquisition
        self.recorder = None if path is None else Recorder(path, acquisition)
        self.n_decisions = 0
        self.finals: list[Decision] = []
        self.alarms: dict[str, str] = {}  # about the disk: the first message of each kind
        self._clock = clock
        self._engine: Engine | None = None
        self._readers: list[tuple[str, RingReader]] = []
        self._smoothers: dict[str, Smoother] = {}
        self._listeners: Sequence[Callable[[Decision], None]] = ()
        self._time = clock.now()  # of the newest leading sample
        self._decided = self._time
        self._on_other_clock: set[int] = set()
        self.monitor = Monitor(acquisition, self._watch_time(), self.log)
        self.log("session", software=f"hybrid-bci {__version__}", settings=settings)

    def log(self, event: str, **details: Any) -> None:
        if self.recorder:
            self.recorder.log(self._clock.now(), event, **details)

    def attach(self, engine: Engine, listeners: Sequence[Callable[[Decision], None]], *, past: bool = False) -> None:
        """Decode from the next sample on, in place of any engine before.

        With ``past``, what the rings hold counts as evidence, but not as news.
        """
        self._retire()
        self._engine, self._listeners = engine, listeners
        rings, model = self.acquisition.rings, engine.model
        self._readers = [(role, rings[engine.inputs[role]].reader(0 if past else None)) for role in engine.roles]
        self._smoothers = {branch.modality: Smoother(branch.modality, branch.front.sfreq) for branch in model.branches}
        self.log(
            "decoder",
            model_sha256=model.sha256,
            inputs=engine.inputs,
            rules=engine.rules.revision,
            settings=model.training.get("settings"),
            probes=engine.probes,
            rest_after=model.rest_after,
            first_decision=self.n_decisions,
            build=this_build(),
            platform=this_platform(),
        )
        for role, reader in self._readers:
            if reader.position:
                self.log("skipped", stream=engine.inputs[role], start=0, count=reader.position)
        if past:
            self._drain(engine, quietly=True)

    def wait(self, timeout: float) -> None:
        """Until there may be something to decide."""
        engine = self._engine
        if engine and engine.lead.modality == "eeg" and not self._readers[-1][1].n_unread:
            self.acquisition.wait_for(engine.inputs["eeg"], engine.n_lacking, timeout)
        else:
            self.acquisition.wait(timeout)

    def step(self) -> None:
        """Deal with whatever has arrived."""
        if self.acquisition.reports:  # before the decisions that they bear on
            self.take_reports()
        if engine := self._engine:
            self._drain(engine)
        self.monitor.step(now := self._watch_time())
        if engine and (lead := engine.inputs[engine.lead.modality]) in self.monitor.silent:
            time = self._time + now - self.monitor.watchdogs[lead].heard
            if abs(time - self._decided) >= SILENCE_HOP:
                self._deliver(engine.silence(time))
        self.acquisition.check()
        if self.recorder:
            self.recorder.check()
            if alarm := self.recorder.disk.alarm():
                self._sound(*alarm)

    def take_reports(self) -> None:
        self.monitor.take_reports(self._watch_time())

    def close(self) -> None:
        """Stop the sources, decide on what they had sent, and finish the file whatever else fails."""
        with ExitStack() as last:
            if self.recorder:
                last.callback(self.recorder.close, self._sound)
            self.acquisition.close()
            self.take_reports()
            self._retire()

    def _sound(self, event: str, message: str) -> None:
        self.log(event, message=message)
        self.alarms.setdefault(event, message)
        _log.warning("%s", message)

    def _retire(self) -> None:
        if engine := self._engine:
            self._drain(engine)
            self._deliver(engine.end(max(self._time, self._decided)))

    def _watch_time(self) -> float:
        return self._clock.now() / self._clock.speed

    def _drain(self, engine: Engine, *, quietly: bool = False) -> None:
        for role, reader in self._readers:
            if block := reader.read():
                index = engine.inputs[role]
                if block.lost:
                    self.log("skipped", stream=index, start=block.start - block.lost, count=block.lost)
                    _log.warning("Decoding fell behind and skipped %d samples of %s.", block.lost, role)
                timestamps, known = block.timestamps, self.acquisition.breaks[index]
                if smoother := self._smoothers.get(role):
                    smoother.shift(timestamps, block.offsets)
                else:
                    timestamps += block.offsets
                breaks = breaks_within(known, block.start, reader.position) if known else ()
                self._deliver(engine.feed(role, block.samples, timestamps, breaks), quietly=quietly)
                if role == engine.lead.modality:
                    self._time = float(timestamps[-1])
                elif engine.lead.history and abs(apart := timestamps[-1] - self._decided) > HISTORY_SECONDS:
                    self._report_other_clock(index, float(apart))

    def _report_other_clock(self, index: int, apart: float) -> None:
        if index not in self._on_other_clock:
            self._on_other_clock.add(index)
            _log.warning(
                "Stream '%s' is stamped %+.0f s from the leading stream, so it is recorded but cannot be matched "
                "to it. Have every sender stamp with LSL's clock.",
                self.acquisition.streams[index].name,
                apart,
            )

    def _deliver(self, decisions: list[Decision], *, quietly: bool = False) -> None:
        if not decisions:
            return
        if self.recorder:
            self.recorder.add_decisions(decisions)
        self._decided = decisions[-1].time
        self.n_decisions += len(decisions)
        for decision in decisions:
            if is_scored(decision):
                self.finals.append(decision)
            if decision.final or not quietly:
                for listener in self._listeners:
                    listener(decision)
