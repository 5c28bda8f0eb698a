"""The console's top row: its buttons, and what the session is doing or where the recording is."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QHBoxLayout,
    QProgressBar,
    QPushButton,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from bci.ui.commands import Cancel, Pause, Resume, Seek, SendCommand, SetSpeed, StartStep
from bci.ui.console import theme
from bci.ui.console.fitting import FittedLabel
from bci.ui.console.messages import CANCEL_BUTTON, PAUSE_BUTTON, STOP_BUTTON, Setup, Status

SPEEDS = (0.25, 0.5, 1, 2, 4, 8, 16)
_MOST_BUTTONS_IN_NARROW_ROW = 2
_HANDLE_PIXELS = 14  # the width of the slider's handle


class _Seeker(QSlider):
    """A slider over a recording, which goes straight to where it is clicked or dragged."""

    def __init__(self, duration: float, seek: Callable[[float], None]) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        theme.keyless(self).setMaximum(10_000)
        self._duration = max(duration, 1e-3)
        self._seek = seek

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(True)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            share = (event.position().x() - _HANDLE_PIXELS / 2) / max(self.width() - _HANDLE_PIXELS, 1)
            self.setValue(round(self.maximum() * share))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)
        self._seek(self._duration * self.value() / self.maximum())

    def follow(self, elapsed: float) -> None:
        if not self.isSliderDown():
            self.setValue(round(self.maximum() * elapsed / self._duration))


class Controls(QWidget):
    """The buttons, then the session's activity or a recording's slider and speed, and then the time."""

    def __init__(self, setup: Setup, send: SendCommand, request_stop: Callable[[], None]) -> None:
        super().__init__()
        self._setup = setup
        self._send = send
        self._request_stop = request_stop
        self.status = Status()
        self._halves = theme.tight(QBoxLayout(QBoxLayout.Direction.LeftToRight, self), 6)
        button_row = theme.tight(QHBoxLayout(), 6)
        self.buttons = {name: self._button(name, label) for name, label in setup.buttons.items()}
        for button in self.buttons.values():
            button_row.addWidget(button)
        row = theme.tight(QHBoxLayout(), 6)
        self._halves.addLayout(button_row)
        self._halves.addLayout(row, 1)
        row.addSpacing(6)
        self.activity = FittedLabel(style="font-size: 15px", most_lines=2)
        self._progress = QProgressBar(textVisible=False, maximum=1000)
        self.seeker: _Seeker | None = None
        if setup.duration is None:
            column = theme.tight(QVBoxLayout(), 3)
            row.addLayout(column, 1)
            column.addWidget(self.activity)
            column.addWidget(self._progress)
        else:
            self.seeker = _Seeker(setup.duration, lambda seconds: send(Seek(seconds)))
            self.speed = theme.keyless(QComboBox())
            self.speed.addItems([f"{speed:g}×" for speed in SPEEDS])
            self.speed.setCurrentIndex(SPEEDS.index(1))
            self.speed.currentIndexChanged.connect(lambda index: send(SetSpeed(SPEEDS[index])))
            row.addWidget(self.seeker, 1)
            row.addWidget(self.speed)
        row.addSpacing(10)
        if setup.is_simulated:
            row.addWidget(theme.label("SIMULATED", f"color: {theme.YELLOW}; font-weight: bold"))
        self.time = theme.label(style="font-size: 15px")
        self.time.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        row.addWidget(self.time)

    def set_compact(self, is_compact: bool) -> None:
        """Give a session's buttons a row to themselves, as a narrow window needs, or let them share it."""
        is_stacked = is_compact and len(self.buttons) > _MOST_BUTTONS_IN_NARROW_ROW
        self._halves.setDirection(QBoxLayout.Direction.TopToBottom if is_stacked else QBoxLayout.Direction.LeftToRight)
        self._halves.setSpacing(2 if is_stacked else 6)
        self.setStyleSheet("QPushButton { padding: 5px 14px }" if is_stacked else "")

    def _button(self, name: str, label: str) -> QPushButton:
        button = theme.keyless(QPushButton(label))
        button.setMinimumWidth(max(button.sizeHint().width(), 84))
        button.clicked.connect(lambda: self._on_click(name))
        return button

    def _on_click(self, name: str) -> None:
        if name == PAUSE_BUTTON:
            self.toggle_pause()
        elif name == CANCEL_BUTTON:
            self._send(Cancel())
        elif name == STOP_BUTTON:
            self._request_stop()
        else:
            self._send(StartStep(name))

    def toggle_pause(self) -> None:
        """Pause, or resume if it is paused."""
        self._send(Resume() if self.status.is_paused else Pause())

    def show_status(self, status: Status) -> None:
        """Show the activity, enable the buttons that can be used, and light the suggested one."""
        self.status = status
        self.activity.setText(status.activity)
        self._progress.setVisible(status.progress is not None and not self.seeker)
        self._progress.setValue(round(1000 * (status.progress or 0)))
        for name, button in self.buttons.items():
            button.setEnabled(name in status.enabled)
            is_suggested = name == status.suggested
            if button.property("suggested") != is_suggested:
                button.setProperty("suggested", is_suggested)
                button.style().polish(button)
        if PAUSE_BUTTON in self.buttons:
            resume_label = "Play" if self.seeker else "Resume"
            self.buttons[PAUSE_BUTTON].setText(resume_label if status.is_paused else "Pause")

    def show_time(self, elapsed: float) -> None:
        """Show the seconds since the start of the recording."""
        text = theme.clock_text(elapsed)
        if self.seeker:
            self.seeker.follow(elapsed)
            text += f" / {theme.clock_text(self._setup.duration or 0)}"
        self.time.setText(f"\u25cf Recording {text}" if self._setup.recording else text)
