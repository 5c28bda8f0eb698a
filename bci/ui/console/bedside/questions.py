"""The carer's part of the console: a question to type or pick, its evidence, and its answer."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QLineEdit, QPushButton, QStyleOptionComboBox, QVBoxLayout, QWidget

from bci.assessment.statements import DISCLAIMER
from bci.ui.commands import AskQuestion, Cancel, HearPrompt, Override, SendCommand
from bci.ui.console import theme
from bci.ui.console.bedside.answers import colour_of
from bci.ui.console.bedside.wording import asked_text, lock_text
from bci.ui.console.fitting import FittedLabel, as_tooltip, shortened
from bci.ui.console.messages import ASK_BUTTON, AWAITING, CANCEL_BUTTON, HEAR_BUTTON, STANDING, Bedside, Status
from paradigms.yes_no.questions import YesNo
from paradigms.yes_no.sequential_test import OPPOSITE, UNDECIDED

_KINDS = {None: "Open question", "yes": "Known answer: yes", "no": "Known answer: no"}
_KNOWN_ANSWERS = list(_KINDS)  # in the order of the drop-down list
_ARROW_PIXELS = 36  # of a drop-down list's width, which its text cannot use


def _text_field(hint: str) -> QLineEdit:
    field = QLineEdit()
    field.setPlaceholderText(hint)
    field.setMaxLength(500)
    return field


def _list_entry(listed: YesNo) -> str:
    text = shortened(listed.question, 70)
    return f"{text}  ({listed.answer})" if listed.answer else text


def _outcome(state: Bedside) -> tuple[str, str]:
    """The outcome in large letters, and their style. Only an answer that stands is shown as a bare yes or no."""
    if state.answer is None:
        return "", ""
    word = state.answer.upper()
    if state.answer == UNDECIDED:
        return word, f"font-size: 20px; color: {theme.FAINT}"
    if state.known_answer == OPPOSITE[state.answer]:
        return "Check: wrong", f"font-size: 20px; color: {theme.ORANGE}"
    if state.known_answer:
        return "Check: right", "font-size: 20px"
    if state.status == STANDING:
        return word, f"font-size: 30px; color: {colour_of(state.status)}"
    caveat = "not standing yet" if state.status == AWAITING else "does not stand"
    return f"{word}, {caveat}", f"font-size: 16px; color: {colour_of(state.status)}"


def _remark_text(state: Bedside) -> str:
    text = state.remark
    if state.question and not text:
        text = "There is no answer until a curve reaches the line."
    if state.times_asked > 1:
        risk = min(state.times_asked * state.alpha, 1)
        text += f" Asked {state.times_asked} times: chance alone gives an answer in up to {risk:.0%}."
    return text


class _Picker(QComboBox):
    """A drop-down list whose chosen entry ends in an ellipsis if it is too long."""

    def initStyleOption(self, option: QStyleOptionComboBox) -> None:
        super().initStyleOption(option)
        room = self.width() - _ARROW_PIXELS
        option.currentText = self.fontMetrics().elidedText(option.currentText, Qt.TextElideMode.ElideRight, room)

    def showPopup(self) -> None:
        self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + _ARROW_PIXELS)
        super().showPopup()


class Questions(QWidget):
    """The bedside panel: a form for the question on the left, and the evidence and answer on the right."""

    def __init__(self, listed: Sequence[YesNo], send: SendCommand) -> None:
        super().__init__()
        self._listed = listed
        self._send = send
        self._status = Status()
        layout = theme.tight(QVBoxLayout(self), 2)
        halves = theme.tight(QHBoxLayout(), 6)
        halves.addWidget(self._build_form(), 45)
        halves.addWidget(self._build_answer(), 55)
        layout.addLayout(halves, 1)
        layout.addWidget(FittedLabel(DISCLAIMER, theme.SMALL))
        self.controls: dict[str, QWidget] = {
            "pick": self._pick, "question": self._text, "reason": self._reason,
            "Hear": self._hear, "Ask": self._ask, "Cancel": self._cancel, "Override": self._override,
        }  # fmt: skip
        self._pick.activated.connect(self._fill_form)
        self._text.textEdited.connect(self._forget_pick)
        for signal in (self._text.textChanged, self._kind.currentIndexChanged, self._reason.textChanged):
            signal.connect(self._enable_buttons)
        self._hear.clicked.connect(self._play)
        self._ask.clicked.connect(self._submit)
        self._cancel.clicked.connect(lambda: send(Cancel()))
        self._override.clicked.connect(lambda: send(Override(self._reason.text())))

    def _build_form(self) -> QWidget:
        self._pick = theme.keyless(_Picker())
        self._pick.addItems(["Pick a question…", *map(_list_entry, self._listed)])
        for index, listed in enumerate(self._listed, 1):
            self._pick.setItemData(index, as_tooltip(listed.question), Qt.ItemDataRole.ToolTipRole)
        self._pick.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._text = _text_field("or type one")
        self._opposite = _text_field("Its opposite (optional), to confirm it")
        self._opposite.setToolTip("Without an opposite, the answer is confirmed in another way.")
        self._kind = theme.keyless(QComboBox())
        self._kind.addItems(list(_KINDS.values()))
        self._hear = theme.keyless(QPushButton("Hear"))
        self._hear.setToolTip("Play the question and its opposite, without asking them.")
        self._ask = theme.keyless(QPushButton("Ask"))
        self._cancel = theme.keyless(QPushButton("Cancel"))
        self.lock = FittedLabel(style="font-size: 12px")
        self._reason = _text_field("Reason for asking without them")
        self._override = theme.keyless(QPushButton("Override"))

        form = QWidget()
        column = theme.tight(QVBoxLayout(form), 4)
        self._form_column = column
        column.addWidget(self._text)
        column.addWidget(self._opposite)
        ask_row = QHBoxLayout()
        column.addLayout(ask_row)
        for control in (self._kind, self._hear, self._ask, self._cancel):
            ask_row.addWidget(control, 1)
        column.addWidget(self.lock)
        override_row = QHBoxLayout()
        column.addLayout(override_row)
        override_row.addWidget(self._reason, 1)
        override_row.addWidget(self._override)
        column.addStretch()
        panel = theme.Panel("Question", form)
        panel.header.addWidget(self._pick, 1)
        return panel

    def _build_answer(self) -> QWidget:
        self._asked = FittedLabel(style="font-size: 14px", most_lines=4)
        self._answer = theme.label()
        self._remark = FittedLabel()
        self._plot = theme.plot()
        yes_pen = pg.mkPen(theme.BLUE, width=2)
        no_pen = pg.mkPen(theme.ORANGE, width=2, style=Qt.PenStyle.DashLine)
        self._curves = [self._plot.plot(pen=pen, antialias=True) for pen in (yes_pen, no_pen)]
        self._threshold = self._plot.addLine(y=1, pen=pg.mkPen(theme.INK))

        content = QWidget()
        column = theme.tight(QVBoxLayout(content), 2)
        heading = QHBoxLayout()
        column.addLayout(heading)
        heading.addWidget(self._asked, 1)
        heading.addWidget(self._answer)
        column.addWidget(self._remark)
        column.addWidget(self._plot, 1)
        panel = theme.Panel("Answer", content)
        self._legend = panel.note()
        panel.note("\u2501 for yes", theme.BLUE)
        panel.note("\u2505 for no", theme.ORANGE)
        return panel

    def set_brief(self, is_brief: bool) -> None:
        """Take as little height as can be, as a low window needs, or else show the long texts whole."""
        self.lock.limit_lines(2 if is_brief else None)
        self._asked.limit_lines(2 if is_brief else 4)
        self._form_column.setSpacing(1 if is_brief else 4)
        self.setStyleSheet("Panel QLineEdit { font-size: 13px; padding: 1px 5px }" if is_brief else "")

    def _fill_form(self, index: int) -> None:
        """Put the list's entry ``index`` into the form. Entry 0 empties it."""
        self._pick.setCurrentIndex(index)
        if index:
            picked = self._listed[index - 1]
            self._text.setText(picked.question)
            self._opposite.setText(picked.opposite or "")
            self._kind.setCurrentIndex(_KNOWN_ANSWERS.index(picked.answer))
            self._text.home(False)
            self._opposite.home(False)
        else:
            self._text.setText("")
            self._opposite.setText("")
            self._kind.setCurrentIndex(0)

    def _forget_pick(self) -> None:
        """Drop the known answer and the opposite of a picked question, which an edited one must not inherit."""
        if self._pick.currentIndex():
            self._pick.setCurrentIndex(0)
            self._kind.setCurrentIndex(0)
            self._opposite.clear()

    @property
    def _known_answer(self) -> str | None:
        return _KNOWN_ANSWERS[self._kind.currentIndex()]

    def _play(self) -> None:
        wordings = [field.text().strip() for field in (self._text, self._opposite)]
        self._send(HearPrompt(tuple(filter(None, wordings))))

    def _submit(self) -> None:
        opposite = self._opposite.text().strip() or None
        self._send(AskQuestion(self._text.text(), self._known_answer, opposite))
        self._fill_form(0)

    def _enable_buttons(self, *_: object) -> None:
        state = self._status.bedside
        enabled = self._status.enabled
        is_allowed = state is not None and (state.is_open or self._known_answer is not None)
        self._ask.setEnabled(ASK_BUTTON in enabled and is_allowed and bool(self._text.text().strip()))
        self._hear.setEnabled(HEAR_BUTTON in enabled and bool(self._text.text().strip()))
        self._cancel.setEnabled(CANCEL_BUTTON in enabled)
        self._override.setEnabled(bool(self._reason.text().strip()))

    def show_status(self, status: Status) -> None:
        """Show the lock, the question and its evidence, and enable the buttons that can be used."""
        before = self._status.bedside
        self._status = status
        self._enable_buttons()
        state = status.bedside
        if state is None or state == before:
            return
        self.lock.setText(lock_text(state))
        needs_checks = not state.is_open or state.n_awaiting > 0
        self.lock.setStyleSheet(f"font-size: 12px; color: {theme.YELLOW if needs_checks else theme.INK}")
        for widget in (self._reason, self._override):
            widget.setVisible(not state.is_open)
        self._asked.setText(asked_text(state) or "No question is being asked.")
        outcome, style = _outcome(state)
        self._answer.setText(outcome)
        self._answer.setStyleSheet(f"font-weight: bold; {style}")
        self._remark.setText(_remark_text(state))
        self._plot_evidence(state)

    def _plot_evidence(self, state: Bedside) -> None:
        self._legend.setText("second round:" if state.is_opposite else "evidence:")
        threshold = np.log10(2 / state.alpha)
        for curve, evidence in zip(self._curves, np.array(state.curve).reshape(-1, 2).T, strict=True):
            curve.setData(np.arange(len(evidence)), np.clip(np.log10(evidence), -threshold, 1.15 * threshold))
        self._threshold.setValue(threshold)
        self._plot.setRange(xRange=(0, state.most_windows), yRange=(-threshold, 1.2 * threshold), padding=0.01)
        theme.mark_rows(self._plot, [(threshold, "answer"), (0, "start")])
        step = 5 * math.ceil(state.most_windows / 50)
        ticks = [(n, f"window {n}" if n == step else str(n)) for n in range(step, state.most_windows + 1, step)]
        self._plot.getAxis("bottom").setTicks([ticks])
