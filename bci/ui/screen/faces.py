"""Drawn talkers that stand in for video clips. They differ in shape as well as in colour."""

import math

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

_SKINS = ("#f1c9a5", "#8d5a3b", "#d9a06b", "#fbdcc4", "#6b4430", "#e3b587")
_HAIR = ("#3b2a20", "#1b1b1b", "#c9c9c9", "#c77b30", "#e8d27c")
_SHIRTS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#0072b2", "#f0e442", "#d55e00")
_DARK = QColor("#20140f")


def draw_face(painter: QPainter, box: QRectF, speaker: int, seconds: float) -> None:
    """Fill the square ``box``. The mouth moves with ``seconds``."""
    skin, hair = QColor(_SKINS[speaker % 6]), QColor(_HAIR[speaker % 5])
    style, extra = speaker % 3, speaker // 3 % 6
    painter.save()
    painter.setClipRect(box)
    painter.fillRect(box, QColor("#59616e"))
    painter.translate(box.center())
    painter.scale(box.width() / 200, box.height() / 200)
    painter.setPen(Qt.PenStyle.NoPen)

    def oval(colour: QColor, x: float, y: float, width: float, height: float) -> None:
        painter.setBrush(colour)
        painter.drawEllipse(QPointF(x, y), width, height)

    oval(QColor(_SHIRTS[speaker % 7]), 0, 112, 85, 52)
    if style:  # otherwise bald
        oval(hair, 0, *((-28, 56, 54) if style == 1 else (-2, 66, 80)))
    oval(skin, 0, -4, 48, 62)
    if extra in (2, 3):
        oval(hair, 0, 38, 35, 27)
    if extra >= 4:
        painter.fillRect(QRectF(-66, -56, 132, 9), _DARK)
        painter.fillRect(QRectF(-40, -88, 80, 34), _DARK)
    for side in (-20, 20):
        oval(QColor("white"), side, -16, 9, 6)
        oval(_DARK, side, -16, 4, 4)
    oval(skin.darker(125), 0, 6, 5, 9)
    oval(QColor("#7a1f24"), 0, 33, 15, 2.5 + 8 * abs(math.sin(seconds * (9 + speaker % 4)) * math.cos(seconds * 2)))
    if extra % 2:
        painter.setPen(QPen(_DARK, 3))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for side in (-20, 20):
            painter.drawEllipse(QPointF(side, -16), 16, 14)
        painter.drawLine(QPointF(-4, -18), QPointF(4, -18))
    painter.restore()
