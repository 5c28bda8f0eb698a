"""The cue and feedback window. It draws on the main thread while the session runs on another."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from PySide6.QtCore import QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QColor, QKeyEvent, QPainter, QPaintEvent, QPolygonF
from PySide6.QtWidgets import QApplication, QWidget

from paradigms.runner import Screen
from paradigms.timeline import OUTCOME_WORDS, Scene

_T = TypeVar("_T")
# Blue and orange from the Okabe-Ito palette, which all common kinds of colour vision tell apart.
BACKGROUND, INK, FAINT, TRACK = QColor("#16181d"), QColor("#f2f2f2"), QColor("#a5abb5"), QColor("#333842")
BLUE, ORANGE = QColor("#56b4e9"), QColor("#e69f00")
_WIDTH, _HEIGHT = 1000, 640  # the scene is drawn in these units around its centre, then scaled
_ARROW = ((-130, -26), (30, -26), (30, -74), (130, 0), (30, 74), (30, 26), (-130, 26))
_BAR = 360


class CueWindow(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.scene = Scene(text="Starting…")
        self.setWindowTitle("hybrid-bci")
        self.resize(_WIDTH, _HEIGHT)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.close()
        elif event.key() == Qt.Key.Key_F11:
            self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def paintEvent(self, event: QPaintEvent) -> None:
        scene = self.scene
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(self.rect(), BACKGROUND)
            painter.translate(self.width() / 2, self.height() / 2)
            scale = min(self.width() / _WIDTH, self.height() / _HEIGHT)
            painter.scale(scale, scale)
            _write(painter, scene.status, -285, 20, FAINT)
            _write(painter, "Esc ends the session  ·  F11 full screen", 295, 15, FAINT)
            _write(painter, scene.text, -50 if scene.picture == "none" else 70, 32, INK)
            _write(
                painter,
                OUTCOME_WORDS[scene.outcome],
                40,
                40,
                {"hit": BLUE, "miss": ORANGE}.get(scene.outcome or "", FAINT),
            )
            _draw_picture(painter, scene)
            if scene.progress is not None:
                painter.fillRect(QRectF(-_BAR, 20, 2 * _BAR, 12), TRACK)
                painter.fillRect(QRectF(-_BAR, 20, 2 * _BAR * scene.progress, 12), BLUE)
            if scene.bar:
                _draw_bar(painter, scene.lean)


def _write(painter: QPainter, text: str, y: float, size: int, colour: QColor, x: float = 0) -> None:
    font = painter.font()
    font.setPixelSize(size)
    painter.setFont(font)
    painter.setPen(colour)
    flags = Qt.AlignmentFlag.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
    painter.drawText(QRectF(x - _WIDTH / 2 + 20, y - 100, _WIDTH - 40, 200), flags, text)


def _draw_picture(painter: QPainter, scene: Scene) -> None:
    if scene.picture == "cross":
        painter.fillRect(QRectF(-40, -74, 80, 8), INK)
        painter.fillRect(QRectF(-4, -110, 8, 80), INK)
    elif scene.picture != "none":
        side = 1 if scene.picture == "right" else -1
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(INK)
        painter.drawPolygon(QPolygonF([QPointF(side * x, y - 70) for x, y in _ARROW]))


def _draw_bar(painter: QPainter, lean: float | None) -> None:
    painter.fillRect(QRectF(-_BAR, 140, 2 * _BAR, 44), TRACK)
    if lean is None:
        _write(painter, "no decision yet", 215, 18, FAINT)
    else:
        painter.fillRect(QRectF(0, 140, lean * _BAR, 44).normalized(), BLUE)
    painter.fillRect(QRectF(-1.5, 130, 3, 64), INK)
    _write(painter, "left", 162, 22, FAINT, -_BAR - 50)
    _write(painter, "right", 162, 22, FAINT, _BAR + 50)


class _Latest:
    """Hands the newest scene across threads without making the session wait."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    def show(self, scene: Scene) -> None:
        self.scene = scene


def with_window(work: Callable[[Screen], _T], stop: threading.Event) -> _T:
    app = QApplication.instance() or QApplication(["hybrid-bci"])
    window = CueWindow()
    window.show()
    latest = _Latest(window.scene)
    with ThreadPoolExecutor(1, "session") as pool:
        result = pool.submit(work, latest)

        def frame() -> None:  # also lets Python see Ctrl-C while Qt's loop runs
            if result.done():
                window.close()
                app.quit()
            elif latest.scene is not window.scene:
                window.scene = latest.scene
                window.update()

        timer = QTimer(interval=16)
        timer.timeout.connect(frame)
        timer.start()
        try:
            app.exec()
        finally:
            timer.stop()
            if not result.done():
                stop.set()
        return result.result()
