"""The console's panels that are not plots: the streams' health, the participant's screen, and messages."""

from collections import deque
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPaintEvent, QTextCharFormat, QTextCursor
from PySide6.QtWidgets import QGridLayout, QLabel, QPlainTextEdit, QSizePolicy, QWidget

from bci.ui.console import theme
from bci.ui.console.messages import Batch
from bci.ui.screen.painting import draw_scene
from bci.ui.screen.pictures import Stills
from drivers.core.stream import StreamInfo
from paradigms.run.ports import Scene
from paradigms.schema.components import Component

_RATE_SECONDS = 10.0
_MOST_ROWS = 5


class Streams(theme.Panel):
    def __init__(self, infos: Sequence[StreamInfo], *, is_live: bool) -> None:
        super().__init__("Streams", body := QWidget())
        grid = theme.tight(QGridLayout(body), 2)
        grid.setHorizontalSpacing(12)
        sampled = sorted((at for at, info in enumerate(infos) if info.sfreq), key=lambda at: infos[at].kind == "aux")
        self._cells, self._is_live = {}, is_live
        for column, title in enumerate(("", "rate", "delay", "lost", "")):
            grid.addWidget(theme.label(title, f"color: {theme.FAINT}; font-size: 11px"), 0, column)
        for row, index in enumerate(sampled[:_MOST_ROWS], 1):
            grid.addWidget(theme.label(infos[index].name, "font-size: 12px", shrinks=True), row, 0)
            self._cells[index] = [theme.label(style="font-size: 12px") for _ in range(4)]
            for column, cell in enumerate(self._cells[index], 1):
                grid.addWidget(cell, row, column)
        grid.setColumnStretch(0, 1)
        grid.setRowStretch(_MOST_ROWS + 1, 1)
        self.latency = theme.label(style=theme.SMALL, shrinks=True)
        self.column.addWidget(self.latency)
        self._arrivals: dict[int, deque[tuple[float, int, float]]] = {index: deque() for index in self._cells}
        self._latencies: deque[float] = deque(maxlen=500)
        self._batch: Batch | None = None

    def add(self, batch: Batch) -> None:
        self._batch = batch
        self._latencies += batch.latencies
        for index, arrivals in self._arrivals.items():
            if batch.is_fresh:
                arrivals.clear()
            if index in batch.blocks:
                timestamps = batch.blocks[index][1]
                arrivals += [(timestamps[0], 1, batch.now - timestamps[-1])] * (not arrivals)
                arrivals.append((timestamps[-1], len(timestamps) - (len(arrivals) == 1), batch.now - timestamps[-1]))
                while len(arrivals) > 2 and arrivals[1][0] < timestamps[-1] - _RATE_SECONDS:
                    arrivals.popleft()

    def refresh(self) -> None:
        for index, (rate, delay, lost, state) in self._cells.items():
            times, counts, delays = np.array(self._arrivals[index]).reshape(-1, 3).T
            health = self._batch.health.get(index) if self._batch else None
            is_silent = bool(health and health.is_silent)
            is_known = len(times) > 1 and times[-1] > times[0] and not is_silent
            rate.setText(f"{counts[1:].sum() / (times[-1] - times[0]):.1f} Hz" if is_known else "-")
            delay.setText(f"{1000 * np.median(delays):.0f} ms" if is_known and self._is_live else "-")
            lost.setText(str(health.n_lost) if health else "-")
            if (words := "SILENT" if is_silent else "ok" * bool(health and len(times))) != state.text():
                state.setText(words)
                alarm = f"background: {theme.ORANGE}; color: black; font-weight: bold"
                state.setStyleSheet(f"font-size: 12px; {alarm if is_silent else f'color: {theme.BLUE}'}")
        if self._latencies:
            usual, worst = 1000 * np.percentile(self._latencies, (50, 99))
            self.latency.setText(f"Decision after {usual:.1f} ms; 99% within {worst:.1f} ms")


class Preview(QWidget):
    """What the participant sees. A video stands still."""

    def __init__(self, background: str) -> None:
        super().__init__()
        self.scene, self._background, self._stills = Scene(), background, Stills(240)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def show_scene(self, scene: Scene) -> None:
        if scene != self.scene:
            self.scene = scene
            self.update()

    def _image(self, part: Component, file: str) -> QImage:
        return self._stills[file]

    def paintEvent(self, event: QPaintEvent) -> None:
        width = min(self.width(), self.height() * 16 / 9)
        with QPainter(self) as painter:
            painter.translate((self.width() - width) / 2, (self.height() - width * 9 / 16) / 2)
            painter.setClipRect(QRectF(0, 0, width, width * 9 / 16))
            draw_scene(painter, width, width * 9 / 16, self.scene, self._background, self._image)


class Banner(QLabel):
    """An alarm across the window, for as long as it lasts."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.hide()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setStyleSheet(
            f"background: {theme.ORANGE}; color: black; font-size: 16px; font-weight: bold; padding: 8px; "
            "border-radius: 6px"
        )

    def show_alarm(self, text: str) -> None:
        if text != self.text():
            self.setText(text)
            self.setVisible(bool(text))


class Messages(QPlainTextEdit):
    def __init__(self) -> None:
        super().__init__(readOnly=True, maximumBlockCount=500)
        theme.keyless(self).setFixedHeight(58)

    def say(self, text: str, is_warning: bool) -> None:
        style = QTextCharFormat()
        style.setForeground(QColor(theme.ORANGE if is_warning else theme.INK))
        cursor = self.textCursor()
        cursor.movePosition(QTextCursor.MoveOperation.End)
        if not self.document().isEmpty():
            cursor.insertBlock()
        cursor.insertText(f"{datetime.now():%H:%M:%S}  {'Warning: ' * is_warning}{' '.join(text.split())}", style)
        self.setTextCursor(cursor)
        self.ensureCursorVisible()
