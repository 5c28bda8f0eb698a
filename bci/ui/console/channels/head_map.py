"""The console's map of each channel's quality, drawn where it sits on the head."""

from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QSizePolicy, QToolTip, QWidget

from bci.sensors.channel_quality import Sites
from bci.sensors.findings import Findings
from bci.sensors.head_layout import places_of
from bci.ui.console import theme
from bci.ui.console.fitting import as_tooltip

_NOSE = ((-0.14, -1.03), (0, -1.2), (0.14, -1.03))  # in head radii, with y downwards
_POINTING_PIXELS = 12  # how near to a site the mouse has to be
_LEAST_RADIUS = 4.5  # pixels
_MOST_RADIUS = 12
_LEAST_RADIUS_FOR_LETTER = 5.5


def _draw_cross(painter: QPainter, centre: QPointF, radius: float, colour: str) -> None:
    painter.setPen(QPen(QColor(colour), 2))
    for corner in (QPointF(0.7, -0.7), QPointF(0.7, 0.7)):
        painter.drawLine(centre - corner * radius, centre + corner * radius)


def _draw_ring(painter: QPainter, centre: QPointF, radius: float, colour: str) -> None:
    painter.setPen(QPen(QColor(colour), 1.5))
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.drawEllipse(centre, radius, radius)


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


def _draw_site(painter: QPainter, centre: QPointF, radius: float, state: str | None, initial: str) -> None:
    """Draw a site in one of the states of ``Findings``. A fault bears the ``initial`` of its grade, if that fits."""
    colour = theme.STATE_COLOURS.get(state, theme.BLUE if state else theme.LINE)
    if state == "dropped":
        _draw_cross(painter, centre, radius, colour)
    elif state == "left out":
        _draw_ring(painter, centre, radius - 0.5, colour)
        _draw_cross(painter, centre, radius - 1, colour)
    elif state == "unused":
        _draw_ring(painter, centre, 0.6 * radius, colour)
    elif state == "faulty":
        _draw_dot(painter, centre, radius, colour)
        if radius >= _LEAST_RADIUS_FOR_LETTER:
            _draw_letter(painter, centre, radius, initial)
    else:
        _draw_dot(painter, centre, 0.6 * radius, colour)


def _usual_spacing(positions: np.ndarray) -> float:
    """The median distance from a site to its nearest neighbour, for ``positions`` (n_sites, 2)."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    np.fill_diagonal(distances, 9)  # far beyond the map, so that no site is its own neighbour
    return float(np.median(distances.min(axis=1)))


class LegendSymbol(QWidget):
    """The symbol of one state, for the legend."""

    def __init__(self, state: str) -> None:
        super().__init__()
        self._state = state
        self.setFixedSize(16, 16)

    def paintEvent(self, event: QPaintEvent) -> None:
        """Draw the symbol."""
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            _draw_site(painter, QPointF(8, 8), 6.5, self._state, "")


class HeadMap(QWidget):
    """The map of one stream's electrodes or optical pairs. A click on one calls ``toggle`` with its name."""

    def __init__(self, sites: Sites, toggle: Callable[[str], None] | None) -> None:
        super().__init__(mouseTracking=True)
        self.sites = sites
        self._toggle = toggle
        self._positions, self._is_on_head = places_of(sites)
        self._spacing = _usual_spacing(self._positions)
        self.findings = Findings(sites.names)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumHeight(100)

    @property
    def _scale(self) -> float:
        """Pixels for a distance of 1 on the map."""
        return min(self.width(), self.height()) / 2.55

    def pixels(self) -> np.ndarray:
        """Each site's position in the widget, as (n_sites, 2) of x and y."""
        return np.asarray(self._positions * (self._scale, -self._scale) + (self.width() / 2, self.height() / 2))

    def paintEvent(self, event: QPaintEvent) -> None:
        """Draw the head's outline and the sites, with the good ones underneath the others."""
        radius = min(max(0.5 * self._spacing * self._scale, _LEAST_RADIUS), _MOST_RADIUS)
        pixels = self.pixels().tolist()
        names = self.sites.names
        states = [self.findings.state(name) for name in names]
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if self._is_on_head:
                self._draw_outline(painter)
            for index in sorted(range(len(pixels)), key=lambda index: states[index] != "good"):
                grade = self.findings.grades.get(names[index])
                initial = grade.verdict[0].upper() if grade else ""
                _draw_site(painter, QPointF(*pixels[index]), radius, states[index], initial)

    def _draw_outline(self, painter: QPainter) -> None:
        scale = self._scale
        middle = QPointF(self.width() / 2, self.height() / 2)
        painter.setPen(QPen(QColor("#667086"), 1.5))
        painter.drawEllipse(middle, scale * 1.04, scale * 1.04)
        painter.drawPolyline(QPolygonF([middle + QPointF(x, y) * scale for x, y in _NOSE]))

    def _site_under(self, event: QMouseEvent) -> str | None:
        distances = np.linalg.norm(self.pixels() - (event.position().x(), event.position().y()), axis=1)
        return self.sites.names[distances.argmin()] if distances.min() < _POINTING_PIXELS else None

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        """Show the name and state of the site under the mouse."""
        name = self._site_under(event)
        self.setCursor(Qt.CursorShape.PointingHandCursor if name and self._toggle else Qt.CursorShape.ArrowCursor)
        tooltip = as_tooltip(f"{name}: {self.findings.describe(name)}") if name else ""
        QToolTip.showText(event.globalPosition().toPoint(), tooltip, self)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Drop the site under the mouse, or take it back."""
        name = self._site_under(event)
        if name and self._toggle and event.button() == Qt.MouseButton.LeftButton:
            self._toggle(name)
