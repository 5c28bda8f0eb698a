"""The console's panels that are not plots: the streams' health, the participant's screen, and messages."""

from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter, QPaintEvent
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from bci.ui.console import theme
from bci.ui.console.fitting import FittedLabel, Lines
from bci.ui.console.messages import Batch, Health
from bci.ui.screen.painting import draw_scene
from bci.ui.screen.pictures import Stills
from drivers.core.stream import StreamInfo
from paradigms.run.ports import Scene
from paradigms.schema.components import Component

_RATE_SECONDS = 10.0  # over which a stream's rate and delay are measured
_MOST_ROWS = 5
_CELL_STYLE = "font-size: 12px"
_ALARM_STYLE = f"background: {theme.ORANGE}; color: black; font-weight: bold"


class _Arrival(NamedTuple):
    """A block of a stream's samples, as it reached the console."""

    timestamp: float  # of its last sample
    n_samples: int
    delay: float  # seconds from that timestamp to its arrival


class _StreamRow:
    """One stream's cells in the table, and the recent arrivals from which they are worked out."""

    def __init__(self, is_live: bool) -> None:
        self._is_live = is_live
        self._rate = theme.label(style=_CELL_STYLE)
        self._delay = theme.label(style=_CELL_STYLE)
        self._lost = theme.label(style=_CELL_STYLE)
        self._state = theme.label(style=_CELL_STYLE)
        self.cells = (self._rate, self._delay, self._lost, self._state)
        self._arrivals: deque[_Arrival] = deque()

    def clear(self) -> None:
        """Forget the arrivals so far."""
        self._arrivals.clear()

    def add(self, timestamps: np.ndarray, now: float) -> None:
        """Note that samples with these ``timestamps`` arrived at ``now``."""
        arrivals = self._arrivals
        delay = now - timestamps[-1]
        n_samples = len(timestamps)
        if not arrivals:  # the very first sample only marks the time from which the others are counted
            arrivals.append(_Arrival(timestamps[0], 1, delay))
            n_samples -= 1
        arrivals.append(_Arrival(timestamps[-1], n_samples, delay))
        while len(arrivals) > 2 and arrivals[1].timestamp < timestamps[-1] - _RATE_SECONDS:
            arrivals.popleft()

    def refresh(self, health: Health | None) -> None:
        """Write the cells."""
        timestamps, counts, delays = np.array(self._arrivals).reshape(-1, 3).T
        is_silent = health is not None and health.is_silent
        is_measured = len(timestamps) > 1 and timestamps[-1] > timestamps[0] and not is_silent
        self._rate.setText(f"{counts[1:].sum() / (timestamps[-1] - timestamps[0]):.1f} Hz" if is_measured else "-")
        self._delay.setText(f"{1000 * np.median(delays):.0f} ms" if is_measured and self._is_live else "-")
        self._lost.setText(str(health.n_lost) if health else "-")
        if is_silent:
            state = "SILENT"
        elif health and self._arrivals:
            state = "ok"
        else:
            state = ""
        if state != self._state.text():
            style = _ALARM_STYLE if is_silent else f"color: {theme.BLUE}"
            self._state.setText(state)
            self._state.setStyleSheet(f"{_CELL_STYLE}; {style}")


class Streams(theme.Panel):
    """A table of each stream's measured rate, delay and lost samples, above the latency of the decisions."""

    def __init__(self, infos: Sequence[StreamInfo], *, is_live: bool) -> None:
        body = QWidget()
        super().__init__("Streams", body)
        grid = theme.tight(QGridLayout(body), 2)
        grid.setHorizontalSpacing(8)
        for column, title in enumerate(("", "rate", "delay", "lost", "")):
            grid.addWidget(theme.label(title, theme.TINY), 0, column)
        regular = [index for index, info in enumerate(infos) if info.sfreq]
        regular.sort(key=lambda index: infos[index].kind == "aux")  # auxiliary streams come last
        self._rows = {index: _StreamRow(is_live) for index in regular[:_MOST_ROWS]}
        for line, (index, row) in enumerate(self._rows.items(), 1):
            grid.addWidget(FittedLabel(infos[index].name, _CELL_STYLE, most_lines=1), line, 0)
            for column, cell in enumerate(row.cells, 1):
                grid.addWidget(cell, line, column)
        grid.setColumnStretch(0, 1)
        grid.setColumnMinimumWidth(0, 70)
        grid.setRowStretch(_MOST_ROWS + 1, 1)
        self.latency = FittedLabel(style=theme.SMALL)
        self.column.addWidget(self.latency)
        self._latencies: deque[float] = deque(maxlen=500)
        self._health: dict[int, Health] = {}

    def add(self, batch: Batch) -> None:
        """Take in a batch's arrivals, health and latencies. They are shown at the next ``refresh``."""
        self._health = batch.health
        self._latencies += batch.latencies
        for index, row in self._rows.items():
            if batch.is_fresh:
                row.clear()
            if index in batch.blocks:
                _, timestamps = batch.blocks[index]
                row.add(timestamps, batch.now)

    def refresh(self) -> None:
        """Write the table and the latency."""
        for index, row in self._rows.items():
            row.refresh(self._health.get(index))
        if self._latencies:
            median, slowest = 1000 * np.percentile(self._latencies, (50, 99))
            self.latency.setText(f"Decision after {median:.1f} ms; 99% within {slowest:.1f} ms")


class Preview(QWidget):
    """A small 16:9 copy of the participant's screen. A video shows its first frame."""

    def __init__(self, background: str) -> None:
        super().__init__()
        self.scene = Scene()
        self._background = background
        self._stills = Stills(240)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def show_scene(self, scene: Scene) -> None:
        """Show ``scene``, repainting only if it has changed."""
        if scene != self.scene:
            self.scene = scene
            self.update()

    def _image(self, component: Component, file: str) -> QImage:
        return self._stills[file]

    def paintEvent(self, event: QPaintEvent) -> None:
        """Draw the scene in the middle, as large as fits."""
        width = min(self.width(), self.height() * 16 / 9)
        height = width * 9 / 16
        with QPainter(self) as painter:
            painter.translate((self.width() - width) / 2, (self.height() - height) / 2)
            painter.setClipRect(QRectF(0, 0, width, height))
            draw_scene(painter, width, height, self.scene, self._background, self._image)


class Banner(FittedLabel):
    """A strip across the window that shows an alarm for as long as it lasts."""

    def __init__(self) -> None:
        super().__init__(style=f"{_ALARM_STYLE}; font-size: 16px; padding: 8px; border-radius: 6px", most_lines=4)
        self.hide()

    def show_alarm(self, text: str) -> None:
        """Show ``text``, or hide the banner if it is empty."""
        if text != self.text():
            self.setText(text)
            self.setVisible(bool(text))


class Messages(Lines):
    """The scrolling list of a session's notes and warnings."""

    def __init__(self) -> None:
        super().__init__(3, 6)
        self.setMaximumBlockCount(500)

    def say(self, text: str, is_warning: bool) -> None:
        """Append ``text`` as one line with the time of day, and scroll to it."""
        line = " ".join(text.split())
        if is_warning:
            line = f"Warning: {line}"
        self.add_paragraph([(f"{datetime.now():%H:%M:%S}  {line}", theme.ORANGE if is_warning else theme.INK)])
