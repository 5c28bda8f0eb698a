"""The live loop: from the rings through the engine to the recorder and whoever listens."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bci._version import __version__
from bci.engine.aux_join import AUX
from bci.engine.branch_state import HISTORY_SECONDS
from bci.engine.build import this_build, this_platform
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.live.age import OLD, AgeWatch
from bci.live.aux_outages import AuxOutages
from bci.live.backlog import Backlog
from bci.live.forecast import HopForecast
from bci.live.health import StreamMonitor
from bci.live.left_out import LeftOutWatch
from bci.offline.player import SILENCE_HOP, breaks_within
from bci.offline.scoring import is_scored
from decoders.errors import DecoderError
from drivers.core.acquisition import Acquisition
from drivers.core.clock import Clock, VirtualClock
from drivers.core.ring import Block, RingReader
from drivers.timing.smoothing import Smoother
from drivers.xdf.recorder import Recorder

_log = logging.getLogger("bci")
_LATE_INPUT = "The signal is decoded late, because a sender is behind or this program was suspended or too busy."


class Pipeline:
    """The live loop's work on an acquisition: it records from the first sample, watches the streams, and decodes."""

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
        self._sample_time = clock.now()  # of the newest sample of the leading stream
        self._sample_read = self._sample_time  # when that sample was read
        self._decision_time = self._sample_time  # of the newest decision
        self._on_other_clock: set[int] = set()
        self._to_drop: tuple[str, ...] = ()  # as any thread has asked
        self._dropped: tuple[str, ...] = ()  # as the engine has been told
        self._aux: AuxOutages | None = None
        self._forecast = HopForecast(1.0)
        self._unreviewed: list[Decision] = []
        self._is_closed = False
        self.backlog: Backlog | None = None
        self.ages = AgeWatch(clock, self.log)
        self.left_out = LeftOutWatch(self.log)
        is_real_time = not isinstance(clock, VirtualClock)
        self.monitor = StreamMonitor(acquisition, self._real_seconds(), self.log, is_real_time=is_real_time)
        self.log("session", software=f"hybrid-bci {__version__}", settings=settings)

    def log(self, event: str, **details: Any) -> None:
        """Add an event to the recording's log, if there is a recording."""
        if self.recorder:
            self.recorder.log(self._clock.now(), event, **details)

    def attach(self, engine: Engine, listeners: Sequence[Callable[[Decision], None]], *, past: bool = False) -> None:
        """Decode from the present hop on, in place of any engine before.

        ``listeners`` are called on the engine's thread, so they have to be quick. A decision that is old by then has
        the flag ``OLD``. With ``past``, the samples that the rings hold are decoded first. Of those decisions,
        listeners get only the final ones.
        """
        self._finish_engine()
        self._engine = engine
        self._listeners = listeners
        self._dropped = ()
        self.ages.follow(engine.lead.stale_after)
        self.monitor.aux_in_use = engine.inputs.get(AUX)
        self._forecast = HopForecast(engine.lead.branch.span.hop / self._clock.speed)
        self._aux = None
        if AUX in engine.inputs:
            self._aux = AuxOutages(engine.inputs, self.acquisition.streams, self.monitor, self.log)
        model = engine.model
        self._readers = [(role, self._start_reading(engine, role, past=past)) for role in engine.roles]
        self._smoothers = {modality: Smoother(modality, sfreq) for modality, sfreq in model.rates.items()}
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
            self._feed_engine(engine, finals_only=True)

    def _start_reading(self, engine: Engine, role: str, *, past: bool) -> RingReader:
        ring = self.acquisition.rings[engine.inputs[role]]
        position = 0 if past else ring.n_written
        if role == "eeg":
            # Hops are counted from the stream's first sample, as a sender's chunks are. A hop that began in the middle
            # of a chunk would wait for the whole of the next one.
            position -= position % engine.lead.branch.front.hop
        return ring.reader(position)

    def deliver_to(self, consumer: Callable[[Decision], None], *, latest: bool) -> None:
        """Keep the decisions in ``backlog`` for a consumer that may be slow. A ``Relay`` hands them over."""
        self.backlog = Backlog(consumer, self._clock, self.ages, latest=latest)

    def drop_channels(self, names: Iterable[str]) -> None:
        """Decode without exactly these electrodes and pairs from the next hop on, with any later engine too.

        Any thread may call this.
        """
        self._to_drop = tuple(names)

    def wait(self, timeout: float) -> None:
        """Wait until there may be something to decide."""
        engine = self._engine
        if not engine or engine.lead.modality != "eeg" or self._readers[-1][1].n_unread:
            self.acquisition.wait(timeout)
            return
        stream = engine.inputs["eeg"]
        self.acquisition.rings[stream].prepare(engine.n_lacking)
        self._forecast.hear(engine.lead.n_hops, self._sample_read / self._clock.speed)
        until_warm_up = self._forecast.warm_up_at - self._real_seconds()
        if 0 < until_warm_up < timeout:
            self.acquisition.wait_for(stream, engine.n_lacking, until_warm_up, is_early=True)
            if self._readers[-1][1].n_unread or self._real_seconds() < self._forecast.warm_up_at:
                return
            if self._forecast.take_turn(self._real_seconds()):
                self._warm_up(engine)
        self.acquisition.wait_for(stream, engine.n_lacking, timeout)

    def _warm_up(self, engine: Engine) -> None:
        """Go through the work that the next hop will need, without any effect but on the processor's caches."""
        ring = self.acquisition.rings[engine.inputs["eeg"]]
        block = ring.since(self._readers[-1][1].position)
        self._smoothers["eeg"].shift(block.timestamps[:0], block.offsets[:0])
        engine.warm_up().to_json()

    def step(self) -> None:
        """Deal with whatever has arrived."""
        self.decide()
        self.watch()

    def decide(self) -> None:
        """Feed the engine what has arrived, and pass its decisions on. Whatever can wait is left to ``watch``."""
        if self.acquisition.reports:  # before the decisions that they bear on
            self.take_reports()
        if engine := self._engine:
            self._feed_engine(engine)

    def watch(self) -> None:
        """Look after the streams, the channels and the disk, and decide for a leading stream that is silent."""
        now = self._real_seconds()
        self.monitor.step(now)
        if self._engine and self.monitor.silent:
            self._decide_in_silence(self._engine, now)
        self._review_decisions()
        self.acquisition.check()
        if self.recorder:
            self.recorder.check()
            if alarm := self.recorder.disk.alarm():
                self._raise_alarm(*alarm)

    def notes(self) -> list[str]:
        """Remarks on the decisions, for the result of a run that has ended."""
        notes = self.left_out.tally.notes()
        if self._aux and self._aux.n_outages:
            notes.append(f"fNIRS was not decoded while its auxiliary stream '{self._aux.name}' was silent.")
        if self.ages.n_old:
            notes.append(f"Decisions that were old on delivery, and had the flag '{OLD}': {self.ages.n_old}.")
        if self.backlog is not None:
            notes += self.backlog.finish()
        return notes

    def _decide_in_silence(self, engine: Engine, now: float) -> None:
        """Keep the decisions coming, at a slower pace, while the leading stream or its auxiliary one is silent."""
        lead = engine.inputs[engine.lead.modality]
        if self._aux and engine.lead.modality == "fnirs" and self._aux.is_silent:
            time = self._sample_time + self._clock.now() - self._sample_read
        elif lead in self.monitor.silent:
            time = self._sample_time + now - self.monitor.watchdogs[lead].heard
        else:
            return
        if abs(time - self._decision_time) >= SILENCE_HOP:
            self._deliver(engine.silence(time))

    def _review_decisions(self) -> None:
        for decision in self._unreviewed:
            self.left_out.add(decision)
        self._unreviewed.clear()

    def take_reports(self) -> None:
        """Pass on what the drivers have reported."""
        self.monitor.take_reports(self._real_seconds())

    def close(self) -> None:
        """Stop the sources, decide on what they had sent, and finish the file whatever else fails."""
        if self._is_closed:
            return
        self._is_closed = True
        with ExitStack() as cleanup:
            if self.recorder:
                cleanup.callback(self.recorder.close, self._raise_alarm)
            self.acquisition.close()
            self.take_reports()
            self._finish_engine()

    def _raise_alarm(self, event: str, message: str) -> None:
        self.log(event, message=message)
        self.alarms.setdefault(event, message)
        _log.warning("%s", message)

    def _finish_engine(self) -> None:
        if engine := self._engine:
            self._feed_engine(engine)
            self._deliver(engine.end(max(self._sample_time, self._decision_time)))
            self._review_decisions()

    def _real_seconds(self) -> float:
        return self._clock.now() / self._clock.speed

    def _feed_engine(self, engine: Engine, *, finals_only: bool = False) -> None:
        if self._to_drop != self._dropped:
            self._dropped = self._to_drop
            self.log("dropped", **engine.drop_channels(self._dropped))
        for role, reader in self._readers:
            block = self._aux.read(role, reader) if self._aux else reader.read()
            if block:
                self._feed_block(engine, role, block, finals_only=finals_only)

    def _feed_block(self, engine: Engine, role: str, block: Block, *, finals_only: bool) -> None:
        index = engine.inputs[role]
        if block.lost:
            self.log("skipped", stream=index, start=block.start - block.lost, count=block.lost)
            _log.warning("Decoding fell behind and skipped %d samples of %s.", block.lost, role)
        timestamps = block.timestamps
        if smoother := self._smoothers.get(role):
            smoother.shift(timestamps, block.offsets)
        else:
            timestamps += block.offsets
        newest = float(timestamps[-1])
        is_lead = role == engine.lead.modality
        if is_lead:
            self._sample_time = newest
            self._sample_read = self._clock.now()
            self.ages.arrivals.hear(newest, self._sample_read)
        all_breaks = self.acquisition.breaks[index]
        breaks = breaks_within(all_breaks, block.start, block.start + len(timestamps)) if all_breaks else ()
        try:
            decisions = engine.feed(role, block.samples, timestamps, breaks)
        except DecoderError:  # a user's design failed part of the way, so this engine must not decide again
            self._engine = None
            raise
        self._deliver(decisions, finals_only=finals_only)
        if not is_lead and engine.lead.history and self._is_on_other_clock(newest):
            self._report_other_clock(index, newest - self._decision_time)

    def _is_on_other_clock(self, timestamp: float) -> bool:
        """Whether a timestamp is far from the leading stream's, and not just because that stream has a backlog."""
        present = self._clock.now() - self.ages.arrivals.usual_delay
        ahead = timestamp - max(self._decision_time, present)
        behind = self._decision_time - timestamp
        return max(ahead, behind) > HISTORY_SECONDS

    def _report_other_clock(self, index: int, apart: float) -> None:
        if index not in self._on_other_clock:
            self._on_other_clock.add(index)
            _log.warning(
                "Stream '%s' is stamped %+.0f s from the leading stream, so it is recorded but cannot be matched "
                "to it. Have every sender stamp with LSL's clock.",
                self.acquisition.streams[index].name,
                apart,
            )

    def _deliver(self, decisions: list[Decision], *, finals_only: bool = False) -> None:
        if not decisions:
            return
        if self.recorder:
            self.recorder.add_decisions(decisions)
        self._decision_time = decisions[-1].time
        self.n_decisions += len(decisions)
        self._unreviewed += decisions
        for decision in decisions:
            if decision.final and is_scored(decision):
                self.finals.append(decision)
            if decision.final or not finals_only:
                self._pass_on(decision)

    def _pass_on(self, decision: Decision) -> None:
        now = self._clock.now()
        expiry = self.ages.expiry(decision, now)
        if now > expiry:
            decision = self.ages.flagged(decision, "input", _LATE_INPUT)
        for listener in self._listeners:
            listener(decision)
        if self.backlog is not None:
            self.backlog.put(decision, now, expiry)
