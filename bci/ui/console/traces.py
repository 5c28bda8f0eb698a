"""Scrolling traces. Only the newest samples are drawn, onto a picture that moves, so a frame costs what is new."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QPixmap
from PySide6.QtWidgets import QComboBox

from bci.ui.console import theme
from bci.ui.console.signals import Signal
from decoders.core.hops import gap_seconds

_SPANS = {"eeg": (10.0, 2), "fnirs": (60.0, 15)}  # seconds shown, and between ticks
_SCALES = {"µV": (20, 50, 100, 200, 500, 2000), "µM": (0.5, 1, 2, 5, 10, 50), "%": (0.5, 1, 2, 5, 10, 50)}
_PAGE = 16
_LABEL_PIXELS, _TAG_PIXELS = 10, 14
_MARKS = (QColor(theme.FAINT), QColor(theme.YELLOW))


class Mark(NamedTuple):
    time: float
    label: str
    is_cue: bool


Marks = deque[Mark]


class _Strip(pg.GraphicsObject):
    def __init__(self, span: float, gap: float, colours: Sequence[str], marks: Marks) -> None:
        super().__init__()
        self._span, self._gap, self._colours, self._marks = span, gap, colours, marks
        self.rows, self.scale, self.dimmed = range(1), 1.0, np.zeros(1, bool)
        self.margin = 0.0  # the share of the height that is kept for the markers' names
        self.n_paints = 0
        self._blocks: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._fresh: list[tuple[np.ndarray, np.ndarray]] = []  # not drawn yet, after the last sample that was
        self._picture: QPixmap | None = None
        self._edge = 0  # the time at the right edge, in pixels

    def boundingRect(self) -> QRectF:
        return QRectF(-self._span, 0, self._span, 1)

    def add(self, times: np.ndarray, values: np.ndarray) -> None:
        if len(times):
            self._blocks.append((times, values))
            self._fresh.append((times, values))
            while self._blocks[0][0][-1] < times[-1] - self._span - 5:
                self._blocks.popleft()

    def clear(self) -> None:
        self._blocks.clear()
        self.redraw()

    def redraw(self) -> None:
        self._picture = None

    def advance(self, now: float) -> None:
        size = (self.getViewBox().size() * self.getViewWidget().devicePixelRatioF()).toSize()
        if size.isEmpty():
            return
        edge = math.floor(now * size.width() / self._span)
        if self._picture is None or self._picture.size() != size or not 0 <= edge - self._edge < size.width():
            self._picture, self._fresh, self._edge = QPixmap(size), list(self._blocks), edge - size.width()
        if edge == self._edge:
            return
        picture, shift, self._edge = self._picture, edge - self._edge, edge
        picture.scroll(-shift, 0, picture.rect())
        with QPainter(picture) as painter:
            painter.fillRect(size.width() - shift, 0, shift, size.height(), QColor(theme.PANEL))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_fresh(painter, size.width(), size.height())
        self.update()

    def _draw_fresh(self, painter: QPainter, width: int, height: int) -> None:
        if not self._fresh:
            return
        times, values = (np.concatenate(column) for column in zip(*self._fresh, strict=True))
        x = times * (width / self._span) - self._edge + width
        count = int(np.searchsorted(np.maximum.accumulate(x), width - 1, "right"))
        self._fresh = [(times[max(count - 1, 0) :], values[max(count - 1, 0) :])]
        first = max(int(np.searchsorted(x[:count], 0)) - 1, 0)
        if count - first < 2:
            return
        joined, rows = np.r_[np.abs(np.diff(times[first:count])) < self._gap, False], np.array(self.rows)
        for layer, colour in enumerate(self._colours):
            swing = np.clip(values[first:count, layer, rows].T / self.scale, -2, 2)
            y = height * (self.margin + (np.arange(len(rows))[:, None] + 0.5 - swing) * (1 - self.margin) / len(rows))
            for is_dim in np.unique(self.dimmed[rows]):
                own = y[self.dimmed[rows] == is_dim]
                connect = joined & np.isfinite(own) & np.isfinite(np.roll(own, -1, axis=1))
                xs, ys = np.tile(x[first:count], len(own)), np.nan_to_num(own).ravel()
                painter.setPen(QPen(QColor("#596070" if is_dim else colour), 0))
                painter.drawPath(pg.arrayToQPath(xs, ys, connect.ravel(), finiteCheck=False))

    def paint(self, painter: QPainter, *_: Any) -> None:
        if self._picture is None:
            return
        self.n_paints += 1
        box = painter.transform().mapRect(self.boundingRect())
        painter.resetTransform()
        painter.drawPixmap(box.toRect(), self._picture)
        font = painter.font()
        font.setPixelSize(11)
        painter.setFont(font)
        now, tags = self._edge * self._span / self._picture.width(), list[QRectF]()
        shown = [mark for mark in self._marks if 0 <= now - mark.time < self._span]
        for mark in sorted(shown, key=lambda mark: not mark.is_cue):  # where names collide, a trial's cue wins
            x, colour = round(box.right() - (now - mark.time) / self._span * box.width()), _MARKS[mark.is_cue]
            painter.setPen(QPen(colour, 1, Qt.PenStyle.SolidLine if mark.is_cue else Qt.PenStyle.DotLine))
            painter.drawLine(QPointF(x, box.top() + _TAG_PIXELS), QPointF(x, box.bottom()))
            tag = QRectF(x, box.top(), painter.fontMetrics().horizontalAdvance(mark.label[:24]) + 6, _TAG_PIXELS)
            if not any(map(tag.intersects, tags)):
                tags.append(tag)
                painter.fillRect(tag, colour)
                painter.setPen(QColor("black"))
                painter.drawText(tag, Qt.AlignmentFlag.AlignCenter, mark.label[:24])


class Traces(theme.Panel):
    def __init__(self, signal: Signal, marks: Marks, title: str) -> None:
        self._plot, self.signal, info = theme.plot(), signal, signal.sites.info
        super().__init__(title, self._plot)
        self._names, (span, step) = signal.sites.names, _SPANS[info.kind]
        colours = (theme.ORANGE, theme.BLUE) if signal.unit == "µM" else ("#c5d3e2",)
        self.strip = _Strip(span, gap_seconds(info.kind, info.sfreq), colours, marks)
        self.strip.dimmed = np.zeros(len(self._names), bool)
        self._plot.addItem(self.strip)
        self._plot.setYRange(0, 1, padding=0)
        theme.mark_seconds(self._plot, span, step)
        if signal.unit == "µM":
            self.note("HbO", theme.ORANGE)
            self.note("HbR", theme.BLUE)
        count = len(self._names)
        self._pages = [
            range(count),
            *(range(at, min(at + _PAGE, count)) for at in range(0, count * (count > 20), _PAGE)),
        ]
        self.page = self._choice([f"All {count}", *(f"{p.start + 1} to {p.stop}" for p in self._pages[1:])], 0)
        self.page.setHidden(len(self._pages) == 1)
        self.size_choice = self._choice(
            [f"{size:g} {signal.unit}" for size in _SCALES[signal.unit]], 2 + (count > 40 and info.kind == "eeg")
        )
        self.size_choice.setToolTip("From one row to the next")
        self._plot.getViewBox().sigResized.connect(self._arrange)
        self._arrange()

    def _choice(self, items: list[str], first: int) -> QComboBox:
        box = theme.keyless(QComboBox())
        box.addItems(items)
        box.setCurrentIndex(first)
        box.currentIndexChanged.connect(self._arrange)
        self.header.addWidget(box)
        return box

    def _arrange(self, *_: object) -> None:
        rows = self.strip.rows = self._pages[self.page.currentIndex()]
        self.strip.scale = _SCALES[self.signal.unit][self.size_choice.currentIndex()]
        height = max(self._plot.getViewBox().height(), 2 * _TAG_PIXELS)
        self.strip.margin = (_TAG_PIXELS + 2) / height
        pitch = (1 - self.strip.margin) / len(rows)
        every = math.ceil(_LABEL_PIXELS / (pitch * height))
        ticks = [((len(rows) - at - 0.5) * pitch, self._names[row][:12]) for at, row in enumerate(rows)]
        axis = self._plot.getAxis("left")
        axis.setTicks([ticks[::every]])
        axis.setWidth(14 + 7 * max(len(name[:12]) for name in self._names))
        self.strip.redraw()

    def exclude(self, names: Collection[str]) -> None:
        if (dimmed := np.array([name in names for name in self._names])).tolist() != self.strip.dimmed.tolist():
            self.strip.dimmed = dimmed
            self.strip.redraw()
