"""The console's panels, laid out for the streams there are, and kept up to date."""

import time
from collections import deque

from PySide6.QtWidgets import QBoxLayout, QHBoxLayout, QVBoxLayout, QWidget

from bci.sensors.channel_quality import Sites
from bci.ui.commands import SendCommand, ToggleChannel
from bci.ui.console import theme
from bci.ui.console.boxes import Preview, Streams
from bci.ui.console.head_map import Quality
from bci.ui.console.messages import Batch, Health, Setup, Status
from bci.ui.console.plots import Accuracy, Probabilities, Spectrum
from bci.ui.console.questions import Questions
from bci.ui.console.signals import Signal
from bci.ui.console.traces import Mark, Marks, Traces
from drivers.core.stream_kinds import SIGNAL_KINDS, TITLES

_COASTING_SECONDS = 1.0  # for which the traces move on without a new batch


def _add_panels(layout: QBoxLayout, *panels: tuple[QWidget | None, int]) -> None:
    """Add each panel that exists, with its share of the room."""
    for panel, share in panels:
        if panel:
            layout.addWidget(panel, share)


class Board(QWidget):
    """All the panels between the console's buttons and its messages."""

    def __init__(self, setup: Setup, send: SendCommand) -> None:
        super().__init__()
        self._setup = setup
        self._status = Status()
        self._marks: Marks = deque(maxlen=500)
        self._batch_time = 0.0  # of the newest batch, on the recording's clock
        self._batch_arrival = 0.0  # on this process's clock
        self._speed = 0.0
        self._now = 0.0  # the right edge of the traces
        self._n_frames = 0
        self._health: dict[int, Health] = {}

        def toggle(name: str) -> None:
            send(ToggleChannel(name))

        self.traces = self._build_traces()
        signals = [traces.signal for traces in self.traces.values()]
        self.quality = Quality([signal.sites for signal in signals], toggle if setup.recording else None)
        self.spectrum = Spectrum(signals[0]) if signals else None
        self.streams = Streams(setup.infos, is_live=setup.duration is None)
        self.questions: Questions | None = None
        self.probabilities: Probabilities | None = None
        self.accuracy: Accuracy | None = None
        self.preview: Preview | None = None
        if setup.questions is not None:
            # The bedside gets no probabilities, since a bar that leans one way would be taken for an answer.
            self.questions = Questions(setup.questions, send)
        else:
            if setup.classes:
                self.probabilities = Probabilities(setup.classes)
                self.accuracy = Accuracy(len(setup.classes))
            if setup.background is not None:
                self.preview = Preview(setup.background)
        self._lay_out()

    def _build_traces(self) -> dict[int, Traces]:
        """A panel for each EEG or fNIRS stream that has channels to show, by the stream's index."""
        kinds = [info.kind for info in self._setup.infos]
        traces = {}
        for index, info in sorted(enumerate(self._setup.infos), key=lambda entry: entry[1].kind):
            if info.kind not in SIGNAL_KINDS:
                continue
            sites = Sites(info)
            title = TITLES[info.kind]
            if kinds.count(info.kind) > 1:
                title += f" {info.name[:20]}"
            if sites.names:
                traces[index] = Traces(Signal(sites), self._marks, title)
        return traces

    def _lay_out(self) -> None:
        columns = theme.tight(QHBoxLayout(self), 6)
        main = QVBoxLayout()
        side = QVBoxLayout()
        columns.addLayout(main, 74)
        columns.addLayout(side, 26)
        top = QHBoxLayout()
        main.addLayout(top, 67)
        for traces in self.traces.values():
            top.addWidget(traces, 3 if traces.signal.sites.info.kind == "eeg" else 2)
        if not self.traces:
            advice = theme.label(f"There is no EEG or fNIRS stream. See {self._setup.montage_option}.")
            top.addWidget(theme.Panel("Signals", advice))
        preview = theme.Panel("Participant's screen", self.preview) if self.preview else None
        if self.questions:
            main.addWidget(self.questions, 75)
        elif self.probabilities:
            bottom = QHBoxLayout()
            main.addLayout(bottom, 33)
            _add_panels(bottom, (self.probabilities, 42), (self.accuracy, 26), (preview, 32))
        side_preview = None if self.probabilities else preview
        _add_panels(side, (self.quality, 48), (self.spectrum, 28), (side_preview, 30), (self.streams, 0))

    def show_status(self, status: Status) -> None:
        """Show the excluded channels, the score and the state of the questions."""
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
        """Pass a batch's samples, markers and decisions to their panels."""
        self._batch_time = batch.now
        self._batch_arrival = time.perf_counter()
        self._speed = batch.speed
        if batch.is_fresh:
            self._clear()
            self._now = batch.now
        cues = self._setup.cues
        for index, (samples, timestamps) in batch.blocks.items():
            if index in self.traces:
                traces = self.traces[index]
                traces.strip.add(*traces.signal.take(samples, timestamps))
            elif self._setup.infos[index].kind == "markers":
                for timestamp, label in zip(timestamps.tolist(), map(str, samples[:, 0]), strict=True):
                    self._marks.append(Mark(timestamp, label, label in cues or not cues))
        if self.probabilities:
            for decision in batch.decisions:
                self.probabilities.add(decision)
        self.streams.add(batch)
        self._health = batch.health

    def _clear(self) -> None:
        self._marks.clear()
        for traces in self.traces.values():
            traces.signal.reset()
            traces.strip.clear()
        if self.probabilities:
            self.probabilities.clear()

    def draw_frame(self) -> None:
        """Move the traces on, and refresh the other panels in turns, so that no frame takes long."""
        since_batch = min(time.perf_counter() - self._batch_arrival, _COASTING_SECONDS)
        self._now = max(self._now, self._batch_time + self._speed * since_batch)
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
            self._grade_channels()

    def _grade_channels(self) -> None:
        for (index, traces), head in zip(self.traces.items(), self.quality.heads, strict=True):
            is_silent = index in self._health and self._health[index].is_silent
            head.grades = {} if is_silent else head.sites.grade(traces.signal.recent)
        self.quality.refresh()
