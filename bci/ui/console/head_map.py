"""Each channel's quality, where it sits on the head."""

import html
from collections.abc import Callable, Collection

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QSizePolicy, QToolTip, QWidget

from bci.printable import listing
from bci.sensors.channel_quality import VERDICTS, Sites
from bci.sensors.head_layout import places_of
from bci.ui.console import theme
from decoders.quality import Grade
from drivers.core.stream_kinds import TITLES

_COLOURS = {
    "good": theme.BLUE, "flat": theme.INK, "saturated": theme.RED,
    "noisy": theme.ORANGE, "mains": theme.YELLOW, "coupling": theme.PURPLE,
}  # fmt: skip


def _draw_site(painter: QPainter, centre: QPointF, radius: float, verdict: str | None) -> None:
    """A good one is a small dot, a bad one a large dot with its initial, and an excluded one a cross."""
    if verdict == "excluded":
        painter.setPen(QPen(QColor(theme.FAINT), 2))
        for turn in (-0.7, 0.7):
            painter.drawLine(centre - QPointF(0.7, turn) * radius, centre + QPointF(0.7, turn) * radius)
        return
    size = max(radius, 7) if verdict not in (None, "good") else 0.6 * radius
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(_COLOURS.get(verdict or "", theme.LINE)))
    painter.drawEllipse(centre, size, size)
    if verdict not in (None, "good"):
        font = painter.font()
        font.setPixelSize(round(1.45 * size))
        font.setBold(True)
        painter.setFont(font)
        painter.setPen(QColor("black"))
        box = QRectF(centre.x() - size, centre.y() - size, 2 * size, 2 * size)
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, str(verdict)[0].upper())


class _Key(QWidget):
    def __init__(self, verdict: str) -> None:
        super().__init__()
        self._verdict = verdict
        self.setFixedSize(16, 16)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            _draw_site(painter, QPointF(8, 8), 7, self._verdict)


class Head(QWidget):
    def __init__(self, sites: Sites, toggle: Callable[[str], None] | None) -> None:
        super().__init__(mouseTracking=True)
        self.sites, self._toggle = sites, toggle
        self._places, self._is_head = places_of(sites)
        apart = np.linalg.norm(self._places[:, None] - self._places, axis=2) + 9 * np.eye(len(self._places))
        self._spacing = float(np.median(apart.min(axis=1)))
        self.grades: dict[str, Grade] = {}
        self.excluded: Collection[str] = ()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    @property
    def _scale(self) -> float:
        return min(self.width(), self.height()) / 2.45

    def pixels(self) -> np.ndarray:
        return np.asarray(self._places * (self._scale, -self._scale) + (self.width() / 2, self.height() / 2))

    def verdict(self, name: str) -> str | None:
        return "excluded" if name in self.excluded else self.grades[name].verdict if name in self.grades else None

    def paintEvent(self, event: QPaintEvent) -> None:
        scale, middle = self._scale, QPointF(self.width() / 2, self.height() / 2)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if self._is_head:
                painter.setPen(QPen(QColor("#667086"), 1.5))
                painter.drawEllipse(middle, scale * 1.04, scale * 1.04)
                nose = ((-0.14, -1.03), (0, -1.2), (0.14, -1.03))
                painter.drawPolyline(QPolygonF([middle + QPointF(*corner) * scale for corner in nose]))
            radius = min(max(0.5 * self._spacing * scale, 4), 12)
            drawn = sorted(
                zip(self.sites.names, self.pixels().tolist(), strict=True), key=lambda s: self.verdict(s[0]) != "good"
            )
            for name, place in drawn:
                _draw_site(painter, QPointF(*place), radius, self.verdict(name))

    def _name_at(self, event: QMouseEvent) -> str | None:
        distances = np.linalg.norm(self.pixels() - (event.position().x(), event.position().y()), axis=1)
        return self.sites.names[distances.argmin()] if distances.min() < 12 else None

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        tip = ""
        if name := self._name_at(event):
            grade = self.grades.get(name)
            tip = f"{name}: {VERDICTS[grade.verdict]}, {grade.detail}" if grade else name
            tip = f"<nobr>{html.escape(tip)}{' (excluded)' * (name in self.excluded)}</nobr>"
        self.setCursor(Qt.CursorShape.PointingHandCursor if name and self._toggle else Qt.CursorShape.ArrowCursor)
        QToolTip.showText(event.globalPosition().toPoint(), tip, self)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self._toggle and (name := self._name_at(event)):
            self._toggle(name)


class Quality(theme.Panel):
    def __init__(self, all_sites: list[Sites], toggle: Callable[[str], None] | None) -> None:
        super().__init__("Quality", body := QWidget())
        self.note("click a channel to exclude it" if toggle else "point at a channel for more")
        self.heads = [Head(sites, toggle) for sites in all_sites]
        self._captions = [theme.label(style="font-size: 12px", shrinks=True) for _ in all_sites]
        grid = theme.tight(QGridLayout(body), 0)
        for column, (head, caption) in enumerate(zip(self.heads, self._captions, strict=True)):
            caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
            grid.addWidget(head, 0, column)
            grid.addWidget(caption, 1, column)
            grid.setColumnStretch(column, 1)
        grid.setRowStretch(0, 1)
        words = [*VERDICTS.items(), ("excluded", "excluded")]
        for row in (words[:4], words[4:]):
            self.column.addLayout(line := theme.tight(QHBoxLayout(), 3))
            line.addStretch()
            for verdict, text in row:
                line.addWidget(_Key(verdict))
                line.addWidget(theme.label(f"{text}  ", f"color: {theme.FAINT}; font-size: 11px"))
            line.addStretch()

    def refresh(self) -> None:
        for head, caption in zip(self.heads, self._captions, strict=True):
            names, title = head.sites.names, TITLES[head.sites.info.kind]
            bad = [name for name in names if head.verdict(name) not in (None, "good", "excluded")]
            n_good = sum(head.verdict(name) == "good" for name in names)
            text = f"{title}: {n_good} of {len(names)} good" if head.grades else f"{title}: not graded"
            caption.setText(f"{text}\n{'check ' * bool(bad)}{listing(bad, 2)}")
            head.update()
