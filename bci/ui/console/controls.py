"""The console's top row: its buttons, and what the session is doing or where the recording is."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QProgressBar, QPushButton, QSlider, QVBoxLayout, QWidget

from bci.ui.console import theme
from bci.ui.console.messages import Setup, Status

SPEEDS = (0.25, 0.5, 1, 2, 4, 8, 16)


class _Seeker(QSlider):
    """Goes straight to where it is clicked or dragged."""

    def __init__(self, duration: float, seek: Callable[[float], None]) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        theme.keyless(self).setMaximum(10_000)
        self._duration, self._seek = max(duration, 1e-3), seek

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(True)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            self.setValue(round(self.maximum() * (event.position().x() - 7) / max(self.width() - 14, 1)))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)
        self._seek(self._duration * self.value() / self.maximum())

    def follow(self, elapsed: float) -> None:
        if not self.isSliderDown():
            self.setValue(round(self.maximum() * elapsed / self._duration))


class Controls(QWidget):
    def __init__(self, setup: Setup, send: Callable[..., None]) -> None:
        super().__init__()
        self._setup, self._send, self.status = setup, send, Status()
        row = theme.tight(QHBoxLayout(self), 6)
        self.buttons = {name: theme.keyless(QPushButton(text)) for name, text in setup.buttons.items()}
        for name, button in self.buttons.items():
            action = self.toggle_pause if name == "pause" else partial(send, name)
            button.clicked.connect(lambda _=False, action=action: action())
            button.setMinimumWidth(84)
            row.addWidget(button)
        row.addSpacing(10)
        self.activity = theme.label(style="font-size: 15px", shrinks=True)
        self._progress = QProgressBar(textVisible=False, maximum=1000)
        self.seeker = None if setup.duration is None else _Seeker(setup.duration, partial(send, "seek"))
        if self.seeker:
            self.speed = theme.keyless(QComboBox())
            self.speed.addItems([f"{speed:g}×" for speed in SPEEDS])
            self.speed.setCurrentIndex(SPEEDS.index(1))
            self.speed.currentIndexChanged.connect(lambda at: send("speed", SPEEDS[at]))
            row.addWidget(self.seeker, 1)
            row.addWidget(self.speed)
        else:
            row.addLayout(column := theme.tight(QVBoxLayout(), 3), 1)
            column.addWidget(self.activity)
            column.addWidget(self._progress)
        row.addSpacing(10)
        if setup.is_simulated:
            row.addWidget(theme.label("SIMULATED", f"color: {theme.YELLOW}; font-weight: bold"))
        self.time = theme.label(style="font-size: 15px")
        self.time.setMinimumWidth(165 if setup.recording else 110)
        self.time.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        row.addWidget(self.time)

    def toggle_pause(self) -> None:
        self._send("resume" if self.status.is_paused else "pause")

    def show_status(self, status: Status) -> None:
        self.status = status
        self.activity.setText(status.activity)
        self._progress.setVisible(status.progress is not None and not self.seeker)
        self._progress.setValue(round(1000 * (status.progress or 0)))
        for name, button in self.buttons.items():
            button.setEnabled(name in status.enabled)
            if button.property("suggested") != (name == status.suggested):
                button.setProperty("suggested", name == status.suggested)
                button.style().polish(button)
        if pause := self.buttons.get("pause"):
            pause.setText("Pause" if not status.is_paused else "Play" if self.seeker else "Resume")

    def show_time(self, elapsed: float) -> None:
        text = theme.clock_text(elapsed)
        if self.seeker:
            self.seeker.follow(elapsed)
            text += f" / {theme.clock_text(self._setup.duration or 0)}"
        self.time.setText(f"\u25cf Recording {text}" if self._setup.recording else text)
