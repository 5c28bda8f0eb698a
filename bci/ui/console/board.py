"""The console's panels, laid out for the streams there are, and kept up to date."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from bci.sensors.channel_quality import Sites
from bci.ui.console import theme
from bci.ui.console.boxes import Preview, Streams
from bci.ui.console.head_map import Quality
from bci.ui.console.messages import Batch, Health, Setup, Status
from bci.ui.console.plots import Accuracy, Probabilities, Spectrum
from bci.ui.console.questions import Questions
from bci.ui.console.signals import Signal
from bci.ui.console.traces import Mark, Marks, Traces
from drivers.core.stream_kinds import SIGNAL_KINDS, TITLES

_COASTING = 1.0  # seconds for which the traces move on without news of the time


class Board(QWidget):
    def __init__(self, setup: Setup, send: Callable[..., None]) -> None:
        super().__init__()
        self._setup, self._status = setup, Status()
        self._marks: Marks = deque(maxlen=500)
        self._clock = (0.0, 0.0, 0.0)  # the recording's time, its speed, and ours then
        self._now, self._n_frames = 0.0, 0
        self._health: dict[int, Health] = {}
        kinds = [info.kind for info in setup.infos]
        self.traces: dict[int, Traces] = {}
        for index, info in sorted(enumerate(setup.infos), key=lambda entry: entry[1].kind):
            if info.kind in SIGNAL_KINDS and (sites := Sites(info)).names:
                title = TITLES[info.kind] + f" {info.name[:20]}" * (kinds.count(info.kind) > 1)
                self.traces[index] = Traces(Signal(sites), self._marks, title)
        signals = [traces.signal for traces in self.traces.values()]
        toggle = partial(send, "exclude") if setup.recording else None
        self.quality = Quality([signal.sites for signal in signals], toggle)
        self.spectrum = Spectrum(signals[0]) if signals else None
        self.streams = Streams(setup.infos, is_live=setup.duration is None)
        # At the bedside, a bar that leans one way would be taken for an answer.
        self.questions = None if setup.questions is None else Questions(setup.questions, send)
        self.probabilities = Probabilities(setup.classes) if setup.classes and not self.questions else None
        self.accuracy = Accuracy(len(setup.classes)) if self.probabilities else None
        self.preview = None if setup.background is None or self.questions else Preview(setup.background)
        self._lay_out()

    def _lay_out(self) -> None:
        whole, main, side = theme.tight(QHBoxLayout(self), 6), QVBoxLayout(), QVBoxLayout()
        whole.addLayout(main, 74)
        whole.addLayout(side, 26)
        main.addLayout(top := QHBoxLayout(), 67)
        for traces in self.traces.values():
            top.addWidget(traces, 3 if traces.signal.sites.info.kind == "eeg" else 2)
        if not self.traces:
            top.addWidget(theme.Panel("Signals", theme.label("There is no EEG or fNIRS stream. See --montage.")))
        preview = self.preview and theme.Panel("Participant's screen", self.preview)
        lower = [(self.probabilities, 42), (self.accuracy, 26), (preview, 32)]
        if self.questions:
            main.addWidget(self.questions, 75)
        elif self.probabilities:
            main.addLayout(bottom := QHBoxLayout(), 33)
            for panel, share in lower:
                if panel:
                    bottom.addWidget(panel, share)
        beside = [(self.quality, 48), (self.spectrum, 28), (None if self.probabilities else preview, 30)]
        for panel, share in [*beside, (self.streams, 0)]:
            if panel:
                side.addWidget(panel, share)

    def show_status(self, status: Status) -> None:
        if status.excluded != self._status.excluded:
            for traces, head in zip(self.traces.values(), self.quality.heads, strict=True):
                traces.exclude(status.excluded)
                head.excluded = status.excluded
            self.quality.refresh()
        if self.questions:
            self.questions.show_status(status)
        if self.accuracy:
            self.accuracy.show_hits(status.hits)
        self._status = status

    def add(self, batch: Batch) -> None:
        self._clock = (batch.now, batch.speed, time.perf_counter())
        if batch.is_fresh:
            self._now = batch.now
            self._marks.clear()
            for traces in self.traces.values():
                traces.signal.reset()
                traces.strip.clear()
            if self.probabilities:
                self.probabilities.clear()
        for index, (samples, timestamps) in batch.blocks.items():
            if index in self.traces:
                self.traces[index].strip.add(*self.traces[index].signal.take(samples, timestamps))
            elif self._setup.infos[index].kind == "markers":
                cues, marks = self._setup.cues, zip(timestamps.tolist(), map(str, samples[:, 0]), strict=True)
                self._marks += (Mark(time, label, label in cues or not cues) for time, label in marks)
        for decision in batch.decisions if self.probabilities else ():
            self.probabilities.add(decision)  # type: ignore[union-attr]
        self.streams.add(batch)
        self._health = batch.health

    def frame(self) -> None:
        """The traces move in every frame. The other panels take turns, so that no frame is long."""
        then, speed, ours = self._clock
        self._now = max(self._now, then + speed * min(time.perf_counter() - ours, _COASTING))
        for traces in self.traces.values():
            traces.strip.advance(self._now)
        self._n_frames += 1
        if self._n_frames % 4 == 0 and self.probabilities:
            self.probabilities.refresh(self._now)
        turn = self._n_frames % 32
        if turn % 16 == 1:
            self.streams.refresh()
        elif turn == 7 and self.spectrum:
            self.spectrum.refresh(self._status.excluded)
        elif turn == 23:
            for (index, traces), head in zip(self.traces.items(), self.quality.heads, strict=True):
                is_silent = index in self._health and self._health[index].is_silent
                head.grades = {} if is_silent else head.sites.grade(traces.signal.recent)
            self.quality.refresh()
