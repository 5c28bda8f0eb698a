"""The carer's part of the console: a question to type or pick, its evidence, and its answer."""

from collections.abc import Callable, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QLabel, QLineEdit, QPushButton, QVBoxLayout, QWidget

from bci.assessment.statements import DISCLAIMER
from bci.ui.console import theme
from bci.ui.console.messages import Bedside, Status
from paradigms.yes_no.questions import YesNo

_KINDS = {None: "Open question", "yes": "Known answer: yes", "no": "Known answer: no"}


def _wrapped(style: str, text: str = "") -> QLabel:
    label = theme.label(text, style, shrinks=True)
    label.setWordWrap(True)
    return label


def _field(hint: str) -> QLineEdit:
    field = QLineEdit()
    field.setPlaceholderText(hint)
    field.setMaxLength(500)
    return field


class Questions(QWidget):
    def __init__(self, listed: Sequence[YesNo], send: Callable[..., None]) -> None:
        super().__init__()
        self._listed, self._send, self._status = listed, send, Status()
        self._pick, self._kind = theme.keyless(QComboBox()), theme.keyless(QComboBox())
        self._pick.addItems(
            ["Pick a question…", *(q.question[:70] + f"  ({q.answer})" * bool(q.answer) for q in listed)]
        )
        self._pick.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._kind.addItems(list(_KINDS.values()))
        self._text, self._opposite = _field("or type one"), _field("Its opposite, to confirm the answer (optional)")
        self._reason = _field("Reason for asking without them")
        self._ask, self._cancel, self._override = (theme.keyless(QPushButton(t)) for t in ("Ask", "Cancel", "Override"))
        self._gate, self._asked, self._remark = _wrapped("font-size: 12px"), _wrapped("font-size: 16px"), _wrapped("")
        self._answer = theme.label(style="font-size: 30px; font-weight: bold")
        self._plot = theme.plot()
        dashed = pg.mkPen(theme.ORANGE, width=2, style=Qt.PenStyle.DashLine)
        self._curves = [self._plot.plot(pen=pen, antialias=True) for pen in (pg.mkPen(theme.BLUE, width=2), dashed)]
        self._line = self._plot.addLine(y=1, pen=pg.mkPen(theme.INK))
        self.controls: dict[str, QWidget] = {
            "pick": self._pick, "question": self._text, "reason": self._reason,
            "Ask": self._ask, "Cancel": self._cancel, "Override": self._override,
        }  # fmt: skip
        self._lay_out()
        self._pick.activated.connect(self._take)
        self._text.textEdited.connect(self._forget_pick)
        for signal in (self._text.textChanged, self._kind.currentIndexChanged, self._reason.textChanged):
            signal.connect(self._enable)
        self._ask.clicked.connect(self._submit)
        self._cancel.clicked.connect(lambda: send("cancel"))
        self._override.clicked.connect(lambda: send("override", self._reason.text()))

    def _lay_out(self) -> None:
        form, result = QWidget(), QWidget()
        left, right = theme.tight(QVBoxLayout(form), 6), theme.tight(QVBoxLayout(result), 2)
        for widget in (self._pick, self._text, self._opposite):
            left.addWidget(widget)
        left.addLayout(row := QHBoxLayout())
        for control in (self._kind, self._ask, self._cancel):
            row.addWidget(control, 1)
        left.addWidget(self._gate)
        left.addLayout(row := QHBoxLayout())
        row.addWidget(self._reason, 1)
        row.addWidget(self._override)
        left.addStretch()
        left.addWidget(_wrapped(theme.SMALL, DISCLAIMER))
        right.addLayout(row := QHBoxLayout())
        row.addWidget(self._asked, 1)
        row.addWidget(self._answer)
        right.addWidget(self._remark)
        right.addWidget(self._plot, 1)
        whole = theme.tight(QHBoxLayout(self), 6)
        whole.addWidget(theme.Panel("Question", form), 45)
        whole.addWidget(panel := theme.Panel("Answer", result), 55)
        self._of = panel.note()
        panel.note("\u2501 for yes", theme.BLUE)
        panel.note("\u2505 for no", theme.ORANGE)

    def _take(self, at: int) -> None:
        picked = self._listed[at - 1] if at else None
        self._pick.setCurrentIndex(at)
        self._text.setText(picked.question if picked else "")
        self._opposite.setText((picked and picked.opposite) or "")
        self._kind.setCurrentIndex(list(_KINDS).index(picked.answer if picked else None))

    def _forget_pick(self) -> None:
        """Another question must not inherit the known answer or the opposite of the one that was picked."""
        if self._pick.currentIndex():
            self._pick.setCurrentIndex(0)
            self._kind.setCurrentIndex(0)
            self._opposite.clear()

    def _submit(self) -> None:
        answer, opposite = list(_KINDS)[self._kind.currentIndex()], self._opposite.text().strip() or None
        self._send("ask", {"question": self._text.text(), "answer": answer, "opposite": opposite})
        self._take(0)

    def _enable(self, *_: object) -> None:
        state, enabled = self._status.bedside, self._status.enabled
        is_allowed = bool(state and (state.is_open or self._kind.currentIndex()))
        self._ask.setEnabled("ask" in enabled and is_allowed and bool(self._text.text().strip()))
        self._cancel.setEnabled(bool("pause" in enabled and state and state.question and state.answer is None))
        self._override.setEnabled(bool(self._reason.text().strip()))

    def show_status(self, status: Status) -> None:
        before, self._status = self._status.bedside, status
        self._enable()
        if (state := status.bedside) and state != before:
            self._show(state)

    def _show(self, state: Bedside) -> None:
        lock = "are unlocked by an override, without" if state.is_open else "are locked until there is"
        self._gate.setText(
            f"Open questions {f'{lock} ' + ' and '.join(state.lacking) if state.lacking else 'are unlocked'}."
        )
        for widget in (self._reason, self._override):
            widget.setVisible(not state.is_open)
        self._asked.setText(state.question[:160] + "…" * (len(state.question) > 160) or "No question is being asked.")
        self._answer.setText((state.answer or "").upper())
        risk = min(state.times_asked * state.alpha, 1)
        again = f" Asked {state.times_asked} times: chance alone gives an answer in up to {risk:.0%}."
        waiting = "There is no answer until a curve reaches the line." * bool(state.question)
        self._remark.setText((state.remark or waiting) + again * (state.times_asked > 1))
        self._of.setText("evidence on the opposite question:" if state.is_opposite else "evidence:")
        top = np.log10(2 / state.alpha)
        for curve, values in zip(self._curves, np.array(state.curve).reshape(-1, 2).T, strict=True):
            curve.setData(np.arange(len(values)), np.clip(np.log10(values), -top, 1.15 * top))
        self._line.setValue(top)
        self._plot.setRange(xRange=(0, state.most_windows), yRange=(-top, 1.2 * top), padding=0.01)
        self._plot.getAxis("left").setTicks([[(0, "start"), (top, "answer")]])
        self._plot.getAxis("left").setWidth(50)
        ticks = range(0, state.most_windows + 1, 5 * -(-state.most_windows // 50))
        self._plot.getAxis("bottom").setTicks([[(at, f"window {at}" if at == ticks.step else str(at)) for at in ticks]])
