"""The console's panels, laid out for the streams there are, and kept up to date."""

import time
from collections import deque
from collections.abc import Callable, Mapping

from PySide6.QtCore import QSize
from PySide6.QtWidgets import QFrame, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from bci.sensors.channel_quality import Sites
from bci.sensors.decoder_use import DecoderUse
from bci.sensors.findings import Findings
from bci.ui.commands import SendCommand, ToggleChannel
from bci.ui.console import theme
from bci.ui.console.arrangement import Panels, behind_tabs, side_by_side
from bci.ui.console.bedside.answers import AnswerList
from bci.ui.console.bedside.questions import Questions
from bci.ui.console.bedside.verdict_bar import VerdictBar
from bci.ui.console.boxes import Preview, Streams
from bci.ui.console.channels.panel import Quality
from bci.ui.console.channels.summary import Summary
from bci.ui.console.fitting import FittedLabel, shortened
from bci.ui.console.messages import ASK_BUTTON, Batch, Health, Setup, Status
from bci.ui.console.person.strip import Strip
from bci.ui.console.plots import Accuracy, Probabilities, Spectrum
from bci.ui.console.signals import Signal
from bci.ui.console.traces import Mark, Marks, Traces
from decoders.quality import Grade
from drivers.core.stream_kinds import SIGNAL_KINDS, TITLES

_COASTING_SECONDS = 1.0  # for which the traces move on without a new batch
# The smallest window that has room for all panels at once, and the height that the verdict and questions add.
_LEAST_SIZE = QSize(1200, 620)
_VERDICT_HEIGHT = 100
_QUESTIONS_HEIGHT = 140
_LEAST_HEIGHT_FOR_STRIP = 540  # above the tabs
_LEAST_HEIGHT_FOR_EXPLANATIONS = 590  # of the verdict and the checks, which are tooltips otherwise
_TAB_MARGINS = 40  # of a window's width, which neither the tabs nor the text beside them can use


class Board(QWidget):
    """All the panels between the console's buttons and its messages."""

    def __init__(self, setup: Setup, send: SendCommand, say: Callable[[str, bool], None]) -> None:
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
        self._grades: dict[int, dict[str, Grade]] = {}  # by stream
        self._left_out: Mapping[str, str] | None = None  # as in the newest decision, if there is one
        self._has_decided = False
        self._could_ask = False  # whether questions have been possible yet
        self._is_model_retired = False

        def toggle(name: str) -> None:
            send(ToggleChannel(name))

        self.traces = self._build_traces()
        signals = [traces.signal for traces in self.traces.values()]
        self.quality = Quality([signal.sites for signal in signals], toggle if setup.recording else None)
        self.strip = Strip(setup, send)
        self.verdict = VerdictBar(setup.room, send, say) if setup.room else None
        self.summary = Summary(can_drop=bool(setup.recording))
        self.summary.button.toggled.connect(self._show_list)
        self.spectrum = Spectrum(signals[0]) if signals else None
        self.streams = Streams(setup.infos, is_live=setup.duration is None)
        self.questions: Questions | None = None
        self.answers: AnswerList | None = None
        self.probabilities: Probabilities | None = None
        self.accuracy: Accuracy | None = None
        self.preview: Preview | None = None
        if setup.questions is not None:
            # The bedside gets no probabilities, since a bar that leans one way would be taken for an answer.
            self.questions = Questions(setup.questions, send)
            self.answers = AnswerList()
        else:
            if setup.classes:
                self.probabilities = Probabilities(setup.classes)
                self.accuracy = Accuracy(len(setup.classes))
            if setup.background is not None:
                self.preview = Preview(setup.background)
        self._panels = self._gather_panels()
        self._area = theme.keyless(QScrollArea(widgetResizable=True))  # it scrolls only if even the tabs do not fit
        self._area.setFrameShape(QFrame.Shape.NoFrame)
        self._area.setWidget(side_by_side(self._panels))
        self.tabs: QTabWidget | None = None
        self._is_strip_a_tab = False
        self._is_narrow = False
        self._column = theme.tight(QVBoxLayout(self), 6)
        if setup.has_strip:
            self._column.addWidget(self.strip)
        if self.verdict:
            self._column.addWidget(self.verdict)
        if self.traces:
            self._column.addWidget(self.summary)
        self._column.addWidget(self._area, 1)
        self._show_findings()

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
                title += f" {shortened(info.name, 14)}"
            if sites.names:
                traces[index] = Traces(Signal(sites), self._marks, title)
        return traces

    def _gather_panels(self) -> Panels:
        signals: list[tuple[QWidget, int]] = []
        for traces in self.traces.values():
            signals.append((traces, 3 if traces.signal.sites.info.kind == "eeg" else 2))
        if not signals:
            advice = FittedLabel(f"There is no EEG or fNIRS stream. See {self._setup.montage_option}.")
            signals.append((theme.Panel("Signals", advice), 1))
        return Panels(
            signals=signals,
            quality=self.quality,
            spectrum=self.spectrum,
            streams=self.streams,
            questions=self.questions,
            answers=self.answers,
            probabilities=self.probabilities,
            accuracy=self.accuracy,
            preview=theme.Panel("Participant's screen", self.preview) if self.preview else None,
        )

    def arrange_for(self, window: QSize) -> None:
        """Put the panels behind tabs if a ``window`` of this size is too small for them all, or else side by side."""
        height = window.height() - (_VERDICT_HEIGHT if self.verdict else 0)
        least_height = _LEAST_SIZE.height() + (_QUESTIONS_HEIGHT if self.questions else 0)
        is_narrow = window.width() < _LEAST_SIZE.width()
        is_small = is_narrow or height < least_height
        is_strip_a_tab = self._setup.has_strip and height < _LEAST_HEIGHT_FOR_STRIP
        if (is_small, is_strip_a_tab, is_narrow) != (self.tabs is not None, self._is_strip_a_tab, self._is_narrow):
            self._rearrange(has_tabs=is_small, is_strip_a_tab=is_strip_a_tab, is_narrow=is_narrow)
        is_brief = window.height() < _LEAST_HEIGHT_FOR_EXPLANATIONS
        if self.verdict:
            self.verdict.set_brief(is_brief)
        if self.questions:
            self.questions.set_brief(is_brief)
        if self.tabs and is_strip_a_tab:
            tab_bar = self.tabs.tabBar().sizeHint()
            self.strip.model_in_brief.setFixedWidth(window.width() - tab_bar.width() - _TAB_MARGINS)

    def _rearrange(self, *, has_tabs: bool, is_strip_a_tab: bool, is_narrow: bool) -> None:
        """Move the panels. If the strip goes behind a tab, the model stays in view beside the tabs."""
        if self._is_strip_a_tab:
            self._column.insertWidget(0, self.strip)
            self.strip.model_in_brief.setParent(None)
        self._is_strip_a_tab = is_strip_a_tab
        self._is_narrow = is_narrow
        strip = self.strip if is_strip_a_tab else None
        self.tabs = behind_tabs(self._panels, strip, is_narrow=is_narrow) if has_tabs else None
        if self.questions and not self._could_ask:
            self._bring_forward(self._panels.signals[0][0])
        if self.tabs and is_strip_a_tab:
            self.tabs.setCornerWidget(self.strip.model_in_brief)
        self._area.setWidget(self.tabs or side_by_side(self._panels))  # the panels have left the old one by now

    def _bring_forward(self, panel: QWidget) -> None:
        if self.tabs:
            self.tabs.setCurrentWidget(panel.parentWidget() or panel)

    def _show_list(self, is_wanted: bool) -> None:
        self.quality.show_list(is_wanted)
        if is_wanted:
            self._bring_forward(self.quality)

    def show_status(self, status: Status) -> None:
        """Show the participant, the model, the dropped channels, the score and the state of the questions."""
        before = self._status
        self._status = status
        had_choice = self.strip.offers_choice
        self.strip.show_status(status)
        if self._is_strip_a_tab and self.strip.offers_choice and not had_choice:
            self._bring_forward(self.strip)
        if status.is_decoding:
            self._is_model_retired = False
        elif before.is_decoding:
            self._forget_decoder()
        if status.uses != before.uses:
            self._grade_channels()
        elif status.excluded != before.excluded:
            self._show_findings()
        if self.questions:
            self.questions.show_status(status)
            if ASK_BUTTON in status.enabled and not self._could_ask:
                self._could_ask = True
                self._bring_forward(self.questions)
        if self.answers and status.bedside:
            self.answers.show_answers(status.bedside.answers)
        if self.verdict:
            self.verdict.show_status(status)
        if self.accuracy:
            self.accuracy.show_hits(status.hits)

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
        # A session's last decisions may arrive after the news that its model is out of use.
        decisions = [] if self._is_model_retired else batch.decisions
        if self.probabilities:
            for decision in decisions:
                self.probabilities.add(decision)
        self.streams.add(batch)
        self._health = batch.health
        if decisions:
            self._follow_decoder(decisions[-1].left_out)
        elif batch.is_fresh and self._setup.duration is not None:  # a recording, before its first decision
            self._follow_decoder(None)

    def _follow_decoder(self, left_out: Mapping[str, str] | None) -> None:
        if left_out is not None and not self._has_decided and self.probabilities:
            self._has_decided = True
            self._bring_forward(self.probabilities)
        if left_out != self._left_out:
            self._left_out = left_out
            self._show_findings()

    def _forget_decoder(self) -> None:
        """Show nothing more of a model that has been taken out of use."""
        self._is_model_retired = True
        self._follow_decoder(None)
        if self.probabilities:
            self.probabilities.clear()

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
            if traces.isVisible():
                traces.strip.advance(self._now)
            else:
                traces.strip.redraw()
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
        for index, traces in self.traces.items():
            signal = traces.signal
            is_silent = index in self._health and self._health[index].is_silent
            self._grades[index] = {} if is_silent else signal.sites.grade(signal.recent, self._status.uses.get(index))
        self._show_findings()

    def _show_findings(self) -> None:
        """Show the grades, the operator's drops and the decoder's omissions, in the same way wherever they appear."""
        streams = []
        for index, traces in self.traces.items():
            sites = traces.signal.sites
            findings = Findings(
                names=sites.names,
                grades=self._grades.get(index, {}),
                dropped=self._status.excluded,
                left_out=self._left_out or {},
                use=self._status.uses.get(index, DecoderUse()),
            )
            traces.dim(findings.having("dropped", "left out"))
            streams.append((sites, findings))
        self.quality.show_findings([findings for _, findings in streams])
        self.summary.show_findings(streams, self._left_out)
