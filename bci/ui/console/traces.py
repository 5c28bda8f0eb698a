"""The console's scrolling traces.

Only the newest samples are drawn, onto a picture that scrolls, so the cost of a frame depends on what is new.
"""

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
from bci.ui.console.fitting import shortened
from bci.ui.console.signals import Signal
from decoders.core.hops import gap_seconds

_TIME_AXES = {"eeg": (10.0, 2), "fnirs": (60.0, 15)}  # seconds shown, and between ticks
# By unit, the choices for the distance from one row to the next.
_SCALES = {"µV": (20, 50, 100, 200, 500, 2000), "µM": (0.5, 1, 2, 5, 10, 50), "%": (0.5, 1, 2, 5, 10, 50)}
_ROWS_PER_PAGE = 16
_MOST_ROWS_WITHOUT_PAGES = 20
_MOST_NAME_CHARACTERS = 12
_MOST_TAG_CHARACTERS = 24
_NAME_PIXELS = 9.5  # the height of a channel's name
_TAG_PIXELS = 14  # the height of a marker's name
_TRACE_COLOUR = "#c5d3e2"
_DIMMED_COLOUR = "#596070"
_CUE_COLOUR = QColor(theme.YELLOW)
_MARKER_COLOUR = QColor(theme.FAINT)

_Block = tuple[np.ndarray, np.ndarray]  # times (n,) and values (n, n_layers, n_sites)


class Mark(NamedTuple):
    """A marker, as the traces show it."""

    time: float
    label: str
    is_cue: bool  # whether it starts a trial


Marks = deque[Mark]


class _Strip(pg.GraphicsObject):
    """The scrolling picture of one stream's last ``span`` seconds, with the markers drawn over it.

    Samples that are ``gap`` seconds or more apart are not joined. Each layer has one of ``colours``.
    """

    def __init__(self, span: float, gap: float, colours: Sequence[str], marks: Marks) -> None:
        super().__init__()
        self._span = span
        self._gap = gap
        self._colours = colours
        self._marks = marks
        self.rows = range(1)  # the sites that are shown, from the top
        self.scale = 1.0  # from one row to the next, in the signal's unit
        self.dimmed = np.zeros(1, bool)  # by site
        self.margin = 0.0  # the share of the height that is kept for the markers' names
        self.n_paints = 0
        self._blocks: deque[_Block] = deque()  # enough to draw the whole picture again
        self._undrawn: list[_Block] = []  # begins with the last sample that was drawn, so that the lines join
        self._picture: QPixmap | None = None
        self._right_edge = 0  # the time at the picture's right edge, in pixels

    def boundingRect(self) -> QRectF:
        return QRectF(-self._span, 0, self._span, 1)

    def add(self, times: np.ndarray, values: np.ndarray) -> None:
        """Take in a block from ``Signal.take``. It is drawn when ``advance`` reaches its times."""
        if len(times):
            self._blocks.append((times, values))
            self._undrawn.append((times, values))
            oldest_needed = times[-1] - self._span - 5
            while self._blocks[0][0][-1] < oldest_needed:
                self._blocks.popleft()

    def clear(self) -> None:
        """Forget every sample."""
        self._blocks.clear()
        self.redraw()

    def redraw(self) -> None:
        """Have the next ``advance`` draw the whole picture again."""
        self._picture = None
        self._undrawn.clear()

    def advance(self, now: float) -> None:
        """Scroll the picture until its right edge is at the time ``now``, and draw what has come into view."""
        size = (self.getViewBox().size() * self.getViewWidget().devicePixelRatioF()).toSize()
        if size.isEmpty():
            return
        width = size.width()
        right_edge = math.floor(now * width / self._span)
        shift = right_edge - self._right_edge
        if self._picture is None or self._picture.size() != size or not 0 <= shift < width:
            self._picture = QPixmap(size)
            self._undrawn = list(self._blocks)
            shift = width
        if not shift:
            return
        self._right_edge = right_edge
        self._picture.scroll(-shift, 0, self._picture.rect())
        with QPainter(self._picture) as painter:
            painter.fillRect(width - shift, 0, shift, size.height(), QColor(theme.PANEL))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_new_samples(painter, width, size.height())
        self.update()

    def _draw_new_samples(self, painter: QPainter, width: int, height: int) -> None:
        if not self._undrawn:
            return
        times = np.concatenate([block_times for block_times, _ in self._undrawn])
        values = np.concatenate([block_values for _, block_values in self._undrawn])
        x = times * (width / self._span) - self._right_edge + width
        stop = int(np.searchsorted(np.maximum.accumulate(x), width - 1, "right"))  # later ones are not in view yet
        last_drawn = max(stop - 1, 0)
        self._undrawn = [(times[last_drawn:], values[last_drawn:])]
        start = max(int(np.searchsorted(x[:stop], 0)) - 1, 0)
        if stop - start < 2:
            return
        joins_next = np.r_[np.abs(np.diff(times[start:stop])) < self._gap, False]
        rows = np.array(self.rows)
        row_middles = np.arange(len(rows))[:, None] + 0.5
        dimmed = self.dimmed[rows]
        for layer, colour in enumerate(self._colours):
            deflection = np.clip(values[start:stop, layer, rows].T / self.scale, -2, 2)  # in rows
            y = height * (self.margin + (row_middles - deflection) * (1 - self.margin) / len(rows))
            for is_dimmed in np.unique(dimmed):
                painter.setPen(QPen(QColor(_DIMMED_COLOUR if is_dimmed else colour), 0))
                _draw_lines(painter, x[start:stop], y[dimmed == is_dimmed], joins_next)

    def paint(self, painter: QPainter, *_: Any) -> None:
        if self._picture is None:
            return
        self.n_paints += 1
        box = painter.transform().mapRect(self.boundingRect())
        painter.resetTransform()
        painter.drawPixmap(box.toRect(), self._picture)
        self._draw_marks(painter, box, self._right_edge * self._span / self._picture.width())

    def _draw_marks(self, painter: QPainter, box: QRectF, now: float) -> None:
        """Draw a line for each marker in view, and its name where there is room. Cues get their room first."""
        font = painter.font()
        font.setPixelSize(11)
        painter.setFont(font)
        tags: list[QRectF] = []
        in_view = [mark for mark in self._marks if 0 <= now - mark.time < self._span]
        for mark in sorted(in_view, key=lambda mark: not mark.is_cue):
            x = round(box.right() - (now - mark.time) / self._span * box.width())
            colour = _CUE_COLOUR if mark.is_cue else _MARKER_COLOUR
            painter.setPen(QPen(colour, 1, Qt.PenStyle.SolidLine if mark.is_cue else Qt.PenStyle.DotLine))
            painter.drawLine(QPointF(x, box.top() + _TAG_PIXELS), QPointF(x, box.bottom()))
            text = shortened(mark.label, _MOST_TAG_CHARACTERS)
            tag = QRectF(x, box.top(), painter.fontMetrics().horizontalAdvance(text) + 6, _TAG_PIXELS)
            tag.moveRight(min(tag.right(), box.right()))
            if not any(map(tag.intersects, tags)):
                tags.append(tag)
                painter.fillRect(tag, colour)
                painter.setPen(QColor("black"))
                painter.drawText(tag, Qt.AlignmentFlag.AlignCenter, text)


def _draw_lines(painter: QPainter, x: np.ndarray, y: np.ndarray, joins_next: np.ndarray) -> None:
    """Draw the lines ``y`` (n_lines, n) over ``x`` (n,) as one path, broken at NaN and where not ``joins_next``."""
    connect = joins_next & np.isfinite(y) & np.isfinite(np.roll(y, -1, axis=1))
    path = pg.arrayToQPath(np.tile(x, len(y)), np.nan_to_num(y).ravel(), connect.ravel(), finiteCheck=False)
    painter.drawPath(path)


def _pages(n_sites: int) -> list[range]:
    """The sites of each page that the operator can choose. The first page has them all."""
    pages = [range(n_sites)]
    if n_sites > _MOST_ROWS_WITHOUT_PAGES:
        for start in range(0, n_sites, _ROWS_PER_PAGE):
            pages.append(range(start, min(start + _ROWS_PER_PAGE, n_sites)))
    return pages


class Traces(theme.Panel):
    """The panel with one stream's traces, a row for each site, and the choice of page and scale."""

    def __init__(self, signal: Signal, marks: Marks, title: str) -> None:
        self._plot = theme.plot()
        super().__init__(title, self._plot)
        self.signal = signal
        self._names = signal.sites.names
        info = signal.sites.info
        n_sites = len(self._names)
        colours = [_TRACE_COLOUR]
        if signal.unit == "µM":
            colours = [theme.ORANGE, theme.BLUE]
            self.note("HbO", theme.ORANGE)
            self.note("HbR", theme.BLUE)

        span, tick_seconds = _TIME_AXES[info.kind]
        self.strip = _Strip(span, gap_seconds(info.kind, info.sfreq), colours, marks)
        self.strip.dimmed = np.zeros(n_sites, bool)
        self._plot.addItem(self.strip)
        self._plot.setYRange(0, 1, padding=0)
        theme.mark_seconds(self._plot, span, tick_seconds)

        self._pages = _pages(n_sites)
        page_titles = [f"{page.start + 1} to {page.stop}" for page in self._pages[1:]]
        self._page_choice = self._add_choice([f"All {n_sites}", *page_titles], 0)
        self._page_choice.setHidden(len(self._pages) == 1)
        scale_titles = [f"{scale:g} {signal.unit}" for scale in _SCALES[signal.unit]]
        is_dense_cap = info.kind == "eeg" and n_sites > 40
        self._scale_choice = self._add_choice(scale_titles, 3 if is_dense_cap else 2)
        self._scale_choice.setToolTip("From one row to the next")
        self._plot.getViewBox().sigResized.connect(self._arrange)
        self._arrange()

    def _add_choice(self, items: list[str], default_index: int) -> QComboBox:
        box = theme.keyless(QComboBox())
        box.addItems(items)
        box.setCurrentIndex(default_index)
        box.currentIndexChanged.connect(self._arrange)
        self.header.addWidget(box)
        return box

    def _arrange(self, *_: object) -> None:
        """Lay out the rows for the chosen page and scale and the plot's height, with as many names as fit."""
        rows = self._pages[self._page_choice.currentIndex()]
        height = max(self._plot.getViewBox().height(), 2 * _TAG_PIXELS)
        self.strip.rows = rows
        self.strip.scale = _SCALES[self.signal.unit][self._scale_choice.currentIndex()]
        self.strip.margin = (_TAG_PIXELS + 2) / height
        row_height = (1 - self.strip.margin) / len(rows)  # as a share of the plot's
        rows_per_name = math.ceil(_NAME_PIXELS / (row_height * height))
        names = [shortened(name, _MOST_NAME_CHARACTERS) for name in self._names]
        ticks = [((len(rows) - row - 0.5) * row_height, names[site]) for row, site in enumerate(rows)]
        theme.mark_rows(self._plot, ticks[::rows_per_name])
        self.strip.redraw()

    def dim(self, names: Collection[str]) -> None:
        """Dim the traces of the sites with these ``names``, and no others."""
        dimmed = np.array([name in names for name in self._names])
        if not np.array_equal(dimmed, self.strip.dimmed):
            self.strip.dimmed = dimmed
            self.strip.redraw()
