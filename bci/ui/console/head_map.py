"""The console's maps of each channel's quality, drawn where it sits on the head."""

import html
from collections.abc import Callable, Collection, Sequence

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

_FAULT_COLOURS = {
    "flat": theme.INK,
    "saturated": theme.RED,
    "noisy": theme.ORANGE,
    "mains": theme.YELLOW,
    "coupling": theme.PURPLE,
}
_NOSE = ((-0.14, -1.03), (0, -1.2), (0.14, -1.03))  # in head radii, with y downwards
_POINTING_PIXELS = 12  # how near to a site the mouse has to be


def _draw_cross(painter: QPainter, centre: QPointF, radius: float) -> None:
    painter.setPen(QPen(QColor(theme.FAINT), 2))
    for corner in (QPointF(0.7, -0.7), QPointF(0.7, 0.7)):
        painter.drawLine(centre - corner * radius, centre + corner * radius)


def _draw_dot(painter: QPainter, centre: QPointF, radius: float, colour: str) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(colour))
    painter.drawEllipse(centre, radius, radius)


def _draw_letter(painter: QPainter, centre: QPointF, radius: float, letter: str) -> None:
    font = painter.font()
    font.setPixelSize(round(1.45 * radius))
    font.setBold(True)
    painter.setFont(font)
    painter.setPen(QColor("black"))
    box = QRectF(centre.x() - radius, centre.y() - radius, 2 * radius, 2 * radius)
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, letter)


def _draw_site(painter: QPainter, centre: QPointF, radius: float, verdict: str | None) -> None:
    """Draw a site: a small dot if good or not graded, a cross if excluded, or a large dot with its fault's initial."""
    if verdict is None:
        _draw_dot(painter, centre, 0.6 * radius, theme.LINE)
    elif verdict == "good":
        _draw_dot(painter, centre, 0.6 * radius, theme.BLUE)
    elif verdict == "excluded":
        _draw_cross(painter, centre, radius)
    else:
        radius = max(radius, 7)
        _draw_dot(painter, centre, radius, _FAULT_COLOURS.get(verdict, theme.LINE))
        _draw_letter(painter, centre, radius, verdict[0].upper())


def _usual_spacing(positions: np.ndarray) -> float:
    """The median distance from a site to its nearest neighbour, for ``positions`` (n_sites, 2)."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    np.fill_diagonal(distances, 9)  # far beyond the map, so that no site is its own neighbour
    return float(np.median(distances.min(axis=1)))


class _LegendSymbol(QWidget):
    """The symbol of one verdict, for the legend."""

    def __init__(self, verdict: str) -> None:
        super().__init__()
        self._verdict = verdict
        self.setFixedSize(16, 16)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            _draw_site(painter, QPointF(8, 8), 7, self._verdict)


class HeadMap(QWidget):
    """The map of one stream's electrodes or optical pairs. A click on one calls ``toggle`` with its name."""

    def __init__(self, sites: Sites, toggle: Callable[[str], None] | None) -> None:
        super().__init__(mouseTracking=True)
        self.sites = sites
        self._toggle = toggle
        self._positions, self._is_on_head = places_of(sites)
        self._spacing = _usual_spacing(self._positions)
        self.grades: dict[str, Grade] = {}
        self.excluded: Collection[str] = ()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    @property
    def _scale(self) -> float:
        """Pixels for a distance of 1 on the map."""
        return min(self.width(), self.height()) / 2.45

    def pixels(self) -> np.ndarray:
        """Each site's position in the widget, as (n_sites, 2) of x and y."""
        return np.asarray(self._positions * (self._scale, -self._scale) + (self.width() / 2, self.height() / 2))

    def verdict(self, name: str) -> str | None:
        """A site's verdict: "excluded", one of ``VERDICTS``, or None if it is not graded."""
        if name in self.excluded:
            return "excluded"
        if name in self.grades:
            return self.grades[name].verdict
        return None

    def caption(self) -> str:
        """Two lines for below the map: how many sites are good, and which to check."""
        names = self.sites.names
        title = TITLES[self.sites.info.kind]
        n_good = sum(self.verdict(name) == "good" for name in names)
        summary = f"{title}: {n_good} of {len(names)} good" if self.grades else f"{title}: not graded"
        faulty = [name for name in names if self.verdict(name) not in (None, "good", "excluded")]
        advice = f"check {listing(faulty, 2)}" if faulty else ""
        return f"{summary}\n{advice}"

    def paintEvent(self, event: QPaintEvent) -> None:
        """Draw the head's outline and the sites, with the good ones underneath the others."""
        radius = min(max(0.5 * self._spacing * self._scale, 4), 12)
        pixels = self.pixels().tolist()
        verdicts = [self.verdict(name) for name in self.sites.names]
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if self._is_on_head:
                self._draw_outline(painter)
            for index in sorted(range(len(pixels)), key=lambda index: verdicts[index] != "good"):
                _draw_site(painter, QPointF(*pixels[index]), radius, verdicts[index])

    def _draw_outline(self, painter: QPainter) -> None:
        scale = self._scale
        middle = QPointF(self.width() / 2, self.height() / 2)
        painter.setPen(QPen(QColor("#667086"), 1.5))
        painter.drawEllipse(middle, scale * 1.04, scale * 1.04)
        painter.drawPolyline(QPolygonF([middle + QPointF(x, y) * scale for x, y in _NOSE]))

    def _site_under(self, event: QMouseEvent) -> str | None:
        distances = np.linalg.norm(self.pixels() - (event.position().x(), event.position().y()), axis=1)
        return self.sites.names[distances.argmin()] if distances.min() < _POINTING_PIXELS else None

    def _tooltip(self, name: str) -> str:
        text = name
        if grade := self.grades.get(name):
            text += f": {VERDICTS[grade.verdict]}, {grade.detail}"
        if name in self.excluded:
            text += " (excluded)"
        return f"<nobr>{html.escape(text)}</nobr>"

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        """Show the name and grade of the site under the mouse."""
        name = self._site_under(event)
        self.setCursor(Qt.CursorShape.PointingHandCursor if name and self._toggle else Qt.CursorShape.ArrowCursor)
        QToolTip.showText(event.globalPosition().toPoint(), self._tooltip(name) if name else "", self)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Exclude the site under the mouse, or include it again."""
        name = self._site_under(event)
        if name and self._toggle:
            self._toggle(name)


class Quality(theme.Panel):
    """The panel with a head map for each stream, their captions and the legend."""

    def __init__(self, all_sites: list[Sites], toggle: Callable[[str], None] | None) -> None:
        body = QWidget()
        super().__init__("Quality", body)
        self.note("click a channel to exclude it" if toggle else "point at a channel for more")
        self.heads = [HeadMap(sites, toggle) for sites in all_sites]
        self._captions = [theme.label(style="font-size: 12px", shrinks=True) for _ in all_sites]
        grid = theme.tight(QGridLayout(body), 0)
        for column, (head, caption) in enumerate(zip(self.heads, self._captions, strict=True)):
            caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
            grid.addWidget(head, 0, column)
            grid.addWidget(caption, 1, column)
            grid.setColumnStretch(column, 1)
        grid.setRowStretch(0, 1)
        legend = [*VERDICTS.items(), ("excluded", "excluded")]
        self._add_legend_row(legend[:4])
        self._add_legend_row(legend[4:])

    def _add_legend_row(self, entries: Sequence[tuple[str, str]]) -> None:
        row = theme.tight(QHBoxLayout(), 3)
        self.column.addLayout(row)
        row.addStretch()
        for verdict, text in entries:
            row.addWidget(_LegendSymbol(verdict))
            row.addWidget(theme.label(f"{text}  ", theme.TINY))
        row.addStretch()

    def refresh(self) -> None:
        """Redraw the maps and their captions, after their grades or exclusions have changed."""
        for head, caption in zip(self.heads, self._captions, strict=True):
            caption.setText(head.caption())
            head.update()
